#include "drivers/modbus/client/libmodbus.hpp"

#include <cerrno>
#include <new>

#include <sys/select.h>
#include <sys/socket.h>

#include "drivers/modbus/protocol/mbap.hpp"
#include "drivers/modbus/protocol/rtu.hpp"

namespace pollgate::modbus {
namespace {

static_assert(largest_frame >= MODBUS_MAX_ADU_LENGTH);

constexpr std::size_t mbap_before_unit = 6;
constexpr std::size_t rtu_after_pdu = 2;

// Before version 3.1.11, the library gives every raw request the transaction id 0.
#ifdef HAVE_MODBUS_SEND_RAW_REQUEST_TID
constexpr auto send_with_id = modbus_send_raw_request_tid;
constexpr bool takes_id = true;
#else
int send_with_id(modbus_t* /*context*/, const std::uint8_t* /*request*/, int /*size*/, int /*id*/) { return -1; }
constexpr bool takes_id = false;
#endif

/// The context never connects, so its address and its port's settings do not matter.
modbus_t* new_context(Transport transport) {
    if (frame_format(transport) == FrameFormat::rtu) return modbus_new_rtu("unused", 9600, 'N', 8, 1);
    return modbus_new_tcp(nullptr, 0);
}

/// Whether a frame with this many bytes of framing has room for a unit id and a PDU of a size that the library takes.
bool holds_request(Bytes frame, std::size_t framing) {
    return frame.size() >= framing + 2 && frame.size() <= framing + 1 + MODBUS_MAX_PDU_LENGTH;
}

bool is_one_rtu_request(Bytes frame) { return holds_request(frame, rtu_after_pdu) && crc16(frame) == 0; }

bool is_one_mbap_request(Bytes frame) {
    return holds_request(frame, mbap_before_unit) && word_at(frame, 2) == 0 &&
           word_at(frame, 4) == frame.size() - mbap_before_unit;
}

}  // namespace

Libmodbus::Libmodbus(Transport transport) : transport_(transport), context_(new_context(transport), modbus_free) {
    if (!context_) throw std::bad_alloc();
    // It is given only whole frames, and its `select` costs less when it has no time to wait.
    modbus_set_response_timeout(context_.get(), 0, 1);
    modbus_set_byte_timeout(context_.get(), 0, 0);
}

bool Libmodbus::can_send(Bytes frame) const {
    const FrameFormat format = frame_format(transport_);
    if (format == FrameFormat::rtu) return is_one_rtu_request(frame);
    return format == FrameFormat::mbap && takes_id && is_one_mbap_request(frame);
}

ssize_t Libmodbus::send(const Descriptor& descriptor, Bytes frame) {
    modbus_set_socket(context_.get(), descriptor.get());
    const bool rtu = frame_format(transport_) == FrameFormat::rtu;
    const Bytes request = rtu ? frame.first(frame.size() - rtu_after_pdu) : frame.subspan(mbap_before_unit);
    const int size = static_cast<int>(request.size());
    const int sent = rtu ? modbus_send_raw_request(context_.get(), request.data(), size)
                         : send_with_id(context_.get(), request.data(), size, word_at(frame, 0));
    // The library reports a frame that went out only in part as bad data.
    if (sent < 0 && errno == EMBBADDATA) errno = ENOBUFS;
    return sent;
}

/// The library reads a frame in pieces, which would cut a datagram short. It waits with `select`, which would abort
/// the process for a higher descriptor.
bool Libmodbus::can_receive(const Descriptor& descriptor) const {
    return transport_ == Transport::tcp && descriptor.get() < FD_SETSIZE;
}

/// The library is given only a frame that is whole and sound, so it never blocks.
ssize_t Libmodbus::receive(const Descriptor& descriptor, std::span<std::uint8_t> buffer) {
    const ssize_t waiting = recv(descriptor.get(), buffer.data(), buffer.size(), MSG_PEEK);
    if (waiting <= 0) return waiting;
    const Bytes bytes = buffer.first(static_cast<std::size_t>(waiting));
    if (sound_mbap_frame(bytes) != bytes.size()) return recv(descriptor.get(), buffer.data(), buffer.size(), 0);
    modbus_set_socket(context_.get(), descriptor.get());
    return modbus_receive_confirmation(context_.get(), buffer.data());
}

}  // namespace pollgate::modbus
