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

void BrokerFailover::adopt(const MqttSettings& settings, Instant now) {
    brokers_.clear();
    for (const BrokerUrl& url : settings.urls)
        brokers_.push_back({url, Ladder(settings), std::make_shared<Refusals>()});
    current_ = failures_ = short_lived_ = 0;
    url_ = text_of(settings.urls.front());
    error_ = "connecting";
    next_attempt_ = std::min(next_attempt_, now + between_connects);
    backoff_.reset();
}

bool BrokerFailover::none_retains() const {
    return std::ranges::none_of(brokers_, [](const Broker& broker) { return broker.ladder.kept().retain; });
}

bool BrokerFailover::lift_bans() {
    return std::ranges::count_if(brokers_, [](const Broker& broker) { return broker.refusals->lift_bans(); }) > 0;
}

Attempt BrokerFailover::next_attempt(Will will) {
    const Broker& broker = brokers_[current_];
    url_ = text_of(broker.url);
    // Sparkplug's will cannot come before its birth, which shows as well that the broker takes messages.
    const bool has_opening =
        !will.is_ndeath && broker.refusals->wants_opening() && !broker.ladder.refuses_any_opening();
    return {.url = broker.url,
            .features = broker.ladder.next(),
            .will = std::move(will),
            .has_opening = has_opening,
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
    broker.answer.reset();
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
    if (ending.cause != Cause::unreachable) next_attempt_ = connected + between_connects;
}

bool BrokerFailover::ended(Ending ending, bool led_to_ban, Instant now) {
    Broker& broker = brokers_[current_];
    const auto since = connected_at_;
    left(ending, now);
    if (!ending.failed_address.empty()) {
        log::debug("no connection to the broker {} at {}: {}", url_, ending.failed_address, ending.why);
        broker.failed_addresses.push_back(ending.failed_address);
        if (!broker.answer && ending.cause != Cause::unreachable) broker.answer = std::move(ending);
        return false;
    }
    const auto answer = std::exchange(broker.answer, std::nullopt);
    if (!ending.accepted) broker.failed_addresses.clear();
    if (answer && ending.cause == Cause::unreachable) ending = *answer;

    const Features before = broker.ladder.kept();
    const bool is_searching = broker.ladder.ended(ending);
    log_lost_features(before);
    // Each step would take a silent broker too long to keep the others waiting, and the log.
    if (is_searching && !since && ending.cause != Cause::silence) return false;

    error_ = ending.why;
    if (!lost_at_) lost_at_ = now;
    if (since) {
        log_loss(ending, now - *since, led_to_ban);
    } else if (std::exchange(broker.logged, error_) != error_) {
        log::warning("cannot connect to the broker {}: {}; retrying, and samples wait in the spool", url_, error_);
    }
    current_ = (current_ + 1) % brokers_.size();
    if (++failures_ % brokers_.size() == 0) next_attempt_ = std::max(next_attempt_, now + backoff_.next());
    return true;
}

void BrokerFailover::log_loss(const Ending& ending, Duration lasted, bool led_to_ban) {
    short_lived_ = lasted < settled_after && !led_to_ban ? short_lived_ + 1 : 0;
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
    const bool is_news = short_lived_ <= flapping && !led_to_ban && !refusals()->wants_opening();
    log::write(is_news ? LogLevel::warning : LogLevel::debug, {},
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
