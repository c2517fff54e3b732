// Runs a connection's state machine on the loop, over its link.
#pragma once

#include "drivers/modbus/client/connection.hpp"
#include "drivers/modbus/client/link.hpp"

namespace pollgate::modbus {

class Client {
public:
    Client(Loop& loop, Endpoint endpoint, Driver driver);

    /// For the same URL. If a setting differs, what is on the wire fails, and the link is opened anew.
    void configure(const Endpoint& endpoint, Driver driver);

    void join(const Member& member) { connection_.join(member); }
    void leave(const Member& member);

    /// The batch's `done` is never called inside this call. It may submit and withdraw batches, and destroy its own.
    void submit(Batch& batch, Instant due = never);
    /// The batch's `done` is never called.
    void withdraw(const Batch& batch);

    /// See `Connection::drop`.
    void drop(const ExtraReply& dropped);

    Connection& connection() { return connection_; }
    const Connection& connection() const { return connection_; }

    enum class Direction : std::uint8_t { sent, received };
    /// If it is set, it is shown all bytes on the link.
    std::function<void(Direction, Bytes)> tap;

private:
    void wake();
    void wake_at(Instant when);
    void report();
    void offer(const ExtraReply& extra);
    void take_steps();

    Loop& loop_;
    Endpoint endpoint_;
    Driver driver_;
    Connection connection_;
    std::unique_ptr<Link> link_;
    Timer timer_;
    bool reporting_ = false;
};

}  // namespace pollgate::modbus
