// What the topic `status` says during a connection: `online` only while the broker's retained topics are current.
#pragma once

#include <utility>

#include "config/settings/mqtt.hpp"
#include "drivers/store/message.hpp"

namespace pollgate::mqtt {

class GatewayStatus {
public:
    explicit GatewayStatus(const MqttSettings& settings) : settings_(settings) {}

    void open(Instant now);
    /// No sample waits to be sent.
    void current(Instant now) { current_at_ = now; }
    /// Every retained topic has been sent its current message. False if `online` holds already.
    bool caught_up(Instant now);
    /// Has `online` sent again if it holds, for a subscriber that has come since.
    void repeat() { next_ = said_ == MessageKind::online ? Instant::min() : next_; }
    /// The word that is to be sent now, ahead of any backlog. Call it at least once a second.
    std::optional<MessageKind> take_due(Instant now);
    bool is_behind(Instant now) const { return now > current_at_ + std::max(settings_.keepalive, 2s); }

private:
    const MqttSettings& settings_;
    MessageKind said_ = MessageKind::offline;
    Instant next_ = never;  ///< when it is to be sent
    Instant current_at_;
    Duration between_renewals_{};
    bool was_open_ = false;
};

}  // namespace pollgate::mqtt
