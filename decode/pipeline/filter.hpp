// Step 4, second half: a first-order filter.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "decode/pipeline/conversion.hpp"
#include "decode/pipeline/number.hpp"
#include "decode/pipeline/state.hpp"

namespace pollgate {

/// 1 - exp(-elapsed / tau). The last result is kept, since the tags of a scan mostly ask for the same.
inline double filter_weight(Duration elapsed, Duration tau) {
    thread_local std::pair<Duration, Duration> asked;
    thread_local double weight = 0;
    if (asked != std::pair(elapsed, tau)) {
        asked = {elapsed, tau};
        weight = -std::expm1(-seconds(elapsed) / seconds(tau));
    }
    return weight;
}

inline void apply_filter(QualifiedValue& qualified, const Rules& rules, PipelineState& pipeline, Instant now) {
    if (!rules.filter) return;
    const double x = *as_double(qualified.value);
    auto& [input, y, size] = pipeline.filter.edit();
    if (!pipeline.conditioned) {
        input = y = size = x;
        return;
    }
    const auto& tau = rules.filter->tau;
    const double k = tau ? filter_weight(now - pipeline.conditioned_at, *tau) : rules.filter->k;
    if (x != std::exchange(input, x)) size = std::max(std::abs(x), std::abs(y));
    // The second form cannot overflow.
    y = std::isfinite(x - y) ? y + k * (x - y) : (1 - k) * y + k * x;
    set_number(qualified, rules.kind, tidy(y, size));
}

}  // namespace pollgate
