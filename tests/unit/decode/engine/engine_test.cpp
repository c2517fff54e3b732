// Device states, computed tags, totals, and what lasts over a reload or a restart.
#include <doctest/doctest.h>

#include "tests/unit/story.hpp"

namespace pollgate {
namespace {

constexpr const char* inputs =
    ", { name = 'a', address = 'hr:0', invalid = [99], allow_override = true, deadband = 0 },"
    "{ name = 'b', address = 'hr:1' }";

std::string computed(const std::string& keys) { return "{ name = 'x', " + keys + " }" + inputs; }

std::string total(const std::string& on_fault) {
    return computed("total = { of = 'a', per = '1s', on_fault = '" + on_fault + "' }");
}

TEST_CASE("a device in trouble takes its tags along, and they stay so until they are read") {
    CHECK(told("limits = { high = 1 }", "5; down; @10 up; @12 5") == "@0 5 high; @1 5 68 high; @6 null 24; @12 5 high");
    CHECK(told("", "down; @3 5") == "@0 null 24; @3 5");
    CHECK(told("invalid = [9]", "9; down; @10") == "@0 null 16; @6 null 24");
    CHECK(told("", "5; down; down; @4 up; @20") == "@0 5; @1 5 68");
}

TEST_CASE("a device can be switched off") {
    CHECK(told("", "5; stop; down; start; 5") == "@0 5; @1 null 28; @4 5");
    CHECK(told("", "stop; start; down") == "@0 null 28; @2 null 24");
    CHECK(told("", "@1 start; 5", "enabled = false") == "@0 null 28; @2 5");
}

TEST_CASE("a simulated device makes up a value each period, which is never good") {
    Story story("type = 'f32', limits = { high = -1 }", "simulate = true");
    story.tell("@0");
    const Published first = story.engine().published(story.x());
    story.tell("@3.5");
    const Published& later = story.engine().published(story.x());
    CHECK(later.seq == first.seq + 3);
    CHECK(later.sample.code == Code::simulated);
    CHECK(later.sample.limit == Limit::none);
}

TEST_CASE("a computed tag waits for all its inputs, and inherits their quality") {
    const auto tags = computed("expression = 'a / b', inputs = { a = 'a', b = 'b' }");
    CHECK(told(tags, "a=6; b=3; down; @8 a=6; b=2") == "@1 2; @2 2 88; @7 null 24; @9 3");
    CHECK(told(tags, "a=6; b=0; b=3; b=0; a=99") == "@1 null 0 math_error; @2 2; @3 2 68 math_error; @4 null 16");
    CHECK(told(tags, "b=2; a:force 4; a=4; a:release") == "@1 2 input_forced; @3 2");
    CHECK(told(tags, "a=6; b=3; stop; start; a=6; b=3") == "@1 2; @2 null 28; @5 2");
}

TEST_CASE("a computed tag runs once for each scan, and its filter moves at each reading") {
    CHECK(told(computed("expression = 'a', inputs = { a = 'a' }, filter = { k = 0.5 }"), "a=0; a=8; a=8; a=4") ==
          "@0 0; @1 4; @2 6; @3 5");
    const auto diamond = computed("expression = 'y - z', inputs = { y = 'y', z = 'z' }") +
                         ", { name = 'y', expression = '2 * z', inputs = { z = 'z' } }"
                         ", { name = 'z', expression = 'a + 0.1', inputs = { a = 'a' } }";
    CHECK(told(diamond, "a=1; a=2") == "@0 1.1; @1 2.1");
}

TEST_CASE("a computed result that stays out of bounds does not leave the old one looking good") {
    const auto tags = computed("expression = 'a', inputs = { a = 'a' }, bounds = { max = 5, action = 'drop' }");
    CHECK(told(tags, "a=1; a=9; a=9; a=9") == "@0 1; @3 1 68");
}

TEST_CASE("a computed tag is never good while an input is not") {
    const std::string copy = "expression = 'a', inputs = { a = 'a' }";
    CHECK(told(computed(copy), "a:force 5; a:release; a=1") == "@0 5 input_forced; @1 null 32; @2 1");
    CHECK(told(computed(copy + ", bounds = { max = 5, action = 'drop' }"), "a=1; a=9; down") == "@0 1; @2 1 88");
}

TEST_CASE("a fault behind a computed tag ends none of its alarms, and a standstill ends its rate") {
    const std::string tags =
        "{ name = 'a', address = 'hr:0', invalid = [99], on_fault = 'default', default = 0 },"
        "{ name = 'x', expression = 'a', inputs = { a = 'a' }, ";
    CHECK(told(tags + "limits = { high = 5 }, alarm = { on = ['high'] } }", "a=9; a=99; down; @9 a=1") ==
          "@0 9 high alarm high (active); @1 0 88 alarm high (active); @9 1");
    CHECK(told(tags + "rate = { rise = 5 } }", "a=0; a=9; a=9") == "@0 0; @1 9 rising; @2 9");
}

TEST_CASE("a total holds when what is behind its input is simulated or on hold") {
    const auto of = [](const std::string& y) {
        return computed("total = { of = 'y', per = '1s' }") + ", { name = 'y', " + y + " }";
    };
    CHECK(told(of("expression = 'a', inputs = { a = 'a' }"), "@3", "simulate = true") == "@0 0 64");
    CHECK(told(of("total = { of = 'a', per = '1s' }"), "a=1; a=1; down; @30 a=1") ==
          "@0 0; @2 1 64; @30 1 gap missed 28");
}

TEST_CASE("a computed tag follows an input on another device") {
    const auto other = "[[device]]\nname = 'e'\nurl = 'tcp://127.0.0.1:2'\ntag = [{ name = 'v', address = 'hr:0' }]";
    CHECK(told("expression = 'v > 1', inputs = { v = 'e/v' }, kind = 'digital'", "e/v=2; stop; e/v=0; start; e:down",
               other) == "@0 true; @1 null 28; @3 false; @4 false 88");
}

TEST_CASE("a total holds, remembers or runs on while its input is at fault") {
    CHECK(told(total("hold"), "a=2; @10 a=99; @20 a=3; @30 down; @50 a=3; a=3") ==
          "@0 0; @10 20 64; @20 20 gap missed 10; @30 50 64 missed 10; @50 50 gap missed 30; @51 53 missed 30");
    CHECK(told(total("memory"), "a=2; @10 a=99; @20 a=3; @21 down; @23.5 a=1") ==
          "@0 0; @10 20 68; @20 40; @21 43 68; @22 46 68; @23 49 68; @23.5 50.5");
    CHECK(told(total("run"), "a=2; @10 a=99; @12 a=3") == "@0 0; @10 null 16; @12 218");
    CHECK(told(total("memory"), "a=2; stop; @10 start; a=2; a=2") ==
          "@0 0; @1 null 28; @11 2 gap missed 10; @12 4 missed 10");
}

TEST_CASE("a total moves on while a computed input stays the same, and not while that is cut off") {
    const auto tags =
        computed("total = { of = 'y', per = '1s' }") + ", { name = 'y', expression = '2 * a', inputs = { a = 'a' } }";
    CHECK(told(tags, "a=1; a=1; a=1; down; @6 a=1") == "@0 0; @1 2; @2 4; @3 6 64; @6 6 gap missed 3");
    Story story(tags);
    story.tell("a=1; b=1");
    const ReadTime again{story.now().steady, story.now()};
    CHECK_FALSE(story.engine().confirm(*story.engine().find_tag("d/a"), again));
    CHECK(story.engine().confirm(*story.engine().find_tag("d/b"), again));
}

TEST_CASE("reset starts a total again, through its deadband") {
    CHECK(told(computed("total = { of = 'a', per = '1s' }, deadband = 5"),
               "a=2; @3 a=2; @4 reset; @7 a=2; reset; a:reset") ==
          "@0 0; @3 6; @4 0 counter_reset; @7 6; @8 0 counter_reset; ! the tag is not a total or a counter");
    CHECK(told(computed("total = { of = 'a', per = '1s' }, deadband = 50"), "a=2; @30 a=2; @31 a=2; reset") ==
          "@0 0; @30 60; @32 0 counter_reset");
}

/// The story of x before a restart, and after it.
std::string over_a_restart(const std::string& tags, const std::string& before, const std::string& after) {
    Story first(tags);
    first.tell(before);
    Story second(tags);
    const Moment later{{}, first.now().wall + 10s};
    CHECK_FALSE(second.engine().restore(second.x(), first.engine().save(first.x(), first.now()), later));
    return second.tell(after);
}

TEST_CASE("totals, overrides, blocks and unacknowledged alarms last over a restart") {
    CHECK(over_a_restart(total("hold"), "a=2; @10 a=2", "@5 a=1; a=1") == "@5 20 gap missed 15; @6 21 missed 15");
    CHECK(over_a_restart("allow_override = true, type = 'u64'", "force 18446744073709551615", "@0") ==
          "@0 18446744073709551615 216");
    CHECK(over_a_restart("allow_override = true, default = 3", "default", "@0") == "@0 3 72 default");
    CHECK(over_a_restart("", R"(block "1m")", "1; @99") == "@0 1 alarm_blocked; @50 1");
    const auto alarmed = "limits = { high = 5 }, alarm = { on = ['high'], ack = true }";
    CHECK(over_a_restart(alarmed, "9; 1", "1") == "@0 1 alarm high (ended, unacknowledged)");
    CHECK(over_a_restart(alarmed, "9; ack", "down; 9") ==
          "@0 null 24 alarm high (active); @1 9 high alarm high (active)");
}

TEST_CASE("an active alarm and an unacknowledged value last over a restart") {
    const auto alarmed = "limits = { high = 5 }, alarm = { on = ['high'], delay = '2s' }";
    CHECK(over_a_restart(alarmed, "9; @5", "down; 9; 1") ==
          "@0 null 24 alarm high (active); @1 9 high alarm high (active); @2 1");
    CHECK(over_a_restart("ack_changes = true", "1; 2", "2; ack") == "@0 2 unacked_value; @1 2");
}

TEST_CASE("the first sample after a restart says that an alarm has ended, even one that is no longer configured") {
    for (const char* keys : {"limits = { high = 5 }, alarm = { on = ['high'] }", ""}) {
        Story story(keys);
        Engine& engine = story.engine();
        CHECK_FALSE(engine.restore(0, R"({"active":["high"]})", story.now()));
        engine.device_answered(0, story.now());
        engine.read(0, {std::int64_t{1}}, {story.now().steady, story.now()});
        const Changes& changes = engine.settle(story.now());
        CHECK(changes.tags.at(0).alarm_before == Alarm{{Condition::high}, true, true});
        CHECK_FALSE(engine.published(0).sample.alarm);
        CHECK_FALSE(changes.to_save.empty());
        CHECK(engine.save(0, story.now()).empty());
    }
}

TEST_CASE("a device's substitute value neither ends nor raises an alarm, nor one of a tag computed from it") {
    const std::string status = "status = { address = 'hr:1', format = 'profibus_pa' }";
    const std::string alarm = "limits = { high = 5 }, alarm = { on = ['high', 'invalid'] }";
    CHECK(told(status + ", " + alarm, "9 status 128; 0 status 72; 0 status 128; 9 status 76") ==
          "@0 9 high alarm high (active); @1 0 72 alarm high (active); @2 0; @3 9 76 high");
    CHECK(told(status + ", " + alarm, "0 status 16; 0 status 72") ==
          "@0 null 16 alarm invalid (active); @1 0 72 alarm invalid (active)");
    CHECK(told("{ name = 'a', address = 'hr:0', " + status + " }, { name = 'x', expression = 'a', inputs.a = 'a', " +
                   alarm + " }",
               "a=9 status 128; a=0 status 72") == "@0 9 high alarm high (active); @1 0 88 alarm high (active)");
}

TEST_CASE("a write suspends the limits of an AO, but not those of a TOR") {
    for (const std::string kind : {"AO", "TOR"}) {
        Story story("writable = true, limits = { high = 5 }, alarm = { on = ['high'] }, kind = '" + kind + "'");
        story.tell("1");
        story.engine().write_started(story.x());
        CHECK(story.tell("9") == (kind == "AO" ? "@1 9 transient" : "@1 9 high transient alarm high (active)"));
    }
}

TEST_CASE("a total from memory is initial while it has nothing to remember") {
    CHECK(told(total("memory"), "down; up; a=0; down") == "@0 0 76; @2 0; @3 0 68");
}

TEST_CASE("the first release's saved state is still understood") {
    Story story(
        computed("total = { of = 'a' }, allow_override = true, alarm = { on = ['change', 'invalid'], ack = true }"));
    const std::string saved = R"({"total":12.5,"force":3,"blocked":true,"unacked":["change"],"active":["invalid"]})";
    CHECK_FALSE(story.engine().restore(story.x(), saved, story.now()));
    CHECK(story.engine().save(story.x(), story.now()) ==
          R"({"total":12.5,"total_time":"1970-01-01T00:00:00.000Z","total_of":"a per 3600 s",)"
          R"("force":3,"blocked":true,"source":"the total of a",)"
          R"("unacked":["change"],"active":["invalid"],"saved":"1970-01-01T00:00:00.000Z"})");
}

TEST_CASE("saved state that no longer fits is named, not applied") {
    Story story("");
    CHECK(story.engine().restore(story.x(), R"({"total":7,"force":1})", story.now()) ==
          "its total of 7 is dropped, since it is no longer a total; its force command is dropped: the tag needs "
          "allow_override = true");
    CHECK(story.tell("2") == "@0 2");
}

TEST_CASE("a reload keeps the state and the timers of what did not change") {
    const std::string x =
        "{ name = 'x', address = 'hr:0', limits = { high = 5 }, alarm = { on = ['high'], delay = '9s' } }";
    Story story(x + ", { name = 'gone', address = 'hr:1' }");
    story.tell("7");
    const Reload reload =
        story.engine().reload(plant_of("{ name = 'new', address = 'hr:2' }, " + x, "timeout = '3s'"), story.now());
    CHECK(reload.tag_kept == std::vector{false, true});
    CHECK(reload.removed_tags == std::vector<TagId>{1});
    CHECK(story.tell("7; @10") == "@9 7 high alarm high (active)");
}

TEST_CASE("after a reload a changed tag follows its device, and a stopped device stays stopped") {
    Story story("");
    story.tell("7; down");
    story.engine().reload(plant_of("scale = 2"), story.now());
    CHECK(story.tell("@2; 7; stop") == "@1 null 24; @3 14; @4 null 28");
    story.engine().reload(plant_of("scale = 2", "unit_id = 9"), story.now());
    CHECK(story.engine().status(0).state == DeviceState::off);
}

TEST_CASE("a total adds nothing while a reload's new connection is being made") {
    const auto other = [](const std::string& port) {
        return "[[device]]\nname = 'e'\nurl = 'tcp://127.0.0.1:" + port + "'\ntag = [{ name = 'v', address = 'hr:0' }]";
    };
    const auto tag = "total = { of = 'e/v', per = '1s' }";
    Story story(tag, other("2"));
    story.tell("e/v=5; @2");
    story.engine().reload(plant_of(tag, other("3")), story.now());
    CHECK(story.tell("@60 e/v=5") == "@60 10 gap missed 58");
}

TEST_CASE("a cause names the rule and the numbers") {
    const auto cause = [](const std::string& tags, const std::string& steps) {
        Story story(tags);
        story.tell(steps);
        return story.engine().cause(story.x());
    };
    CHECK(cause("", "1").empty());
    CHECK(cause("valid = { min = 3600 }", "0") == "raw 0 is below valid.min (3600)");
    CHECK(cause("scale = 2, bounds = { max = 5 }, on_fault = 'default', default = 0", "3") ==
          "6 is above bounds.max (5); showing the default");
    CHECK(cause("", "1; down") == "the link is down");
    CHECK(cause(computed("expression = 'a + b', inputs = { b = 'b', a = 'a' }"), "b=1; a=99") ==
          "its input d/a is bad sensor_failure");
}

}  // namespace
TEST_CASE("during a write, only that write itself gives the old reading time for the read-back") {
    Story story("writable = true");
    story.tell("7");
    Engine& engine = story.engine();
    const auto code_after = [&](Duration wait) {
        engine.settle({story.now().steady + wait, story.now().wall});
        return engine.published(story.x()).sample.code;
    };
    engine.write_started(story.x());
    REQUIRE(code_after(0s) == Code::good);
    SUBCASE("its own write") {
        engine.outdate_by_write(story.x(), story.now().steady);
        CHECK(code_after(199ms) == Code::good);
        CHECK(code_after(200ms) == Code::last_usable);
    }
    SUBCASE("any other cause") {
        engine.outdate(story.x(), "its status word changed", story.now().steady);
        CHECK(code_after(0s) == Code::last_usable);
    }
}

}  // namespace pollgate
