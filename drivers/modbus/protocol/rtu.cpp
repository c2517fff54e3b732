#include "drivers/modbus/protocol/rtu.hpp"

#include <algorithm>
#include <utility>

#include "drivers/modbus/protocol/raw_pdu.hpp"

namespace pollgate::modbus {
namespace {

constexpr std::size_t crc_size = 2;
constexpr std::size_t largest_rtu_frame = 256;

/// The size of the longest start of `bytes` whose CRC holds, or 0. A shorter one often holds too: one CRC in 256 ends
/// in a zero, and then the frame without it passes.
std::size_t longest_with_crc(Bytes bytes) {
    for (std::size_t size = std::min(bytes.size(), largest_rtu_frame); size >= 2 + crc_size; --size) {
        if (crc16(bytes.first(size)) == 0) return size;
    }
    return 0;
}

}  // namespace

void RtuFraming::append_request(std::vector<std::uint8_t>& out, const Envelope& envelope, const Request& request) {
    // These may be the start of another master's read.
    constexpr std::size_t most_kept = 7;
    earlier_bytes_ = std::min(unread().size(), most_kept);
    discard(unread().size() - earlier_bytes_);
    awaits_reply_ = true;
    std::vector<std::uint8_t> pdu;
    append_pdu(pdu, request);
    request_.clear();
    append_rtu_frame(request_, envelope.unit, pdu);
    out.insert(out.end(), request_.begin(), request_.end());
    head_ = head_of_reply(request);
    echo_.sent(request);
}

bool RtuFraming::begins_reply(Bytes bytes) const {
    if (bytes.size() < 3 || request_.empty() || bytes[0] != request_[0]) return false;
    if (bytes[1] == (head_.bytes[0] | exception_bit)) return true;
    return bytes[1] == head_.bytes[0] && (head_.size < 2 || bytes[2] == head_.bytes[1]);
}

/// `bytes` has at least three. 0 if no reply begins so, and more than there are while the rest may still come.
std::size_t RtuFraming::frame_size(Bytes bytes, bool overdue) const {
    std::size_t size = reply_pdu_size(bytes[1], bytes[2]);
    if (size == 0) size = raw_reply_size(bytes.subspan(1));
    if (size != 0) return 1 + size + crc_size;
    if (!begins_reply(bytes)) return 0;
    // Only the silence after it shows where the reply of an unknown function ends.
    return overdue ? longest_with_crc(bytes) : bytes.size() + 1;
}

std::optional<Frame> RtuFraming::take_frame(bool overdue) {
    if (overdue) awaits_reply_ = false;
    for (std::size_t at = 0; at + 3 <= unread().size();) {
        const Bytes bytes = unread().subspan(at);
        const std::size_t compared = std::min(bytes.size(), request_.size());
        if (echo_.is_possible() && std::ranges::equal(bytes.first(compared), Bytes(request_).first(compared))) {
            if (compared == request_.size()) {
                Frame copy = take(std::exchange(at, 0), compared, Sender::echo_or_second_master);
                echo_.skipped();
                if (echo_.is_surprising() && overheard_request_size(copy.pdu) != 0) return copy;
                continue;
            }
            if (!overdue) break;  // the rest of an echo may follow
        }
        const auto is_frame = [&bytes](std::size_t size) {
            return size <= bytes.size() && crc16(bytes.first(size)) == 0;
        };
        const std::size_t size = frame_size(bytes, overdue);
        // The data of a reply that is still arriving may hold what looks like a frame.
        if (size > bytes.size() && begins_reply(bytes) && awaits_reply_) break;
        if (size != 0 && is_frame(size) && !has_half_register(bytes.subspan(1))) {
            if (begins_reply(bytes)) {
                echo_.reply_came();
                awaits_reply_ = false;
            }
            return take(at, size, Sender::unit);
        }
        const std::size_t request_size = overheard_request_size(bytes.subspan(1));
        if (request_size != 0 && is_frame(1 + request_size + crc_size)) {
            return take(at, 1 + request_size + crc_size, Sender::second_master);
        }
        ++at;
    }
    if (unread().size() > 2 * largest_frame) discard(unread().size() - 2 * largest_frame);
    return std::nullopt;
}

Frame RtuFraming::take(std::size_t at, std::size_t size, Sender sender) {
    const Bytes bytes = unread().subspan(at, size);
    discard(at);
    skip(size);
    earlier_bytes_ = 0;
    return {std::nullopt, bytes[0], bytes.subspan(1, size - 1 - crc_size), {}, sender};
}

Bytes RtuFraming::since_request() const { return unread().subspan(std::min(earlier_bytes_, unread().size())); }

bool RtuFraming::holds_damaged_reply() const {
    bool found = false;
    for (Bytes bytes = since_request(); !bytes.empty(); bytes = bytes.subspan(1)) {
        if (!begins_reply(bytes)) continue;
        // The start of an echo can look like a whole short reply.
        if (frame_size(bytes, false) > bytes.size() || std::ranges::mismatch(bytes, request_).in1 == bytes.end())
            return false;
        found = true;
    }
    return found;
}

Reply RtuFraming::explain_timeout(Duration timeout) const {
    for (Bytes bytes = since_request(); !bytes.empty(); bytes = bytes.subspan(1)) {
        if (!begins_reply(bytes)) continue;
        if (frame_size(bytes, true) > bytes.size()) return no_reply(timeout, true);
        return {.fault = Fault::damaged, .cause = "the reply has a wrong CRC; it begins" + head_bytes(bytes)};
    }
    return only_stray_bytes(timeout, since_request());
}

void append_rtu_frame(std::vector<std::uint8_t>& out, std::uint8_t unit, Bytes pdu) {
    const std::size_t start = out.size();
    out.push_back(unit);
    out.insert(out.end(), pdu.begin(), pdu.end());
    const std::uint16_t crc = crc16(Bytes(out).subspan(start));
    out.push_back(static_cast<std::uint8_t>(crc));
    out.push_back(static_cast<std::uint8_t>(crc >> 8));
}

std::uint16_t crc16(Bytes bytes) {
    unsigned crc = 0xFFFF;
    for (const unsigned byte : bytes) {
        crc ^= byte;
        for (int bit = 0; bit < 8; ++bit) crc = (crc & 1U) != 0 ? crc >> 1 ^ 0xA001U : crc >> 1;
    }
    return static_cast<std::uint16_t>(crc);
}

}  // namespace pollgate::modbus
