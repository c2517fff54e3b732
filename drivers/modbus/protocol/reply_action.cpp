#include "drivers/modbus/protocol/reply_action.hpp"

#include <algorithm>

#include <fmt/core.h>

namespace pollgate::modbus {
namespace {

struct Meaning {
    ReplyAction action;
    std::string_view words;  ///< the addresses follow
};

// Modbus application protocol V1.1b3, section 7.
Meaning meaning_of(std::uint8_t exception) {
    using enum ReplyAction;
    switch (exception) {
        case 0x01: return {refuse_tags, "illegal function for"};
        case 0x02: return {split, "illegal data address"};
        case 0x03: return {split, "illegal data value for"};
        case 0x04: return {fail_tags, "device failure at"};
        case 0x05: return {busy, "device still working on"};
        case 0x06: return {busy, "device too busy for"};
        case 0x08: return {fail_tags, "memory parity error at"};
        case 0x0A: return {fail_unit, "gateway path unavailable for"};
        case 0x0B: return {fail_unit, "the unit behind the gateway did not respond to"};
        default: return {fail_tags, "the device refused"};
    }
}

}  // namespace

ReplyAction action_for(const Reply& reply) {
    switch (reply.fault) {
        case Fault::none: return ReplyAction::accept;
        case Fault::exception: return meaning_of(reply.exception).action;
        case Fault::timeout: return ReplyAction::retry;
        default: return ReplyAction::drop_link;
    }
}

bool may_be_answered_later(const Reply& reply) {
    constexpr std::uint8_t target_did_not_respond = 0x0B;
    if (reply.fault == Fault::exception) return reply.exception == target_did_not_respond;
    return reply.fault != Fault::none && reply.fault != Fault::unreachable;
}

bool may_be_carried_out(const Reply& reply) {
    if (reply.fault != Fault::exception) return reply.fault != Fault::unreachable;
    constexpr auto refusals = std::to_array<std::uint8_t>({0x01, 0x02, 0x03, 0x06, 0x0A});
    return std::ranges::find(refusals, reply.exception) == refusals.end();
}

std::string explain_exception(std::uint8_t code, const Request& request) {
    if (is_raw(request.function) && code <= 0x03) {
        return fmt::format("the device refused {} (exception {:02X})", subject_of(request), code);
    }
    return fmt::format("{} {} (exception {:02X})", meaning_of(code).words, subject_of(request), code);
}

std::string with_address_advice(const std::string& cause, const Span& span) {
    if (span.first == 0) return cause + "; is the address off by one? Addresses on the wire count from 0";
    const Address lower{span.table, static_cast<std::uint16_t>(span.first - 1)};
    return fmt::format("{}; is the address off by one? If the device's manual says {} and counts from 1, it means {}",
                       cause, span.first, to_string(lower));
}

}  // namespace pollgate::modbus
