// A totalizer, after PROFIBUS PA's: it sums a rate over time.
#pragma once

#include "decode/pipeline/state.hpp"

namespace pollgate {

/// Each moment since it began, or was last reset, is either in `sum` or in `missed`, up to `since`.
struct Totalizer {
    long double sum = 0;  ///< wider than what is shown, so that years of small steps lose nothing
    Duration missed{};
    std::optional<Instant> since;  ///< none until it first counts
    std::optional<double> rate;    ///< the input's value from `since` on; none while nothing is counted
    std::optional<double> last_good;

    // For the next sample that shows the sum.
    bool after_gap = false;
    bool fell_back = false;
};

/// Adds what has flowed until then.
void add_up(Totalizer& total, const Total& rules, Instant until);

/// Adds what has flowed until `now`, and takes the rate from there on from the input. Gives the total's quality.
Code advance_total(Totalizer& total, const Total& rules, const PipelineState& input, Instant now);

void reset_total(Totalizer& total, Instant now);

/// Tells a sample that shows the sum what the sum lacks.
void mark_sample(Sample& sample, Totalizer& total);

}  // namespace pollgate
