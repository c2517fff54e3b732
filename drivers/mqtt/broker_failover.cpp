#include "drivers/mqtt/broker_failover.hpp"

#include <algorithm>
#include <utility>

#include "decode/base/elapsed.hpp"
#include "drivers/log/log.hpp"

namespace pollgate::mqtt {
namespace {

using Cause = Ending::Cause;

/// AWS IoT Core takes one CONNECT a second from a client.
constexpr Duration between_connects = 1050ms;
/// A connection that lasts this long is stable. It must exceed the longest pause between attempts, or two gateways
/// with one client id would never count as flapping.
constexpr Duration settled_after = 5s;
/// After this many short connections in a row, further ones are logged at debug level.
constexpr unsigned flapping = 5;

std::string text_of(const BrokerUrl& url) { return (url.tls ? "mqtts://" : "mqtt://") + to_string(url.place); }

}  // namespace

void BrokerFailover::adopt(const MqttSettings& settings) {
    brokers_.clear();
    for (const BrokerUrl& url : settings.urls) brokers_.push_back({url, Ladder(settings)});
    current_ = failures_ = short_lived_ = 0;
    url_ = text_of(settings.urls.front());
    error_ = "connecting";
    next_attempt_ = std::min(next_attempt_, steady_now() + between_connects);
    backoff_.reset();
}

bool BrokerFailover::none_retains() const {
    return std::ranges::none_of(brokers_, [](const Broker& broker) { return broker.ladder.kept().retain; });
}

Attempt BrokerFailover::next_attempt(Will will, bool wants_opening) {
    const Broker& broker = brokers_[current_];
    url_ = text_of(broker.url);
    return {.url = broker.url,
            .features = broker.ladder.next(),
            .will = std::move(will),
            .has_opening = wants_opening && !broker.ladder.refuses_any_opening(),
            .failed_addresses = broker.failed_addresses,
            // Every other round gives each address its full time, in case the link is only slow.
            .hurried = failures_ / brokers_.size() % 2 == 0};
}

bool BrokerFailover::opened(Features features, std::uint64_t backlog, Instant now) {
    Broker& broker = brokers_[current_];
    const Features before = broker.ladder.kept();
    if (!broker.ladder.opened(features)) return false;
    connected_at_ = now;
    error_ = "connecting";
    broker.answer.clear();
    const bool was_away = !std::exchange(broker.logged, {}).empty();
    const auto lost_at = std::exchange(lost_at_, std::nullopt);
    const auto lasted = lost_at ? std::optional(now - *lost_at) : std::nullopt;
    log::write(short_lived_ < flapping || was_away ? LogLevel::info : LogLevel::debug, {.duration = lasted},
               fmt::format("connected to the broker {}{}{}", url_, lasted ? " after " + describe_elapsed(*lasted) : "",
                           backlog == 0 ? "" : fmt::format("; {} to send", counted(backlog, "message"))));
    log_lost_features(before);
    return true;
}

void BrokerFailover::left(const Ending& ending, Instant now) {
    const Instant connected = std::exchange(connected_at_, std::nullopt).value_or(now);
    next_attempt_ = ending.cause == Cause::unreachable ? now : connected + between_connects;
}

bool BrokerFailover::ended(const Ending& ending, Refusals::Verdict verdict, Instant now) {
    Broker& broker = brokers_[current_];
    const auto since = connected_at_;
    left(ending, now);
    if (ending.cause == Cause::rejected ||
        (broker.answer.empty() && !ending.opened && ending.cause != Cause::unreachable)) {
        broker.answer = ending.why;
    }
    if (!ending.failed_address.empty()) {
        log::debug("no connection to the broker {} at {}: {}", url_, ending.failed_address, ending.why);
        broker.failed_addresses.push_back(ending.failed_address);
        return false;
    }
    if (!ending.accepted) broker.failed_addresses.clear();
    if (since || !ending.opened) error_ = ending.why;

    const Features before = broker.ladder.kept();
    const bool steps_down = broker.ladder.ended(ending);
    log_lost_features(before);
    if (since) log_loss(ending, now - *since, verdict);
    if (!since && !steps_down) log_failure(broker);
    const bool is_away = since || !steps_down;
    if (is_away && !lost_at_) lost_at_ = now;

    // A broker that has shown what it lacks is there. Any other failure leads to the next broker.
    if (broker.ladder.kept() != before || (ending.opened && !since)) return is_away;
    current_ = (current_ + 1) % brokers_.size();
    if (is_away && ++failures_ % brokers_.size() == 0) next_attempt_ = std::max(next_attempt_, now + backoff_.next());
    return is_away;
}

/// An answer at one address, or on one step of the ladder, says more than the silence at another.
void BrokerFailover::log_failure(Broker& broker) {
    if (!broker.answer.empty()) error_ = std::exchange(broker.answer, {});
    if (std::exchange(broker.logged, error_) == error_) return;
    log::warning("cannot connect to the broker {}: {}; retrying, and samples wait in the spool", url_, error_);
}

void BrokerFailover::log_loss(const Ending& ending, Duration lasted, Refusals::Verdict verdict) {
    short_lived_ = lasted < settled_after && verdict != Refusals::Verdict::banned ? short_lived_ + 1 : 0;
    if (short_lived_ < flapping) {
        backoff_.reset();
        failures_ = 0;
    }
    std::string hint;
    if (short_lived_ == flapping) {
        const bool unexplained = ending.cause == Cause::hung_up && ending.reason == 0;
        hint = fmt::format("; this keeps happening, so further losses are not logged{}",
                           unexplained ? ": does another client have the same client_id?" : "");
    }
    log::write(short_lived_ <= flapping && verdict == Refusals::Verdict::none ? LogLevel::warning : LogLevel::debug, {},
               fmt::format("lost the broker {}: {}{}", url_, ending.why, hint));
}

void BrokerFailover::log_lost_features(Features before) const {
    const Features left = brokers_[current_].ladder.kept();
    if (left.protocol != before.protocol) {
        log::warning(
            "the broker {} does not accept MQTT 5, so 3.1.1 is used: pollgate cannot detect a message that the broker "
            "discards, and the status online does not expire after a power cut; set protocol = \"3.1.1\"",
            url_);
    }
    if (left.retain != before.retain) {
        log::warning("the broker {} does not accept retained messages, so nothing is retained; set retain = \"never\"",
                     url_);
    }
    if (left.qos != before.qos) {
        log::warning("the broker {0} does not accept QoS {1}, so QoS {2} is used; set qos = {2}", url_, before.qos,
                     left.qos);
    }
}

}  // namespace pollgate::mqtt
