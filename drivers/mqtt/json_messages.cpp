#include "drivers/mqtt/json_messages.hpp"

#include "decode/base/json.hpp"
#include "decode/engine/sample_json.hpp"
#include "decode/model/entity_classes.hpp"

namespace pollgate::mqtt {

JsonMessages::JsonMessages(const Engine& engine, const MqttSettings& settings) : engine_(engine), settings_(settings) {
    reloaded();
}

void JsonMessages::reloaded() {
    never_steps_back_.assign(engine_.plant().tags.size(), false);
    for (TagId tag = 0; settings_.home_assistant && tag < never_steps_back_.size(); ++tag) {
        const Rules& rules = *engine_.plant().tags[tag].rules;
        never_steps_back_[tag] =
            (rules.counter || rules.total) && classes_of(engine_.plant(), tag).state_class == "total_increasing";
    }
    if (settings_.format != PayloadFormat::batch) return;
    keys_.clear();
    key_starts_.assign(1, 0);
    for (const TagSpec& tag : engine_.plant().tags) {
        append_json_string(keys_, tag.name);
        keys_ += ":{";
        key_starts_.push_back(static_cast<std::uint32_t>(keys_.size()));
    }
}

const std::string& JsonMessages::device_topic(std::string_view branch, DeviceId device) {
    return topic_.assign(settings_.prefix).append(branch).append(engine_.plant().devices[device].name);
}

const std::string& JsonMessages::tag_topic(std::string_view branch, TagId tag) {
    const TagSpec& spec = engine_.plant().tags[tag];
    device_topic(branch, spec.device);
    return (topic_ += '/').append(spec.name);
}

Message JsonMessages::device(DeviceId device, const DeviceStatus& status) {
    payload_.clear();
    JsonObject object(payload_);
    object.text("state", name(status.state)).text("time", to_string(status.since.wall)).text("error", status.error);
    if (status.backup) object.flag("backup", true);
    if (settings_.shard) object.count("shard", *settings_.shard);
    object.close();
    return {MessageKind::device_state, device_topic("/device/", device), payload_};
}

Message JsonMessages::sample_as(MessageKind kind, TagId tag, const Published& published) {
    payload_ = '{';
    append_members(payload_, published, *engine_.plant().tags[tag].rules);
    payload_ += '}';
    return {kind, topic_, payload_};
}

Message JsonMessages::tag(TagId tag, const Published& published) {
    tag_topic("/tag/", tag);
    using enum MessageKind;
    const bool retain = settings_.retain == Retain::all;
    if (never_steps_back_[tag]) return sample_as(retain ? retained_counter : counter, tag, published);
    return sample_as(retain ? retained_sample : sample, tag, published);
}

Message JsonMessages::alarm(const TagChange& change) {
    tag_topic("/alarm/", change.tag);
    Published event = engine_.published(change.tag);
    event.time = change.time;
    return sample_as(MessageKind::alarm, change.tag, event);
}

Message JsonMessages::batch(std::span<const TagId> tags, WallTime time, std::uint64_t seq) {
    const Plant& plant = engine_.plant();
    payload_ = R"({"time":")";
    append_time(payload_, time);
    payload_ += R"(","seq":)";
    append_integer(payload_, seq);
    payload_ += R"(,"tags":{)";
    for (const TagId tag : tags) {
        payload_.append(keys_, key_starts_[tag], key_starts_[tag + 1] - key_starts_[tag]);
        append_members(payload_, engine_.published(tag).sample, *plant.tags[tag].rules);
        payload_ += "},";
    }
    payload_.back() = '}';
    payload_ += '}';
    return {MessageKind::sample, device_topic("/batch/", plant.tags[tags.front()].device), payload_};
}

}  // namespace pollgate::mqtt
