#include "drivers/modbus/protocol/datagram.hpp"

namespace pollgate::modbus {

void DatagramFraming::append_request(std::vector<std::uint8_t>& out, const Envelope& envelope, const Request& request) {
    damage_.clear();
    mbap_.append_request(out, envelope, request);
}

std::optional<Frame> DatagramFraming::take_frame(bool overdue) {
    const Bytes datagram = unread();
    if (datagram.empty()) return std::nullopt;
    skip(datagram.size());
    mbap_.clear();
    mbap_.add(datagram);
    auto frame = mbap_.take_frame(overdue);
    if (frame && frame->damage.empty()) return frame;
    damage_ = frame ? frame->damage : "the datagram holds only part of a reply; it begins" + first_bytes(datagram);
    return std::nullopt;
}

Reply DatagramFraming::explain_timeout(Duration timeout) const {
    return damage_.empty() ? no_reply(timeout, false) : Reply{.fault = Fault::damaged, .cause = damage_};
}

}  // namespace pollgate::modbus
