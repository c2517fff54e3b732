#include "decode/history/plant_episodes.hpp"

namespace pollgate::history {
namespace {

int severity_of(Quality quality) { return quality == Quality::bad ? 1 : 0; }

void track_device(EpisodeTracker& tracker, const Engine& engine, DeviceId device, Moment now) {
    const DeviceStatus& status = engine.status(device);
    const EpisodeTracker::Subject subject{EpisodeKind::device, engine.plant().devices[device].name};
    // A device that is switched off has not failed, so that is an episode of its own.
    const bool failing = is_failing(status.state);
    const Trouble* before = tracker.lasting(subject);
    if (before != nullptr && !(failing && is_failing(*from_name<DeviceState>(before->state)))) {
        if (before->state == name(status.state)) return;
        tracker.recover(subject, now);
    }
    if (status.state == DeviceState::online || status.state == DeviceState::connecting) return;
    const Quality quality = quality_of(status.state);
    const char* choice = status.state == DeviceState::off ? "the device is switched off" : "the device is simulated";
    Trouble trouble{quality, std::string(name(status.state)), failing ? status.error : choice};
    const Moment began = status.state == DeviceState::comm_error ? status.since : now;
    if (failing) return tracker.fail(subject, severity_of(quality), std::move(trouble), began);
    tracker.begin_apart(subject, std::move(trouble), now);
}

void track_quality(EpisodeTracker& tracker, const Engine& engine, TagId tag, Moment now) {
    const Code code = engine.published(tag).sample.code;
    const DeviceState device = engine.status(engine.plant().tags[tag].device).state;
    const bool ends = is_as_good_as_it_gets(engine, tag) || !is_polled(device);
    if (!ends && (device != DeviceState::online || code == Code::waiting)) return;
    const EpisodeTracker::Subject subject{EpisodeKind::tag, engine.plant().full_name(tag)};
    if (ends) return tracker.recover(subject, now);
    tracker.fail(subject, severity_of(quality_of(code)), {quality_of(code), to_string(code), engine.cause(tag)}, now);
}

void track_alarm(EpisodeTracker& tracker, const Engine& engine, TagId tag, Moment now) {
    const Sample& sample = engine.published(tag).sample;
    const EpisodeTracker::Subject subject{EpisodeKind::alarm, engine.plant().full_name(tag)};
    // An alarm on a transition is never active, so it lasts until it is acknowledged.
    if (!sample.alarm || !(sample.alarm->active || sample.alarm->type.transition)) return tracker.recover(subject, now);
    const Alarm& alarm = *sample.alarm;
    const int depth =
        alarm.type.condition <= Condition::critical_high ? std::abs(static_cast<int>(alarm.type.condition)) : 0;
    std::string cause = sample.limit != Limit::none ? engine.limit_cause(tag) : engine.cause(tag);
    if (cause.empty()) cause = "the value is " + describe(sample.value, *engine.plant().tags[tag].rules);
    tracker.fail(subject, depth + (alarm.critical ? 4 : 0),
                 {quality_of(sample.code), to_string(alarm.type), std::move(cause)}, now);
}

void end_tag(EpisodeTracker& tracker, const std::string& name, Moment now) {
    tracker.recover({EpisodeKind::tag, name}, now);
    tracker.recover({EpisodeKind::alarm, name}, now);
}

}  // namespace

void track_changes(EpisodeTracker& tracker, const Engine& engine, const Changes& changes) {
    for (const DeviceChange& change : changes.devices) track_device(tracker, engine, change.device, changes.when);
    for (const TagChange& change : changes.tags) {
        const Sample& sample = engine.published(change.tag).sample;
        // The episode of a device or of its guard stands for the tags that it takes along.
        const bool taken_along = change.with_device && quality_of(sample.code) != Quality::good &&
                                 is_polled(engine.status(engine.plant().tags[change.tag].device).state);
        if (sample.code != change.code_before && !taken_along) track_quality(tracker, engine, change.tag, changes.when);
        const bool first_sample = change.code_before == Code::waiting;
        if (sample.alarm != change.alarm_before || (sample.alarm && first_sample)) {
            track_alarm(tracker, engine, change.tag, changes.when);
        }
    }
}

void track_present(EpisodeTracker& tracker, const Engine& engine, Moment now) {
    for (DeviceId device = 0; device < engine.plant().devices.size(); ++device)
        track_device(tracker, engine, device, now);
    for (TagId tag = 0; tag < engine.plant().tags.size(); ++tag) {
        const Sample& sample = engine.published(tag).sample;
        if (sample.code != Code::good) track_quality(tracker, engine, tag, now);
        if (sample.alarm) track_alarm(tracker, engine, tag, now);
    }
}

void track_reload(EpisodeTracker& tracker, const Reload& reload, Moment now) {
    for (const DeviceId device : reload.removed_devices) {
        tracker.recover({EpisodeKind::device, reload.before->devices[device].name}, now);
    }
    for (const TagId tag : reload.removed_tags) end_tag(tracker, reload.before->full_name(tag), now);
    for (TagId tag = 0; tag < reload.old_tag.size(); ++tag) {
        if (reload.old_tag[tag] && !reload.tag_kept[tag])
            end_tag(tracker, reload.before->full_name(*reload.old_tag[tag]), now);
    }
}

}  // namespace pollgate::history
