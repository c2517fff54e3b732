#include "drivers/modbus/protocol/framing.hpp"

#include <utility>

#include "drivers/modbus/protocol/ascii.hpp"
#include "drivers/modbus/protocol/datagram.hpp"
#include "drivers/modbus/protocol/mbap.hpp"
#include "drivers/modbus/protocol/rtu.hpp"

namespace pollgate::modbus {

void Framing::add(Bytes bytes) {
    inbox_.erase(inbox_.begin(), inbox_.begin() + static_cast<std::ptrdiff_t>(std::exchange(read_, 0)));
    inbox_.insert(inbox_.end(), bytes.begin(), bytes.end());
}

std::unique_ptr<Framing> make_framing(const Endpoint& endpoint) {
    if (endpoint.transport == Transport::tcp) return std::make_unique<MbapFraming>();
    if (endpoint.transport == Transport::udp) return std::make_unique<DatagramFraming>();
    if (frame_format(endpoint.transport) == FrameFormat::ascii) return std::make_unique<AsciiFraming>(endpoint.echo);
    return std::make_unique<RtuFraming>(endpoint.echo);
}

Reply no_reply(Duration timeout, bool part_arrived) {
    return {.fault = part_arrived ? Fault::damaged : Fault::timeout,
            .cause = (part_arrived ? "only part of a reply in " : "no reply in ") + to_string(timeout)};
}

Reply only_stray_bytes(Duration timeout, Bytes stray) {
    constexpr std::size_t shortest_reply = 5;
    Reply reply = no_reply(timeout, false);
    if (!stray.empty()) reply.cause += ", only stray bytes:" + first_bytes(stray);
    if (stray.size() >= shortest_reply) reply.fault = Fault::damaged;
    return reply;
}

}  // namespace pollgate::modbus
