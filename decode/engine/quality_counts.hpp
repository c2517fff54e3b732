// How the plant is doing, in a few numbers.
#pragma once

#include "decode/engine/engine.hpp"

namespace pollgate {

struct QualityCounts {
    std::size_t devices = 0;
    std::size_t devices_online = 0;
    std::array<std::size_t, spellings(Quality{}).size()> tags{};  ///< by `Quality`
    std::size_t secrets = 0;  ///< those of the bad tags that only hide a value of `write.on_connect`
    std::size_t alarms_active = 0;
    std::size_t alarms_unacknowledged = 0;

    std::size_t of(Quality quality) const { return tags.at(static_cast<std::size_t>(quality)); }
};

QualityCounts count_qualities(const Engine& engine);

/// "12 of 13 devices online, 4 tags bad".
std::string to_string(const QualityCounts& counts);

}  // namespace pollgate
