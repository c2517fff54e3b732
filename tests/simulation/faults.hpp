// The faults that the random runs draw.
#pragma once

#include "tests/simulation/world.hpp"

namespace pollgate::simulation {

/// One request in `odds` meets a fault of any kind. On half of the lines, replies come in pieces.
void roughen(Line& line, Random& random, unsigned odds);
/// Replies take any time that lets their last piece come within the time-out.
inline void slow_down(Line& line) { line.slowest = line.timeout * 97 / 100; }
/// It reads the line's points, at any moment or just after the daemon. Call it after `roughen`.
void add_second_master(Line& line, Random& random);
void stop_or_crash(World& world);
/// Slow replies and pieces are no faults, so they stay.
void stop_faults(Line& line);

}  // namespace pollgate::simulation
