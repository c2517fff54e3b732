#include "tests/simulation/checkers.hpp"

#include <algorithm>

namespace pollgate::simulation {

void ValueChecker::follow(const std::vector<Truth>& truths) {
    truths_ = truths;
    checked_until_.assign(truths.size(), {});
}

void ValueChecker::check(const Engine& engine, Instant when) {
    for (TagId tag = 0; tag < truths_.size(); ++tag) {
        if (when <= checked_until_[tag]) continue;
        checked_until_[tag] = never;
        const Sample& sample = engine.published(tag).sample;
        if (quality_of(sample.code) != Quality::good) continue;
        const auto violation = [&](const std::string& what) {
            return Violation(
                fmt::format("{} is {} and good, {}", engine.plant().full_name(tag), to_string(sample.value), what));
        };
        const auto until = truths_[tag].point->held_until(*as_double(sample.value));
        if (!until) throw violation("which its registers never gave");
        if (*until != never) checked_until_[tag] = *until + truths_[tag].max_age();
        if (when > checked_until_[tag]) {
            throw violation(fmt::format("which is {} old, where {} is allowed", to_string(when - *until),
                                        to_string(truths_[tag].max_age())));
        }
    }
}

std::uint32_t WriteChecker::asked(const Unit& unit, std::uint16_t address) {
    writes_.push_back({&unit, address, steady_now() + pollgate::Write::longest_wait});
    return static_cast<std::uint32_t>(writes_.size());
}

void WriteChecker::carried_out(const Unit& unit, std::uint16_t address, std::uint32_t value) {
    const auto violation = [&](const char* what) {
        return Violation(fmt::format("the write of {} to hr:{} of unit {} {}", value, address, unit.id, what));
    };
    if (value == 0 || value > writes_.size()) throw violation("was never asked for");
    Write& write = writes_[value - 1];
    if (write.unit != &unit || write.address != address) throw violation("was meant for another place");
    if (write.carried_out) throw violation("was carried out twice");
    if (steady_now() > write.not_after) throw violation("went out after its deadline or its result");
    write.carried_out = true;
}

void WriteChecker::answered(std::uint32_t value, const CommandResult& result) {
    trace("the write of {} is {} {}", value, name(result.outcome), result.error);
    Write& write = writes_.at(value - 1);
    write.not_after = {};
    const bool denied = result.outcome == Outcome::rejected || result.error.starts_with("not written");
    if (write.carried_out ? denied : result.outcome == Outcome::ok) {
        throw Violation(fmt::format("the write of {} was {}carried out, but is {} {}", value,
                                    write.carried_out ? "" : "not ", name(result.outcome), result.error));
    }
}

void RecoveryChecker::check(World& world, const std::vector<Truth>& truths) {
    const auto is_good = [&world](TagId tag) { return world.engine().published(tag).sample.code == Code::good; };
    const auto violation = [&world](TagId tag) {
        return Violation(fmt::format("{} is not good, though the faults have stopped: {}",
                                     world.engine().plant().full_name(tag), world.engine().cause(tag)));
    };
    constexpr Duration watched = 10s;
    constexpr Duration glance = 50ms;
    world.run_for(allowed);
    std::vector<bool> was_good(truths.size());
    for (Duration passed{}; passed < watched; passed += glance) {
        for (TagId tag = 0; tag < truths.size(); ++tag) {
            if (truths[tag].readable && truths[tag].steady && !is_good(tag)) throw violation(tag);
            if (is_good(tag)) was_good[tag] = true;
        }
        world.run_for(glance);
    }
    for (TagId tag = 0; tag < truths.size(); ++tag) {
        if (truths[tag].readable && !was_good[tag]) throw violation(tag);
    }
}

}  // namespace pollgate::simulation
