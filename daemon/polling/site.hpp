// What all polled devices share: the loop, the engine and the connections.
#pragma once

#include <map>

#include "decode/engine/engine.hpp"
#include "drivers/modbus/client/client.hpp"

namespace pollgate {

class Site {
public:
    Site(Loop& its_loop, Engine& its_engine, Task its_settle, modbus::Legacy legacy)
        : loop(its_loop), engine(its_engine), settle(std::move(its_settle)), legacy_(legacy) {}

    /// The reference is valid until the client is abandoned and `forget_abandoned_clients` is called.
    modbus::Client& client(const Endpoint& endpoint, const Access& access);
    /// A reload takes a device off this client. A URL that is new may be another name for the same line.
    void retire(modbus::Client& client, const Access& access);
    /// A client that still expects late replies is kept, since a later reload may want it again.
    void forget_abandoned_clients();

    // Of any connection.
    bool has_request_in_flight() const;
    bool expects_reply() const;

    Loop& loop;
    Engine& engine;
    Task settle;  ///< settles the engine, and feeds the sinks

private:
    modbus::Legacy legacy_;  ///< of the previous run
    Instant started_ = steady_now();
    Instant left_behind_until_;                      ///< replies may come for the clients that were retired
    std::map<std::string, modbus::Client> clients_;  ///< by URL
};

}  // namespace pollgate
