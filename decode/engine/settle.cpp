// Ends a scan: timers, then derived tags, then steps 7 to 10 for every tag that something happened to.
#include <algorithm>
#include <cmath>

#include "decode/engine/simulated_values.hpp"
#include "decode/engine/state.hpp"

namespace pollgate {

const Changes& Engine::settle(Moment now) {
    State& s = *state_;
    s.follow_clock(now);
    Moment when = std::exchange(s.latest_reply, std::nullopt).value_or(now);
    when.wall = s.stamp(when);
    s.run_device_timers(now);
    s.run_tag_timers(now);
    s.run_age_timers(now.steady);
    if (!s.guards.empty()) s.weigh_guards(now.steady);
    for (const TagId tag : s.touched) {
        if (s.plant->tags[tag].address) s.apply_evidence(tag, now.steady);
    }
    s.derive_all(when);

    s.pending.when = when;
    if (!std::ranges::is_sorted(s.touched)) std::ranges::sort(s.touched);
    for (const TagId tag : s.touched) {
        s.publish(tag, now);
        s.evidence[tag].wants_repeats = s.wants_repeats(tag);
        s.tags[tag].updates = {};
    }
    s.touched.clear();

    std::ranges::sort(s.pending.devices, {}, &DeviceChange::device);
    for (const auto& change : s.pending.devices)
        s.devices[change.device].reported = s.devices[change.device].failed = false;
    std::swap(s.pending, s.settled);
    s.pending.devices.clear();
    s.pending.tags.clear();
    s.pending.to_save.clear();
    s.pending.remarks.clear();
    s.pending.clock_step = {};
    return s.settled;
}

Instant Engine::next_due() const {
    const auto first = [](const auto& timers) { return timers.empty() ? never : timers.begin()->first; };
    return std::min({first(state_->hard_error_timers), first(state_->age_timers), first(state_->tag_timers)});
}

void Engine::State::touch(TagId tag) {
    if (tags[tag].updates.touched) return;
    tags[tag].updates.touched = true;
    touched.push_back(tag);
}

/// An entry is only ever moved earlier. One that fires too soon finds nothing to do, and is set again.
void Engine::State::schedule(TagId tag, Instant due) {
    if (due >= tags[tag].due) return;
    tag_timers.erase({tags[tag].due, tag});
    tag_timers.emplace(due, tag);
    tags[tag].due = due;
}

void Engine::State::run_tag_timers(Moment now) {
    while (!tag_timers.empty() && tag_timers.begin()->first <= now.steady) {
        const TagId tag = tag_timers.begin()->second;
        tag_timers.erase(tag_timers.begin());
        tags[tag].due = never;
        touch(tag);
        if (total_due(tag) <= now.steady) tags[tag].updates.renewed = true;
        if (simulation_due(tag) <= now.steady) simulate(tag, now);
    }
}

Instant Engine::State::simulation_due(TagId tag) const {
    const TagSpec& spec = plant->tags[tag];
    if (state_of(tag) != DeviceState::simulated || !spec.address) return never;
    const PipelineState& pipeline = tags[tag].pipeline;
    if (pipeline.current.cause != Cause::simulated) return started;
    return started + ((pipeline.read_at.steady - started) / spec.poll + 1) * spec.poll;
}

void Engine::State::simulate(TagId tag, Moment now) {
    PipelineState& pipeline = tags[tag].pipeline;
    pipeline.current = {simulated_value(plant->tags[tag], tag, now.steady - started), Code::simulated,
                        Cause::simulated};
    pipeline.read_at = now;
    evidence[tag].arrived = now;
    pipeline.disconnected = pipeline.held = false;
    tags[tag].updates.read = true;
    tags[tag].updates.renewed = true;
}

Thresholds Engine::State::thresholds(TagId tag) const {
    Thresholds numbers;
    const auto& limits = rules(tag).limits;
    for (std::size_t i = 0; limits && i < numbers.size(); ++i) {
        if (const auto* fixed = std::get_if<double>(&limits->levels[i])) numbers[i] = *fixed;
        if (std::holds_alternative<TagName>(limits->levels[i])) {
            numbers[i] = output(dependencies[tag]->limit_tags[i]).number().value_or(NAN);
        }
    }
    return numbers;
}

/// The time of the reading that the tag shows, or the present time if it shows none.
WallTime Engine::State::time_of_reading(TagId tag) const {
    const OutputValue shown = output(tag);
    if (shown.source == ValueSource::reading && is_bad(shown.code) && !is_null(shown.value)) {
        return stamp(tags[tag].pipeline.read_at);
    }
    const bool from_reading = shown.source == ValueSource::reading || shown.source == ValueSource::fault_last;
    return from_reading && !is_null(shown.value) ? stamp(evidence[tag].arrived) : pending.when.wall;
}

/// Such a sample has the time at which the fault was found, and any other that of its reading.
bool Engine::State::reports_fault(TagId tag, const Sample& next) const {
    const Tag& state = tags[tag];
    if (quality_of(next.code) == Quality::good || next == state.published.sample) return false;
    const bool was_written = state.pipeline.current.cause == Cause::link && *state.trouble == unread_since_write;
    return !was_written && !state.updates.released;
}

void Engine::State::note_times(TagId tag, const Sample& next, bool differs) {
    Tag& state = tags[tag];
    if (differs || state.published.seq == 0) state.changed = pending.when.wall;
    if (!TagTimes::concern(state.published, next)) return;
    const WallTime good_until = std::max(stamp(evidence[tag].arrived), state.published.time);
    state.times.edit().note(state.published, next, good_until, pending.when.wall);
}

void Engine::State::publish(TagId tag, Moment now) {
    Tag& state = tags[tag];
    const Rules& own = rules(tag);
    Evaluation out = evaluate_sample(state, own, thresholds(tag), now.steady);
    // A reload has changed the tag, and only a reading can say whether its alarm has ended.
    if (state.pipeline.waiting() && !out.sample.alarm && state.updates.overdue)
        out.sample.alarm = state.published.sample.alarm;
    if (out.to_save) pending.to_save.push_back(tag);

    const bool beat = state.published.seq != 0 &&
                      (state.updates.restamped || (own.heartbeat && state.published_at + *own.heartbeat <= now.steady));
    if (out.differs || beat || state.updates.overdue || (own.publish_always && state.updates.read)) {
        note_times(tag, out.sample, out.differs);
        const Sample& before = state.published.sample;
        const bool with_device = devices[plant->tags[tag].device].failed ||
                                 (evidence[tag].guarded && (follows_guard(tag) || awaits_reading(tag)));
        const bool may_have_ended = state.published.seq == 0 && !before.alarm && !out.sample.alarm;
        const auto& alarm_before = may_have_ended ? state.alarms->restored : before.alarm;
        const WallTime time = state.updates.read ? stamp(state.pipeline.read_at) : pending.when.wall;
        pending.tags.push_back({tag, before.code, before.limit, alarm_before, with_device, time});
        state.published.time = state.updates.read || reports_fault(tag, out.sample) ? time : time_of_reading(tag);
        if (out.sample.flags.has(Flag::clock_unset)) state.published.had_clock_unset = true;
        state.published.sample = std::move(out.sample);
        state.published.seq = seq++;
        state.published_at = now.steady;
    }
    schedule(tag, std::min({tag_due(state, own), total_due(tag), simulation_due(tag)}));
}

bool Engine::State::wants_repeats(TagId tag) const {
    const PipelineState& pipeline = tags[tag].pipeline;
    // Several scans may read a guard, and each knows only its own last reading.
    return !pipeline.usable() || evidence[tag].guard || dependencies[tag]->needs_every_reading ||
           depends_on_time(rules(tag));
}

}  // namespace pollgate
