// What follows from the period that a scan keeps.
#pragma once

#include "decode/model/plant.hpp"

namespace pollgate {

/// How old a reading may get if no `max_age` is set: three periods, and the time-outs of one request.
Duration default_max_age(Duration kept_period, const Access& access);

/// A round period with some room for a scan that takes this long.
Duration fitting_period(Duration scan);

}  // namespace pollgate
