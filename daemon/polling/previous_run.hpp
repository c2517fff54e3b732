// Whether the daemon's previous run left requests unanswered, since their replies may reach this run.
#pragma once

#include <string_view>

#include "drivers/modbus/client/ledger.hpp"

namespace pollgate::previous_run {

// What the store holds. It holds nothing before the first run.

/// Stored at the start, and kept by a crash and by a stop that left a request unanswered.
inline constexpr const char* unsettled = "running";
/// Stored by a stop after which no reply can come.
inline constexpr const char* settled = "stopped\n";

constexpr modbus::Legacy legacy_of(std::string_view stored) {
    return stored.empty() || stored == settled ? modbus::Legacy::copy : modbus::Legacy::replies;
}

}  // namespace pollgate::previous_run
