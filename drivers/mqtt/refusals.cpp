#include "drivers/mqtt/refusals.hpp"

#include <utility>

#include "drivers/log/log.hpp"
#include "drivers/mqtt/reason_codes.hpp"

namespace pollgate::mqtt {
namespace {

constexpr unsigned strikes_to_refuse = 3;
/// A kind is given up after so many banned topics: the first number if the broker has taken none of its messages.
constexpr unsigned bans_of_an_unproven_kind = 3, bans_of_a_proven_kind = 10;

constexpr bool is_status(MessageKind kind) { return kind == MessageKind::online || kind == MessageKind::offline; }

void log_refusal(const Packet& packet, const Ending& ending, std::string_view outcome) {
    const char* verb = ending.cause == Ending::Cause::ignored ? "does not acknowledge" : "closes the connection after";
    const std::string what = packet.kind == MessageKind::subscription
                                 ? "the subscription to"
                                 : fmt::format("a message of {} bytes on", packet.size);
    log::error("the broker {} {} {}: {}; {}", verb, what, packet.topic,
               ending.reason != 0 ? reason::explained(ending.reason)
                                  : "check its size limit, its access list and the characters it allows",
               outcome);
}

}  // namespace

std::uint8_t Refusals::ban_on(const Packet& packet) const {
    const auto ban = bans_.find(packet.topic);
    if (ban != bans_.end() && packet.size >= ban->second.size) return ban->second.reason;
    const auto record = records_.find(packet.kind);
    return record != records_.end() ? record->second.ban : 0;
}

bool Refusals::goes_alone(const Packet& packet) const {
    const auto found = suspects_.find(packet.topic);
    return found != suspects_.end() && found->second.alone > 0;
}

void Refusals::confirmed(const Packet& packet) {
    records_[packet.kind].ever_confirmed = true;
    takes_status_ = takes_status_ || is_status(packet.kind);
    if (packet.kind == MessageKind::subscription) subscribed_.insert(packet.topic);
    wants_opening_ = wants_opening_ && packet.kind == MessageKind::offline;
    const auto found = suspects_.find(packet.topic);
    if (found == suspects_.end()) return;
    found->second.strikes = 0;
    if (found->second.alone > 0) --found->second.alone;
    if (--found->second.unconfirmed == 0) suspects_.erase(found);
}

bool Refusals::ended(const Ending& ending) {
    const bool by_the_broker = ending.cause == Ending::Cause::hung_up || ending.cause == Ending::Cause::ignored;
    // A message over the quota will be taken later.
    if (!by_the_broker || reason::asks_to_slow_down(ending.reason)) return false;
    // Some brokers say that they refuse a packet, and hang up all the same.
    if (ending.refused && ++hang_ups_after_refusal_ >= strikes_to_refuse) return ban(*ending.refused, ending);
    if (!ending.refused && ending.unconfirmed.empty()) hang_ups_after_refusal_ = 0;

    std::map<std::string, std::size_t> counts;
    for (const Packet& packet : ending.unconfirmed) ++counts[packet.topic];
    for (const auto& [topic, count] : counts) {
        Suspect& suspect = suspects_[topic];
        if (topic == ending.unconfirmed.front().topic && suspect.alone == 0) suspect.alone = 1;
        if (suspect.unconfirmed != 0) suspect.alone = std::max(suspect.alone, count);
        suspect.unconfirmed = std::max(suspect.unconfirmed, count);
    }
    return ending.unconfirmed.size() == 1 && strike(ending.unconfirmed.front(), ending);
}

bool Refusals::strike(const Packet& packet, const Ending& ending) {
    const unsigned strikes = ++suspects_[packet.topic].strikes;
    wants_opening_ = strikes + 1 >= strikes_to_refuse;
    if (strikes < strikes_to_refuse) return false;
    // A broker that takes nothing, like a cluster in an election, has some other problem. But where it has never taken
    // the status, no opening can tell, and a side message must not hold up the data for ever.
    const bool is_proven = ending.published || ending.reason == reason::not_authorized;
    const bool may_guess =
        !takes_status_ && !is_status(packet.kind) && !is_data(packet.kind) && !subscribed_.contains(packet.topic);
    // In Sparkplug, later data depends on earlier data.
    if ((is_proven || may_guess) && !is_sparkplug(packet.kind)) {
        banned_blindly_ = banned_blindly_ || !is_proven;
        return ban(packet, ending);
    }
    if (strikes == strikes_to_refuse + 1)
        log_refusal(packet, ending, "nothing else can be sent until the broker takes it");
    return false;
}

bool Refusals::ban(const Packet& packet, const Ending& ending) {
    std::uint8_t reason = ending.cause == Ending::Cause::ignored ? reason::no_answer : reason::hang_up;
    if (ending.reason != 0) reason = ending.reason;
    const bool may_be_the_size = is_data(packet.kind) && reason != reason::not_authorized;
    const bool is_new = bans_.insert_or_assign(packet.topic, Ban{may_be_the_size ? packet.size : 0, reason}).second;
    // One more strike is enough for the topic's next packet: a smaller one, or the first after the ban.
    suspects_[packet.topic] = {.unconfirmed = 1, .alone = 1, .strikes = strikes_to_refuse - 1};
    if (!is_new) return true;

    // Data and subscriptions differ too much for some to stand for all.
    Record& record = records_[packet.kind];
    const bool is_alike = !is_data(packet.kind) && packet.kind != MessageKind::subscription;
    if (is_alike &&
        ++record.banned_topics >= (record.ever_confirmed ? bans_of_a_proven_kind : bans_of_an_unproven_kind))
        record.ban = reason;
    const std::string what = record.ban != 0 ? "all messages of its kind" : "such messages";
    log_refusal(packet, ending,
                packet.kind == MessageKind::subscription ? "pollgate continues without this subscription"
                                                         : what + " are dropped for ten minutes, or until a reload");
    return true;
}

bool Refusals::lift_bans() {
    for (const auto& [topic, suspect] : suspects_) subscribed_.erase(topic);
    for (auto& [kind, record] : records_) record = {record.ever_confirmed};
    return !std::exchange(bans_, {}).empty();
}

}  // namespace pollgate::mqtt
