// The order of a scan's requests, their gaps, and the lengths that they may have.
#include <doctest/doctest.h>

#include "drivers/modbus/protocol/planner.hpp"
#include "tests/unit/config/loading.hpp"

namespace pollgate::modbus {
namespace {

/// The plan for the device's shortest period. Each tag is an address, perhaps followed by more keys.
Plan scan_plan_of(std::initializer_list<std::string_view> tags, std::string_view keys = "url = 'tcp://plc'",
                  const Holes& holes = {}) {
    std::string toml = fmt::format("[[device]]\nname = 'd'\n{}\ntag = [\n", keys);
    for (const std::string_view tag : tags) {
        const std::size_t end = std::min(tag.find(','), tag.size());
        toml +=
            fmt::format("{{ name = 't{}', address = '{}'{} }},\n", toml.size(), tag.substr(0, end), tag.substr(end));
    }
    const Config config = loading::parse(toml + "]\n");
    return plan_scan(*config.plant, tags_by_period(*config.plant, 0).begin()->second, holes);
}

std::string order_in(const Plan& plan) {
    std::string text;
    for (const Block& block : plan.blocks) text += (text.empty() ? "" : " ") + to_string(block.span);
    return text;
}

unsigned longest_of_first(const Plan& plan) { return plan.blocks.at(0).lengths.longest; }

constexpr std::string_view without_ids = "url = 'rtu:///dev/ttyS0'";

}  // namespace

TEST_CASE("a guard is read with the tags that fit in its request, whatever its period") {
    CHECK(order_in(scan_plan_of({"hr:0", "hr:24, guard = true", "hr:100", "hr:200"})) == "hr:0..100 hr:200");
    CHECK(order_in(scan_plan_of({"hr:0", "hr:100", "hr:130, guard = true"})) == "hr:100..130 hr:0");
    CHECK(order_in(scan_plan_of({"hr:0", "hr:124, guard = true, poll = '1h'"})) == "hr:0..124");
    CHECK(order_in(scan_plan_of({"hr:0", "hr:125, guard = true, poll = '1h'"})) == "hr:0");
    for (const std::string keys : {"max_gap = 0", "merge = false", "max_registers = 24"}) {
        CHECK(order_in(scan_plan_of({"hr:0", "hr:24, guard = true"}, "url = 'tcp://plc'\n" + keys)) == "hr:24 hr:0");
        CHECK(order_in(scan_plan_of({"hr:0", "hr:24, guard = true, poll = '1h'"}, "url = 'tcp://plc'\n" + keys)) ==
              "hr:0");
    }
}

TEST_CASE("a guard's request takes in the nearest tags first") {
    CHECK(order_in(scan_plan_of({"hr:0", "hr:100", "hr:110, guard = true", "hr:130"})) == "hr:100..130 hr:0");
    CHECK(order_in(scan_plan_of({"hr:0", "hr:10", "hr:20", "hr:120", "hr:126, guard = true"})) == "hr:10..126 hr:0");
}

TEST_CASE("a guard's request bridges no wide gap that holds a tag of another period") {
    CHECK(order_in(scan_plan_of({"hr:0, guard = true", "hr:30", "hr:50, poll = '1h'", "hr:100"})) == "hr:0..30 hr:100");
    CHECK(order_in(scan_plan_of({"hr:0", "hr:50, poll = '1h'", "hr:100, guard = true"})) == "hr:100 hr:0");
    CHECK(order_in(scan_plan_of({"hr:0", "hr:2, poll = '1h'", "hr:4, guard = true"})) == "hr:0..4");
}

TEST_CASE("without transaction ids, neighbouring requests differ in shape where they can") {
    const std::initializer_list<std::string_view> tags{"hr:0", "hr:500", "hr:1000, type = 'u32'",
                                                       "hr:1500, type = 'u32'"};
    CHECK(order_in(scan_plan_of(tags)) == "hr:0 hr:500 hr:1000..1001 hr:1500..1501");
    const Plan plan = scan_plan_of(tags, without_ids);
    CHECK(order_in(plan) == "hr:0 hr:1000..1001 hr:500 hr:1500..1501");
    for (std::size_t tag = 0; tag < tags.size(); ++tag) {
        CHECK(plan.blocks[plan.places_of(tag).front().block].span.first == 500 * tag);
    }
    CHECK(order_in(scan_plan_of({"hr:0", "hr:500", "hr:1000"}, without_ids)) == "hr:0 hr:500 hr:1000");
}

TEST_CASE("a guard's request comes first, whatever its shape") {
    CHECK(order_in(scan_plan_of({"hr:0", "hr:500, type = 'u32'", "hr:1000, guard = true"}, without_ids)) ==
          "hr:1000 hr:500..501 hr:0");
}

TEST_CASE("a read is lengthened by whole values or bytes, five times at most") {
    const auto lengths = [](std::initializer_list<std::string_view> tags) {
        const Lengths own = scan_plan_of(tags, "url = 'tcp://plc'\nmax_gap = 20").blocks.at(0).lengths;
        return std::array{int{own.first_value}, int{own.step}, int{own.longest}};
    };
    CHECK(lengths({"hr:0"}) == std::array{1, 1, 6});
    CHECK(lengths({"hr:0", "hr:1, type = 'u32'"}) == std::array{1, 2, 13});
    CHECK(lengths({"hr:0, type = 'u32'", "hr:2"}) == std::array{2, 1, 8});
    CHECK(lengths({"coil:0"}) == std::array{1, 8, 41});
}

TEST_CASE("a longer read stays within the device's limits") {
    CHECK(longest_of_first(scan_plan_of({"hr:0"}, "url = 'tcp://plc'\nmax_gap = 2")) == 3);
    CHECK(longest_of_first(scan_plan_of({"hr:0"}, "url = 'tcp://plc'\nmerge = false")) == 1);
    CHECK(longest_of_first(scan_plan_of({"hr:0"}, "url = 'tcp://plc'\nmax_registers = 4")) == 4);
    CHECK(longest_of_first(scan_plan_of({"hr:65534"})) == 2);
}

TEST_CASE("a longer read stops short of what the device has refused") {
    Holes holes;
    holes.refused({Table::holding_register, 2, 1});
    CHECK(longest_of_first(scan_plan_of({"hr:0"}, without_ids, holes)) == 2);
    holes = {};
    holes.avoids_gaps = true;
    CHECK(longest_of_first(scan_plan_of({"hr:0"}, without_ids, holes)) == 1);
}

TEST_CASE("the last run of a request is the adjacent registers behind its last gap") {
    CHECK(scan_plan_of({"hr:0", "hr:2", "hr:5", "hr:6, type = 'u32'"}).blocks.at(0).last_run ==
          Span{Table::holding_register, 5, 3});
    CHECK_FALSE(scan_plan_of({"hr:0", "hr:1"}).blocks.at(0).last_run);
    CHECK_FALSE(scan_plan_of({"hr:0, scale_factor = 'hr:5'"}).blocks.at(0).last_run);
    CHECK_FALSE(scan_plan_of({"coil:0", "coil:5"}).blocks.at(0).last_run);
}

}  // namespace pollgate::modbus
