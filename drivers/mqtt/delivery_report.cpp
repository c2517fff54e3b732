#include "drivers/mqtt/delivery_report.hpp"

#include "decode/base/elapsed.hpp"
#include "drivers/io/loop.hpp"
#include "drivers/log/log.hpp"
#include "drivers/mqtt/reason_codes.hpp"

namespace pollgate::mqtt {

void DeliveryReport::connected(Instant now) { backlog_ = {spool_.messages(), spool_.end(), spool_.dropped(), now}; }

void DeliveryReport::progressed() {
    if (backlog_.messages == 0 || spool_.oldest() < backlog_.end) return;
    const Duration took = steady_now() - backlog_.since;
    const std::string backlog = counted(std::exchange(backlog_.messages, 0), "message");
    const std::uint64_t dropped = spool_.dropped() - backlog_.dropped_before;
    const std::string end =
        dropped == 0 ? "been sent to the broker" : "ended with " + counted(dropped, "message") + " dropped";
    log::write(dropped == 0 ? LogLevel::info : LogLevel::warning, {.duration = took},
               fmt::format("the backlog of {} has {}, in {}", backlog, end, describe_elapsed(took)));
}

void DeliveryReport::refused(const Packet& packet, const Answer& answer) {
    if (packet.kind == MessageKind::subscription) {
        return log::error("the broker refuses the subscription to {}; check its access list", packet.topic);
    }
    if (packet.spooled && !spool_.count_refused(packet.position)) return;
    if (!packet.spooled && is_data(packet.kind) && packet.size != 0) spool_.count_dropped(1);
    const std::uint64_t count = ++refusals_[reason::label(answer.reason)];
    Instant& next_line = next_line_[answer.reason];
    if (steady_now() < next_line) return;
    next_line = steady_now() + 1min;
    log::warning("dropping messages that the broker refuses, such as one on {}: {} ({} dropped since the start)",
                 packet.topic, reason::explained(answer.reason, answer.words), count);
}

}  // namespace pollgate::mqtt
