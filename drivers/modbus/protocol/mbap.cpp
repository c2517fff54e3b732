#include "drivers/modbus/protocol/mbap.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "drivers/modbus/protocol/raw_pdu.hpp"

namespace pollgate::modbus {
namespace {

constexpr std::size_t before_unit = 6;  // transaction id, protocol id and length
constexpr std::size_t before_pdu = 7;
constexpr std::size_t shortest_mbap_frame = 8;  // a raw reply may be its function code alone

std::size_t declared_size(Bytes frame) { return before_unit + word_at(frame, 4); }

/// 0 for a raw function. While the byte count has not come, it is the least that the size can be.
std::size_t size_by_function(Bytes frame) {
    const std::uint8_t second = frame.size() > before_pdu + 1 ? frame[before_pdu + 1] : 0;
    const std::size_t size = reply_pdu_size(frame[before_pdu], second);
    return size == 0 ? 0 : before_pdu + size;
}

/// As far as it has arrived, it has the protocol id of Modbus.
bool is_mbap(Bytes bytes) { return (bytes.size() < 3 || bytes[2] == 0) && (bytes.size() < 4 || bytes[3] == 0); }

/// As far as it has arrived, it can be the next frame. Only an exception's length may be far off.
bool may_be_frame(Bytes bytes) {
    if (!is_mbap(bytes)) return false;
    return bytes.size() <= before_pdu || declared_size(bytes) <= largest_frame || bytes[before_pdu] >= exception_bit;
}

/// Devices that get its length wrong are mostly off by one.
bool is_whole_exception(Bytes bytes) {
    return bytes.size() > shortest_mbap_frame && is_mbap(bytes) && bytes[before_pdu] > exception_bit &&
           declared_size(bytes) + 1 >= size_by_function(bytes) && declared_size(bytes) <= size_by_function(bytes) + 1;
}

std::size_t whole_frame(Bytes bytes) {
    return is_whole_exception(bytes) ? size_by_function(bytes) : sound_mbap_frame(bytes);
}

/// Another frame begins inside the first `size` bytes, and reaches at least to their end. Data can look like the start
/// of a frame, so one that would run into a whole frame behind them does not count.
bool overlaps_next_frame(Bytes bytes, std::size_t size) {
    const bool has_next = whole_frame(bytes.subspan(size)) != 0;
    for (std::size_t start = 1; start < size; ++start) {
        const std::size_t end = start + whole_frame(bytes.subspan(start));
        if (end == size || (end > size && !has_next)) return true;
    }
    return false;
}

}  // namespace

void MbapFraming::append_request(std::vector<std::uint8_t>& out, const Envelope& envelope, const Request& request) {
    check_length_ = envelope.check_length;
    pdu_.clear();
    append_pdu(pdu_, request);
    if (envelope.alone) awaited_functions_.reset();
    awaited_functions_.set(pdu_.front());
    append_mbap_frame(out, envelope.transaction, envelope.unit, pdu_);
}

bool MbapFraming::may_begin_reply(Bytes bytes) const {
    return is_mbap(bytes) && (bytes.size() <= before_pdu || awaited_functions_[bytes[before_pdu] % exception_bit]);
}

/// Vendors lay out the replies of raw functions in their own ways, so the header is believed unless it is known to lie.
std::size_t MbapFraming::frame_size(Bytes bytes) const {
    if (const std::size_t size = size_by_function(bytes); size != 0) return size;
    const std::size_t raw_size = check_length_ ? 0 : raw_reply_size(bytes.subspan(before_pdu));
    return raw_size != 0 ? before_pdu + raw_size : declared_size(bytes);
}

std::optional<Frame> MbapFraming::take_frame(bool /*overdue*/) {
    if (!check_length_ || after_wrong_length_) {
        while (!may_begin_reply(unread())) skip(1);
    }
    const Bytes bytes = unread();
    const auto garbage = [&] {
        return damaged(
            fmt::format("the reply is not a Modbus/TCP frame; it begins{}; if the device pads its replies, "
                        "check_length = false accepts that",
                        first_bytes(bytes)));
    };
    if (!is_mbap(bytes)) return garbage();
    const bool in_pieces = std::exchange(in_pieces_, !bytes.empty());
    if (bytes.size() < shortest_mbap_frame) return std::nullopt;
    const std::size_t declared = declared_size(bytes);
    const std::size_t size = frame_size(bytes);
    if (size < shortest_mbap_frame || size > largest_frame) return garbage();
    if (bytes.size() < size) return std::nullopt;

    in_pieces_ = false;
    // There is no checksum, and a reply that was cut short is filled up by the one behind it.
    if ((in_pieces || bytes.size() > size) && overlaps_next_frame(bytes, size)) {
        return damaged("the reply was cut short, and another followed it");
    }
    after_wrong_length_ = declared != size;
    if (after_wrong_length_ && check_length_ && (bytes[before_pdu] & exception_bit) == 0) {
        return damaged(fmt::format("the reply's header gives a length of {}, not {}; check_length = false accepts that",
                                   declared - before_unit, size - before_unit));
    }
    if (check_length_ && !after_wrong_length_ && !may_be_frame(bytes.subspan(size))) {
        return damaged(fmt::format("the reply is followed by extra bytes,{}; check_length = false accepts that",
                                   first_bytes(bytes.subspan(size))));
    }
    skip(size);
    return Frame{word_at(bytes, 0), bytes[before_unit], bytes.subspan(before_pdu, size - before_pdu)};
}

Frame MbapFraming::damaged(std::string why) {
    clear();
    return {.damage = std::move(why)};
}

void append_mbap_frame(std::vector<std::uint8_t>& out, std::uint16_t transaction, std::uint8_t unit, Bytes pdu) {
    append_word(out, transaction);
    append_word(out, 0);
    append_word(out, 1 + pdu.size());
    out.push_back(unit);
    out.insert(out.end(), pdu.begin(), pdu.end());
}

std::size_t sound_mbap_frame(Bytes bytes) {
    if (bytes.size() < shortest_mbap_frame || !is_mbap(bytes)) return 0;
    const std::size_t size = size_by_function(bytes);
    return size == declared_size(bytes) && size <= std::min(bytes.size(), largest_frame) ? size : 0;
}

}  // namespace pollgate::modbus
