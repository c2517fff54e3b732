// Home Assistant's device class and state class for a tag.
#pragma once

#include "decode/model/plant.hpp"

namespace pollgate {

/// Empty ones are left out of the discovery message.
struct Classes {
    std::string unit;  ///< in Home Assistant's spelling, since it refuses a device class with any other
    std::string device_class;
    std::string state_class;
};

/// What the unit alone suggests.
Classes classes_of_unit(std::string_view written);

Classes classes_of(const Plant& plant, TagId tag);

}  // namespace pollgate
