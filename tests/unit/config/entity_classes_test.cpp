// The classes that Home Assistant is told, and the counters that follow from them.
#include "decode/model/entity_classes.hpp"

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

}  // namespace
}  // namespace pollgate::loading
