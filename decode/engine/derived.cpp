// Computed tags and totals: each is worked out after its inputs, at most once a scan.
#include <algorithm>
#include <cmath>

#include <fmt/core.h>

#include "decode/engine/state.hpp"
#include "decode/pipeline/expression.hpp"
#include "decode/pipeline/number.hpp"
#include "decode/pipeline/rate.hpp"

namespace pollgate {

void Engine::State::queue(TagId tag) {
    if (tags[tag].updates.queued) return;
    tags[tag].updates.queued = true;
    to_derive.emplace(dependencies[tag]->rank, tag);
    touch(tag);
}

/// Queues a derived tag for computing, even if none of its inputs has changed.
void Engine::State::recompute(TagId tag) {
    // An input that was stopped along with it is about to be read.
    const bool follows = std::ranges::any_of(dependencies[tag]->inputs, [&](TagId input) {
        return tags[input].pipeline.current.cause == Cause::stopped && state_of(input) != DeviceState::off;
    });
    if (follows && state_of(tag) != DeviceState::off) return;
    tags[tag].updates.input_changed = true;
    tags[tag].updates.renewed = true;
    queue(tag);
}

bool Engine::State::pass_deadband(TagId tag) {
    return tags[tag].pipeline.held && rules(tag).limits && pass_for_limits(tags[tag], rules(tag), thresholds(tag));
}

/// The tag has its value for this scan.
void Engine::State::notify_dependents(TagId tag) {
    pass_deadband(tag);
    if (!dependencies[tag]) return;
    const OutputValue now = output(tag);
    const Sample& before = tags[tag].published.sample;
    const bool forced = !is_override(now.source) && tags[tag].pipeline.flags.has(Flag::input_forced);
    const bool changed = tags[tag].updates.overdue || now.code != before.code || now.value != before.value ||
                         forced != before.flags.has(Flag::input_forced);
    const bool renewed = tags[tag].updates.renewed;
    for (const TagId follower : dependencies[tag]->dependents) {
        if (changed) tags[follower].updates.input_changed = true;
        if (renewed) tags[follower].updates.renewed = true;
        if (changed || renewed) queue(follower);
    }
    if (!changed) return;
    for (const TagId limited : dependencies[tag]->limit_of) {
        touch(limited);
        if (pass_deadband(limited)) notify_dependents(limited);
    }
}

void Engine::State::derive_all(Moment now) {
    // NOLINTNEXTLINE(modernize-loop-convert): the list grows meanwhile
    for (std::size_t i = 0, read = touched.size(); i < read; ++i) {
        if (plant->tags[touched[i]].address) {
            notify_dependents(touched[i]);
        } else {
            queue(touched[i]);
        }
    }
    while (!to_derive.empty()) {
        const TagId tag = to_derive.top().second;
        to_derive.pop();
        tags[tag].updates.queued = false;
        if (state_of(tag) == DeviceState::off) {
            if (tags[tag].total->rate) hold_total(tag, now.steady);
            fail(tag, Code::out_of_service, Cause::stopped);
        } else if (rules(tag).formula) {
            compute(tag, now);
        } else if (tags[tag].updates.renewed) {
            totalize(tag, now);
        }
        if (evidence[tag].guarded) guard_derived(tag);
        if (tags[tag].updates.renewed && tags[tag].pipeline.usable()) evidence[tag].arrived = now;
        notify_dependents(tag);
    }
}

/// Also puts the inputs' numbers into `operands`.
Engine::State::Inputs Engine::State::gather_inputs(TagId tag) {
    Inputs inputs;
    operands.clear();
    for (const TagId input : dependencies[tag]->inputs) {
        const OutputValue value = output(input);
        const PipelineState& source = tags[input].pipeline;
        if (is_bad(value.code)) inputs.quality.lower(without_side(value.code), Cause::input);
        if (quality_of(value.code) == Quality::uncertain) inputs.quality.lower(Code::sub_normal, Cause::input);
        if (value.code == Code::forced) inputs.forced = true;
        operands.push_back(value.number().value_or(0));
        if (is_override(value.source)) continue;
        if (source.flags.has(Flag::input_forced)) inputs.forced = true;
        if (source.waiting()) inputs.waiting = true;
        if (source.substituted) inputs.substituted = true;
        if (evidence[input].state == ReadingState::postponed) inputs.postponed = true;
        if (source.disconnected || is_bad(source.current.code) || source.current.cause == Cause::simulated)
            inputs.disconnected = true;
    }
    return inputs;
}

void Engine::State::compute(TagId tag, Moment now) {
    PipelineState& pipeline = tags[tag].pipeline;
    const Updates updates = tags[tag].updates;
    const Inputs inputs = gather_inputs(tag);
    if (inputs.waiting && pipeline.waiting()) return;
    // While a scan has read only some of the inputs, the result of the last whole scan stays.
    const bool postponed = inputs.postponed && inputs.quality.code == Code::good;
    const bool was_postponed = evidence[tag].state == ReadingState::postponed;
    evidence[tag].state = postponed ? ReadingState::postponed : ReadingState::none;
    if (postponed) return;
    // A filter moves at each reading. A result that stays out of bounds must count as dropped again each time.
    const bool counts_readings = rules(tag).filter || rules(tag).counter || pipeline.drops > 0;
    if (updates.input_changed || was_postponed || (updates.renewed && counts_readings) ||
        pipeline.current.cause == Cause::stopped) {
        evaluate(tag, inputs, now);
    } else if (updates.renewed && rules(tag).rate && pipeline.conditioned && !inputs.disconnected) {
        // The inputs were read and stand still, which ends `rising` and `falling`.
        measure_rate(*pipeline.conditioned, rules(tag), pipeline, now.steady);
    }
    pipeline.disconnected = inputs.disconnected || pipeline.current.cause == Cause::guard;
    pipeline.substituted = inputs.substituted;
}

void Engine::State::evaluate(TagId tag, const Inputs& inputs, Moment now) {
    PipelineState& pipeline = tags[tag].pipeline;
    const Code code = inputs.quality.code;
    const double number = is_bad(code) ? 0 : rules(tag).formula->compiled->evaluate(operands);
    if (is_bad(code)) {
        fail(tag, code, Cause::input);
    } else if (std::isfinite(number)) {
        // A counter learns nothing from inputs that have no real reading behind them.
        std::optional<CounterState> before;
        if (rules(tag).counter && inputs.disconnected) before = *pipeline.counter;
        tags[tag].updates.read = take_result(pipeline, rules(tag), {tidy(number), code, inputs.quality.cause}, now);
        if (before) {
            pipeline.counter.edit() = std::move(*before);
            pipeline.flags.set(Flag::counter_reset, false);
        }
        // Even a result that was dropped says that the current value is no longer good.
        pipeline.current.lower(code, Cause::input);
    } else if (is_bad(pipeline.current.code)) {
        fail(tag, Code::bad, Cause::math_error);
    } else {
        pipeline.current = {std::move(pipeline.current.value), Code::last_usable, Cause::math_error};
    }
    pipeline.flags.set(Flag::math_error, !std::isfinite(number));
    pipeline.flags.set(Flag::input_forced, inputs.forced);
    tags[tag].updates.renewed = true;
}

/// A total adds up what was read, whatever its input shows instead.
Code Engine::State::input_code(TagId tag, TagId input) const {
    return rules(tag).total ? tags[input].pipeline.current.code : output(input).code;
}

TagId Engine::State::worst_input(TagId tag) const {
    return std::ranges::min(dependencies[tag]->inputs, {},
                            [&](TagId input) { return quality_of(input_code(tag, input)); });
}

/// Whether a derived tag only waits for a tag of its device to be read, after an outage or a guard's recovery.
bool Engine::State::awaits_reading(TagId tag) const {
    TagId source = tag;
    while (tags[source].pipeline.current.cause == Cause::input) source = worst_input(source);
    const Cause cause = tags[source].pipeline.current.cause;
    return source != tag && plant->tags[source].device == plant->tags[tag].device &&
           (cause == Cause::guard || cause == Cause::link);
}

std::string Engine::State::input_cause(TagId tag) const {
    const TagId worst = worst_input(tag);
    return fmt::format("its input {} is {}", plant->full_name(worst), to_string(input_code(tag, worst)));
}

}  // namespace pollgate
