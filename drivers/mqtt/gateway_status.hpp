// What the topic `status` says during a connection: `online` only while the broker's retained topics are current.
#pragma once

#include <utility>

#include "drivers/mqtt/packet.hpp"
#include "drivers/store/spool.hpp"

namespace pollgate::mqtt {

class GatewayStatus {
public:
    GatewayStatus(const MqttSettings& settings, const Spool& spool) : settings_(settings), spool_(spool) {}

    void open(Features features, Instant now);
    /// Every retained topic has been sent its current message. False if `online` holds already.
    bool caught_up(Instant now);
    /// Call it once a second.
    void tick(Instant now);
    /// Has `online` sent again if it holds, for a subscriber that has come since.
    void repeat() { due_ = due_ || said_ == MessageKind::online; }
    /// The word that is to be sent now, ahead of any backlog.
    std::optional<MessageKind> take_due() { return std::exchange(due_, false) ? said_ : std::nullopt; }

private:
    const MqttSettings& settings_;
    const Spool& spool_;
    std::optional<MessageKind> said_;  ///< during this connection
    bool due_ = false;
    bool was_open_ = false;
    Duration between_renewals_{};  ///< 0 for none
    Instant said_at_;
    std::uint64_t mark_ = 0;  ///< the spool's end at `marked_at_`; it moves on once the sending has reached it
    Instant marked_at_;
};

}  // namespace pollgate::mqtt
