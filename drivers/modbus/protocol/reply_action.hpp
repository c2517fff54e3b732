// What each outcome of a request means. Nothing else looks at faults and exception codes to decide what to do.
#pragma once

#include "decode/model/quality.hpp"
#include "drivers/modbus/protocol/pdu.hpp"

namespace pollgate::modbus {

/// Ordered by how much is wrong.
enum class ReplyAction : std::uint8_t {
    accept,
    split,        ///< part of the request is refused: find which, and make only those tags bad `config_error`
    refuse_tags,  ///< the request's tags are bad `config_error`
    fail_tags,    ///< they are bad `device_failure`
    busy,         ///< retry after a pause; then the tags are uncertain, and in the end bad `device_failure`
    fail_unit,    ///< the device has failed, and a gateway has done the retrying
    retry,        ///< the device has failed if the retries do
    drop_link,    ///< as `retry`, on a new connection
};

ReplyAction action_for(const Reply& reply);

/// The device itself answered, so it is online.
constexpr bool device_answered(ReplyAction action) { return action <= ReplyAction::busy; }

/// Asking again would not help.
constexpr bool is_final(ReplyAction action) { return action <= ReplyAction::fail_tags; }

/// The request may have reached the device, and the device's own reply may be yet to come.
bool may_be_answered_later(const Reply& reply);

/// A write with this outcome may have been carried out.
bool may_be_carried_out(const Reply& reply);

/// What the tags of a request that the device refused become.
constexpr Code code_of(ReplyAction action) {
    return action <= ReplyAction::refuse_tags ? Code::config_error : Code::device_failure;
}

/// "illegal data address hr:40..47 (exception 02)".
std::string explain_exception(std::uint8_t code, const Request& request);

/// For a single value that was refused: the usual mistake is to count from 1. The advice names the number that it
/// holds for, since a Modicon reference has had 1 taken off already.
std::string with_address_advice(const std::string& cause, const Span& span);

}  // namespace pollgate::modbus
