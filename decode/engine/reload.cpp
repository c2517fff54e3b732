// Carries state over from one plant to the next.
#include "decode/engine/state.hpp"

namespace pollgate {
namespace {

/// Timing may change without making it another device.
bool same_device(const DeviceSpec& a, const DeviceSpec& b) {
    return a.access.url == b.access.url && a.access.backup_url == b.access.backup_url &&
           a.access.unit_id == b.access.unit_id && a.enabled == b.enabled && a.simulate == b.simulate;
}

bool same_tag(const TagSpec& a, const TagSpec& b) { return a.address == b.address && *a.rules == *b.rules; }

/// Whether both tags write the same `on_connect` to the same place. If not, it is written anew.
bool same_code(const Plant& plant, TagId tag, const Plant& old_plant, TagId old_id) {
    const TagSpec& a = plant.tags[tag];
    const TagSpec& b = old_plant.tags[old_id];
    return has_secret(*a.rules) && has_secret(*b.rules) && a.rules->write->on_connect == b.rules->write->on_connect &&
           is_same_output(a, b) && same_device(plant.devices[a.device], old_plant.devices[b.device]);
}

Reload match(const Directory& before, const Directory& after) {
    const Plant& old_plant = before.plant();
    Reload map;
    for (const auto& device : after.plant().devices) {
        const auto old = before.find_device(device.name);
        map.old_device.push_back(old);
        map.device_kept.push_back(old && same_device(old_plant.devices[*old], device));
    }
    for (const auto& tag : after.plant().tags) {
        const auto old = before.find_tag(tag.name, map.old_device[tag.device]);
        map.old_tag.push_back(old);
        map.tag_kept.push_back(old && map.device_kept[tag.device] && same_tag(old_plant.tags[*old], tag));
    }
    for (DeviceId id = 0; id < old_plant.devices.size(); ++id) {
        const DeviceSpec& device = old_plant.devices[id];
        const auto now = after.find_device(device.name);
        if (!now) map.removed_devices.push_back(id);
        for (TagId tag = device.first_tag; tag < device.end_tag; ++tag) {
            if (!after.find_tag(old_plant.tags[tag].name, now)) map.removed_tags.push_back(tag);
        }
    }
    return map;
}

}  // namespace

void Engine::State::inherit_tag(TagId tag, State& old_state, TagId old_id, bool kept, Instant now) {
    Tag& old = old_state.tags[old_id];
    if (!kept) {
        // So that the first new sample says what became of the alarm.
        tags[tag].published.sample.alarm = old.published.sample.alarm;
        tags[tag].downtime = std::move(old.downtime);
        tags[tag].has_own_code = old.has_own_code && same_code(*plant, tag, *old_state.plant, old_id);
        if (rules(tag).total && old_state.rules(old_id).total) {
            add_up(old.total.edit(), *old_state.rules(old_id).total, now);
            tags[tag].total = std::move(old.total);
        }
        if (evidence[tag].freezes && source_of(*plant, tag) == source_of(*old_state.plant, old_id)) {
            tags[tag].standstill = std::move(old.standstill);
        }
        return;
    }
    tags[tag] = std::move(old);
    tags[tag].updates = {};
    evidence[tag] = old_state.evidence[old_id];
    if (plant->tags[tag].max_age > 0s) evidence[tag].max_age = plant->tags[tag].max_age;
    schedule(tag, std::exchange(tags[tag].due, never));
}

/// What `inherit_tag` has left behind goes to the tags that now have its source, whatever their names.
void Engine::State::inherit_standstills(const State& old) {
    std::map<std::string, Standstill> left;
    for (TagId tag = 0; tag < old.tags.size(); ++tag) {
        if (!old.tags[tag].standstill) continue;
        Standstill& known = left[source_of(*old.plant, tag)];
        if (!known.frozen) known = *old.tags[tag].standstill;
    }
    if (left.empty()) return;
    for (TagId tag = 0; tag < tags.size(); ++tag) {
        if (!evidence[tag].freezes || tags[tag].standstill) continue;
        const auto found = left.find(source_of(*plant, tag));
        if (found == left.end()) continue;
        tags[tag].standstill.edit() = found->second;
        if (found->second.frozen) pending.to_save.push_back(tag);
    }
}

void Engine::State::inherit_device(DeviceId device, const State& old, DeviceId old_id, bool kept, Moment now) {
    const DeviceState was = old.devices[old_id].status.state;
    if (kept && (was == DeviceState::off || old.started_state(old_id) == started_state(device))) {
        devices[device] = old.devices[old_id];
        devices[device].age_check_at = never;
        check_ages_by(device, now.steady);
        if (was == DeviceState::comm_error) hard_error_timers.emplace(devices[device].hard_error_at, device);
        return;
    }
    const bool stopped = was == DeviceState::off && old.plant->devices[old_id].enabled;
    begin(device, stopped ? DeviceState::off : first_state(device), now);
}

Reload Engine::reload(std::shared_ptr<const Plant> plant, Moment now) {
    const auto old = std::exchange(state_, std::make_unique<State>(std::move(plant), state_->seq, now));
    State& s = *state_;
    s.started = old->started;
    s.clock = old->clock;
    Reload map = match(old->directory, s.directory);
    map.before = old->plant;

    for (TagId tag = 0; tag < s.tags.size(); ++tag) {
        if (map.old_tag[tag]) s.inherit_tag(tag, *old, *map.old_tag[tag], map.tag_kept[tag], now.steady);
        s.tags[tag].clock_unset = s.clock.unset;
    }
    s.inherit_standstills(*old);
    for (DeviceId device = 0; device < s.devices.size(); ++device) {
        if (map.old_device[device]) {
            s.inherit_device(device, *old, *map.old_device[device], map.device_kept[device], now);
        } else {
            s.begin(device, s.first_state(device), now);
        }
    }
    evidence_ = s.evidence.data();
    s.find_guards();
    for (DeviceId device = 0; device < s.devices.size(); ++device) {
        const bool had_guard = map.old_device[device] && old->guards.contains(*map.old_device[device]);
        if (had_guard || s.guards.contains(device)) s.reconsider(device);
    }
    for (TagId tag = 0; tag < s.tags.size(); ++tag) {
        if (!map.tag_kept[tag]) s.follow_device(tag);
        s.evidence[tag].wants_repeats = s.wants_repeats(tag);
        if (!s.tags[tag].total->rate) continue;
        // An input that is now on another connection may stay unread for long, which is no time to add.
        const TagId input = s.dependencies[tag]->inputs.front();
        if (map.tag_kept[tag] && map.device_kept[s.plant->tags[input].device]) continue;
        advance_total(s.tags[tag].total.edit(), *s.rules(tag).total, s.tags[input].pipeline, now.steady);
    }
    return map;
}

}  // namespace pollgate
