// Devices that allow no longer read, and perhaps no sync read either.
#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {
namespace {

void answer_only_tags(Unit& unit) { unit.other_addresses = unit.other_tables = Unit::Hole::silent; }

}  // namespace

TEST_CASE("a device that answers no sync read keeps its values good, also when they are equal and a frame is lost") {
    for (const auto kind : {Line::Kind::tcp, Line::Kind::serial}) {
        CAPTURE(int(kind));
        Script script(kind);
        for (std::uint16_t address = 0; address < 2000; address += 500) script.add(address, 0);
        answer_only_tags(script.unit);
        script.start();
        script.run_until(10500ms);
        script.requests();
        script.run_until(11500ms);
        CHECK(script.requests() == "0 500 1000 1500");
        script.next_fault[500] = Injected::lost_reply;
        script.run_until(30s);
        CHECK(script.troubles() == "");
    }
}

TEST_CASE("a unit that has stalled is not taken for one that answers no sync read") {
    for (Duration stall = 1100ms; stall < 3900ms; stall += 100ms) {
        CAPTURE(to_string(stall));
        Script script(Line::Kind::stamping);
        script.add(0, 1000).step = 1ms;
        script.add(500, 222);
        script.start("max_gap = 0");
        script.run_until(5500ms);
        // The reply to the first try answers the retry, whose own reply is far later.
        script.other_fault = [&script, stall, tries = 0](modbus::Bytes pdu) mutable {
            script.line.latency = ++tries == 1 ? 1200ms : tries == 2 ? stall * 8 / 10 : 10ms;
            const bool is_next_read = pdu[0] == 3 && modbus::word_at(pdu, 1) == 500 && steady_now() < beginning + 9s;
            return is_next_read ? Injected::lost_reply : Injected::none;
        };
        script.run_until(20s);
        CHECK(script.values("t500") == "222");
    }
}

TEST_CASE("a lost sync read is sent again as a retry, so that a unit with two shapes is not held") {
    Script script(Line::Kind::serial);
    script.add(0, 111);
    script.add(1, 112);
    script.add(500, 222);
    script.add(501, 223);
    answer_only_tags(script.unit);
    script.start("max_gap = 0\nretries = 2\npoll = '200ms'");
    script.run_until(5100ms);
    script.next_fault[0] = Injected::lost_reply;
    script.other_fault = [lost = false](modbus::Bytes pdu) mutable {
        const bool is_sync_read = pdu[0] == 3 && modbus::word_at(pdu, 3) == 1;
        return is_sync_read && !std::exchange(lost, true) ? Injected::lost_reply : Injected::none;
    };
    script.run_until(15s);
    CHECK(script.line.faults == 2);
    CHECK(script.troubles() == "");
    CHECK(warnings_with("came too late") == 0);
}

TEST_CASE("a copy that changes nothing does not push the true reply on to the next tag") {
    for (const auto kind : {Line::Kind::stamping, Line::Kind::serial}) {
        CAPTURE(int(kind));
        Script script(kind);
        script.add(0, 0);
        Point& changing = script.add(500, 0);
        script.add(1000, 333);
        script.add(1500, 444);
        answer_only_tags(script.unit);
        script.start();
        script.run_until(10500ms);
        changing.set(5);
        script.other_fault = [&script, done = false](modbus::Bytes pdu) mutable {
            if (modbus::word_at(pdu, 1) == 500 && !std::exchange(done, true))
                script.line.arrive_late(1ms, {3, 2, 0, 0});
            return Injected::none;
        };
        script.run_until(20s);
        CHECK(script.values("t500") == "0 5");
        CHECK(script.values("t1000") == "333");
        CHECK(script.values("t1500") == "444");
    }
}

TEST_CASE("a pulse that equals its neighbour's value is not taken for a copy") {
    Script script(Line::Kind::serial);
    script.add(0, 1);
    Point& pulses = script.add(500, 0);
    script.start("max_gap = 0");
    for (unsigned second = 5; second < 9; ++second) {
        script.run_until(second * 1s + 500ms);
        pulses.set(second % 2);
    }
    script.run_until(10s);
    CHECK(script.values("t500") == "0 1 0 1 0");
    CHECK(warnings_with("was not used") == 0);
}

TEST_CASE("a longer read keeps off the tags of another device of the same unit") {
    Script script(Line::Kind::serial);
    script.add(0, 1);
    script.add(500, 2);
    script.world.start(
        script.toml() + "[[device]]\nname = 'e'\nurl = '" + script.line.url() +
        "'\npoll = '1h'\ntag = [{ name = 'x', address = 'hr:501' }, { name = 'y', address = 'hr:1' }]\n");
    script.run_until(5500ms);
    script.requests();
    script.run_until(6500ms);
    CHECK(script.requests() == "0 500");
}

}  // namespace pollgate::simulation
