// The field numbers of Sparkplug B's protobuf schema.
#pragma once

#include <cstdint>

namespace pollgate::mqtt::sparkplug {

namespace payload_field {
inline constexpr std::uint32_t timestamp = 1, metrics = 2, seq = 3;
}

namespace metric_field {
inline constexpr std::uint32_t name = 1, alias = 2, timestamp = 3, datatype = 4, is_historical = 5, is_null = 7,
                               properties = 9, int_value = 10, long_value = 11, float_value = 12, double_value = 13,
                               boolean_value = 14, string_value = 15;
}

namespace property_set_field {
inline constexpr std::uint32_t keys = 1, values = 2;
}

namespace property_field {
inline constexpr std::uint32_t type = 1, int_value = 3, double_value = 6, boolean_value = 7, string_value = 8;
}

}  // namespace pollgate::mqtt::sparkplug
