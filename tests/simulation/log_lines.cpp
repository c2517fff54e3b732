// Stands in for drivers/log/log.cpp.
#include "tests/simulation/log_lines.hpp"

#include "drivers/log/log.hpp"
#include "tests/simulation/virtual_time.hpp"

namespace pollgate {

std::vector<std::string>& simulation::warnings() {
    static std::vector<std::string> all;
    return all;
}

void log::configure(const LogSettings& /*settings*/) { simulation::warnings().clear(); }

bool log::enabled(LogLevel level) { return simulation::tracing || level >= LogLevel::warning; }

// NOLINTNEXTLINE(performance-unnecessary-value-param): the real one keeps its subject
void log::write(LogLevel level, Subject /*subject*/, std::string text) {
    simulation::trace("{}: {}", name(level), text);
    if (level >= LogLevel::warning) simulation::warnings().push_back(std::move(text));
}

bool log::flush(Duration /*timeout*/) { return true; }

std::uint64_t log::dropped_lines() { return 0; }

}  // namespace pollgate
