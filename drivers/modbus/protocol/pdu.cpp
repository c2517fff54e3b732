#include "drivers/modbus/protocol/pdu.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "decode/base/text.hpp"
#include "drivers/modbus/protocol/raw_pdu.hpp"
#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate::modbus {
namespace {

std::uint8_t data_size(const Span& span) {
    return static_cast<std::uint8_t>(holds_bits(span.table) ? (span.count + 7U) / 8 : 2U * span.count);
}

}  // namespace

Request read_request(const Span& span) {
    // The tables stand in the order of their read functions.
    return {static_cast<Function>(static_cast<int>(span.table) + 1), span.first, span.count};
}

bool is_write(const Request& request) {
    return is_raw(request.function) ? !only_reads(request) : request.function > Function::read_input_registers;
}

Span span_of(const Request& request) {
    using enum Function;
    if (is_raw(request.function)) return {};
    switch (request.function) {
        case write_coil: return {Table::coil, request.address, 1};
        case write_coils: return {Table::coil, request.address, static_cast<std::uint16_t>(request.data.size())};
        case write_register:
        case mask_write_register: return {Table::holding_register, request.address, 1};
        case write_registers:
            return {Table::holding_register, request.address, static_cast<std::uint16_t>(request.data.size())};
        default: return {static_cast<Table>(static_cast<int>(request.function) - 1), request.address, request.count};
    }
}

std::string subject_of(const Request& request) {
    if (is_raw(request.function)) return fmt::format("function {}", static_cast<int>(request.function));
    return to_string(span_of(request));
}

void fail(Reply& reply, Fault fault, std::string cause) {
    reply.fault = fault;
    reply.exception = 0;
    reply.words.clear();
    reply.pdu.clear();
    reply.cause = std::move(cause);
}

bool ReplyHead::fits(Bytes pdu) const {
    if (size > 0 && pdu[0] == (bytes[0] | exception_bit)) return pdu.size() == 2;
    return pdu.size() >= size && std::ranges::equal(pdu.first(size), known());
}

ReplyHead head_of_reply(const Request& request) {
    if (is_raw(request.function)) return head_of_raw_reply(request);
    const auto function = static_cast<std::uint8_t>(request.function);
    if (!is_write(request)) return {{function, data_size(span_of(request))}, 2};
    std::vector<std::uint8_t> pdu;
    append_pdu(pdu, request);
    return head_of_reply_to(pdu);
}

std::size_t overheard_request_size(Bytes pdu) {
    constexpr std::size_t up_to_count = 5;
    const auto function = static_cast<Function>(pdu[0]);
    if (function >= Function::read_coils && function <= Function::read_input_registers) return up_to_count;
    if (function != Function::write_coils && function != Function::write_registers) return 0;
    return up_to_count + 1 + (pdu.size() > up_to_count ? pdu[up_to_count] : 0);
}

bool may_be_request(Bytes pdu) {
    using enum Function;
    const auto function = static_cast<Function>(pdu[0]);
    return function == write_coil || function == write_register || function == mask_write_register ||
           overheard_request_size(pdu) == pdu.size();
}

ReplyHead head_of_reply_to(Bytes request_pdu) {
    const auto function = static_cast<Function>(request_pdu[0]);
    if (function <= Function::read_input_registers) {
        return head_of_reply({function, word_at(request_pdu, 1), word_at(request_pdu, 3)});
    }
    ReplyHead head{.size = reply_pdu_size(request_pdu[0], 0)};
    std::copy_n(request_pdu.begin(), head.size, head.bytes.begin());
    return head;
}

void append_pdu(std::vector<std::uint8_t>& out, const Request& request) {
    using enum Function;
    const Span span = span_of(request);
    out.push_back(static_cast<std::uint8_t>(request.function));
    if (is_raw(request.function)) return void(out.insert(out.end(), request.body.begin(), request.body.end()));
    append_word(out, request.address);
    if (request.function == write_coil) return append_word(out, request.data.at(0) != 0 ? 0xFF00 : 0);
    if (request.function != write_register && request.function != mask_write_register) {
        append_word(out, span.count);
        if (!is_write(request)) return;
        out.push_back(data_size(span));
    }
    append_data(out, span.table, request.data);
}

void append_data(std::vector<std::uint8_t>& out, Table table, std::span<const std::uint16_t> words) {
    for (std::size_t i = 0; i < words.size(); ++i) {
        if (!holds_bits(table)) {
            append_word(out, words[i]);
            continue;
        }
        if (i % 8 == 0) out.push_back(0);
        if (words[i] != 0) out.back() |= static_cast<std::uint8_t>(1U << i % 8);
    }
}

std::size_t reply_pdu_size(std::uint8_t function, std::uint8_t second) {
    using enum Function;
    if ((function & exception_bit) != 0) return 2;
    switch (static_cast<Function>(function)) {
        case read_coils:
        case read_discrete_inputs:
        case read_holding_registers:
        case read_input_registers: return 2U + second;
        case write_coil:
        case write_register:
        case write_coils:
        case write_registers: return 5;
        case mask_write_register: return 7;
        default: return 0;
    }
}

std::string explain_misfit(Bytes pdu, const Request& request) {
    const ReplyHead head = head_of_reply(request);
    const std::string span = to_string(span_of(request));
    if (pdu[0] != head.bytes[0]) return fmt::format("the reply is for function {}, not {}", pdu[0], head.bytes[0]);
    if (is_raw(request.function)) {
        return fmt::format("the reply to {} should begin{}, but begins{}", subject_of(request),
                           first_bytes(head.known()), first_bytes(pdu));
    }
    // The bytes are left out, since they may hold an unlock code.
    if (is_write(request)) return "the reply does not confirm the write to " + span;
    return fmt::format("the reply for {} has {} of data, but should have {}", span, counted(pdu[1], "byte"),
                       head.bytes[1]);
}

void read_pdu(Bytes pdu, const Request& request, Reply& reply) {
    if ((pdu[0] & exception_bit) != 0) {
        fail(reply, Fault::exception, explain_exception(pdu[1], request));
        reply.exception = pdu[1];
        return;
    }
    reply.fault = Fault::none;
    reply.exception = 0;
    reply.cause.clear();
    if (is_raw(request.function)) return reply.pdu.assign(pdu.begin(), pdu.end());
    if (is_write(request)) return reply.words.clear();
    const Bytes data = pdu.subspan(2);
    reply.words.resize(request.count);
    if (holds_bits(span_of(request).table)) {
        for (std::size_t i = 0; i < request.count; ++i) reply.words[i] = data[i / 8] >> i % 8 & 1;
    } else {
        for (std::size_t i = 0; i < request.count; ++i) reply.words[i] = word_at(data, 2 * i);
    }
}

bool begins_with(Bytes pdu, const std::vector<std::uint16_t>& words) {
    if (words.empty() || pdu[0] > 4) return false;
    const bool bits = pdu[0] <= 2;
    if ((bits ? (words.size() + 7) / 8 : 2 * words.size()) + 2 > pdu.size()) return false;
    for (std::size_t i = 0; i < words.size(); ++i) {
        if (words[i] != (bits ? pdu[2 + i / 8] >> i % 8 & 1 : word_at(pdu, 2 + 2 * i))) return false;
    }
    return true;
}

bool says_the_same(Bytes pdu, const Request& read, const Reply& reply) {
    if (pdu[0] >= exception_bit) return reply.fault == Fault::exception && reply.exception == pdu[1];
    return reply.words.size() == read.count && begins_with(pdu, reply.words);
}

std::string head_bytes(Bytes frame) { return first_bytes(frame.first(std::min<std::size_t>(frame.size(), 3))); }

std::string first_bytes(Bytes bytes) {
    std::string text;
    for (const unsigned byte : bytes.first(std::min<std::size_t>(bytes.size(), 9))) {
        text += fmt::format(" {:02X}", byte);
    }
    return text;
}

}  // namespace pollgate::modbus
