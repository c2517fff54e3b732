// What a share's settings let a client ask for.
#pragma once

#include "config/settings/share.hpp"
#include "daemon/share/refusal.hpp"
#include "decode/model/plant.hpp"

namespace pollgate::share {

/// Nothing if the request may go to the device. `shared` is the access of the share's device.
std::optional<modbus::Reply> refusal_of(const ShareSettings& settings, const Access& shared, std::uint8_t unit,
                                        const modbus::ParsedRequest& parsed);

}  // namespace pollgate::share
