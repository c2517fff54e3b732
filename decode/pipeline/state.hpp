// What steps 1 to 6 remember of a tag's readings.
#pragma once

#include "decode/base/lazy.hpp"
#include "decode/pipeline/qualified_value.hpp"
#include "decode/registers/reading.hpp"

namespace pollgate {

struct FilterState {
    double input = 0;
    double output = 0;
    double size = 0;  ///< of the latest step of the input, which says how many digits of the output mean anything
};

struct CounterState {
    struct Level {
        Value value;  ///< null for none
        Instant at;   ///< when it was read
    };

    Level accepted;
    Level candidate;  ///< the latest reading of a new level that is not yet accepted
    Instant candidate_since;
    bool candidate_rose = false;
    bool takes_next = false;  ///< an operator has said that the next reading is right
    bool to_save = false;
};

struct PipelineState {
    Reading reading;  ///< the latest; a computed tag's result, or a total's sum
    Moment read_at;
    QualifiedValue current{.code = Code::waiting};  ///< the result of step 6

    std::optional<double> conditioned;  ///< the number that last left step 5; none after a reset
    Instant conditioned_at;
    Flags flags;             ///< those that belong to the reading, such as rising and math_error
    std::uint8_t drops = 0;  ///< readings dropped in a row, counted as far as matters
    bool absorbed = false;
    bool held = false;          ///< the deadband kept the value from before
    bool disconnected = false;  ///< no real reading is behind it now: its device, or an input, has failed or is stopped
    bool substituted = false;   ///< the device gave a substitute or initial value for it, or for one of its inputs

    Lazy<FilterState> filter;
    Lazy<CounterState> counter;
    Lazy<Value> held_back;    ///< of a tag with limits: the value that the deadband kept out, while `held`
    Lazy<Value> last_usable;  ///< the current value from before the tag turned bad

    bool waiting() const { return current.code == Code::waiting && current.cause == Cause::none; }

    /// Whether the current value comes from the latest reading, and is not bad.
    bool usable() const {
        return !is_bad(current.code) && !disconnected && current.cause != Cause::dropped &&
               current.cause != Cause::counter && current.cause != Cause::math_error;
    }
};

/// Makes a bad value the current one. The filter, the deadband and the rate start afresh at the next reading.
inline void make_bad(PipelineState& pipeline, QualifiedValue qualified) {
    if (!is_bad(pipeline.current.code)) pipeline.last_usable.edit() = std::move(pipeline.current.value);
    pipeline.current = std::move(qualified);
    pipeline.conditioned.reset();
    pipeline.flags = {};
    pipeline.drops = 0;
    pipeline.held = false;
}

}  // namespace pollgate
