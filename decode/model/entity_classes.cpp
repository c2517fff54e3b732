#include "decode/model/entity_classes.hpp"

#include <algorithm>

#include "decode/base/text.hpp"

namespace pollgate {
namespace {

struct UnitClass {
    std::string_view units;  ///< separated by spaces
    std::string_view device_class;
    std::string_view state_class = "measurement";
};

/// A unit that could mean several things, such as % or m³ (a meter or a tank), has no class.
constexpr auto unit_classes = std::to_array<UnitClass>({
    {"°C °F K", "temperature"},
    {"mW W kW MW GW", "power"},
    {"VA kVA", "apparent_power"},
    {"var kvar", "reactive_power"},
    {"Wh kWh MWh GWh kJ MJ GJ", "energy", "total_increasing"},
    {"varh kvarh VAh kVAh", "", "total_increasing"},
    {"mV V kV", "voltage"},
    {"mA A", "current"},
    {"Hz kHz MHz", "frequency"},
    {"Pa hPa kPa bar mbar psi mmHg", "pressure"},
    {"m³/h L/h L/min L/s gal/min", "volume_flow_rate"},
    {"m/s km/h mph", "speed"},
    {"mm cm m km", "distance"},
    {"mg g kg lb", "weight"},
    {"ms s min h d", "duration"},
    {"lx", "illuminance"},
    {"W/m²", "irradiance"},
});

constexpr auto other_spellings = std::to_array<std::pair<std::string_view, std::string_view>>({
    {"degC", "°C"},
    {"℃", "°C"},
    {"degF", "°F"},
    {"m3", "m³"},
    {"m3/h", "m³/h"},
    {"l", "L"},
    {"W/m2", "W/m²"},
});

/// These differ only by case from a unit that has a class, but may mean another: S is the siemens, and mw may be MW.
constexpr auto lookalike_units =
    std::to_array<std::string_view>({"a", "k", "D", "G", "H", "S", "Kv", "mG", "mS", "mw", "pA"});

/// The case of a leading m is never a slip, since it tells milli from mega.
bool differs_only_by_case(std::string_view written, std::string_view unit) {
    return equal_ignoring_case(written, unit) && written.starts_with('m') == unit.starts_with('m') &&
           std::ranges::count(lookalike_units, written) == 0;
}

Classes of_a_number(const Rules& rules) {
    Classes classes = classes_of_unit(rules.unit.empty() && rules.kind == Kind::interval ? "s" : rules.unit);
    // An integer with no unit is more likely a code than a quantity.
    if (classes.unit.empty() && rules.kind != Kind::analog) classes.state_class.clear();
    if (rules.counter) classes.state_class = "total_increasing";
    if (rules.total && classes.state_class != "total_increasing") classes.state_class = "total";
    return classes;
}

/// Home Assistant refuses the state class `measurement` for a meter's device classes.
bool is_metered(std::string_view device_class) {
    return device_class == "energy" || device_class == "gas" || device_class == "water" || device_class == "volume";
}

/// True unless the rules show that no value of the tag is below zero.
bool can_be_negative(const Rules& rules) {
    if (rules.allow_override || as_double(rules.default_value).value_or(0) < 0) return true;
    if (rules.bounds && rules.bounds->action != BoundsAction::flag && rules.bounds->range.min >= 0.0) return false;
    if (rules.kind == Kind::digital) return false;
    if (rules.formula || rules.total || rules.rtd_ohms || !rules.polynomial.empty()) return true;
    using enum DataType;
    constexpr std::array unsigned_types{u16, u32, u64, bcd16, bcd32};
    if (std::ranges::count(unsigned_types, rules.encoding.type) == 0) return true;
    const Linear linear = rules.linear.value_or(Linear{});
    const double slope = linear.rise / linear.run;
    return slope < 0 || linear.offset < linear.raw_zero * slope;
}

bool total_can_fall(const Plant& plant, const TagSpec& spec) {
    const Total& total = *spec.rules->total;
    if (total.on_fault == TotalFault::run || spec.rules->linear || !spec.rules->polynomial.empty()) return true;
    const std::size_t slash = total.of.find('/');
    const auto device = slash == std::string::npos
                            ? plant.devices.begin() + spec.device
                            : std::ranges::find(plant.devices, total.of.substr(0, slash), &DeviceSpec::name);
    const std::string input = slash == std::string::npos ? total.of : total.of.substr(slash + 1);
    if (device == plant.devices.end()) return true;
    for (TagId tag = device->first_tag; tag < device->end_tag; ++tag) {
        if (plant.tags[tag].name == input) return can_be_negative(*plant.tags[tag].rules);
    }
    return true;
}

/// Whether a fall may be true, though the tag has a meter's unit. A sign suggests a net amount, but a float always has
/// one.
bool can_fall(const Plant& plant, const TagSpec& spec) {
    const Rules& rules = *spec.rules;
    if (rules.counter) return false;
    if (rules.total) return total_can_fall(plant, spec);
    using enum DataType;
    constexpr std::array signed_types{i8, i16, i32, i48, i64, sm16, sm32};
    return rules.formula || rules.write || std::ranges::count(signed_types, rules.encoding.type) > 0 ||
           (rules.linear && rules.linear->rise / rules.linear->run < 0);
}

}  // namespace

Classes classes_of_unit(std::string_view written) {
    for (const auto& [other, proper] : other_spellings) {
        if (equal_ignoring_case(written, other)) written = proper;
    }
    for (const auto& [units, device_class, state_class] : unit_classes) {
        for (const std::string_view unit : split_at(units, ' ')) {
            if (!differs_only_by_case(written, unit)) continue;
            return {std::string(unit), std::string(device_class), std::string(state_class)};
        }
    }
    return {std::string(written), "", "measurement"};
}

Classes classes_of(const Plant& plant, TagId tag) {
    const Rules& rules = *plant.tags[tag].rules;
    // An entity with options can have no unit and no other class.
    if (!rules.states.empty()) return {.device_class = "enum"};
    Classes classes = is_numeric(rules.kind) ? of_a_number(rules) : Classes{};
    if (rules.kind == Kind::time) classes.device_class = "timestamp";
    if (rules.kind == Kind::quad) classes.device_class = "enum";
    if (const auto& chosen = rules.home_assistant.device_class) {
        classes.device_class = *chosen;
        if (is_numeric(rules.kind) && is_metered(*chosen)) classes.state_class = "total_increasing";
        if (chosen->ends_with("_storage")) classes.state_class = "measurement";
        if (*chosen == "monetary") classes.state_class = "total";
    }
    // Home Assistant takes a fall of a `total_increasing` for a new meter.
    if (classes.state_class == "total_increasing" && can_fall(plant, plant.tags[tag])) classes.state_class = "total";
    classes.state_class = rules.home_assistant.state_class.value_or(classes.state_class);
    if (!rules.home_assistant.device_class && classes.device_class == "energy" &&
        classes.state_class == "measurement") {
        classes.device_class = "energy_storage";
    }
    return classes;
}

}  // namespace pollgate
