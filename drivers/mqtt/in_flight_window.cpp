#include "drivers/mqtt/in_flight_window.hpp"

#include <algorithm>
#include <utility>

namespace pollgate::mqtt {
namespace {

constexpr std::size_t most_bytes = 512 << 10;
/// The slowest link that is still served, so that a large message does not time out for ever.
constexpr Duration time_per_byte = 250us;

}  // namespace

bool InFlightWindow::has_room() const {
    return packets_.empty() || (packets_.size() < most_packets_ && bytes_ < most_bytes && !packets_.back().alone);
}

void InFlightWindow::sent(Packet&& packet) {
    bytes_ += packet.topic.size() + packet.size;
    uncovered_ += packet.topic.size() + packet.size;
    packets_.push_back(std::move(packet));
}

void InFlightWindow::expect(int id, Instant now) {
    if (unanswered_++ == 0) waiting_since_ = now;
    for (auto packet = packets_.rbegin(); packet != packets_.rend() && packet->id == 0; ++packet) {
        packet->id = id;
        packet->covered = uncovered_;
    }
    uncovered_ = 0;
}

void InFlightWindow::answered(int id, Instant now, const std::function<void(const Packet&)>& confirmed) {
    if (id == 0) return;
    if (id == probe_.id) probe_.answered = now;
    auto packet = std::ranges::find(packets_, id, &Packet::id);
    if (packet == packets_.end() || packet->answered) return;
    for (; packet != packets_.end() && packet->id == id; ++packet) packet->answered = true;
    --unanswered_;
    // A later answer proves nothing about an earlier packet: something between us may have swallowed that one.
    for (; !packets_.empty() && packets_.front().answered; packets_.pop_front()) {
        confirmed(packets_.front());
        bytes_ -= packets_.front().topic.size() + packets_.front().size;
        waiting_since_ = now;
        probe_ = {};
    }
}

Instant InFlightWindow::probe_deadline(Duration patience) const {
    if (unanswered_ == 0) return never;
    patience = std::min(patience, timeout_ / 2);
    if (probe_.id == 0) return waiting_since_ + patience;
    // QoS 2 takes a round trip more than the probe.
    return probe_is_answered() ? probe_.answered + (probe_.answered - probe_.sent) + patience : never;
}

Instant InFlightWindow::deadline() const {
    if (unanswered_ == 0) return never;
    return waiting_since_ + timeout_ + time_per_byte * static_cast<Duration::rep>(packets_.front().covered);
}

}  // namespace pollgate::mqtt
