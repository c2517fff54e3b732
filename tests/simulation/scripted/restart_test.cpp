// A start is quick, and takes no reply to the previous run for its own.
#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {
namespace {

/// Runs until the request for hr:500 of the scan at 5 s is on the wire. Its unit hears nothing until it has replied.
void leave_request_open(Script& script, Duration reply_takes) {
    script.run_until(4500ms);
    bool is_open = false;
    script.other_fault = [&](modbus::Bytes pdu) {
        if (modbus::word_at(pdu, 1) != 500) return Injected::none;
        script.line.arrive_late(reply_takes, script.unit.serve(pdu));
        script.line.silence(1, reply_takes);
        is_open = true;
        return Injected::lost_request;
    };
    while (!is_open) script.world.run_for(1ms);
    script.other_fault = [](modbus::Bytes) { return Injected::none; };
}

void check_own_values(Script& script) {
    script.run_until(25s);
    CHECK(script.values("t0") == "111");
    CHECK(script.values("t500") == "222");
    CHECK(script.code(0) == Code::good);
    CHECK(script.code(1) == Code::good);
}

}  // namespace

TEST_CASE("the first values come at once after a clean restart, and soon after a crash") {
    for (const auto kind : every_kind) {
        for (const bool crash : {false, true}) {
            INFO("kind ", int(kind), ", crash ", crash);
            Script script(kind);
            script.add(0, 111);
            script.add(500, 222);
            script.start();
            script.run_until(5500ms);
            crash ? script.world.crash() : script.world.stop();
            script.values("t0");
            script.values("t500");
            script.start();
            script.world.run_for(crash ? 300ms : 100ms);
            CHECK(script.values("t0") == "111");
            CHECK(script.values("t500") == "222");
        }
    }
}

TEST_CASE("the sync reads after a crash leave a register that clears its count") {
    for (const auto kind : every_kind) {
        CAPTURE(int(kind));
        Script script(kind);
        Point& pulses = script.add(0, 0);
        pulses.clears = true;
        script.start();
        script.run_until(5500ms);
        script.world.crash();
        pulses.set(9);
        script.start();
        script.run_until(8s);
        CHECK(script.values("t0") == "0 9 0");
    }
}

TEST_CASE("a reply to the previous run lands on no tag, after a stop and after a crash") {
    for (const auto kind : {Line::Kind::stamping, Line::Kind::serial}) {
        for (const bool crash : {false, true}) {
            for (Duration takes = 300ms; takes < 4s; takes += 400ms) {
                INFO("kind ", int(kind), ", crash ", crash, ", after ", seconds(takes));
                Script script(kind);
                script.add(0, 111);
                script.add(500, 222);
                script.start("max_gap = 0");
                leave_request_open(script, takes);
                crash ? script.world.crash() : script.world.stop();
                script.start("max_gap = 0");
                check_own_values(script);
            }
        }
    }
}

TEST_CASE("a reply to the previous run is expected for the longest time-out on its line") {
    for (Duration takes = 300ms; takes < 4s; takes += 400ms) {
        CAPTURE(seconds(takes));
        Script script(Line::Kind::serial);
        script.add(0, 111);
        script.add(500, 222);
        const std::string toml = script.neighbour(2, "timeout = '50ms'") + script.toml("max_gap = 0");
        script.world.start(toml);
        leave_request_open(script, takes);
        script.world.crash();
        script.world.start(toml);
        check_own_values(script);
    }
}

}  // namespace pollgate::simulation
