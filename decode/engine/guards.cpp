// Guards: while one is not good, no other tag of its device is better.
#include <algorithm>

#include <fmt/core.h>

#include "decode/engine/state.hpp"

namespace pollgate {

/// Runs again after a reload, which may add or remove the guard of a tag that is kept.
void Engine::State::find_guards() {
    guards.clear();
    for (TagId tag = 0; tag < tags.size(); ++tag) {
        if (rules(tag).guard) guards[plant->tags[tag].device].tags.push_back(tag);
    }
    for (TagId tag = 0; tag < tags.size(); ++tag) {
        evidence[tag].guard = rules(tag).guard;
        evidence[tag].guarded = guards.contains(plant->tags[tag].device);
        if (evidence[tag].guard) rank_guard(tag);
    }
}

/// Two guards that held each other down would never recover, so each counts with the quality that it has by itself.
Code Engine::State::own_code(TagId guard) const {
    const OutputValue shown = output(guard);
    const bool held = tags[guard].pipeline.current.cause == Cause::guard && !is_override(shown.source);
    return held ? evidence[guard].guard_code : shown.code;
}

/// Is called whenever the guard's own quality may have changed.
void Engine::State::rank_guard(TagId guard) {
    auto& closed = guards.at(plant->tags[guard].device).closed;
    closed.erase({Quality::bad, guard});
    closed.erase({Quality::uncertain, guard});
    if (const Quality quality = quality_of(own_code(guard)); quality != Quality::good) closed.emplace(quality, guard);
}

Engine::State::WorstGuard Engine::State::worst_guard(DeviceId device, std::optional<TagId> except) const {
    const auto found = guards.find(device);
    if (found == guards.end()) return {};
    for (const auto& [quality, guard] : found->second.closed) {
        if (guard != except) return {guard, own_code(guard)};
    }
    return {};
}

/// A reading that may come from another kind of device must leave no trace: in a filter, as the last usable value, or
/// as the level of a counter.
bool Engine::State::take_guarded_reading(TagId tag, Reading&& reading, Moment now) {
    PipelineState& pipeline = tags[tag].pipeline;
    const Code guard = worst_guard(plant->tags[tag].device).code;
    if (is_bad(guard)) {
        fail(tag, under_guard(guard), Cause::guard);
        pipeline.reading = {std::move(reading.raw), reading.scale_factor};
        pipeline.read_at = now;
        return false;
    }
    if (quality_of(guard) == Quality::good || !rules(tag).counter) {
        return take_reading(pipeline, rules(tag), std::move(reading), now);
    }
    CounterState before = *pipeline.counter;
    const bool taken = take_reading(pipeline, rules(tag), std::move(reading), now);
    pipeline.counter.edit() = std::move(before);
    pipeline.flags.set(Flag::counter_reset, false);
    return taken;
}

/// Runs before the other tags are weighed. If a device's worst guard has changed, its tags are weighed again.
void Engine::State::weigh_guards(Instant now) {
    std::vector<DeviceId> concerned;
    for (const TagId tag : touched) {
        if (!evidence[tag].guard) continue;
        const DeviceId device = plant->tags[tag].device;
        const QualityCeiling own =
            weigh(evidence[tag], state_of(tag), plant->devices[device].hard_error_after, now, {frozen_at(tag)});
        if (own.code != Code::good) hold_below(tag, own.code, own.cause);
        const Code code = own_code(tag);
        const bool aged = tags[tag].pipeline.current.cause == Cause::guard && quality_of(own.code) < quality_of(code);
        evidence[tag].guard_code = aged ? own.code : code;
        rank_guard(tag);
        concerned.push_back(device);
    }
    for (const DeviceId device : concerned) {
        const Code code = worst_guard(device).code;
        if (std::exchange(guards.at(device).applied, code) != code) reconsider(device);
    }
}

void Engine::State::reconsider(DeviceId device) {
    const DeviceSpec& spec = plant->devices[device];
    const bool good = quality_of(worst_guard(device).code) == Quality::good;
    for (TagId tag = spec.first_tag; tag < spec.end_tag; ++tag) {
        if (plant->tags[tag].address) {
            if (!good && evidence[tag].has_reading()) touch(tag);
            if (good && is_write_only(rules(tag))) show_last_write(tag);
        } else if (tags[tag].pipeline.current.cause == Cause::guard) {
            recompute(tag);
        } else if (!good && !is_bad(tags[tag].pipeline.current.code)) {
            touch(tag);
        }
    }
}

/// A computed tag or a total may be made from other devices' tags, or be only on hold while its input is bad.
void Engine::State::guard_derived(TagId tag) {
    const Code guard = worst_guard(plant->tags[tag].device).code;
    if (quality_of(guard) >= quality_of(tags[tag].pipeline.current.code)) return;
    hold_below(tag, under_guard(guard), Cause::guard);
}

/// Whether the tag's quality only follows from a guard's, so that it needs no log line of its own.
bool Engine::State::follows_guard(TagId tag) const {
    const Cause cause = tags[tag].pipeline.current.cause;
    return cause == Cause::guard || (cause == Cause::input && worst_guard(plant->tags[tag].device).tag);
}

std::string Engine::State::guard_cause(DeviceId device) const {
    const auto [guard, code] = worst_guard(device);
    if (!guard) return "not read since its guard became good";
    return fmt::format("the guard {} is {}", plant->full_name(*guard), to_string(code));
}

GuardState Engine::guard_state(DeviceId device) const {
    const State& s = *state_;
    const auto worst = s.worst_guard(device).tag;
    if (!worst) return GuardState::good;
    const bool unread = std::ranges::any_of(s.guards.at(device).tags, [&s](TagId guard) {
        return s.evidence[guard].state == ReadingState::none || s.evidence[guard].state == ReadingState::outdated;
    });
    if (unread) return GuardState::unread;
    return s.tags[*worst].pipeline.current.cause == Cause::too_old ? GuardState::too_old : GuardState::not_good;
}

bool Engine::would_lower_guard(TagId guard, Reading reading, Moment arrived) const {
    if (is_override(state_->output(guard).source)) return false;
    PipelineState copy = state_->tags[guard].pipeline;
    take_reading(copy, state_->rules(guard), std::move(reading), arrived);
    return quality_of(copy.current.code) != Quality::good;
}

std::string Engine::guard_cause(DeviceId device) const { return state_->guard_cause(device); }

}  // namespace pollgate
