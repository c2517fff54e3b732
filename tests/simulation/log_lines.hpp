// The daemon's log, which the simulation keeps instead of printing it.
#pragma once

#include <string>
#include <vector>

namespace pollgate::simulation {

/// The warnings and errors since the `World` was made.
std::vector<std::string>& warnings();

}  // namespace pollgate::simulation
