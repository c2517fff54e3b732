// What every framing does: it wraps requests, and finds the frames in a stream of bytes.
#pragma once

#include <memory>
#include <optional>

#include "decode/model/plant.hpp"
#include "drivers/modbus/protocol/pdu.hpp"

namespace pollgate::modbus {

inline constexpr std::size_t largest_frame = 260;

/// What surrounds a request.
struct Envelope {
    std::uint16_t transaction = 0;
    std::uint8_t unit = 1;
    bool check_length = true;
    bool alone = true;  ///< no earlier request still waits for its reply
};

enum class Sender : std::uint8_t { unit, second_master, echo_or_second_master };

struct Frame {
    std::optional<std::uint16_t> transaction;  ///< where the framing has one
    std::uint8_t unit = 0;
    Bytes pdu;           ///< as long as its function says; valid until more bytes are added
    std::string damage;  ///< if it is not empty, nothing else can be trusted, and the stream is out of step
    Sender sender = Sender::unit;
};

class Framing {
public:
    Framing() = default;
    Framing(const Framing&) = delete;
    Framing& operator=(const Framing&) = delete;
    virtual ~Framing() = default;

    /// Also notes what is asked, since that helps to find the reply among stray bytes.
    virtual void append_request(std::vector<std::uint8_t>& out, const Envelope& envelope, const Request& request) = 0;

    void add(Bytes bytes);
    /// `overdue` says that the time-out has passed, so that no more bytes will come.
    virtual std::optional<Frame> take_frame(bool overdue) = 0;

    /// The fault at a time-out, from the bytes that made no frame.
    virtual Reply explain_timeout(Duration timeout) const = 0;

    /// All of the awaited reply has come, with a wrong checksum. Is asked when `take_frame` has given nothing.
    virtual bool holds_damaged_reply() const { return false; }

    /// In bytes on the wire.
    virtual std::size_t longest_frame() const { return largest_frame; }

    /// Counts the bytes that have made no frame, or none so far.
    std::size_t stray_bytes() const { return discarded_ + unread().size(); }

    /// Forgets what has arrived.
    void clear() { discard(unread().size()); }

protected:
    Bytes unread() const { return Bytes(inbox_).subspan(read_); }
    void skip(std::size_t count) { read_ += count; }
    void count_as_stray(std::size_t count) { discarded_ += count; }
    void discard(std::size_t count) {
        skip(count);
        count_as_stray(count);
    }

private:
    std::vector<std::uint8_t> inbox_;
    std::size_t read_ = 0;
    std::size_t discarded_ = 0;
};

std::unique_ptr<Framing> make_framing(const Endpoint& endpoint);

/// The reply for a time-out, before or after the beginning of a frame.
Reply no_reply(Duration timeout, bool part_arrived);
/// The reply for a time-out before which only these bytes came. Enough of them may be a reply with a damaged start.
Reply only_stray_bytes(Duration timeout, Bytes stray);

}  // namespace pollgate::modbus
