#include "tests/simulation/bus.hpp"
#include "tests/simulation/checkers.hpp"
#include "tests/simulation/runs.hpp"

namespace pollgate::simulation {
namespace {

/// The time that a plain client loses by the fault. It asks, waits for a whole reply, and asks again after a time-out.
/// `usual` is the time of one reading, which it loses with each reply that is not its own.
Duration cost_to_plain_client(const Exchange& exchange, Duration timeout, Duration usual) {
    switch (exchange.fault) {
        case Injected::none: return 0s;
        case Injected::doubled: return usual;
        case Injected::late: return exchange.took - usual + exchange.took / timeout * usual;
        default: return timeout;
    }
}

}  // namespace

std::uint64_t run_speed(std::uint64_t seed) {
    using enum Injected;
    Bus bus(seed, {1, 1, 3, 8});
    Line& line = bus.line;
    // A scan is published at its end, so the run must be long beside it.
    const Duration length = std::max<Duration>(1min, std::ssize(bus.tags) * 2s);
    line.latency = 50ms;
    // The wait for the next scan takes at most a fiftieth of the time. The retries outlast the latest reply.
    bus.start(std::ssize(bus.tags) / 2 * 1ms, 3);
    bus.world.run_for(5s);

    const auto any_fault = [&bus] {
        return bus.random.pick({lost_request, lost_reply, late, cut_short, noise, doubled});
    };
    const unsigned odds = bus.random.pick({0U, 30U, 50U, 100U});
    const std::optional<Injected> only = bus.random.one_in(3) ? std::nullopt : std::optional(any_fault());
    line.inject = [&](auto, auto) { return odds > 0 && bus.random.one_in(odds) ? only.value_or(any_fault()) : none; };

    const Duration between_frames = is_serial(Line::transport_of(line.kind())) ? 4ms : 2ms;
    const Duration usual = line.latency + (line.has_checksum() ? between_frames : 0ms);
    Duration lost{};
    std::int64_t readings = 0;
    line.on_request = [&](const Exchange& exchange) { lost += cost_to_plain_client(exchange, line.timeout, usual); };
    bus.world.on_sample = [&](TagId tag) {
        if (bus.tags[tag].leads && bus.sample(tag).code == Code::good) ++readings;
    };
    bus.world.run_for(length);

    const std::int64_t plain = (length - lost) / usual;
    const std::string result = fmt::format("{} good readings, where a plain client gets {}, on {} with {} faults ({})",
                                           readings, plain, line.url(), line.faults, only ? name(*only) : "mixed");
    trace("{}", result);
    if (10 * readings < 9 * plain) throw Violation(result);
    return line.faults;
}

}  // namespace pollgate::simulation
