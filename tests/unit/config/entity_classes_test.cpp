// The classes that Home Assistant is told, and the counters that follow from them.
#include "decode/model/entity_classes.hpp"

#include "tests/unit/config/import_support.hpp"
#include "tests/unit/config/loading.hpp"

namespace pollgate::loading {
namespace {

std::string listed_classes(const Classes& classes) {
    return fmt::format("[{}|{}|{}]", classes.unit, classes.device_class, classes.state_class);
}

TEST_CASE("a unit is known in any case, unless that could make it another unit") {
    check_each({{"kwh", "[kWh|energy|total_increasing]"},
                {"WH", "[Wh|energy|total_increasing]"},
                {"MWH", "[MWh|energy|total_increasing]"},
                {"VArh", "[varh||total_increasing]"},
                {"KVAR", "[kvar|reactive_power|measurement]"},
                {"v", "[V|voltage|measurement]"},
                {"DegC", "[°C|temperature|measurement]"},
                {"l/min", "[L/min|volume_flow_rate|measurement]"},
                {"mW", "[mW|power|measurement]"},
                {"MW", "[MW|power|measurement]"},
                {"mw", "[mw||measurement]"},
                {"mWh", "[mWh||measurement]"},
                {"MV", "[MV||measurement]"},
                {"mHz", "[mHz||measurement]"},
                {"mS", "[mS||measurement]"},
                {"pA", "[pA||measurement]"},
                {"W kW", "[W kW||measurement]"}},
               [](const std::string& unit) { return listed_classes(classes_of_unit(unit)); });
}

const std::string announcing = "[mqtt]\nurl = 'mqtt://127.0.0.1'\nhome_assistant = true\n" + one_device;

TEST_CASE("a tag that is announced as total_increasing is a counter, and one that can fall is neither") {
    check_each(
        {{"address = 'hr:0', unit = 'kWh'", "[total_increasing counter]"},
         {"address = 'hr:0', unit = 'kvarh', type = 'f32'", "[total_increasing counter]"},
         {"address = 'hr:0', device_class = 'water'", "[total_increasing counter]"},
         {"address = 'hr:0', type = 'i32', state_class = 'total_increasing'", "[total_increasing counter]"},
         {"address = 'hr:0', type = 'i32', counter = true", "[total_increasing counter]"},
         {"expression = 'p', state_class = 'total_increasing'", "[total_increasing counter]"},
         {"address = 'hr:0', unit = 'kWh', counter = false", "[total_increasing]"},
         {"address = 'hr:0', writable = true, state_class = 'total_increasing'", "[total_increasing]"},
         {"address = 'coil:0', state_class = 'total_increasing'", "[total_increasing]"},
         {"total = { of = 'p' }, unit = 'kWh'", "[total_increasing]"},
         {"address = 'hr:0', unit = 'kWh', type = 'i32'", "[total]"},
         {"address = 'hr:0', unit = 'kWh', scale = -1", "[total]"},
         {"address = 'hr:0', unit = 'kWh', writable = true", "[total]"},
         {"address = 'hr:0', unit = 'kWh', state_class = 'total'", "[total]"},
         {"expression = '5 - p', unit = 'kWh'", "[total]"},
         {"address = 'hr:0', unit = 'kWh', device_class = 'energy_storage'", "[measurement]"},
         {"address = 'hr:0', unit = 'kWh', states = { 0 = 'empty' }", "[]"}},
        [](const std::string& keys) {
            const auto plant =
                parse(announcing + "tag = [{ name = 'x', " + keys + " }, { name = 'p', address = 'hr:9' }]").plant;
            return fmt::format("[{}{}]", classes_of(*plant, 0).state_class,
                               plant->tags[0].rules->counter ? " counter" : "");
        });
}

TEST_CASE("an implied counter keeps rules shared, and changes no other tag") {
    const std::string tags =
        "tag = [{ name = 'e{n}', address = 'hr:0', unit = 'kWh', count = 2 },"
        "{ name = 'free', address = 'hr:2', unit = 'kWh', counter = false },"
        "{ name = 'daily', address = 'hr:3', unit = 'kWh', counter = { resets = true } }]";
    const auto plant = parse(announcing + tags).plant;
    CHECK(plant->tags[0].rules->counter == Counter{});
    CHECK(plant->tags[0].rules == plant->tags[1].rules);
    CHECK_FALSE(plant->tags[2].rules->counter);
    CHECK(plant->tags[3].rules->counter == Counter{.resets = true});
    CHECK_FALSE(parse(one_device + tags).plant->tags[0].rules->counter);
}

std::string classes_of_import(const std::string& map, const importer::Options& options) {
    return listed_classes(classes_of(*parse(one_device + importer::import_map(map, options).toml).plant, 0));
}

TEST_CASE("an imported energy is a meter unless its name says otherwise") {
    check_each({{"Battery capacity", "[kWh|energy_storage|measurement]"},
                {"WHRtg", "[kWh|energy_storage|measurement]"},
                {"WHAvail", "[kWh|energy_storage|measurement]"},
                {"RATED_ENERGY", "[kWh|energy_storage|measurement]"},
                {"Net energy", "[kWh|energy|total]"},
                {"GENERATED_ENERGY", "[kWh|energy|total_increasing]"},
                {"Capacitive reactive energy", "[kWh|energy|total_increasing]"},
                {"Netzbezug", "[kWh|energy|total_increasing]"}},
               [](const std::string& name) {
                   return classes_of_import("name,address,type,unit\n" + name + ",0,u16,kWh", importer::wire_hr);
               });
}

TEST_CASE("a sensor that is imported from Home Assistant stays a meter or a level") {
    check_each({{"unit_of_measurement: kWh, device_class: energy_storage", "[kWh|energy_storage|measurement]"},
                {"unit_of_measurement: kWh, state_class: total", "[kWh|energy|total]"},
                {"unit_of_measurement: m³, device_class: gas", "[m³|gas|total_increasing]"},
                {"unit_of_measurement: V, state_class: wrong", "[V|voltage|measurement]"}},
               [](const std::string& keys) {
                   return classes_of_import(
                       "modbus:\n- sensors:\n  - {name: x, address: 0, data_type: uint16, " + keys + "}", {});
               });
}

}  // namespace
}  // namespace pollgate::loading
