// What a connection sends and when, and what it makes of the answers.
#include <algorithm>

#include "drivers/log/log.hpp"
#include "drivers/mqtt/connection.hpp"
#include "drivers/mqtt/reason_codes.hpp"

namespace pollgate::mqtt {
namespace {

/// At QoS 0, a barrier follows the data this soon: within the store's tick, but not five times a second, which is
/// Azure Event Grid's limit.
constexpr Duration time_per_barrier = 210ms;
/// Where nothing paces the data, barriers also come often enough to keep the window open.
constexpr std::size_t bytes_per_barrier = 64 << 10;
/// At a high `max_rate`, messages go in small groups rather than each with a timer of its own.
constexpr Duration shortest_pause = 2ms;

}  // namespace

void Connection::subscribe(const std::string& pattern, int qos) {
    Packet packet{.kind = MessageKind::subscription, .topic = pattern, .qos = qos, .position = position_};
    if (refusals_->ban_on(packet) == 0) submit(std::move(packet), {});
}

bool Connection::publish(const Message& message, bool from_spool) {
    // Even with retain = "never", what an earlier configuration left at the broker is cleared.
    const bool clears = message.kind == MessageKind::clearing;
    if (clears && !client_->limits().features.retain) return true;
    Packet packet{.kind = message.kind,
                  .topic = std::string(message.topic),
                  .size = message.payload.size(),
                  .qos = qos_,
                  .retain = clears || (is_retained(message.kind) && features().retain),
                  .spooled = from_spool,
                  .position = position_};
    const std::uint8_t reason = known_refusal(packet);
    reason == 0 ? submit(std::move(packet), message.payload) : drop(std::move(packet), {.reason = reason});
    return reason == 0;
}

/// What the broker retains is outdated now, and must not go on looking good.
void Connection::drop(Packet packet, const Answer& answer) {
    listener_.refused(packet, answer);
    Packet clearing{
        .kind = packet.kind, .topic = std::move(packet.topic), .qos = qos_, .retain = true, .position = position_};
    const bool may_go = answer.reason != reason::not_authorized && known_refusal(clearing) == 0;
    if (packet.retain && packet.size != 0 && may_go) submit(std::move(clearing), {});
}

/// The reason code for which the broker is known to refuse such a message, or 0.
std::uint8_t Connection::known_refusal(const Packet& packet) const {
    return client_->fits(packet) ? refusals_->ban_on(packet) : reason::packet_too_large;
}

void Connection::submit(Packet&& packet, std::string_view payload) {
    // `online` goes only once the broker has confirmed all that it vouches for.
    packet.alone = packet.kind == MessageKind::online || refusals_->goes_alone(packet);
    if (outbox_.empty() && !awaits_answers(packet) && slot_is_free()) return send(std::move(packet), payload);
    outbox_.push_back({std::move(packet), std::string(payload)});
}

std::uint64_t Connection::confirmed_position() const {
    if (!window_.packets().empty()) return window_.packets().front().position;
    return outbox_.empty() ? position_ : outbox_.front().packet.position;
}

bool Connection::holds(MessageKind kind) const {
    return !outbox_.empty() || std::ranges::find(window_.packets(), kind, &Packet::kind) != window_.packets().end();
}

bool Connection::has_room() { return outbox_.empty() && window_.has_room() && slot_is_free(); }

/// Only one sample of a counter is ever unconfirmed, so what is sent again after a reconnect is no step back.
bool Connection::awaits_answers(const Packet& next) const {
    const auto& packets = window_.packets();
    return !window_.has_room() || (next.alone && !packets.empty()) ||
           (is_counter(next.kind) && std::ranges::find(packets, next.topic, &Packet::topic) != packets.end());
}

/// If the pace does not allow a message now, the listener is told when it does.
bool Connection::slot_is_free() {
    if (pacer_.rate() == 0) return true;
    const Instant now = steady_now();
    const Instant slot = pacer_.next_slot(now);
    if (slot > now) slot_due_ = std::min(slot_due_, std::max(slot, now + shortest_pause));
    return slot <= now;
}

void Connection::send(Packet&& packet, std::string_view payload) {
    const bool subscribes = packet.kind == MessageKind::subscription;
    const auto id = subscribes ? client_->subscribe(packet) : client_->publish(packet, payload);
    if (!id) listener_.refused(packet, {.reason = reason::topic_name_invalid});
    const Instant now = steady_now();
    if (!subscribes) packet.rate = pacer_.sent(now);
    window_.sent(std::move(packet));
    if (id && (subscribes || qos_ > 0)) window_.expect(*id, now);
    if (window_.uncovered() >= bytes_per_barrier && pacer_.rate() == 0) send_barrier();
}

void Connection::send_waiting() {
    for (; !outbox_.empty() && !awaits_answers(outbox_.front().packet) && slot_is_free(); outbox_.pop_front()) {
        send(std::move(outbox_.front().packet), outbox_.front().payload);
    }
}

/// Its answer confirms the messages that have no acknowledgement of their own.
void Connection::send_barrier() {
    last_barrier_ = steady_now();
    window_.expect(client_->barrier(), last_barrier_);
}

/// Whether nothing more can go before an answer has come.
bool Connection::is_blocked() const {
    return outbox_.empty() ? !window_.has_room() || !is_open() : awaits_answers(outbox_.front().packet);
}

Instant Connection::barrier_due() const {
    if (window_.uncovered() == 0) return never;
    return is_blocked() ? last_barrier_ : last_barrier_ + time_per_barrier;
}

void Connection::take_answers() {
    const Instant now = steady_now();
    for (const Answer& answer : client_->answers) {
        ending_.refused.reset();
        ending_.reason = 0;
        if (answer.reason >= reason::first_error) refused(answer);
        // A message over the quota stays in the spool.
        if (phase_ == Phase::ended) break;
        window_.answered(answer.id, now, [this](const Packet& confirmed) {
            refusals_->confirmed(confirmed);
            ending_.published = ending_.published || confirmed.kind != MessageKind::subscription;
        });
    }
    client_->answers.clear();
    listener_.progressed();
}

void Connection::refused(const Answer& answer) {
    const auto& packets = window_.packets();
    const auto found = std::ranges::find(packets.rbegin(), packets.rend(), answer.id, &Packet::id);
    if (found == packets.rend() || found->answered) return;
    const Packet& packet = ending_.refused.emplace(*found);
    ending_.reason = answer.reason;
    if (packet.kind != MessageKind::subscription && reason::asks_to_slow_down(answer.reason)) {
        end(Ending::Cause::ignored, fmt::format("the broker refuses a message on {}: {}", packet.topic,
                                                reason::explained(answer.reason, answer.words)));
    } else if (std::ranges::find(packets.rbegin(), found, packet.topic, &Packet::topic) == found) {
        drop(packet, answer);
    } else {
        listener_.refused(packet, answer);  // a later message replaces what is retained
    }
}

}  // namespace pollgate::mqtt
