// The framing of Modbus ASCII, on a serial port or through a transparent converter.
#pragma once

#include "decode/base/result.hpp"
#include "drivers/modbus/protocol/echo.hpp"
#include "drivers/modbus/protocol/framing.hpp"

namespace pollgate::modbus {

/// A colon, two hex digits for each of 255 bytes, and CR LF.
inline constexpr std::size_t largest_ascii_frame = 513;

/// A frame runs from a colon to the end of its line, so whatever lies between frames does no harm.
class AsciiFraming final : public Framing {
public:
    explicit AsciiFraming(bool echo) : echo_(echo) {}

    void append_request(std::vector<std::uint8_t>& out, const Envelope& envelope, const Request& request) override;
    std::optional<Frame> take_frame(bool overdue) override;
    Reply explain_timeout(Duration timeout) const override;
    bool holds_damaged_reply() const override { return reply_is_damaged_ && unread().empty(); }
    std::size_t longest_frame() const override { return largest_ascii_frame; }

private:
    std::optional<Frame> take_line(Bytes line);

    Echo echo_;
    std::vector<std::uint8_t> request_;  ///< the latest: its unit id and PDU
    ReplyHead head_;                     ///< of its reply
    std::vector<std::uint8_t> taken_;    ///< the unit id and PDU of the frame that was taken last

    // What came since the latest request, and was no frame.
    std::string damage_;
    std::vector<std::uint8_t> stray_;
    bool has_earlier_start_ = false;  ///< the unread bytes begin before the request
    bool reply_is_damaged_ = false;
};

void append_ascii_frame(std::vector<std::uint8_t>& out, std::uint8_t unit, Bytes pdu);

/// The unit id and the PDU in a line that begins with a colon. An error completes "the reply ...".
Result<std::vector<std::uint8_t>> decode_ascii_frame(Bytes line);

}  // namespace pollgate::modbus
