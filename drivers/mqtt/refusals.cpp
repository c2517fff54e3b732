#include "drivers/mqtt/refusals.hpp"

#include <utility>

#include "drivers/log/log.hpp"
#include "drivers/mqtt/reason_codes.hpp"

namespace pollgate::mqtt {
namespace {

constexpr unsigned strikes_to_refuse = 3;
/// For a kind that has worked before, at a broker that now takes nothing, like a cluster in an election.
constexpr unsigned strikes_in_doubt = 10;
/// A kind is given up after so many banned topics: the first number if the broker has taken none of its messages.
constexpr unsigned bans_of_an_unproven_kind = 3, bans_of_a_proven_kind = 10;

constexpr std::size_t index_of(MessageKind kind) { return static_cast<std::size_t>(kind); }

/// Empty for data and subscriptions, which differ too much for some to stand for all.
std::string_view all_of(MessageKind kind) {
    switch (kind) {
        case MessageKind::device_state: return "all device states";
        case MessageKind::alarm: return "all alarm messages";
        case MessageKind::result: return "all results of commands";
        case MessageKind::discovery: return "all discovery messages";
        case MessageKind::clearing: return "all messages that clear old topics";
        default: return {};
    }
}

void log_refusal(const Ending& ending, std::string_view outcome) {
    const Packet& packet = ending.unconfirmed.front();
    const char* verb = ending.cause == Ending::Cause::ignored ? "does not acknowledge" : "closes the connection after";
    if (packet.kind == MessageKind::subscription) {
        return log::error(
            "the broker {} the subscription to {}: check its access list; pollgate continues without this subscription",
            verb, packet.topic);
    }
    log::error("the broker {} a message of {} bytes on {}: {}; {}", verb, packet.size, packet.topic,
               ending.reason != 0 ? reason::explained(ending.reason)
                                  : "check its size limit, its access list and the characters it allows",
               outcome);
}

}  // namespace

const Refusals::Ban* Refusals::ban_covering(const Packet& packet) const {
    const auto found = bans_.find(packet.topic);
    return found != bans_.end() && packet.size >= found->second.size ? &found->second : nullptr;
}

std::uint8_t Refusals::ban_on(const Packet& packet) const {
    const Ban* ban = ban_covering(packet);
    return ban != nullptr && ban->reason != 0 ? ban->reason : records_.at(index_of(packet.kind)).ban;
}

bool Refusals::goes_alone(const Packet& packet) const {
    const auto found = suspects_.find(packet.topic);
    return (found != suspects_.end() && found->second.alone) || ban_covering(packet) != nullptr;
}

void Refusals::confirmed(const Packet& packet) {
    records_.at(index_of(packet.kind)).ever_confirmed = true;
    if (ban_covering(packet) != nullptr) bans_.erase(packet.topic);
    const auto found = suspects_.find(packet.topic);
    if (found == suspects_.end()) return;
    found->second.strikes = 0;
    if (--found->second.unconfirmed == 0) suspects_.erase(found);
}

Refusals::Verdict Refusals::ended(const Ending& ending) {
    const bool by_the_broker = ending.cause == Ending::Cause::hung_up || ending.cause == Ending::Cause::ignored;
    // A message over the quota will be taken later.
    if (!by_the_broker || ending.unconfirmed.empty() || reason::asks_to_slow_down(ending.reason)) return Verdict::none;
    suspect(ending.unconfirmed);
    return ending.unconfirmed.size() == 1 ? strike(ending) : Verdict::none;
}

void Refusals::suspect(const std::vector<Packet>& unconfirmed) {
    std::map<std::string, std::size_t> counts;
    for (const Packet& packet : unconfirmed) ++counts[packet.topic];
    for (const auto& [topic, count] : counts) {
        Suspect& suspect = suspects_[topic];
        suspect.alone = suspect.unconfirmed != 0 || topic == unconfirmed.front().topic;
        suspect.unconfirmed = std::max(suspect.unconfirmed, count);
    }
}

Refusals::Verdict Refusals::strike(const Ending& ending) {
    const Packet& packet = ending.unconfirmed.front();
    const unsigned strikes = ++suspects_[packet.topic].strikes;
    const bool takes_others = packet.kind == MessageKind::subscription ? ending.answered : ending.published;
    // In Sparkplug, later data depends on earlier data. A broker that takes nothing has some other problem.
    const bool must_wait = is_sparkplug(packet.kind) || (is_data(packet.kind) && !takes_others);
    unsigned needed = ban_covering(packet) != nullptr ? 1 : strikes_to_refuse;
    if (!takes_others && records_.at(index_of(packet.kind)).ever_confirmed) needed = strikes_in_doubt;

    if (strikes < needed || must_wait) {
        if (strikes == needed) log_refusal(ending, "nothing else can be sent until the broker accepts this message");
        return strikes + 1 >= strikes_to_refuse ? Verdict::deciding : Verdict::none;
    }
    ban(ending);
    return Verdict::banned;
}

void Refusals::ban(const Ending& ending) {
    const Packet& packet = ending.unconfirmed.front();
    std::uint8_t reason = ending.cause == Ending::Cause::ignored ? reason::no_answer : reason::hang_up;
    if (ending.reason != 0) reason = ending.reason;
    Record& record = records_.at(index_of(packet.kind));
    suspects_.erase(packet.topic);
    if (bans_.insert_or_assign(packet.topic, Ban{is_data(packet.kind) ? packet.size : 0, reason}).second) {
        ++record.banned_topics;
    }
    const unsigned most = record.ever_confirmed ? bans_of_a_proven_kind : bans_of_an_unproven_kind;
    if (record.banned_topics >= most && !all_of(packet.kind).empty()) record.ban = reason;
    log_refusal(ending, fmt::format("{} are dropped for ten minutes, or until a reload",
                                    record.ban != 0 ? all_of(packet.kind) : "such messages"));
}

bool Refusals::lift_bans() {
    bool lifted = false;
    for (auto& [topic, ban] : bans_) lifted = std::exchange(ban.reason, 0) != 0 || lifted;
    for (Record& record : records_) record.ban = 0;
    return lifted;
}

}  // namespace pollgate::mqtt
