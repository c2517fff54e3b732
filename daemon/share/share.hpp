// One share: it answers the requests of other Modbus clients, from the cache or through a device's connection.
#pragma once

#include <map>

#include "config/settings/share.hpp"
#include "daemon/commands/audit.hpp"
#include "daemon/share/forwarder.hpp"
#include "drivers/modbus/server/service.hpp"

namespace pollgate::share {

/// A client's reads may overtake each other, but each write keeps its place among that client's requests.
/// It has no socket, so the simulation runs it too. It must not outlive the runtime's poller.
class Share final : public modbus::Service {
public:
    static constexpr std::size_t most_open = 16;      ///< requests of one client; more get exception 06
    static constexpr std::size_t most_waiting = 256;  ///< of all clients; beyond it, each may still have one
    static constexpr Duration longest_wait = 10s;     ///< after which a request gets exception 06 rather than go out

    Share(Loop& loop, Runtime& runtime, ShareSettings settings);
    ~Share() override;

    /// Is called after each reload of the runtime, even if the reload removes this share.
    void reloaded(ShareSettings settings);
    void deliver(const Changes& changes);

    void serve(const modbus::Peer& peer, std::uint8_t unit, modbus::Bytes pdu, Respond respond) override;
    void left(const modbus::Peer& peer) override;

    const ShareSettings& settings() const { return settings_; }
    /// The counters of connections are left at 0, since the server keeps those.
    const ShareStatus& status() const { return status_; }

private:
    /// A request that has not been answered yet.
    struct Call {
        std::uint8_t unit = 0;
        modbus::ParsedRequest parsed;
        Instant not_after;
        Respond respond;
        Forwarder::Ticket forwarded = 0;  ///< of the latest request that it gave the forwarder
        std::shared_ptr<Write> write;     ///< once a write has begun
    };
    using Calls = std::list<Call>;

    struct Caller {
        modbus::Peer peer;
        Calls calls;  ///< oldest first
        bool has_left = false;
    };

    void switch_cache_on();
    void advance(Caller& caller);
    bool begin(Caller& caller, Calls::iterator call);
    void begin_write(Caller& caller, Calls::iterator call, const Route& route);
    void go_on(Caller& caller);
    bool take_back(Call& call);
    void finish(Caller& caller, Calls::iterator call, const WriteOutcome& outcome);
    void drop_calls(Caller& caller, const std::string& why);

    ShareSettings settings_;
    ShareStatus status_;
    SharedUnits units_;
    Forwarder forwarder_;
    log::Throttle unsent_writes_;              ///< they can be repeated without end, so their log lines are thinned out
    std::map<std::uint64_t, Caller> callers_;  ///< by the id of their peer
    std::size_t open_calls_ = 0;
};

}  // namespace pollgate::share
