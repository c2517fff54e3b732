// Which broker and address to try next, how and when, and what the log says about it.
#pragma once

#include "drivers/io/backoff.hpp"
#include "drivers/mqtt/connection.hpp"
#include "drivers/mqtt/ladder.hpp"

namespace pollgate::mqtt {

class BrokerFailover {
public:
    /// Starts afresh, except that an outage keeps its start, and attempts keep their distance.
    void adopt(const MqttSettings& settings, Instant now);

    /// The URL of the broker in use, or of the one tried last.
    const std::string& url() const { return url_; }
    const std::string& error() const { return error_; }
    /// Whether nothing can be retained at any broker.
    bool none_retains() const;

    Instant next_attempt_due() const { return next_attempt_; }
    Attempt next_attempt(Will will);
    /// Those of the broker in use, or to be tried next.
    const std::shared_ptr<Refusals>& refusals() const { return brokers_[current_].refusals; }
    /// False if no broker had one.
    bool lift_bans();
    /// The connection has opened, with `features`. False if it is only a trial, and must be closed.
    bool opened(Features features, std::uint64_t backlog, Instant now);
    /// The connection was closed on purpose, and the same broker is tried next.
    void left(const Ending& ending, Instant now);
    /// True if the broker now counts as away. It does not while the ladder has steps left.
    bool ended(Ending ending, bool led_to_ban, Instant now);

private:
    struct Broker {
        BrokerUrl url;
        Ladder ladder;
        std::shared_ptr<Refusals> refusals;  ///< shared with a connection, which may outlast a reload
        std::vector<std::string> failed_addresses;
        std::optional<Ending> answer;  ///< of the first of these that could be reached
        std::string logged;            ///< so that a repeat is not logged
    };

    void log_loss(const Ending& ending, Duration lasted, bool led_to_ban);
    void log_lost_features(Features before) const;

    std::vector<Broker> brokers_;
    std::size_t current_ = 0;
    std::size_t failures_ = 0;
    unsigned short_lived_ = 0;  ///< connections in a row
    std::optional<Instant> connected_at_;
    std::optional<Instant> lost_at_;  ///< since when no broker could be reached
    Instant next_attempt_;
    std::string url_;
    std::string error_ = "connecting";
    Backoff backoff_{200ms, 3s};
};

}  // namespace pollgate::mqtt
