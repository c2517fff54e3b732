// A guard is read before the tags that it guards, and stops writes while it is not good.
#include <algorithm>

#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {
namespace {

/// Gives the command while the first request of the scan at 2 s is on the wire, and waits for its result.
CommandResult set_during_scan(Script& script, const std::string& tag) {
    script.run_until(2002ms);
    std::optional<CommandResult> result;
    script.world.runtime().take_command({Verb::set, tag, std::int64_t{9}},
                                        [&result](const CommandResult& given) { result = given; });
    script.run_until(10s);
    REQUIRE(result);
    return result.value_or(CommandResult{});
}

}  // namespace

TEST_CASE("a guard's request is the first of its scan") {
    Script script;
    script.add(0, 7);
    script.add(2000, 103, "guard = true");
    script.start();
    script.run_until(500ms);
    CHECK(script.requests() == "2000 0");
    CHECK(script.samples("t0") == "@0.0 7");
}

TEST_CASE("a guard with a long period is read first at the start and after an outage") {
    Script script;
    script.add(0, 7);
    script.add(2000, 103, "guard = true, poll = '1h', valid = { min = 103, max = 103 }");
    script.start();
    script.run_until(1500ms);
    CHECK(script.requests() == "2000 0 0");
    CHECK(script.samples("t0") == "@0.0 7");

    script.line.power_off(10s);
    script.unit.points.back().set(101);
    script.unit.points.front().set(8);
    script.run_until(30s);
    CHECK(script.state() == DeviceState::online);
    const auto samples = script.samples("t0");
    CHECK(samples.find(" 8") == std::string::npos);
    CHECK(samples.ends_with("sensor_failure"));
}

TEST_CASE("a device that takes over the address is never good, and gets no write") {
    for (const std::string period : {"1h", "1s"}) {
        // The connection ends at each moment of a scan, and between two.
        for (Duration swap = 1995ms; swap < 2050ms; swap += 2ms) {
            CAPTURE(period);
            CAPTURE(swap.count());
            Script script;
            script.add(0, 7);
            script.add(500, 7);
            script.add(1000, 7, "writable = true");
            script.add(2000, 103, "guard = true, valid.equals = 103, poll = '" + period + "'");
            script.start();
            script.run_until(swap);
            script.line.power_off(0s);
            for (Point& point : script.unit.points) point.set(8);
            script.world.runtime().take_command({Verb::set, "d/t1000", std::int64_t{9}}, [](const CommandResult&) {});
            script.run_until(5s);
            for (const char* tag : {"t0", "t500", "t1000"}) CHECK(script.values(tag) == "7");
            CHECK_FALSE(holds(script.requests(), "w"));
        }
    }
}

TEST_CASE("a device that takes over the address in the middle of a scan or a write is never good") {
    for (const Line::Kind kind : {Line::Kind::tcp, Line::Kind::without_ids, Line::Kind::rtu_over_tcp}) {
        for (Duration swap = 2000ms; swap < 2200ms; swap += 3ms) {
            CAPTURE(swap.count());
            Script script(kind);
            script.add(0, 7);
            script.add(500, 7);
            script.add(1000, 7, "writable = true");
            script.add(2000, 103, "guard = true, valid.equals = 103");
            script.start("request_gap = '20ms'");
            script.run_until(2000ms);
            script.world.runtime().take_command({Verb::set, "d/t1000", std::int64_t{7}}, [](const CommandResult&) {});
            script.run_until(swap);
            script.line.power_off(0s);
            for (Point& point : script.unit.points) point.set(8);
            script.requests();
            script.run_until(8s);
            for (const char* tag : {"t0", "t500", "t1000"}) CHECK(script.values(tag) == "7");
            CHECK_FALSE(holds(script.requests(), "w"));
        }
    }
}

TEST_CASE("a new connection costs one read of a guard that its scan does not begin with, and no quality") {
    for (const auto& [period, requests] : {std::pair("1h", "2000 0 0"), {"1s", "2000 0 2000 0"}}) {
        Script script;
        script.add(0, 7);
        script.add(2000, 103, fmt::format("guard = true, poll = '{}'", period));
        script.start();
        script.run_until(1500ms);
        script.requests();
        script.line.power_off(0s);
        script.run_until(3500ms);
        CHECK(script.requests() == requests);
        CHECK(script.troubles().empty());
    }
}

TEST_CASE("a guarded device that hangs up after each reply is read and written") {
    Script script;
    Point& value = script.add(0, 7);
    script.add(500, 7, "writable = true");
    script.add(2000, 103, "guard = true, poll = '1h'");
    script.add(3000, 103, "guard = true");
    script.line.on_reply = [&script](const Frame&) {
        schedule(steady_now(), [&script] { script.line.power_off(0s); });
    };
    script.start();
    script.run_until(1500ms);
    script.troubles();
    value.set(8);
    CHECK(set_during_scan(script, "d/t500").outcome == Outcome::ok);
    CHECK(script.values("t0") == "7 8");
    CHECK_FALSE(holds(script.troubles(), "t0@"));
}

TEST_CASE("a lost frame on a guarded device changes no quality, on any line") {
    for (const Line::Kind kind : every_kind) {
        for (const unsigned lost : {0U, 500U, 3000U}) {
            Script script(kind);
            script.add(0, 7);
            script.add(500, 7);
            script.add(2000, 103, "guard = true, poll = '1h'");
            script.add(3000, 104, "guard = true");
            script.start();
            script.run_until(1500ms);
            script.troubles();
            script.next_fault[lost] = Injected::lost_reply;
            script.run_until(10s);
            CHECK(script.troubles() == "");
        }
    }
}

TEST_CASE("a guard of another period vouches for each reply that it fits in") {
    for (const auto& [guard_poll, value_poll] : {std::pair("1h", "1s"), {"700ms", "2s"}}) {
        Script script;
        Point& value = script.add(0, 230, fmt::format("poll = '{}'", value_poll));
        Point& state = script.add(24, 1, fmt::format("guard = true, invalid = [7], poll = '{}'", guard_poll));
        script.start();
        script.run_until(1900ms);
        value.set(0);
        state.set(7);
        script.run_until(2050ms);
        value.set(231);
        state.set(1);
        script.run_until(5s);
        CHECK(script.values("t0") == "230 231");
    }
}

TEST_CASE("a reply that closes a guard counts even if a faster scan has read the guard since") {
    Script script;
    Point& state = script.add(0, 1, "guard = true, invalid = [7], poll = '100ms'");
    Point& value = script.add(5, 230);
    for (std::uint16_t address = 500; address <= 5000; address += 500) script.add(address, 1);
    script.start("request_gap = '20ms'");
    script.run_until(2900ms);
    // The trouble lasts for the one reply that holds both.
    bool is_over = false;
    script.other_fault = [&](modbus::Bytes pdu) {
        const bool is_hit = !is_over && std::ranges::equal(pdu, Octets{3, 0, 0, 0, 6});
        state.set(is_hit ? 7 : 1);
        value.set(is_hit ? 0 : 230);
        is_over = is_over || is_hit;
        return Injected::none;
    };
    script.run_until(6s);
    CHECK(script.values("t5") == "230");
    CHECK(holds(script.troubles(), "t0@"));
}

TEST_CASE("no write goes between the requests of a guard") {
    Script script;
    script.add(0, 103, "guard = true, status = { format = 'bit', address = 'hr:2000.0' }");
    script.add(500, 7, "writable = true");
    Point& status = script.add(2000, 1);
    script.start();
    script.run_until(1500ms);
    status.set(0);
    CHECK(set_during_scan(script, "d/t500").outcome == Outcome::rejected);
    CHECK_FALSE(holds(script.requests(), "w"));
}

TEST_CASE("a tag with a long period is read as soon as its guard recovers") {
    Script script;
    script.add(0, 7, "poll = '1h'");
    script.add(2000, 101, "guard = true, valid = { min = 103, max = 103 }");
    script.start();
    script.run_until(2500ms);
    script.unit.points.back().set(103);
    script.run_until(5s);
    CHECK(script.samples("t0").ends_with("sensor_failure; @3.0 7"));
}

TEST_CASE("a tag is not bad for a moment while the search for a hole delays its guard") {
    Script script;
    script.add(0, 7);
    script.add(2000, 103, "guard = true");
    script.add(2004, 1);
    script.unit.holes = {{2002, Unit::Hole::refused}};
    script.start();
    script.run_until(900ms);
    const auto samples = script.samples("t0");
    CHECK((samples == "@0.0 7" || samples == "@0.1 7"));
}

TEST_CASE("a new reading waits while a refusal keeps its scan from reading the guard") {
    Script script;
    Point& value = script.add(0, 7);
    Point& model = script.add(2000, 103, "guard = true, valid = { min = 103, max = 103 }");
    script.add(2004, 1);
    script.start();
    script.run_until(1500ms);
    script.samples("t0");
    // New firmware has another register map.
    value.set(8);
    model.set(101);
    script.unit.holes = {{2002, Unit::Hole::refused}};
    script.run_until(2500ms);
    CHECK(script.samples("t0") == "@2.0 sensor_failure");
}

TEST_CASE("no other register is read, and so perhaps cleared, while a guard's request is being split") {
    Script script;
    script.add(0, 7);
    script.add(2000, 103, "guard = true");
    script.add(2050, 1);
    script.unit.holes = {{2020, Unit::Hole::refused}};
    script.start();
    script.run_until(500ms);
    CHECK(script.requests() == "2000..2050 2000 0 2050");
    CHECK(script.samples("t0") == "@0.0 7");
}

TEST_CASE("a tag is not good while the guard's request goes unanswered") {
    Script script;
    Point& value = script.add(0, 7);
    script.add(2000, 103, "guard = true");
    script.start();
    script.run_until(1500ms);
    value.set(8);
    script.unit.holes = {{2000, Unit::Hole::silent}};
    script.world.on_sample = [&script](TagId tag) {
        if (tag == 0) CHECK(script.world.engine().published(tag).sample.code != Code::good);
    };
    script.run_until(30s);
    CHECK(script.state() == DeviceState::online);
    CHECK(script.world.engine().published(0).sample.code == Code::comm_failure);
}

TEST_CASE("a write that waits for the connection is rejected when the guard fails meanwhile") {
    Script script;
    script.add(0, 7, "writable = true, poll = '1h'");
    Point& model = script.add(2000, 103, "guard = true, valid = { min = 103, max = 103 }");
    script.start();
    script.run_until(1500ms);
    model.set(101);
    script.requests();
    const auto result = set_during_scan(script, "d/t0");
    CHECK(script.requests().find('w') == std::string::npos);
    CHECK(result.outcome == Outcome::rejected);
    CHECK(result.error == "not written: the guard d/t2000 is bad sensor_failure (low)");
}

TEST_CASE("a write that waits for the connection fails, and is not rejected, when a guarded device is lost") {
    // With the shorter max_age, the guard's reading is too old before the device's state changes.
    for (const std::string max_age : {"max_age = '1m'", "max_age = '1500ms'"}) {
        Script script;
        script.add(0, 7, "writable = true, poll = '1h', max_age = '2h'");
        script.add(2000, 103, "guard = true, " + max_age);
        script.start();
        script.run_until(1500ms);
        script.line.silence(1, 1h);
        CHECK(set_during_scan(script, "d/t0").outcome == Outcome::failed);
        CHECK(script.requests().find('w') == std::string::npos);
    }
}

TEST_CASE("no write follows a reply in which a guarding counter has fallen") {
    Script script;
    Point& uptime = script.add(0, 103, "guard = true, counter = true");
    script.add(500, 7, "writable = true");
    script.add(1000, 7);
    script.start();
    script.run_until(1500ms);
    uptime.set(2);
    CHECK(set_during_scan(script, "d/t500").outcome == Outcome::rejected);
    CHECK(script.requests().find('w') == std::string::npos);
}

TEST_CASE("no write goes out while a refused request with a guard is being split") {
    Script script;
    script.add(0, 103, "guard = true");
    script.add(1, 7);
    script.add(500, 7, "writable = true");
    script.start();
    script.run_until(1500ms);
    script.unit.holes[0] = Unit::Hole::refused;
    CHECK(set_during_scan(script, "d/t500").outcome == Outcome::rejected);
    CHECK(script.requests().find('w') == std::string::npos);
}

TEST_CASE("a reload that adds a guard recalls a write that waits for the connection") {
    Script script;
    script.world.add_unit(script.line, 2);
    const std::string neighbour =
        fmt::format("[[device]]\nname = 'n'\nurl = '{}'\nunit_id = 2\ntag = [{{ name = 'x', address = 'hr:0' }}]\n",
                    script.line.url());
    script.add(500, 7, "writable = true, write = { only = true }");
    const std::string unguarded = neighbour + script.toml();
    script.add(2000, 101, "guard = true, valid = { min = 103, max = 103 }");
    script.line.latency = 200ms;
    script.world.start(unguarded);
    script.run_until(2002ms);
    std::optional<Outcome> outcome;
    script.world.runtime().take_command({Verb::set, "d/t500", std::int64_t{9}},
                                        [&outcome](const CommandResult& given) { outcome = given.outcome; });
    script.run_until(2050ms);
    script.world.reload(neighbour + script.toml());
    script.run_until(10s);
    CHECK(outcome == Outcome::rejected);
    CHECK(script.requests().find('w') == std::string::npos);
}

TEST_CASE("the value for connecting is written as soon as the guard recovers") {
    Script script;
    Point& model = script.add(0, 101, "guard = true, poll = '100ms', valid = { min = 103, max = 103 }");
    script.add(500, 7, "writable = true, write = { on_connect = 9 }");
    script.start();
    script.run_until(2250ms);
    model.set(103);
    script.run_until(2350ms);
    CHECK(script.requests().find("w500") != std::string::npos);
}

TEST_CASE("a value for connecting at a guard's address is tried only once a second while the device refuses it") {
    for (const int exception : {2, 4}) {
        Script script;
        script.add(0, 103, "guard = true");
        script.tags += "{ name = 'out', address = 'hr:0', writable = true, write = { on_connect = 103 } },";
        script.unit.refuses_until = never;
        script.unit.write_refusal = static_cast<std::uint8_t>(exception);
        script.start();
        script.run_until(5500ms);
        CHECK(std::ranges::count(script.requests(), 'w') == 6);
    }
}

TEST_CASE("a write waits for the rest of a scan only if the guard's reply is not good") {
    for (const unsigned reply : {103U, 104U, 6U}) {
        CAPTURE(reply);
        Script script;
        Point& heartbeat = script.add(0, 103, "guard = true, valid = { min = 100 }, frozen_after = '1m'");
        script.add(500, 7, "writable = true");
        script.add(1000, 7);
        script.start();
        script.run_until(1500ms);
        heartbeat.set(reply);
        script.requests();
        const bool good = reply >= 100;
        CHECK(set_during_scan(script, "d/t500").outcome == (good ? Outcome::ok : Outcome::rejected));
        CHECK(script.requests().starts_with(good ? "0 w500 " : "0 500 1000 0 "));
    }
}

TEST_CASE("a reload does not release a write that waits behind a guard's bad reply") {
    for (const bool cancels_scan : {true, false}) {
        CAPTURE(cancels_scan);
        Script script;
        Point& model = script.add(0, 103, "guard = true, valid = { min = 103, max = 103 }");
        script.add(500, 7, "writable = true");
        script.add(1000, 7);
        script.add(1500, 7);
        script.start();
        script.run_until(1500ms);
        model.set(101);
        script.run_until(2002ms);
        script.requests();
        script.world.runtime().take_command({Verb::set, "d/t500", std::int64_t{9}}, [](const CommandResult&) {});
        while (script.requests().empty()) script.world.run_for(1ms);  // until the guard has answered
        if (cancels_scan) script.add(1501, 7);
        script.world.reload(script.toml());
        script.run_until(2500ms);
        CHECK(script.requests().find('w') == std::string::npos);
        CHECK(script.samples("t0").ends_with("sensor_failure"));
    }
}

}  // namespace pollgate::simulation
