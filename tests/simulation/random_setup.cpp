#include "tests/simulation/random_setup.hpp"

namespace pollgate::simulation {

std::string choose_manners(Unit& unit, Random& random) {
    using Manner = std::optional<Unit::Hole>;
    using enum Unit::Hole;
    unit.other_addresses = random.pick<Manner>({{}, {}, {}, refused, refused, silent});
    unit.other_tables = random.pick<Manner>({{}, refused, refused, silent});
    const auto in_words = [](Manner manner) { return !manner ? "answers" : manner == refused ? "refuses" : "ignores"; };
    trace("unit {} {} other addresses, and {} other tables", unit.id, in_words(unit.other_addresses),
          in_words(unit.other_tables));
    return random.one_in(3) ? "max_gap = 0\n" : "";
}

std::string keys_for(const Line& line) {
    return fmt::format("url = '{}'\ntimeout = '{}'\n{}", line.url(), to_string(line.timeout),
                       line.has_ids() || line.has_checksum() ? "" : "check_transaction_id = false\n");
}

std::string tag_for(const Point& point, const std::string& tag, const std::string& more_keys) {
    std::string keys = fmt::format("name = '{}', address = '{}:{}'", tag, name(point.table), point.address);
    if (point.width == 2) keys += ", type = 'u32'";
    if (point.writable) keys += ", writable = true";
    if (point.scale_factor) keys += fmt::format(", scale_factor = '{}:{}'", name(point.table), *point.scale_factor);
    return fmt::format("  {{ {}{} }},\n", keys, more_keys);
}

}  // namespace pollgate::simulation
