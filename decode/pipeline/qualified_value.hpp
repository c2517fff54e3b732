// A value with its quality, and which rule gave it that quality.
#pragma once

#include "decode/model/quality.hpp"
#include "decode/model/value.hpp"

namespace pollgate {

/// The rule that gave a value its quality. It is kept instead of a sentence, so that a reading costs no text until
/// someone asks.
enum class Cause : std::uint8_t {
    none,
    not_a_number,
    broken_digit,
    listed_invalid,
    outside_valid,
    unexpected,
    no_scale_factor,
    device_status,
    outside_rtd,
    overflow,
    saturated,  ///< the number does not fit in an integer
    not_a_date,
    outside_bounds,
    dropped,
    counter,  ///< the counter stepped back or leapt, and its last accepted reading stands
    refused,
    link,     ///< the device has failed, or has not answered this tag's request
    too_old,  ///< the reading is older than `max_age`
    frozen,   ///< the raw value has not changed for `frozen_after`
    guard,    ///< a guard of its device is not good
    stopped,
    simulated,
    write_only,
    input,
    math_error,
};

struct QualifiedValue {
    Value value;  ///< a bad reading keeps its value too, if that is finite
    Code code = Code::good;
    Cause cause = Cause::none;

    /// Takes the new quality only if it is worse than the present one.
    void lower(Code to, Cause because) {
        if (quality_of(to) >= quality_of(code)) return;
        code = to;
        cause = because;
    }
};

}  // namespace pollgate
