#include "decode/pipeline/total.hpp"

#include <algorithm>
#include <utility>

namespace pollgate {
namespace {

void count_at(Totalizer& total, std::optional<double> rate, Instant now) {
    total.rate = rate;
    if (!rate) return;
    const Instant counted_until = total.since.value_or(now);
    total.since = std::max(counted_until, now);
    if (now <= counted_until) return;
    total.missed += now - counted_until;
    total.after_gap = true;
}

}  // namespace

void add_up(Totalizer& total, const Total& rules, Instant until) {
    if (!total.rate || until <= *total.since) return;
    total.sum += static_cast<long double>(*total.rate) * static_cast<long double>((until - *total.since).count()) /
                 static_cast<long double>(rules.per.count());
    total.since = until;
}

Code advance_total(Totalizer& total, const Total& rules, const PipelineState& input, Instant now) {
    add_up(total, rules, now);
    // The deadband and rounding are for display, and would bias the sum.
    const auto number = input.conditioned ? input.conditioned : as_double(input.current.value);
    const Code code = input.current.code;
    const bool sound = input.usable() && input.current.cause != Cause::simulated;
    if (sound) total.last_good = number;
    if (sound || rules.on_fault == TotalFault::run) {
        // A value that is only left over from an earlier reading is no rate, good or bad.
        const bool was_read = !input.disconnected || input.current.cause == Cause::frozen;
        count_at(total, was_read ? number : std::nullopt, now);
        if (quality_of(code) == Quality::good) return Code::good;
        return rules.on_fault == TotalFault::run ? code : Code::sub_normal;
    }
    const bool remembers = rules.on_fault == TotalFault::memory;
    count_at(total, remembers ? total.last_good : std::nullopt, now);
    if (!remembers) return Code::uncertain;
    return total.last_good ? Code::last_usable : Code::initial;
}

void reset_total(Totalizer& total, Instant now) {
    total = {
        .since = now, .rate = total.rate, .last_good = total.last_good, .fell_back = total.fell_back || total.sum != 0};
}

void mark_sample(Sample& sample, Totalizer& total) {
    sample.missed = std::chrono::ceil<std::chrono::milliseconds>(total.missed);
    if (std::exchange(total.after_gap, false)) sample.flags.set(Flag::gap);
    if (std::exchange(total.fell_back, false)) sample.flags.set(Flag::counter_reset);
}

}  // namespace pollgate
