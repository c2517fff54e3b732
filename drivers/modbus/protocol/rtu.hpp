// The framing of Modbus RTU, on a serial port or through a transparent converter.
#pragma once

#include "drivers/modbus/protocol/echo.hpp"
#include "drivers/modbus/protocol/framing.hpp"

namespace pollgate::modbus {

/// A frame is wherever the CRC holds, so stray bytes around it do no harm. An adapter's echo of the request is skipped.
class RtuFraming final : public Framing {
public:
    /// Without `echo`, the reads show whether the adapter echoes.
    explicit RtuFraming(bool echo) : echo_(echo) {}

    void append_request(std::vector<std::uint8_t>& out, const Envelope& envelope, const Request& request) override;
    std::optional<Frame> take_frame(bool overdue) override;
    Reply explain_timeout(Duration timeout) const override;
    bool holds_damaged_reply() const override;

private:
    Bytes since_request() const;
    Frame take(std::size_t at, std::size_t size, Sender sender);
    bool begins_reply(Bytes bytes) const;
    std::size_t frame_size(Bytes bytes, bool overdue) const;

    Echo echo_;

    // The latest request.
    std::vector<std::uint8_t> request_;
    ReplyHead head_;
    bool awaits_reply_ = false;
    std::size_t earlier_bytes_ = 0;  ///< unread ones that came before it
};

void append_rtu_frame(std::vector<std::uint8_t>& out, std::uint8_t unit, Bytes pdu);

/// Modbus over serial line V1.02, 6.2.2. That of a frame together with its own CRC is 0.
std::uint16_t crc16(Bytes bytes);

}  // namespace pollgate::modbus
