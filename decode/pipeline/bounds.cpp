#include "decode/pipeline/bounds.hpp"

#include <cmath>

#include "decode/pipeline/number.hpp"
#include "decode/pipeline/validity.hpp"

namespace pollgate {
namespace {

Value bound_on(Side side, const Rules& rules) {
    const double bound = side == Side::low ? *rules.bounds->range.min : *rules.bounds->range.max;
    if (rules.kind != Kind::integer) return bound;
    return saturate(side == Side::low ? std::ceil(bound) : std::floor(bound));
}

}  // namespace

bool apply_bounds(QualifiedValue& qualified, const Rules& rules) {
    const Side side = rules.bounds ? side_outside(qualified.value, rules.bounds->range) : Side::none;
    if (side == Side::none) return true;
    const BoundsAction action = rules.bounds->action;
    if (action == BoundsAction::drop) return false;
    if (action == BoundsAction::clamp) qualified.value = bound_on(side, rules);
    const Code code = action == BoundsAction::invalid ? Code::sensor_failure : Code::out_of_range;
    qualified.lower(with_side(code, side), Cause::outside_bounds);
    return true;
}

void count_drop(PipelineState& pipeline, const QualifiedValue& dropped, const Rules& rules) {
    if (pipeline.drops < drops_until_uncertain) ++pipeline.drops;
    // A guard vouches for the other values of its reply, so it can skip no reading.
    if (pipeline.drops < drops_until_uncertain && !rules.guard) return;
    pipeline.disconnected = false;
    if (is_bad(pipeline.current.code)) {
        // There is no earlier value to keep, and a tag that only ever reads out of bounds must not wait in silence.
        const Side side = side_outside(dropped.value, rules.bounds->range);
        pipeline.current = {dropped.value, with_side(Code::sensor_failure, side), Cause::dropped};
    } else {
        pipeline.current.code = Code::last_usable;
        pipeline.current.cause = Cause::dropped;
    }
}

}  // namespace pollgate
