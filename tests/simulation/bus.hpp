// One line of equal units with equal blocks of registers, for the runs that ask what the daemon achieves.
#pragma once

#include "tests/simulation/world.hpp"

namespace pollgate::simulation {

struct Bus {
    struct Tag {
        Unit* unit;
        Point* point;
        bool leads;  ///< it is the first of its block
    };

    /// Draws the line and the blocks. A block is two tags, and no two units use the same address.
    Bus(std::uint64_t seed, std::initializer_list<unsigned> unit_counts);

    /// Draws for each unit whether it is strict, and whether gaps are read. Otherwise all are lenient.
    void vary_units();
    /// Every reading is published.
    void start(Duration poll, unsigned retries);
    const Sample& sample(TagId tag) const { return world.engine().published(tag).sample; }

    World world;
    Random& random = world.random;
    Line& line;
    std::vector<Tag> tags;    ///< by id
    bool has_guards = false;  ///< the last tag of each unit is one

private:
    std::map<std::uint8_t, std::string> keys_;  ///< by unit
};

}  // namespace pollgate::simulation
