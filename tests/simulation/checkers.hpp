// The checkers of values, writes and recovery. They know the truth, and throw `Violation` when the daemon departs from
// it.
#pragma once

#include <stdexcept>

#include "tests/simulation/world.hpp"

namespace pollgate::simulation {

struct Violation : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// What a tag stands for. A list of these is in the order of the tags' ids.
struct Truth {
    Unit* unit = nullptr;
    Point* point = nullptr;
    std::function<Duration()> max_age;  ///< it never shrinks while the daemon runs
    bool readable = true;
    bool steady = true;  ///< nothing excuses a stale moment, as a silent address on its line would
};

/// A good value was in that tag's own registers, in one instant, within its `max_age`.
class ValueChecker {
public:
    /// At each start and reload.
    void follow(const std::vector<Truth>& truths);
    void sampled(TagId tag) { checked_until_[tag] = {}; }
    /// A point was written, so what was found about it may no longer hold.
    void recheck_all() { checked_until_.assign(checked_until_.size(), {}); }
    void check(const Engine& engine, Instant when);

private:
    std::vector<Truth> truths_;
    std::vector<Instant> checked_until_;
};

/// Each accepted write reached its own address at most once, and nothing else was written. Its result tells the truth.
class WriteChecker {
public:
    /// Gives a value that no other write has.
    std::uint32_t asked(const Unit& unit, std::uint16_t address);
    void carried_out(const Unit& unit, std::uint16_t address, std::uint32_t value);
    void answered(std::uint32_t value, const CommandResult& result);

private:
    struct Write {
        const Unit* unit;
        std::uint16_t address;
        Instant not_after;
        bool carried_out = false;
    };

    std::vector<Write> writes_;  ///< by value, from 1
};

/// Once the faults stop, every readable tag is good within `allowed`, and stays so.
class RecoveryChecker {
public:
    static constexpr Duration allowed = 60s;

    /// Runs the world, whose faults have stopped.
    static void check(World& world, const std::vector<Truth>& truths);
};

}  // namespace pollgate::simulation
