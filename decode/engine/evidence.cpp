#include "decode/engine/evidence.hpp"

#include <algorithm>

#include "decode/engine/state.hpp"
#include "decode/pipeline/operand.hpp"

namespace pollgate {
namespace {

/// How long a tag's last sample may stand after a write has gone out, so that a prompt read-back costs no extra one.
constexpr Duration read_back_grace = 200ms;

/// A tag's state has left the cache since the last scan. Asked for at once, its parts arrive together.
template <typename T>
void prefetch(const T& object) {
    constexpr std::size_t cache_line = 64;
    for (std::size_t at = 0; at < sizeof object; at += cache_line) {
        __builtin_prefetch(reinterpret_cast<const char*>(&object) + at);
    }
}

QualityCeiling weigh_reading(const Evidence& evidence, DeviceState device, Duration hard_error_after, Instant now) {
    if (device == DeviceState::off) return {Code::out_of_service, Cause::stopped};
    if (device == DeviceState::hard_error) return {Code::comm_failure, Cause::link};
    if (device == DeviceState::comm_error && evidence.state == ReadingState::none)
        return {Code::comm_failure, Cause::link};
    if (!evidence.has_reading()) return {};  // the tag is bad already, or simulated

    const bool ages = evidence.max_age > 0s;
    const Instant stale_at = ages ? evidence.asked + evidence.max_age : never;
    const Instant lost_at = ages ? stale_at + hard_error_after : never;
    if (now >= lost_at) return {Code::comm_failure, Cause::too_old};
    const bool outdated = evidence.state == ReadingState::outdated;
    if (outdated || device != DeviceState::online) return {Code::last_usable, Cause::link, lost_at};
    if (now >= stale_at) return {Code::last_usable, Cause::too_old, lost_at};
    return {.until = stale_at};
}

}  // namespace

QualityCeiling weigh(const Evidence& evidence, DeviceState device, Duration hard_error_after, Instant now,
                     const Doubts& doubts) {
    QualityCeiling best = weigh_reading(evidence, device, hard_error_after, now);
    if (!evidence.has_reading()) return best;
    if (quality_of(doubts.guard) < quality_of(best.code)) return {under_guard(doubts.guard), Cause::guard, best.until};
    if (best.code != Code::good) return best;
    if (now >= doubts.frozen_at) return {Code::last_usable, Cause::frozen, best.until};
    best.until = std::min(best.until, doubts.frozen_at);
    return best;
}

QualityCeiling Engine::State::ceiling(TagId tag, Instant now) const {
    const DeviceId device = plant->tags[tag].device;
    Doubts doubts{frozen_at(tag)};
    if (evidence[tag].guarded) doubts.guard = worst_guard(device, tag).code;
    return weigh(evidence[tag], devices[device].status.state, plant->devices[device].hard_error_after, now, doubts);
}

void Engine::State::watch_standstill(TagId tag, const Value& raw, Instant now) {
    Standstill& standstill = tags[tag].standstill.edit();
    std::string text = to_string(raw);
    if (text == standstill.raw) return;
    if (standstill.frozen) pending.to_save.push_back(tag);
    standstill = {std::move(text), now, standstill.frozen && standstill.raw.empty()};
}

/// Every tag with an address passes through here before it is published or computed from.
void Engine::State::apply_evidence(TagId tag, Instant now) {
    hold_totals_if_too_old(tag, now);
    if (now >= frozen_at(tag) && !std::exchange(tags[tag].standstill.edit().frozen, true)) {
        pending.to_save.push_back(tag);
    }
    const auto [code, cause, until] = ceiling(tag, now);
    check_ages_by(plant->tags[tag].device, until);
    if (code != Code::good) hold_below(tag, code, cause);
}

/// Lowers the tag's quality to `code`, until the tag is read or computed again.
void Engine::State::hold_below(TagId tag, Code code, Cause cause) {
    PipelineState& pipeline = tags[tag].pipeline;
    if (is_bad(code)) {
        if (cause != Cause::guard) evidence[tag].state = ReadingState::none;
        if (cause == Cause::guard && is_bad(pipeline.current.code) && pipeline.current.cause != cause) return;
        if (pipeline.current.code != code || pipeline.current.cause != cause) fail(tag, code, cause);
        return;
    }
    if (!is_bad(pipeline.current.code)) pipeline.current = {std::move(pipeline.current.value), code, cause};
    if (!std::exchange(pipeline.disconnected, true)) tags[tag].updates.renewed = true;
}

/// A device has one timer for the ages of all its tags. It is only ever moved earlier, so a reading costs no timer.
void Engine::State::check_ages_by(DeviceId device, Instant when) {
    Instant& due = devices[device].age_check_at;
    if (when >= due) return;
    age_timers.erase({due, device});
    age_timers.emplace(due = when, device);
}

void Engine::State::run_age_timers(Instant now) {
    while (!age_timers.empty() && age_timers.begin()->first <= now) {
        const DeviceId device = age_timers.extract(age_timers.begin()).value().second;
        devices[device].age_check_at = never;
        Instant next = never;
        const DeviceSpec& spec = plant->devices[device];
        for (TagId tag = spec.first_tag; tag < spec.end_tag; ++tag) {
            if (!evidence[tag].has_reading()) continue;
            const QualityCeiling best =
                weigh(evidence[tag], devices[device].status.state, spec.hard_error_after, now, {frozen_at(tag)});
            if (best.code != Code::good) touch(tag);
            next = std::min(next, best.until);
        }
        check_ages_by(device, next);
    }
}

/// Until the device has taken the value of `write.on_connect`, any reading may be an earlier value of that key.
bool Engine::State::hides(TagId tag, const Reading& reading) {
    if (!is_secret(reading.raw, rules(tag), reading.scale_factor)) {
        return !tags[tag].has_own_code && !is_write_only(rules(tag));
    }
    tags[tag].has_own_code = true;
    return true;
}

bool Engine::read(TagId tag, Reading reading, const ReadTime& when) {
    State& s = *state_;
    Evidence& known = s.evidence[tag];
    // A reply may still arrive from a device that has just been stopped.
    if (!is_polled(s.state_of(tag)) || when.asked < std::max(known.asked, known.superseded)) return false;
    State::Tag& state = s.tags[tag];
    prefetch(state);
    // Where every reading is wanted, as with a filter, the next tags are likely to follow.
    if (known.wants_repeats && tag + 2 < s.tags.size()) prefetch(s.tags[tag + 2]);
    s.touch(tag);
    state.updates.renewed = true;
    s.hold_totals_if_too_old(tag, when.arrived.steady);
    known.asked = when.asked;
    known.state = ReadingState::latest;
    s.latest_reply = when.arrived;
    // The value of `write.on_connect` stops here, so nothing that the engine keeps or gives out can hold it.
    if (has_secret(s.rules(tag)) && s.hides(tag, reading)) {
        s.fail(tag, Code::waiting, Cause::none);
        state.pipeline.reading = {};
        known.arrived = when.arrived;
        return true;
    }
    if (known.freezes) s.watch_standstill(tag, reading.raw, when.arrived.steady);
    state.updates.read = known.guarded && !known.guard
                             ? s.take_guarded_reading(tag, std::move(reading), when.arrived)
                             : take_reading(state.pipeline, s.rules(tag), std::move(reading), when.arrived);
    if (state.updates.read && !is_bad(state.pipeline.current.code)) known.arrived = when.arrived;
    if (known.guard) s.rank_guard(tag);
    return true;
}

void Engine::postpone(TagId tag) {
    State& s = *state_;
    if (s.evidence[tag].state != ReadingState::latest) return;
    s.evidence[tag].state = ReadingState::postponed;
    s.touch(tag);
    s.tags[tag].updates.renewed = true;
}

/// False if the tag has no reading to outdate.
bool Engine::State::mark_outdated(TagId tag, std::string cause, Instant now) {
    evidence[tag].superseded = std::max(evidence[tag].superseded, now);
    if (!evidence[tag].has_reading()) return false;
    evidence[tag].state = ReadingState::outdated;
    tags[tag].trouble.edit() = std::move(cause);
    return true;
}

void Engine::outdate(TagId tag, std::string cause, Instant now) {
    if (state_->mark_outdated(tag, std::move(cause), now)) state_->touch(tag);
}

void Engine::outdate_by_write(TagId tag, Instant now) {
    if (state_->mark_outdated(tag, unread_since_write, now)) state_->schedule(tag, now + read_back_grace);
}

void Engine::unreadable(TagId tag, Code code, std::string cause, Moment now) {
    State& s = *state_;
    if (!is_polled(s.state_of(tag))) return;
    s.fail(tag, code, Cause::refused);
    s.evidence[tag].state = ReadingState::refused;
    s.tags[tag].trouble.edit() = std::move(cause);
    if (s.evidence[tag].guard) s.rank_guard(tag);
    s.latest_reply = now;
}

Duration Engine::max_age(TagId tag) const { return state_->evidence[tag].max_age; }

void Engine::set_default_max_age(TagId tag, Duration max_age) {
    State& s = *state_;
    Evidence& known = s.evidence[tag];
    if (s.plant->tags[tag].max_age > 0s) return;
    known.max_age = max_age;
    if (known.has_reading()) s.check_ages_by(s.plant->tags[tag].device, known.asked + max_age);
}

void Engine::publish_waiting() {
    State& s = *state_;
    for (TagId tag = 0; tag < s.tags.size(); ++tag) {
        if (s.tags[tag].published.seq != 0) continue;
        s.touch(tag);
        s.tags[tag].updates.overdue = s.tags[tag].updates.renewed = true;
    }
}

}  // namespace pollgate
