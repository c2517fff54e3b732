#include "drivers/mqtt/gateway_status.hpp"

#include "drivers/log/log.hpp"

namespace pollgate::mqtt {

void GatewayStatus::open(Instant now) {
    // A broker that was killed has sent no will, so it may still hold `online`. A start is current within a second.
    said_ = MessageKind::offline;
    next_ = now + 2s;
    current_at_ = now;
    // Another node of a cluster may send the will of the last connection only when its keepalive runs out.
    const bool may_be_another = std::exchange(was_open_, true) && settings_.urls.size() > 1;
    between_renewals_ = may_be_another ? std::min(5s, settings_.keepalive) : settings_.keepalive;
}

bool GatewayStatus::caught_up(Instant now) {
    if (std::exchange(said_, MessageKind::online) == MessageKind::online) return false;
    next_ = current_at_ = now;
    return true;
}

std::optional<MessageKind> GatewayStatus::take_due(Instant now) {
    if (said_ == MessageKind::online && is_behind(now)) {
        log::warning(
            "the sending to the broker has fallen behind, so the status is offline until it catches up; the link, "
            "max_rate or the broker's limit on messages in flight is too low for the plant");
        said_ = MessageKind::offline;
        next_ = now;
    }
    if (now < next_) return std::nullopt;
    next_ = never;
    if (said_ == MessageKind::online) {
        next_ = now + between_renewals_;
        between_renewals_ = std::min<Duration>(2 * between_renewals_, settings_.keepalive);
    }
    return said_;
}

}  // namespace pollgate::mqtt
