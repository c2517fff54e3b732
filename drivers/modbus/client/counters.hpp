// What is counted for each device, for `pollgate status`, the live page and the metrics.
#pragma once

#include <array>
#include <cstdint>

#include "decode/base/time.hpp"

namespace pollgate {

/// The upper ends of the round-trip histogram's buckets. One more bucket takes the rest.
inline constexpr std::array<Duration, 12> round_trip_buckets{1ms,   2ms,   5ms,   10ms, 25ms,   50ms,
                                                             100ms, 250ms, 500ms, 1s,   2500ms, 5s};

struct DeviceCounters {
    std::uint64_t requests = 0;  ///< retries and sync reads included
    std::uint64_t exceptions = 0;
    std::uint64_t timeouts = 0;
    std::uint64_t bad_replies = 0;
    std::uint64_t connection_errors = 0;
    std::uint64_t scans = 0;
    std::uint64_t skipped_scans = 0;

    Duration round_trip{};  ///< the latest
    Duration round_trip_sum{};
    std::array<std::uint64_t, round_trip_buckets.size() + 1> round_trips{};  ///< replies in each bucket alone

    std::uint64_t errors() const { return exceptions + timeouts + bad_replies + connection_errors; }
};

}  // namespace pollgate
