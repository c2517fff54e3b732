// Another master on a serial line is named, and its replies are never ours.
#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {

TEST_CASE("the reply to a second master lands on no tag, whenever it asks") {
    for (const auto kind : {Line::Kind::serial, Line::Kind::ascii_serial}) {
        for (const std::string keys : {"", "max_gap = 0"}) {
            INFO("kind ", int(kind), ", ", keys);
            Script script(kind);
            script.add(0, 111);
            script.add(500, 222);
            script.unit.points.push_back({.address = 40, .first = 999});
            script.start(keys);
            // It asks from 10 ms before a scan until the scan is over, for one register and for two.
            for (int round = 0; round < 80; ++round) {
                script.run_until(5s * (round + 1) + (round / 2 - 10) * 1ms);
                script.line.overhear(1, {3, 0, 40, 0, static_cast<std::uint8_t>(1 + round % 2)});
            }
            script.world.run_for(5s);
            CHECK(script.values("t0") == "111");
            CHECK(script.values("t500") == "222");
            CHECK(script.troubles() == "");
            CHECK(warnings_with("second master") == 1);
        }
    }
}

TEST_CASE("a second master that repeats our requests is not taken for an echo") {
    for (const auto kind : {Line::Kind::serial, Line::Kind::ascii_serial}) {
        for (unsigned repeats = 1; repeats <= 4; ++repeats) {
            INFO("kind ", int(kind), ", ", repeats, " in a row");
            Script script(kind);
            script.add(0, 1000).step = 1ms;
            script.add(500, 222);
            script.start("max_gap = 0\npoll = '6s'");
            script.run_until(5500ms);
            script.other_fault = [&script, repeats, left = repeats](modbus::Bytes pdu) mutable {
                if (left == 0 || (left == repeats && modbus::word_at(pdu, 1) != 500)) return Injected::none;
                --left;
                schedule(steady_now() + 1ms,
                         [&script, same = Octets(pdu.begin(), pdu.end())] { script.line.overhear(1, same); });
                return Injected::none;
            };
            script.run_until(30s);
            CHECK(script.values("t500") == "222");
        }
    }
}

TEST_CASE("a second master does not stop the polling of a device that answers no sync read") {
    for (const unsigned tags : {1U, 3U}) {
        CAPTURE(tags);
        Script script(Line::Kind::serial);
        for (unsigned i = 0; i < tags; ++i) script.add(static_cast<std::uint16_t>(500 * i), 111 + i);
        script.unit.points.push_back({.address = 40, .first = 999});
        script.unit.other_addresses = script.unit.other_tables = Unit::Hole::silent;
        script.start();
        // It asks only while the line is idle.
        for (Duration when = 5750ms; when < 40s; when += 700ms) {
            script.run_until(when);
            script.line.overhear(1, {3, 0, 40, 0, 1});
        }
        CHECK(script.values("t0") == "111");
        CHECK(script.troubles() == "");
    }
}

TEST_CASE("a second master that asks another unit is named too, and costs no request") {
    Script script(Line::Kind::serial);
    script.add(0, 111);
    script.world.add_unit(script.line, 9).points.push_back({.first = 999});
    script.start();
    script.run_until(5995ms);
    script.requests();
    script.line.overhear(9, {3, 0, 0, 0, 1});
    script.run_until(7500ms);
    CHECK(script.requests() == "0 0");
    CHECK(script.samples("t0") == "@0.0 111");
    CHECK(warnings_with("has sent a request to unit 9") == 1);
}

TEST_CASE("an adapter's echo is not taken for a second master") {
    for (const auto kind : {Line::Kind::serial, Line::Kind::ascii_serial}) {
        Script script(kind);
        script.line.echoes = true;
        script.add(0, 111);
        script.add(500, 222);
        script.start();
        script.run_until(5500ms);
        script.next_fault[0] = Injected::lost_reply;
        script.run_until(15s);
        CHECK(script.samples("t500") == "@0.0 222");
        CHECK(warnings_with("second master") == 0);
    }
}

}  // namespace pollgate::simulation
