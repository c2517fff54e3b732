// Totals: each counts only while the reading behind its input is valid, and keeps track of the time that it missed.
#include <cmath>

#include "decode/engine/state.hpp"
#include "decode/pipeline/number.hpp"

namespace pollgate {

void Engine::State::totalize(TagId tag, Moment now) {
    const PipelineState& input = tags[dependencies[tag]->inputs.front()].pipeline;
    if (input.waiting() && tags[tag].pipeline.waiting()) return;
    Totalizer& total = tags[tag].total.edit();
    const Totalizer before = total;
    const Code code = advance_total(total, *rules(tag).total, input, now.steady);
    if (total.sum != before.sum || total.rate.has_value() != before.rate.has_value()) pending.to_save.push_back(tag);
    const auto sum = static_cast<double>(total.sum);
    if (!std::isfinite(sum)) return fail(tag, Code::bad, Cause::math_error);
    const QualifiedValue result{tidy(sum), code, code == Code::good ? Cause::none : Cause::input};
    tags[tag].updates.read = take_result(tags[tag].pipeline, rules(tag), result, now);
    // Even a sum that was dropped says that the current value is no longer good.
    if (!is_bad(code)) tags[tag].pipeline.current.lower(code, Cause::input);
    tags[tag].pipeline.flags.set(Flag::input_forced, input.flags.has(Flag::input_forced));
    tags[tag].pipeline.disconnected = code == Code::uncertain || code == Code::initial;  // on hold
}

void Engine::State::hold_total(TagId tag, Instant from) {
    add_up(tags[tag].total.edit(), *rules(tag).total, from);
    tags[tag].total.edit().rate.reset();
    pending.to_save.push_back(tag);
}

/// If the tag's reading is too old, the totals that are made from it have counted only until it got so. The timer for
/// that moment is late if the process was paused.
void Engine::State::hold_totals_if_too_old(TagId source, Instant now) {
    const Evidence& known = evidence[source];
    const Instant stale_at = known.asked + known.max_age;
    if (known.max_age == 0s || now <= stale_at || dependencies[source]->dependents.empty()) return;
    std::set<TagId> seen;
    for (std::vector<TagId> open{source}; !open.empty();) {
        const TagId input = open.back();
        open.pop_back();
        for (const TagId tag : dependencies[input]->dependents) {
            const Totalizer& total = *tags[tag].total;
            const bool follows = rules(tag).total ? rules(tag).total->on_fault != TotalFault::memory && total.rate &&
                                                        total.since <= stale_at
                                                  : !is_override(output(input).source);
            if (!follows || !seen.insert(tag).second) continue;
            if (rules(tag).total) hold_total(tag, stale_at);
            open.push_back(tag);
        }
    }
}

/// During an outage there are no readings to move a total that goes on from memory.
Instant Engine::State::total_due(TagId tag) const {
    const auto& total = rules(tag).total;
    if (!total || total->on_fault != TotalFault::memory || state_of(tag) == DeviceState::off) return never;
    const TagId input = dependencies[tag]->inputs.front();
    if (!tags[input].pipeline.disconnected || tags[tag].total->rate.value_or(0) == 0) return never;
    return *tags[tag].total->since + plant->tags[input].poll;
}

std::string Engine::State::describe_total(TagId tag) const {
    return describe(tidy(static_cast<double>(tags[tag].total->sum)), rules(tag));
}

std::string Engine::note_total_fell_back(TagId tag) {
    state_->tags[tag].total.edit().fell_back = true;
    return state_->describe_total(tag);
}

}  // namespace pollgate
