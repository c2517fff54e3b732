#include "drivers/mqtt/gateway_status.hpp"

namespace pollgate::mqtt {

void GatewayStatus::open(Features features, Instant now) {
    said_.reset();
    due_ = false;
    marked_at_ = now;
    // Under MQTT 5, a retained `online` expires.
    between_renewals_ = features.protocol == Protocol::v5 && features.retain ? settings_.keepalive : 0s;
    // Another node of a cluster may send the will of the last connection only when its keepalive runs out.
    if (std::exchange(was_open_, true) && settings_.urls.size() > 1)
        between_renewals_ = std::min(5s, settings_.keepalive);
}

bool GatewayStatus::caught_up(Instant now) {
    if (std::exchange(said_, MessageKind::online) == MessageKind::online) return false;
    mark_ = 0;
    said_at_ = now;
    return due_ = true;
}

void GatewayStatus::tick(Instant now) {
    const bool online = said_ == MessageKind::online;
    if (online && spool_.position() >= mark_) {
        mark_ = spool_.end();
        marked_at_ = now;
    }
    // A broker that was killed has sent no will, so it may still hold `online`. A start is current within a second.
    if (said_ != MessageKind::offline && now >= marked_at_ + (online ? settings_.keepalive : 2s)) {
        said_ = MessageKind::offline;
        due_ = true;
    } else if (online && between_renewals_ != 0s && now >= said_at_ + between_renewals_) {
        between_renewals_ = std::min<Duration>(2 * between_renewals_, settings_.keepalive);
        said_at_ = now;
        due_ = true;
    }
}

}  // namespace pollgate::mqtt
