// Step 6: rounding to `decimals`, and holding the current value while a new one is within the `deadband` of it.
#pragma once

#include "decode/pipeline/number.hpp"
#include "decode/pipeline/state.hpp"

namespace pollgate {

inline void apply_decimals(QualifiedValue& qualified, const Rules& rules) {
    auto* number = std::get_if<double>(&qualified.value);
    if (number != nullptr && rules.decimals) *number = round_to(*number, *rules.decimals);
}

/// Makes the new value the current one, unless it is held.
inline void apply_deadband(QualifiedValue&& qualified, const Rules& rules, PipelineState& pipeline) {
    pipeline.held = rules.deadband && pipeline.conditioned && !pipeline.absorbed &&
                    qualified.code == pipeline.current.code &&
                    is_within(qualified.value, pipeline.current.value, *rules.deadband);
    if (pipeline.held) {
        pipeline.current.cause = qualified.cause;
        if (rules.limits) pipeline.held_back.edit() = std::move(qualified.value);
    } else {
        pipeline.current = std::move(qualified);
    }
}

}  // namespace pollgate
