#include "drivers/mqtt/json_messages.hpp"

#include "decode/base/json.hpp"
#include "decode/engine/sample_json.hpp"

namespace pollgate::mqtt {

JsonMessages::JsonMessages(const Engine& engine, const MqttSettings& settings) : engine_(engine), settings_(settings) {
    cache_names();
}

void JsonMessages::cache_names() {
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
    object.close();
    return {MessageKind::retained, device_topic("/device/", device), payload_};
}

Message JsonMessages::sample(MessageKind kind, TagId tag, const Published& published) {
    payload_ = '{';
    append_members(payload_, published, *engine_.plant().tags[tag].rules);
    payload_ += '}';
    return {kind, topic_, payload_};
}

Message JsonMessages::tag(TagId tag, const Published& published) {
    tag_topic("/tag/", tag);
    return sample(settings_.retain == Retain::all ? MessageKind::retained : MessageKind::plain, tag, published);
}

Message JsonMessages::alarm(const TagChange& change) {
    tag_topic("/alarm/", change.tag);
    Published event = engine_.published(change.tag);
    event.time = change.time;
    return sample(MessageKind::plain, change.tag, event);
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
    return {MessageKind::plain, device_topic("/batch/", plant.tags[tags.front()].device), payload_};
}

}  // namespace pollgate::mqtt
