// States, counters, frozen values, guards and the functions of expressions.
#include <doctest/doctest.h>
#include <fmt/core.h>
#include <rapidcheck.h>

#include "decode/pipeline/expression.hpp"
#include "decode/pipeline/operand.hpp"
#include "tests/unit/story.hpp"

namespace pollgate {
namespace {

const std::string model_guard = "{ name = 'g', address = 'hr:90', valid = { min = 103, max = 103 }, guard = true }";
const std::string life_guard = "{ name = 'life', address = 'hr:91', frozen_after = '2.5s', guard = true }";

std::string beside(const std::string& keys, const std::string& others) {
    return fmt::format("{{ name = 'x', {} }}, {}", keys, others);
}

TEST_CASE("a label stands for its code in a default, a forced value, a setpoint and an alarm") {
    const std::string states = "states = { 0 = 'off', 1 = 'on', 4 = 'fault', 5 = 'fault' }, ";
    CHECK(told(states + "alarm = { on = ['is:fault'] }", "0; 4; 5; 7") ==
          "@0 0; @1 4 alarm is:fault (active); @2 5 alarm is:fault (active); @3 7");
    CHECK(told(states + "default = 'on', allow_override = true", R"(0; default; force "off")") ==
          "@0 0; @1 1 72 default; @2 0 216");
    CHECK(told("address = 'coil:0', states = { 0 = 'shut', 1 = 'open' }, allow_override = true", R"(force "open")") ==
          "@0 true 216");

    const Rules rules = *plant_of(states + "writable = true, write = { min = 1 }")->tags.at(0).rules;
    CHECK(*encode_setpoint(std::string("on"), rules, 0) == std::vector<std::uint16_t>{1});
    CHECK(encode_setpoint(std::string("off"), rules, 0).why() == "0 is below the minimum of 1");
    CHECK(encode_setpoint(std::string("fault"), rules, 0).why().ends_with("both 4 and 5; give the number"));
    CHECK(encode_setpoint(std::string("up"), rules, 0).why().ends_with("which are off, on, fault"));
}

TEST_CASE("a counter that dips or steps back keeps its last accepted reading") {
    CHECK(told("counter = true", "100; 0; 99; 100; 101") == "@0 100; @1 100 68; @3 100; @4 101");
    CHECK(told("counter = true, invalid = [7]", "100; 7; 0; down; @20 0; 101") ==
          "@0 100; @1 null 16; @2 100 68; @8 null 24; @20 100 68; @21 101");
}

TEST_CASE("max_rate allows more, the longer ago the last accepted reading was") {
    const std::string counter = "counter = { max_rate = 10 }";
    CHECK(told(counter, "100; 110; 121; 121") == "@0 100; @1 110; @2 110 68; @3 121");
    CHECK(told(counter, "100; 100; 100; 125; 101") == "@0 100; @3 100 68; @4 101");
    CHECK(told("scale = 0.1, counter = { max_rate = 0.1 }", "2; 3; 4") == "@0 0.2; @1 0.3; @2 0.4");
}

TEST_CASE("a new level must last and rise, and only the sample that accepts it is flagged") {
    const std::string counter = "counter = { confirm = '2s' }";
    CHECK(told(counter, "100; 60000; 101; 102; 103; 103") ==
          "@0 100; @1 60000; @2 60000 68; @4 103 counter_reset; @5 103");
    CHECK(told(counter, "100; 0; 0; 0; 0; 1") == "@0 100; @1 100 68; @5 1 counter_reset");
    CHECK(told(counter, "100; 5; 6; 2; 3; 4") == "@0 100; @1 100 68; @5 4 counter_reset");
    CHECK(told(counter, "100; 5; 6; 100; 7; 8") == "@0 100; @1 100 68; @3 100; @4 100 68");
    CHECK(told("counter = { confirm = '2s', resets = true }", "100; 0; 0; 0; down") ==
          "@0 100; @1 100 68; @3 0 counter_reset; @4 0 68");
    CHECK(told("counter = true", "100; 0; reset; 0") == "@0 100; @1 100 68; @3 0 counter_reset");
}

TEST_CASE("an outage counts for little towards the confirmation of a new level") {
    const std::string counter = "counter = { confirm = '3s', resets = true }";
    CHECK(told(counter, "100; 0; down; @20 0; 101") == "@0 100; @1 100 68; @7 null 24; @20 100 68; @21 101");
    CHECK(told(counter, "100; 0; down; @20 0; 0; 0; 0").ends_with("@20 100 68; @23 0 counter_reset"));
    CHECK(told(counter + ", invalid = [7]", "100; 0; 7; @20 0").ends_with("@20 100 68"));
    CHECK(told(counter + ", frozen_after = '1.5s'", "100; 0; 0; 0; 0").ends_with("@4 0 68 counter_reset"));
    const auto computed = beside("expression = 'y', " + counter, "{ name = 'y', address = 'hr:0' }");
    CHECK(told(computed, "y=100; y=0; down; @20 y=0; y=0; y=0; y=0").ends_with("@20 100 68; @23 0 counter_reset"));
}

TEST_CASE("a wrap at the type's width is accepted at once if it fits max_rate") {
    CHECK(told("counter = { max_rate = 10 }", "65530; 4") == "@0 65530; @1 4 counter_reset");
    CHECK(told("counter = { max_rate = 10 }", "65530; 5") == "@0 65530; @1 65530 68");
    CHECK(told("counter = true", "65535; 0") == "@0 65535; @1 65535 68");
    CHECK(told("type = 'i16', scale = 0.1, counter = { max_rate = 0.1 }", "32767; -32768") ==
          "@0 3276.7; @1 -3276.8 counter_reset");
    CHECK(told("type = 'bcd16', counter = { max_rate = 2 }", "9999; 1") == "@0 9999; @1 1 counter_reset");
    CHECK(told("address = 'hr:0.4-7', counter = { max_rate = 1 }", "15; 0") == "@0 15; @1 0 counter_reset");
    CHECK(told("type = 'u64', counter = { max_rate = 1 }", "18446744073709551615; 0") ==
          "@0 18446744073709551615; @1 0 counter_reset");
}

TEST_CASE("a counter's samples never fall, but for one that says so") {
    CHECK(rc::check([] {
        Story story(*rc::gen::element<std::string>("counter = { confirm = '2s' }, deadband = 1",
                                                   "counter = { confirm = '1s', max_rate = 3, resets = true }"));
        double before = 0;
        for (int i = 0; i < 60; ++i) {
            story.tell(
                *rc::gen::element<std::string>("0", "1", "2", "4", "50", "51", "65535", "down", "stop", "start"));
            const Sample& sample = story.engine().published(story.x()).sample;
            const double now = as_double(sample.value).value_or(before);
            RC_ASSERT(now >= before || sample.flags.has(Flag::counter_reset));
            before = now;
        }
    }));
}

TEST_CASE("a counter's last accepted reading lasts over a restart, unless it then counts something else") {
    const std::string counter = "scale = 0.5, counter = { max_rate = 1 }";
    Story first(counter);
    first.tell("200; 0");
    const auto saved = first.engine().save(first.x(), first.now());

    Story second(counter + ", unit = 'kWh'");
    second.tell("@10");
    CHECK_FALSE(second.engine().restore(second.x(), saved, second.now()));
    CHECK(second.tell("0; 230; 226") == "@11 100 68; @13 113");

    Story rescaled("scale = 0.05, counter = true");
    CHECK(rescaled.engine().restore(rescaled.x(), saved, rescaled.now()).value_or("").ends_with("the same counter"));
    CHECK(rescaled.tell("200") == "@0 10");

    // The clock was set back, so no time is known to have passed.
    Story third(counter);
    CHECK_FALSE(third.engine().restore(third.x(), saved, {Instant(), WallTime(-1h)}));
    CHECK(third.tell("0; 9000; 206") == "@0 100 68; @2 103");
}

TEST_CASE("a raw value that stands still is uncertain until it moves") {
    CHECK(told("frozen_after = '2.5s'", "5; 5; 5; 5; 6") == "@0 5; @2.5 5 68; @4 6");
    CHECK(told("frozen_after = '2.5s', deadband = 9", "5; 6; 5; 6; 5") == "@0 5");
    CHECK(told("frozen_after = '2.5s'", "5; down; @20 5; 6") == "@0 5; @1 5 68; @6 null 24; @20 5 68; @21 6");
}

TEST_CASE("no tag is better than its guard, and none is good again before it has been read again") {
    const auto plain = beside("address = 'hr:0'", model_guard);
    CHECK(told(plain, "5; g=101; 5; g=103; 6") == "@0 null 32; @1 null 16; @4 6");
    CHECK(told(plain, "g=103; 5; g=101; g=103; 5") == "@1 5; @2 null 16; @4 5");
    CHECK(told(plain, "g=103; 5; down; 6; g=103; 7") == "@1 5; @2 5 68; @3 6 68; @5 7");
    CHECK(told(beside("address = 'hr:0'", life_guard), "life=1; 5; life=1; 6; life=2; 6") ==
          "@1 5; @2.5 5 68; @3 6 68; @5 6");
}

TEST_CASE("a guard closes at the first reading that it drops") {
    const auto tags = beside("address = 'hr:0'",
                             "{ name = 'g', address = 'hr:9', guard = true, bounds = { max = 5, action = 'drop' } }");
    CHECK(told(tags, "g=1; 5; g=9; g=1; 5") == "@1 5; @2 5 68; @4 5");
}

TEST_CASE("valid.equals compares text, or a number as its type holds it") {
    const std::string text = "type = 'string', length = 4, valid.equals = 'SN123 '";
    CHECK(told(text, R"("SN123"; "SN124"; "")") == R"(@0 "SN123"; @1 null 16)");
    CHECK(told("type = 'f32', valid.equals = 0.1", "0.1; 0.2") == "@0 0.1; @1 null 16");
    CHECK(told("type = 'u64', valid.equals = 9007199254740993", "9007199254740993; 9007199254740992") ==
          "@0 9007199254740993; @1 null 16");
    for (const char* keys : {"type = 'string', length = 1, valid.equals = 'SN1'", "valid.equals = 70000",
                             "type = 'string', length = 1, valid.min = 1", "valid = { equals = 1, max = 2 }",
                             "type = 'string', length = 1, valid.equals = 1", "valid.equals = 'SN1'"}) {
        CAPTURE(keys);
        CHECK_THROWS(plant_of(keys));
    }
}

TEST_CASE("a reading under a guard that is not good leaves no trace") {
    CHECK(told(beside("address = 'hr:0', counter = true", model_guard), "g=103; 5; g=101; 9000; g=103; 6") ==
          "@1 5; @2 null 16; @5 6");
    CHECK(told(beside("address = 'hr:0', counter = true", life_guard), "life=1; 5; @3 9000; life=2; 6") ==
          "@1 5; @2.5 5 68; @3 9000 68; @5 6");
    const auto computed = beside("expression = 'y', counter = true", "{ name = 'y', address = 'hr:0' }, " + life_guard);
    CHECK(told(computed, "life=1; y=5; @3 y=9000; life=2; y=6").ends_with("; @5 6"));
    CHECK(told(beside("address = 'hr:0', on_fault = 'last'", model_guard), "g=101; 9000") == "@1 null 16");
}

TEST_CASE("a guard holds back computed tags and totals, and two guards do not hold each other for ever") {
    const std::string other =
        "[[device]]\nname = 'e'\nurl = 'tcp://127.0.0.1:2'\ntag = [{ name = 'y', address = 'hr:0' }]";
    CHECK(told(beside("expression = 'v', inputs = { v = 'e/y' }", model_guard), "g=103; e/y=5; g=101; g=103", other) ==
          "@1 5; @2 null 16; @3 5");
    CHECK(told(beside("total = { of = 'g', per = '1s' }", model_guard), "g=103; g=101; g=103") ==
          "@0 0; @1 null 16; @2 103 gap missed 1");
    CHECK(told(beside("address = 'hr:0', guard = true", model_guard), "1; g=103; 1; g=101; 1; g=103; 1") ==
          "@0 null 32; @2 1; @3 null 16; @6 1");
}

TEST_CASE("a reload that adds or removes a guard takes effect on the tags that it keeps") {
    Story story("{ name = 'x', address = 'hr:0' }");
    story.tell("5");
    story.engine().reload(plant_of(beside("address = 'hr:0'", model_guard)), story.now());
    CHECK(story.tell("@1; g=101; 5") == "@0 null 32; @2 null 16");
    story.engine().reload(plant_of("{ name = 'x', address = 'hr:0' }"), story.now());
    CHECK(story.tell("5") == "@4 5");
}

TEST_CASE("expressions round, divide and work on bits, and find the device's tags by name") {
    const auto result = [](const std::string& expression, const std::string& raw) {
        const auto samples = told(
            beside("expression = '" + expression + "'", "{ name = 's', address = 'hr:0', type = 'f64' }"), "s=" + raw);
        return samples.substr(3);
    };
    CHECK(result("floor(s * 100)", "4.35") == "435");
    CHECK(result("floor(s) * 100 + ceil(s) * 10 + trunc(s)", "-1.5") == "-211");
    CHECK(result("mod(s, 3)", "-7") == "-1");
    CHECK(result("mod(s, 0.1)", "0.3") == "0");
    CHECK(result("bit(s, 2) + bit(s, 4) * 2", "44") == "1");
    CHECK(result("band(shr(s, 2), 7)", "44") == "3");
    CHECK(result("bor(shl(s, 16), 5)", "65535") == "4294901765");
    CHECK(result("band(s, 255) + 1.e1", "-1") == "265");
    CHECK(result("(0.5 && 1) + (0.5 || 0) + s", "10") == "12");
    CHECK(Expression::compile({.expression = "sqrt (4)"}).why() == "write sqrt(...), with no space before (");
    for (const auto* broken : {"mod(s, 0)", "band(s, 1)", "shl(2, s)", "bit(1e300, s - 0.5)"}) {
        CHECK(result(broken, "0.5") == "null 0 math_error");
    }
    CHECK(told("{ name = 'x', expression = 'floor(floor / 2) + bit', inputs = { bit = 'floor' } }, "
               "{ name = 'floor', address = 'hr:0' }",
               "floor=5") == "@0 7");
}

}  // namespace
}  // namespace pollgate
