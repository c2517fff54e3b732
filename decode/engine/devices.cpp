// The states of a device, and what each does to its tags.
#include <algorithm>

#include "decode/engine/state.hpp"

namespace pollgate {

DeviceState Engine::State::first_state(DeviceId device) const {
    return plant->devices[device].enabled ? started_state(device) : DeviceState::off;
}

DeviceState Engine::State::started_state(DeviceId device) const {
    const DeviceSpec& spec = plant->devices[device];
    if (spec.simulate) return DeviceState::simulated;
    const auto own = std::span(plant->tags).subspan(spec.first_tag, spec.end_tag - spec.first_tag);
    const bool only_derived =
        !own.empty() && std::ranges::none_of(own, [](const auto& tag) { return tag.address.has_value(); });
    return only_derived ? DeviceState::online : DeviceState::connecting;
}

void Engine::State::begin(DeviceId device, DeviceState state, Moment now) {
    devices[device].reported = true;
    pending.devices.push_back({device});
    enter(device, state, now);
}

void Engine::State::report(DeviceId device) {
    if (std::exchange(devices[device].reported, true)) return;
    pending.devices.push_back({device, devices[device].status.state, devices[device].status.backup});
}

void Engine::State::enter(DeviceId device, DeviceState state, Moment now) {
    using enum DeviceState;
    const DeviceSpec& spec = plant->devices[device];
    DeviceStatus& status = devices[device].status;
    report(device);
    hard_error_timers.erase({devices[device].hard_error_at, device});
    if (state == comm_error) {
        status.outage_began = now;
        devices[device].hard_error_at = now.steady + spec.hard_error_after;
        hard_error_timers.emplace(devices[device].hard_error_at, device);
    }
    if (state != comm_error && state != hard_error) status.error.clear();
    const bool restarted = std::exchange(status.state, state) == off;
    status.since = now;
    devices[device].failed = state != online && state != connecting;
    for (TagId tag = spec.first_tag; state == online && tag < spec.end_tag; ++tag) {
        if (is_write_only(rules(tag))) show_last_write(tag);
    }
    if (!devices[device].failed && !restarted) return;
    for (TagId tag = spec.first_tag; tag < spec.end_tag; ++tag) follow_device(tag);
}

void Engine::State::follow_device(TagId tag) {
    const DeviceState state = state_of(tag);
    const PipelineState& pipeline = tags[tag].pipeline;
    const bool unread = pipeline.waiting() || pipeline.current.cause == Cause::stopped;
    if (!plant->tags[tag].address) {
        // Apart from being switched off and on, it follows its inputs alone.
        if (state == DeviceState::off || unread) recompute(tag);
    } else if (state == DeviceState::simulated) {
        schedule(tag, started);
    } else if (state != DeviceState::online && state != DeviceState::connecting) {
        // The device may be back before this tag is read again, and the old reading must not be good meanwhile.
        if (evidence[tag].has_reading()) evidence[tag].state = ReadingState::outdated;
        if (evidence[tag].state != ReadingState::refused) tags[tag].trouble = {};
        touch(tag);
    }
}

/// No reading will come to replace what an outage or a guard has made of a write-only tag.
void Engine::State::show_last_write(TagId tag) {
    PipelineState& pipeline = tags[tag].pipeline;
    if (pipeline.waiting()) return;
    if (is_null(pipeline.reading.raw)) {
        pipeline = {};
    } else {
        take_reading(pipeline, rules(tag), Reading(pipeline.reading), pipeline.read_at);
        const bool in_doubt = evidence[tag].superseded > evidence[tag].asked;
        evidence[tag].state = in_doubt ? ReadingState::outdated : ReadingState::latest;
    }
    tags[tag].updates.renewed = true;
    touch(tag);
}

void Engine::State::fail(TagId tag, Code code, Cause cause) {
    PipelineState& pipeline = tags[tag].pipeline;
    make_bad(pipeline, {{}, code, cause});
    pipeline.reading.status.reset();
    pipeline.disconnected =
        cause == Cause::link || cause == Cause::too_old || cause == Cause::stopped || cause == Cause::guard;
    tags[tag].updates.renewed = true;
    touch(tag);
}

void Engine::State::run_device_timers(Moment now) {
    while (!hard_error_timers.empty() && hard_error_timers.begin()->first <= now.steady) {
        enter(hard_error_timers.begin()->second, DeviceState::hard_error, now);
    }
}

void Engine::device_answered(DeviceId device, Moment now) {
    const DeviceState state = status(device).state;
    if (state != DeviceState::online && is_polled(state)) state_->enter(device, DeviceState::online, now);
}

void Engine::device_failed(DeviceId device, std::string cause, Moment now, std::optional<Moment> began) {
    const DeviceState state = status(device).state;
    if (!is_polled(state)) return;
    state_->devices[device].status.error = std::move(cause);
    if (state == DeviceState::online || state == DeviceState::connecting) {
        DeviceStatus& status = state_->devices[device].status;
        const Moment since = began && began->steady >= status.since.steady ? *began : now;
        state_->enter(device, DeviceState::comm_error, now);
        status.since = status.outage_began = since;
    }
}

void Engine::device_uses_backup(DeviceId device, bool backup, Moment /*now*/) {
    if (status(device).backup == backup) return;
    state_->report(device);
    state_->devices[device].status.backup = backup;
    const DeviceSpec& spec = plant().devices[device];
    for (TagId tag = spec.first_tag; tag < spec.end_tag; ++tag) state_->tags[tag].has_own_code = false;
}

}  // namespace pollgate
