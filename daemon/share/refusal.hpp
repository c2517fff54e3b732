// How a share answers a request with an exception of its own.
#pragma once

#include <string>

#include "drivers/modbus/server/request_pdu.hpp"

namespace pollgate::share {

/// The outcome of a request that was not sent. `why` is for the audit line.
inline modbus::Reply refuse(modbus::Exception exception, std::string why) {
    return {.fault = modbus::Fault::unreachable,
            .exception = static_cast<std::uint8_t>(exception),
            .cause = std::move(why)};
}

inline modbus::Reply no_route() {
    return refuse(modbus::Exception::path_unavailable, "the device is stopped or simulated");
}

}  // namespace pollgate::share
