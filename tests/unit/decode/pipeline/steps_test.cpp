// Steps 1 to 8 and 10, each through the whole engine.
#include <doctest/doctest.h>
#include <fmt/core.h>

#include "decode/pipeline/conversion.hpp"
#include "tests/unit/story.hpp"

namespace pollgate {
namespace {

TEST_CASE("an invalid reading is bad, and its code says on which side") {
    CHECK(told("valid = { min = 10, max = 20 }", "10; 9; 21; 20") == "@0 10; @1 null 17; @2 null 18; @3 20");
    CHECK(told("type = 'i16', invalid = [0x8000, 99]", "-32768; 1; 99") == "@0 null 16; @1 1; @2 null 16");
    CHECK(told("type = 'f32'", R"(1.5; "nan"; 2; "-inf")") == "@0 1.5; @1 null 16; @2 2; @3 null 16");
}

TEST_CASE("the worse of the device's and the pipeline's quality stands, and of equals the device's") {
    const auto tag = "valid = { max = 9 }, status = { format = 'opc_da', address = 'hr:1' }";
    CHECK(told(tag, "1 status 216; 10 status 216; 10 status 12; 1 status 80") ==
          "@0 1 216; @1 null 18; @2 null 12; @3 1 80");
    CHECK(told("status = { format = 'bit', address = 'di:0', good = false }", "1 status 0; 1 status 1") ==
          "@0 1; @1 null 0");
}

TEST_CASE("numbers come out as a person would work them out") {
    CHECK(told("scale = 0.1", "234; 3") == "@0 23.4; @1 0.3");
    CHECK(told("scale = 0.1, offset = -273.15", "2932") == "@0 20.05");
    CHECK(told("type = 'f32'", "230.1") == "@0 230.1");
    CHECK(told("range = { raw = [4000, 20000], eng = [100, 0] }", "4000; 8000; 20000") == "@0 100; @1 75; @2 0");
    CHECK(told("scale = 0.001, decimals = 2", "1005; 1014; 1015") == "@0 1.01; @2 1.02");
    CHECK(told("polynomial = [1, 0, 0.5], scale = 2", "3") == "@0 19");
    CHECK(told("scale_factor = 'hr:1'", "2301 scale_factor -1; 5 scale_factor 3; 5 scale_factor -32768") ==
          "@0 230.1; @1 5000; @2 null 16");
}

TEST_CASE("a 64-bit integer stays exact, through a deadband too") {
    CHECK(told("type = 'u64', deadband = 1", "18446744073709551612; 18446744073709551613; 18446744073709551614") ==
          "@0 18446744073709551612; @2 18446744073709551614");
    CHECK(told("type = 'f64', kind = 'CI'", "-2.5; -1e30") == "@0 -3; @1 -9223372036854775808 85");
}

TEST_CASE("each kind has its own value") {
    CHECK(told("address = 'coil:0', invert = true", "true") == "@0 false");
    CHECK(told("address = 'di:0', address_off = 'di:1'", "[1,0]; [0,0]; [0,1]; [1,1]") ==
          R"(@0 "on"; @1 "moving"; @2 "off"; @3 "error")");
    CHECK(told("type = 'u32', kind = 'TIA'", "1800000000") == R"(@0 "2027-01-15T08:00:00.000Z")");
    CHECK(told("type = 'i64', kind = 'time', time_unit = 'ms'", "1500; 9000000000000000") ==
          R"(@0 "1970-01-01T00:00:01.500Z"; @1 null 16)");
    CHECK(told("kind = 'TIR', scale = 60", "2") == "@0 120");
    CHECK(told("type = 'string', length = 2", R"("ab"; "ab"; "c")") == R"(@0 "ab"; @2 "c")");
}

TEST_CASE("platinum sensors follow the table of IEC 60751") {
    const std::vector<std::pair<double, double>> table{{18.52, -200}, {39.72, -150}, {60.26, -100}, {80.31, -50},
                                                       {119.40, 50},  {138.51, 100}, {175.86, 200}, {247.09, 400},
                                                       {313.71, 600}, {390.48, 850}};
    for (const double at_zero : {100, 1000}) {
        const Rules rules{.kind = Kind::analog, .rtd_ohms = at_zero};
        for (const auto& row : table) {
            const QualifiedValue qualified = convert(row.first * at_zero / 100, rules, 0);
            CHECK(qualified.code == Code::good);
            CHECK(std::abs(*as_double(qualified.value) - row.second) < 0.02);
        }
    }
    CHECK(told("type = 'f32', rtd = 'pt100'", "18.2; 100; 390.7; 0; 5000") ==
          "@0 null 17; @1 0; @2 null 18; @3 null 17; @4 null 18");
}

TEST_CASE("a value outside its bounds is invalid, clamped, flagged or dropped") {
    const auto with = [](const char* action) {
        return fmt::format("bounds = {{ min = 10, max = 20, action = '{}' }}", action);
    };
    CHECK(told(with("invalid"), "9; 20; 21") == "@0 null 17; @1 20; @2 null 18");
    CHECK(told(with("clamp"), "9; 20; 21") == "@0 10 85; @1 20; @2 20 86");
    CHECK(told(with("flag"), "9; 20; 21") == "@0 9 85; @1 20; @2 21 86");
    CHECK(told(with("drop"), "15; 99; 99; 16; 99; 99; 99; 99; 16") == "@0 15; @3 16; @6 16 68; @8 16");
    CHECK(told(with("drop"), "99; 99; 99; 15") == "@2 null 18; @3 15");
}

TEST_CASE("the filter moves by its weight or by the time that has passed") {
    CHECK(told("filter = { k = 0.5 }", "8; 0; 0; 0") == "@0 8; @1 4; @2 2; @3 1");
    CHECK(told("filter = { tau = '5s' }, decimals = 2", "0; @5 100; @15 100") == "@0 0; @5 63.21; @15 95.02");
    CHECK(told("filter = { k = 0.5 }, kind = 'integer'", "0; 3; 3; 3") == "@0 0; @1 2; @3 3");
}

TEST_CASE("a filter that has arrived stops publishing") {
    Story story("filter = { k = 0.5 }");
    story.tell("100");
    for (int i = 0; i < 60; ++i) story.tell("0");
    CHECK(story.engine().published(story.x()).sample.value == Value{0.0});
}

TEST_CASE("a hard error starts the filter afresh, and a short outage does not") {
    CHECK(told("filter = { k = 0.5 }", "0; down; 8") == "@0 0; @1 0 68; @2 4");
    CHECK(told("filter = { k = 0.5 }", "0; down; @9 8") == "@0 0; @1 0 68; @6 null 24; @9 8");
}

TEST_CASE("the deadband holds a value unless it moves by more, is absorbed, or changes its code") {
    CHECK(told("scale = 0.1, deadband = 0.3", "1; 4; 5; 2") == "@0 0.1; @2 0.5");
    CHECK(told("deadband = '10%', range = { raw = [0, 100], eng = [0, 50] }", "0; 10; 11") == "@0 0; @2 5.5");
    CHECK(told("deadband = 5, absorb = { value = 0, range = 1 }", "3; 2; 1; 0; 2") == "@0 3; @2 0");
    CHECK(told("deadband = 5, bounds = { max = 10, action = 'flag' }", "10; 11; 12; 9") == "@0 10; @1 11 86; @3 9");
}

TEST_CASE("a limit is entered strictly beyond it, and left once back by the hysteresis") {
    CHECK(told("limits = { very_low = 5, low = 10, hysteresis = 2 }", "10; 4; 6; 7; 11; 12") ==
          "@0 10; @1 4 very_low; @2 6 very_low; @3 7 low; @4 11 low; @5 12");
    CHECK(told("limits = { high = 10, hysteresis = 2, centered = true }", "12; 13; 9; 8") ==
          "@0 12; @1 13 high; @2 9 high; @3 8");
    CHECK(told("limits = { very_low = 0, high = 50, very_high = 100, hysteresis = '5%' }", "51; 46; 45") ==
          "@0 51 high; @1 46 high; @2 45");
    CHECK(told("scale = 0.1, limits = { high = 0.3, hysteresis = 0.1 }", "3; 4; 2") == "@0 0.3; @1 0.4 high; @2 0.2");
    CHECK(told("limits = { low = 10, high = 11, critical_high = 20, hysteresis = 5 }", "21; 9; 12") ==
          "@0 21 critical_high; @1 9 low; @2 12 high");
}

TEST_CASE("a value that changes the limit state passes the deadband") {
    CHECK(told("limits = { high = 10 }, deadband = 3", "9; 10; 12; 13; 10") == "@0 9; @2 12 high; @4 10");
    CHECK(told("limits = { low = 10, hysteresis = 1 }, deadband = 3", "10; 9; 10; 11") == "@0 10; @1 9 low; @3 11");
    const std::string moving = "address = 'hr:0', deadband = 5, limits.high = 'top' }, { name = 'top', ";
    CHECK(told("{ name = 'x', " + moving + "address = 'hr:1' }", "top=20; 10; 14; top=12") == "@1 10; @3 14 high");
    CHECK(told("{ name = 'x', " + moving + "address = 'hr:1' }", "top=20; 14; 10; top=12") == "@1 14; @3 10");
    // What is computed from the tag follows it, even if it was worked out before the limit.
    CHECK(told("{ name = 'x', expression = 'a + 0 * b' }, { name = 'b', address = 'hr:1' }, { name = 'a', " + moving +
                   "expression = 'x * 0 + b' }",
               "b=20; a=10; a=14; b=12") == "@1 10; @3 14");
}

TEST_CASE("an integer that cannot hold its value is uncertain, whichever step made it") {
    const std::string most = "@0 9223372036854775807 86";
    CHECK(told("type = 'u64', kind = 'integer', scale = 10", "4611686018427387904; 1") == most + "; @1 10");
    CHECK(told("type = 'u64', kind = 'integer', filter.k = 0.5", "1; 18446744073709551615").ends_with(" 86"));
    CHECK(told("{ name = 'x', expression = 'a * 1e30', kind = 'integer' }, { name = 'a', address = 'hr:0' }", "a=1") ==
          most);
}

TEST_CASE("a limit that is another tag is checked as soon as that changes") {
    const auto tags =
        "{ name = 'x', address = 'hr:0', limits = { low = 5, high = 'y' } },"
        "{ name = 'y', address = 'hr:1', invalid = [0], allow_override = true }";
    CHECK(told(tags, "10; y=20; y=9; y=4; y=20; y=0; y:force 8") ==
          "@0 10 problem; @1 10; @2 10 high; @3 10 problem; @4 10; @5 10 problem; @6 10 high");
}

TEST_CASE("the rate is measured before the deadband") {
    CHECK(told("rate = { rise = 5, fall = 2 }, deadband = 100", "10; 14; 19; 19; @5 15; @9 15") ==
          "@0 10; @2 10 rising; @3 10; @5 10 falling; @9 10");
    CHECK(told("rate = { rise = 5 }, invalid = [9]", "0; 9; 50") == "@0 0; @1 null 16; @2 50");
}

TEST_CASE("on_fault says what a bad tag shows") {
    const std::string tag = "scale = 2, valid = { max = 9 }, limits = { high = 1 }, on_fault = ";
    CHECK(told(tag + "'default', default = 7", "1; 10") == "@0 2 high; @1 7 72 default");
    CHECK(told(tag + "'last', default = 7", "10; 1; 10; 11; down; @20") == "@0 7 76 default; @1 2 high; @2 2 68");
    CHECK(told(tag + "'last'", "10") == "@0 null 18");
    CHECK(told(tag + "'raw'", "10; 11; down; @20") == "@0 20 18; @1 22 18; @7 null 24");
}

TEST_CASE("an override hides readings, and release shows the latest") {
    const auto tag = "default = 7, allow_override = true, limits = { high = 1 }";
    CHECK(told(tag, "force 5; 2; default; 3; release") == "@0 5 216; @2 7 72 default; @4 3 high");
    CHECK(told(tag, "force 5; release") == "@0 5 216; @1 null 32");
    CHECK(told(tag, "force true; force 1.5; force") ==
          "! true is not a whole number; ! 1.5 is not a whole number; ! force needs a value");
    CHECK(told("", "force 5") == "! the tag needs allow_override = true");
    CHECK(told("allow_override = true", "default") == "! the tag has no default");
    CHECK(told("default = 7, use_default = true", "@2 1; down; @20 release") ==
          "@2 7 72 default; ! the tag has use_default = true in the configuration");
}

TEST_CASE("only changes go out, unless asked otherwise") {
    CHECK(told("", "1; 1; 2") == "@0 1; @2 2");
    CHECK(told("publish = 'always'", "1; 1") == "@0 1; @1 1");
    CHECK(told("heartbeat = '10s'", "@15 1; @20 2; @45") == "@15 1; @20 2; @30 2; @40 2");
    CHECK(told("ack_changes = true, invalid = [9]", "1; 9; 1; 2; 1; ack") ==
          "@0 1; @1 null 16; @2 1; @3 2 unacked_value; @4 1 unacked_value; @5 1");
}

}  // namespace
}  // namespace pollgate
