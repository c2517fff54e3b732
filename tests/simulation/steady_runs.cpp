#include "tests/simulation/bus.hpp"
#include "tests/simulation/checkers.hpp"
#include "tests/simulation/runs.hpp"

namespace pollgate::simulation {
namespace {

constexpr Duration warm_up = 10s;

/// Runs the world for a minute, in which every tag of the other units must be good.
void demand_good_tags(Bus& bus, const Unit* excused) {
    const auto check = [&bus, excused](TagId tag) {
        if (bus.tags[tag].unit == excused || bus.sample(tag).code == Code::good) return;
        const Engine& engine = bus.world.engine();
        throw Violation(fmt::format("{} did not stay good: {}", engine.plant().full_name(tag), engine.cause(tag)));
    };
    for (TagId tag = 0; tag < bus.tags.size(); ++tag) check(tag);
    bus.world.on_sample = check;
    bus.world.run_for(1min);
}

}  // namespace

std::uint64_t run_losses(std::uint64_t seed) {
    Bus bus(seed, {1, 1, 3, 8});
    bus.has_guards = seed % 2 == 0;
    bus.vary_units();
    bus.line.latency = 25ms;
    const Duration poll = bus.random.pick<Duration>({50ms, 500ms, 1s});
    const unsigned retries = 1 + bus.random.below(2);
    bus.start(poll, retries);
    bus.world.run_for(warm_up);

    // After `retries` losses, the line is sound for longer than a `max_age`, even if each tag needs two requests.
    const Duration period = poll + 2 * std::ssize(bus.tags) * bus.line.latency;
    const Duration pause = 3 * period + (retries + 2) * bus.line.timeout;
    Instant sound_until;
    bus.line.inject = [&](auto, auto) {
        if (steady_now() < sound_until || !bus.random.one_in(3)) return Injected::none;
        if ((bus.line.faults + 1) % retries == 0) sound_until = steady_now() + pause;
        return bus.random.pick({Injected::lost_request, Injected::lost_reply});
    };
    demand_good_tags(bus, nullptr);
    return bus.line.faults;
}

std::uint64_t run_dead_unit(std::uint64_t seed) {
    Bus bus(seed, {2, 3, 8});
    bus.has_guards = seed % 2 == 0;
    const Duration poll = bus.random.pick<Duration>({50ms, 500ms, 1s});
    const unsigned retries = bus.random.below(3);
    // Without retries, three periods of 50 ms are all that `max_age` has beyond one time-out. That leaves no time to
    // find out which sync reads a strict unit answers.
    if (retries > 0 || poll > 50ms) bus.vary_units();
    bus.line.latency = 25ms;
    bus.start(poll, retries);
    bus.world.run_for(warm_up + bus.random.between(0s, 1s));

    const Unit* dead = bus.line.units[bus.random.below(bus.line.units.size())];
    bus.line.silence(dead->id, bus.random.between(10s, 1min));
    demand_good_tags(bus, dead);
    return 1;
}

}  // namespace pollgate::simulation
