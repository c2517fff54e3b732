#include "decode/engine/quality_counts.hpp"

#include <fmt/core.h>

namespace pollgate {

QualityCounts count_qualities(const Engine& engine) {
    const Plant& plant = engine.plant();
    QualityCounts counts{plant.devices.size()};
    for (DeviceId device = 0; device < plant.devices.size(); ++device) {
        if (engine.status(device).state == DeviceState::online) ++counts.devices_online;
    }
    for (TagId tag = 0; tag < plant.tags.size(); ++tag) {
        const Sample& sample = engine.published(tag).sample;
        ++counts.tags.at(static_cast<std::size_t>(quality_of(sample.code)));
        if (engine.holds_secret(tag)) ++counts.secrets;
        if (sample.alarm && sample.alarm->active) ++counts.alarms_active;
        if (sample.alarm && !sample.alarm->acked) ++counts.alarms_unacknowledged;
    }
    return counts;
}

std::string to_string(const QualityCounts& counts) {
    auto text = fmt::format("{} of {} online, {} bad", counts.devices_online, counted(counts.devices, "device"),
                            counted(counts.of(Quality::bad) - counts.secrets, "tag"));
    const std::size_t uncertain = counts.of(Quality::uncertain);
    return uncertain == 0 ? text : fmt::format("{}, {} uncertain", text, uncertain);
}

}  // namespace pollgate
