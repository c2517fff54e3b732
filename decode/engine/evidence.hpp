// What is known about a tag's reading, and the one function that says how good that lets the tag be.
#pragma once

#include "decode/engine/changes.hpp"
#include "decode/pipeline/qualified_value.hpp"

namespace pollgate {

/// A reading is at least as new as the moment when it was asked for. Its sample is stamped with its arrival.
struct ReadTime {
    Instant asked;
    Moment arrived;
};

enum class ReadingState : std::uint8_t {
    none,       ///< the tag has not been read since the start, or since its device was stopped or lost
    latest,     ///< the latest scan read it
    postponed,  ///< the latest scan has read other tags, but not yet this one
    outdated,   ///< something happened after it was read: a request failed, or a write went out
    refused,    ///< the device does not give this tag
};

/// This is small and kept apart from the tag's other state, since every scan updates it for every tag.
struct Evidence {
    Instant asked = Instant::min();       ///< when the request for its reading was sent
    Instant superseded = Instant::min();  ///< a reading that was asked for before this is ignored
    Moment arrived;                       ///< of the last reading that gave a value which is not bad
    Duration max_age{};                   ///< zero for no limit
    ReadingState state = ReadingState::none;
    bool wants_repeats = true;        ///< a reading equal to the last would change more than its age
    bool freezes = false;             ///< it has `frozen_after`
    bool guarded = false;             ///< its device has a guard
    bool guard = false;               ///< the tag itself is a guard
    Code guard_code = Code::waiting;  ///< of a guard: its own quality, while another guard holds it lower

    bool has_reading() const { return state != ReadingState::none && state != ReadingState::refused; }
};

/// The best quality that the evidence allows.
struct QualityCeiling {
    Code code = Code::good;
    Cause cause = Cause::none;
    Instant until = never;  ///< from then on it is lower, unless the tag is read again
};

/// Further reasons to distrust a reading, apart from its age and its device's state.
struct Doubts {
    Instant frozen_at = never;  ///< when `frozen_after` runs out, unless the raw value changes
    Code guard = Code::good;    ///< of the worst other guard of its device
};

/// The best that a tag can be while its guard has this quality, which is not good.
constexpr Code under_guard(Code guard) {
    return is_bad(guard) || guard == Code::last_usable ? without_side(guard) : Code::sub_normal;
}

QualityCeiling weigh(const Evidence& evidence, DeviceState device, Duration hard_error_after, Instant now,
                     const Doubts& doubts = {});

}  // namespace pollgate
