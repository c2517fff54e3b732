// Draws lines and units, and describes them to the daemon.
#pragma once

#include "tests/simulation/line.hpp"

namespace pollgate::simulation {

inline Line::Kind any_kind(Random& random) { return static_cast<Line::Kind>(random.below(Line::kinds)); }
inline Table any_table(Random& random) { return static_cast<Table>(random.below(4)); }

/// Draws how the unit answers for what it lacks. Gives the keys of its `[[device]]`, which may forbid gaps.
std::string choose_manners(Unit& unit, Random& random);
/// The keys of a `[[device]]` on the line.
std::string keys_for(const Line& line);
/// An inline table and a comma. Each of `more_keys` follows a comma.
std::string tag_for(const Point& point, const std::string& tag, const std::string& more_keys = {});

}  // namespace pollgate::simulation
