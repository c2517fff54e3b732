#include "tests/simulation/bus.hpp"

#include "tests/simulation/random_setup.hpp"

namespace pollgate::simulation {

Bus::Bus(std::uint64_t seed, std::initializer_list<unsigned> unit_counts)
    : world(seed), line(world.add_line(any_kind(random))) {
    line.rough = true;
    line.timeout = random.pick<Duration>({500ms, 1s});
    line.ids_checked = random.one_in(2);
    const unsigned units = random.pick(unit_counts);
    const unsigned blocks = random.pick({1U, 2U, 3U, 6U});
    const unsigned second_at = random.pick({1U, 9U});
    const Table table = random.pick({Table::holding_register, Table::input_register});
    const bool all_zero = random.one_in(3);
    const Duration step = all_zero ? 0s : random.pick<Duration>({0s, 1ms});
    for (unsigned id = 1; id <= units; ++id) {
        Unit& unit = world.add_unit(line, static_cast<std::uint8_t>(id));
        for (unsigned i = 0; i < 2 * blocks; ++i) {
            const auto address = static_cast<std::uint16_t>(i / 2 * 1000 + id * 100 + i % 2 * second_at);
            unit.points.push_back({.address = address, .step = step, .first = all_zero ? 0U : address, .table = table});
            tags.push_back({&unit, &unit.points.back(), i % 2 == 0});
        }
    }
}

void Bus::vary_units() {
    for (Unit& unit : world.units) {
        keys_[unit.id] = choose_manners(unit, random);
        // A strict unit gets no gaps, so that it answers every planned request.
        // Nor does a unit that would otherwise be left without any sync read.
        const bool needs_pairs = unit.other_addresses || (unit.ignores_other_tables() && !keys_[unit.id].empty());
        for (std::size_t i = 1; needs_pairs && i < unit.points.size(); i += 2) {
            unit.points[i].address = unit.points[i - 1].address + 1;
        }
    }
}

void Bus::start(Duration poll, unsigned retries) {
    std::string toml;
    for (const Unit& unit : world.units) {
        toml += fmt::format("[[device]]\nname = 'd{0}'\nunit_id = {0}\npoll = '{1}'\nretries = {2}\n{3}{4}tag = [\n",
                            unit.id, to_string(poll), retries, keys_for(line), keys_[unit.id]);
        for (const Point& point : unit.points) {
            const bool is_guard = has_guards && &point == &unit.points.back();
            toml += tag_for(point, fmt::format("t{}", point.address),
                            is_guard ? ", publish = 'always', guard = true" : ", publish = 'always'");
        }
        toml += "]\n";
    }
    world.start(toml);
}

}  // namespace pollgate::simulation
