#include "tests/simulation/faults.hpp"

#include <algorithm>

namespace pollgate::simulation {
namespace {

void ask_as_second_master(Line& line, Random& random, const Unit& unit) {
    Octets pdu;
    append_pdu(pdu, modbus::read_request(unit.points[random.below(unit.points.size())].span()));
    line.overhear(unit.id, pdu);
}

void keep_asking_as_second_master(Line& line, Random& random) {
    schedule(steady_now() + random.between(0s, 20 * line.timeout), [&line, &random] {
        if (!line.has_second_master) return;
        ask_as_second_master(line, random, *line.units[random.below(line.units.size())]);
        keep_asking_as_second_master(line, random);
    });
}

}  // namespace

void roughen(Line& line, Random& random, unsigned odds) {
    line.rough = true;
    line.in_pieces = random.one_in(2);
    line.inject = [&random, odds](auto, auto) {
        const auto kinds = spellings(Injected{}).size() - 1;
        return random.one_in(odds) ? static_cast<Injected>(1 + random.below(kinds)) : Injected::none;
    };
}

void add_second_master(Line& line, Random& random) {
    line.has_second_master = true;
    keep_asking_as_second_master(line, random);
    line.inject = [&line, &random, others = line.inject](std::uint8_t id, modbus::Bytes pdu) {
        if (!random.one_in(30)) return others(id, pdu);
        const Unit* unit = *std::ranges::find(line.units, id, &Unit::id);
        schedule(steady_now() + line.latency / 20,
                 [&line, &random, unit] { ask_as_second_master(line, random, *unit); });
        return random.one_in(3) ? Injected::lost_request : others(id, pdu);
    };
}

void stop_or_crash(World& world) {
    const bool crash = world.random.one_in(2);
    crash ? world.crash() : world.stop();
    for (Line& line : world.lines) line.after_crash = crash;
}

void stop_faults(Line& line) {
    line.inject = [](auto, auto) { return Injected::none; };
    line.has_second_master = false;
}

}  // namespace pollgate::simulation
