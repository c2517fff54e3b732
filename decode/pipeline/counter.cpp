#include "decode/pipeline/counter.hpp"

#include <cmath>

#include <fmt/core.h>

#include "decode/pipeline/deadband.hpp"
#include "decode/registers/codec.hpp"

namespace pollgate {
namespace {

enum class CounterStep : std::uint8_t { none, rise, wrap, implausible };

/// By how much the value falls when its registers overflow. Nothing where they do not, or not by a fixed amount.
std::optional<long double> wrap_size(const Rules& rules, std::int16_t scale_factor) {
    if (rules.formula || is_float(rules.encoding.type) || !rules.polynomial.empty()) return std::nullopt;
    const auto [least, most] = raw_range(rules.encoding);
    const Linear linear = rules.linear.value_or(Linear{});
    return static_cast<long double>(most - least + 1) * linear.rise / linear.run * std::pow(10.0L, scale_factor);
}

CounterStep step_from(const CounterState::Level& before, const Value& value, const Rules& rules,
                      std::int16_t scale_factor, Instant now) {
    using enum CounterStep;
    if (value == before.value) return none;
    const bool rose = is_below(before.value, value);
    const auto& max_rate = rules.counter->max_rate;
    if (!max_rate) return rose ? rise : implausible;
    const double allowed = tidy(*max_rate * seconds(now - before.at));
    if (rose) return is_within(value, before.value, allowed) ? rise : implausible;
    const auto size = wrap_size(rules, scale_factor);
    if (!size) return implausible;
    const auto gain = static_cast<double>(*size - (widest(before.value) - widest(value)));
    const double tidied = rules.linear ? tidy(gain, static_cast<double>(*size)) : gain;
    return tidied > 0 && tidied <= allowed ? wrap : implausible;
}

/// An outage proves nothing about a new level. It counts a little, or a poor link would never let one be confirmed.
void discount_outage(PipelineState& pipeline, const Counter& rules, Instant now) {
    const bool was_read = !pipeline.disconnected || pipeline.current.cause == Cause::frozen;
    if (is_null(pipeline.counter->candidate.value) || (was_read && !is_bad(pipeline.current.code))) return;
    const Duration gap = now - pipeline.counter->candidate.at;
    const Duration counted = rules.confirm / 10;
    if (gap > counted) pipeline.counter.edit().candidate_since += gap - counted;
}

/// Takes a reading that does not follow from the accepted one. True once its level has proved itself.
bool confirms_new_level(CounterState& counter, const Value& value, const Rules& rules, std::int16_t scale_factor,
                        Instant now) {
    const CounterStep step = is_null(counter.candidate.value)
                                 ? CounterStep::implausible
                                 : step_from(counter.candidate, value, rules, scale_factor, now);
    if (step == CounterStep::implausible) counter.candidate_since = now;
    if (step != CounterStep::none) counter.candidate_rose = step != CounterStep::implausible;
    counter.candidate = {value, now};
    return now - counter.candidate_since >= rules.counter->confirm && (counter.candidate_rose || rules.counter->resets);
}

void keep_accepted(PipelineState& pipeline, const Rules& rules) {
    pipeline.current = {pipeline.counter->accepted.value, Code::last_usable, Cause::counter};
    apply_decimals(pipeline.current, rules);
    pipeline.flags = {};
    pipeline.drops = 0;
    pipeline.disconnected = false;
}

}  // namespace

bool apply_counter(const Value& value, const Rules& rules, PipelineState& pipeline, Instant now) {
    discount_outage(pipeline, *rules.counter, now);
    CounterState& counter = pipeline.counter.edit();
    const std::int16_t scale_factor = pipeline.reading.scale_factor;
    const CounterStep step = is_null(counter.accepted.value)
                                 ? CounterStep::rise
                                 : step_from(counter.accepted, value, rules, scale_factor, now);
    const bool ordered = std::exchange(counter.takes_next, false);
    if (step == CounterStep::implausible && !ordered && !confirms_new_level(counter, value, rules, scale_factor, now)) {
        keep_accepted(pipeline, rules);
        return false;
    }
    if (step == CounterStep::wrap || step == CounterStep::implausible) {
        // The filter, the deadband and the rate start afresh at the new level.
        pipeline.conditioned.reset();
        pipeline.flags = {};
        pipeline.flags.set(Flag::counter_reset);
    }
    if (step != CounterStep::none) counter.to_save = true;
    counter.accepted = {value, now};
    counter.candidate = {};
    return true;
}

std::string counter_cause(const CounterState& counter, const Rules& rules) {
    const bool fell = is_below(counter.candidate.value, counter.accepted.value);
    return fmt::format("the counter {} from {} to {}{}; a new level is accepted once it has lasted {}{}",
                       fell ? "fell" : "rose", to_string(counter.accepted.value), to_string(counter.candidate.value),
                       fell ? "" : ", faster than its max_rate", to_string(rules.counter->confirm),
                       rules.counter->resets ? "" : " and has risen");
}

}  // namespace pollgate
