// What `pollgate status --json` and `pollgate watch --json` print.
#pragma once

#include <functional>

#include "decode/engine/engine.hpp"
#include "decode/history/recent_losses.hpp"
#include "drivers/modbus/client/counters.hpp"
#include "drivers/modbus/server/share_status.hpp"
#include "drivers/mqtt/counters.hpp"

namespace pollgate::control {

/// Its number is the exit status of `pollgate status --check`.
enum class Health : std::uint8_t { ok, warning, critical };

constexpr auto spellings(Health) {
    using enum Health;
    return std::to_array<Spelling<Health>>({{ok, "ok"}, {warning, "warning"}, {critical, "critical"}});
}

struct FailedReload {
    WallTime time;
    std::vector<std::string> errors;
};

/// What the report tells besides the engine's state.
struct StatusSources {
    std::string gateway_name;
    WallTime started;
    std::function<DeviceCounters(DeviceId)> counters;
    std::optional<BrokerCounters> broker;
    std::optional<FailedReload> failed_reload;  ///< the last reload, if it failed
    std::vector<ShareStatus> shares;
    std::vector<history::Loss> losses;  ///< those of the last hour
    bool cannot_write = false;          ///< to the state folder
};

std::string status_report(const Engine& engine, const StatusSources& sources);

/// The tag's sample, with its full name and the cause of its quality.
void append_tag(std::string& out, const Engine& engine, TagId tag);

}  // namespace pollgate::control
