// The topics and payloads of the formats `tag` and `batch`.
#pragma once

#include <span>

#include "config/settings/mqtt.hpp"
#include "decode/engine/engine.hpp"
#include "drivers/store/message.hpp"

namespace pollgate::mqtt {

/// A message is valid until the next call. The buffers are reused, so that a sample costs no allocation.
class JsonMessages {
public:
    JsonMessages(const Engine& engine, const MqttSettings& settings);

    /// Call it when the engine has a new plant.
    void reloaded();

    Message device(DeviceId device, const DeviceStatus& status);
    Message tag(TagId tag, const Published& published);
    Message alarm(const TagChange& change);
    /// The current samples of some tags of one device.
    Message batch(std::span<const TagId> tags, WallTime time, std::uint64_t seq);

    const std::string& device_topic(std::string_view branch, DeviceId device);
    const std::string& tag_topic(std::string_view branch, TagId tag);

private:
    Message sample_as(MessageKind kind, TagId tag, const Published& published);

    const Engine& engine_;
    const MqttSettings& settings_;
    std::string keys_;  ///< each tag's name as the start of a batch's member, one after the other
    std::vector<std::uint32_t> key_starts_;
    std::vector<bool> never_steps_back_;  ///< by tag; Home Assistant would take a step back for a new meter
    std::string topic_;
    std::string payload_;
};

}  // namespace pollgate::mqtt
