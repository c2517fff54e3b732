// Modbus over serial line V1.02, 2.5.2.
#include "drivers/modbus/protocol/ascii.hpp"

#include <algorithm>
#include <charconv>
#include <numeric>

#include <fmt/core.h>

namespace pollgate::modbus {
namespace {

/// The LRC makes the sum of a frame's bytes 0.
std::uint8_t sum_of(Bytes bytes) { return static_cast<std::uint8_t>(std::accumulate(bytes.begin(), bytes.end(), 0U)); }

}  // namespace

void AsciiFraming::append_request(std::vector<std::uint8_t>& out, const Envelope& envelope, const Request& request) {
    damage_.clear();
    reply_is_damaged_ = false;
    stray_.clear();
    has_earlier_start_ = !unread().empty();
    request_.assign(1, envelope.unit);
    append_pdu(request_, request);
    append_ascii_frame(out, envelope.unit, Bytes(request_).subspan(1));
    head_ = head_of_reply(request);
    echo_.sent(request);
}

std::optional<Frame> AsciiFraming::take_frame(bool /*overdue*/) {
    constexpr std::array<std::uint8_t, 2> marks{':', '\n'};
    while (!unread().empty()) {
        const Bytes bytes = unread();
        const bool begins_frame = bytes[0] == ':';
        const auto end = std::ranges::find_first_of(bytes.subspan(1), marks);
        const auto size = static_cast<std::size_t>(end - bytes.begin());
        if (begins_frame && end == bytes.end() && size < largest_ascii_frame) break;
        skip(size);
        has_earlier_start_ = false;
        if (!begins_frame) {
            if (bytes[0] != '\n') count_as_stray(size);
            if (stray_.empty() && bytes[0] != '\n') stray_.assign(bytes.begin(), end);
        } else if (end == bytes.end() || *end == ':') {
            count_as_stray(size);
            damage_ = "the reply does not end with CR LF";
        } else if (auto frame = take_line(bytes.first(size))) {
            return frame;
        }
    }
    return std::nullopt;
}

/// Nothing for an echo and for a damaged frame.
std::optional<Frame> AsciiFraming::take_line(Bytes line) {
    auto decoded = decode_ascii_frame(line);
    if (!decoded) {
        count_as_stray(line.size());
        damage_ = "the reply " + decoded.why();
        // A colon, the digits of a unit id, the PDU and the LRC, and a CR.
        reply_is_damaged_ = line.size() == 6 + 2 * reply_pdu_size(head_.bytes[0], head_.bytes[1]);
        return std::nullopt;
    }
    taken_ = std::move(*decoded);
    const Bytes pdu = Bytes(taken_).subspan(1);
    const auto from = [&](Sender sender) { return Frame{std::nullopt, taken_[0], pdu, {}, sender}; };
    const bool is_request = overheard_request_size(pdu) == pdu.size();
    if (echo_.is_possible() && taken_ == request_) {
        echo_.skipped();
        return is_request && echo_.is_surprising() ? std::optional(from(Sender::echo_or_second_master)) : std::nullopt;
    }
    const std::size_t size = reply_pdu_size(pdu[0], pdu.size() > 1 ? pdu[1] : 0);
    if (is_request && (size != pdu.size() || has_half_register(pdu))) return from(Sender::second_master);
    if (size != 0 && size != pdu.size()) {
        damage_ = fmt::format("the reply should have {} bytes, but has {}", size, pdu.size());
        return std::nullopt;
    }
    if (!request_.empty() && taken_[0] == request_[0] && (pdu[0] & ~exception_bit) == request_[1]) echo_.reply_came();
    return from(Sender::unit);
}

Reply AsciiFraming::explain_timeout(Duration timeout) const {
    if (!damage_.empty()) return {.fault = Fault::damaged, .cause = damage_};
    return unread().empty() || has_earlier_start_ ? only_stray_bytes(timeout, stray_) : no_reply(timeout, true);
}

void append_ascii_frame(std::vector<std::uint8_t>& out, std::uint8_t unit, Bytes pdu) {
    const auto append_hex = [&out](unsigned byte) {
        constexpr std::string_view digits = "0123456789ABCDEF";
        out.push_back(static_cast<std::uint8_t>(digits[byte >> 4 & 15]));
        out.push_back(static_cast<std::uint8_t>(digits[byte & 15]));
    };
    out.push_back(':');
    append_hex(unit);
    std::ranges::for_each(pdu, append_hex);
    append_hex(0U - unit - sum_of(pdu));
    out.push_back('\r');
    out.push_back('\n');
}

Result<std::vector<std::uint8_t>> decode_ascii_frame(Bytes line) {
    std::string_view digits(reinterpret_cast<const char*>(line.data()) + 1, line.size() - 1);
    while (digits.ends_with('\n') || digits.ends_with('\r')) digits.remove_suffix(1);
    std::vector<std::uint8_t> bytes;
    for (; digits.size() >= 2; digits.remove_prefix(2)) {
        const char* end = digits.data() + 2;
        if (std::from_chars(end - 2, end, bytes.emplace_back(), 16).ptr != end) break;
    }
    if (!digits.empty() || bytes.size() < 3 || bytes.size() > 2 + largest_pdu) {
        return Error{"is not a Modbus ASCII frame; it begins" + first_bytes(line)};
    }
    if (sum_of(bytes) != 0) return Error{"has a wrong LRC; its bytes begin" + head_bytes(bytes)};
    bytes.pop_back();
    return bytes;
}

}  // namespace pollgate::modbus
