// The wall clock, which only stamps samples: what follows when it is set, or is behind that of the last run.
#include "decode/base/elapsed.hpp"
#include "decode/engine/state.hpp"

namespace pollgate {
namespace {

using std::chrono::milliseconds;

/// Both clocks run at the same rate, so a smaller difference is only the time between reading the two.
constexpr milliseconds least_step = 1s;

/// A step within this time of a start is taken to say that the clock was wrong at the start.
constexpr Duration time_to_set_clock = 1h;

/// What the wall clock would show at `instant`, if it were not set between then and `known`.
WallTime wall_at(Instant instant, Moment known) {
    return known.wall + std::chrono::round<milliseconds>(instant - known.steady);
}

}  // namespace

/// The time of a moment by the clock as it is set now.
WallTime Engine::State::stamp(Moment moment) const {
    const bool is_outdated = clock.stepped && moment.steady <= clock.stepped->steady;
    return is_outdated ? wall_at(moment.steady, *clock.stepped) : moment.wall;
}

bool Engine::State::is_of_this_run(WallTime time, Moment now) const {
    return wall_at(started, now) < time && time <= now.wall;
}

/// Measures the downtime again by the clock as it is set now, and moves all that depends on it by the difference.
void Engine::State::correct_downtime(TagId tag, milliseconds step, Instant now) {
    Tag& state = tags[tag];
    const auto [saved, behind, restored, counted] = *state.downtime;
    const WallTime start = stamp(restored);
    const bool was_behind = start - step < saved;
    if (start >= behind || (!was_behind && now - restored.steady > time_to_set_clock)) {
        state.downtime = {};
        return;
    }
    state.downtime.edit().counted = elapsed_between(saved, start);
    const Duration more = state.downtime->counted - counted;
    if (state.total->since) {
        Totalizer& total = state.total.edit();
        // The downtime becomes part of `missed` only when the total counts again.
        if (*total.since < restored.steady) {
            *total.since -= more;
        } else {
            total.missed = std::max(total.missed + more, Duration{});
        }
    }
    if (state.alarms->blocked_until.value_or(never) != never) *state.alarms.edit().blocked_until -= more;
    if (state.pipeline.counter && state.pipeline.counter->accepted.at <= restored.steady) {
        state.pipeline.counter.edit().accepted.at -= more;
    }
}

void Engine::State::follow_clock(Moment now) {
    milliseconds step = now.wall - wall_at(now.steady, std::exchange(clock.seen, now));
    if (std::chrono::abs(step) < least_step) step = {};
    const bool unset = now.wall < clock.last_run;
    if (std::exchange(clock.unset, unset) == unset && step == 0ms) return;

    if (step != 0ms) clock.stepped = now;
    pending.clock_step = step;
    for (Device& device : devices) {
        for (Moment* moment : {&device.status.since, &device.status.outage_began}) moment->wall = stamp(*moment);
    }
    for (TagId id = 0; id < tags.size(); ++id) {
        Tag& tag = tags[id];
        tag.clock_unset = unset;
        tag.changed += step;
        tag.published.time += step;
        if (tag.times) tag.times.edit().shift(step);
        if (tag.downtime && step != 0ms) correct_downtime(id, step, now.steady);
        tag.updates.restamped = true;
        touch(id);
    }
}

void Engine::expect_clock_from(WallTime time, Moment now) {
    state_->clock.last_run = time;
    state_->clock.reached = std::max(state_->clock.reached, time);
    state_->follow_clock(now);
}

bool Engine::is_clock_unset() const { return state_->clock.unset; }

}  // namespace pollgate
