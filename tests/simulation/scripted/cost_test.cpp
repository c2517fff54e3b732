// A healthy line carries only what was planned, and a fault costs little more than it costs a plain client.
#include <sstream>

#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {
namespace {

/// The first address of each request, since a read may be lengthened.
std::string starts_of(const std::string& requests) {
    std::istringstream stream(requests);
    std::string starts;
    for (std::string each; stream >> each;) starts += each.substr(0, each.find('.')) + ' ';
    return starts;
}

void add_three(Script& script, Duration step) {
    for (const int address : {0, 500, 1000}) script.add(static_cast<std::uint16_t>(address), 0).step = step;
}

}  // namespace

TEST_CASE("a healthy line of zeros gets each planned request once a scan") {
    for (const auto kind : every_kind) {
        CAPTURE(int(kind));
        Script script(kind);
        add_three(script, 0s);
        script.start();
        script.run_until(500ms);
        for (unsigned scan = 0; scan < 10; ++scan) {
            script.requests();
            script.world.run_for(1s);
            CHECK(starts_of(script.requests()) == "0 500 1000 ");
        }
        CHECK(script.troubles() == "");
    }
}

TEST_CASE("one lost frame changes no tag's quality, whether the registers change or not") {
    for (const auto kind : every_kind) {
        for (const Duration step : {0ms, 1ms}) {
            for (const unsigned address : {0U, 500U, 1000U}) {
                INFO("kind ", int(kind), ", step ", step.count(), ", address ", address);
                Script script(kind);
                add_three(script, step);
                script.start();
                script.run_until(5500ms);
                script.next_fault[address] = Injected::lost_reply;
                script.run_until(20500ms);
                CHECK(script.troubles() == "");
                CHECK(script.world.runtime().poller().counters(0).scans >= 20);  // of 21
            }
        }
    }
}

TEST_CASE("a dead unit changes no other unit's quality, and soon takes only a tenth of the line") {
    for (const auto kind : every_kind) {
        CAPTURE(int(kind));
        Script script(kind);
        add_three(script, 1ms);
        script.world.start(script.toml("poll = '200ms'") + script.neighbour(2));
        script.run_until(5500ms);
        script.line.silence(2, 1h);
        script.run_until(20s);
        const auto before = script.world.runtime().poller().counters(0).scans;
        script.run_until(120s);
        CHECK(script.world.runtime().poller().counters(0).scans - before >= 445);  // of 500
        const std::string troubles = script.troubles();
        CHECK_MESSAGE(!holds(troubles, "t0@"), troubles);
        CHECK_MESSAGE(!holds(troubles, "00@"), troubles);
    }
}

TEST_CASE("a register that clears when it is read loses no pulse on a healthy line") {
    for (const auto kind : every_kind) {
        for (const std::string keys : {"", "max_gap = 0"}) {
            INFO("kind ", int(kind), ", ", keys);
            Script script(kind);
            script.add(0, 0);
            Point& pulses = script.add(500, 1);
            pulses.clears = true;
            pulses.step = 2500ms;
            script.add(1000, 1);
            script.start(keys);
            script.run_until(19500ms);
            CHECK(script.values("t500") == "1 0 2 0 3 0 4 0 5 0 6 0 7 0 8 0");
        }
    }
}

TEST_CASE("a register that clears when it is read loses no pulse to the check of its gap") {
    Script script;
    script.add(0, 1);
    script.add(5, 9).clears = true;
    script.start();
    script.run_until(2500ms);
    CHECK(script.values("t5") == "9 0");
}

TEST_CASE("a reply that comes too late to be used is named in the log") {
    Script script(Line::Kind::serial);
    script.add(0, 111);
    script.add(500, 222);
    script.start();
    script.run_until(5500ms);
    script.other_fault = [&script](modbus::Bytes pdu) {
        if (modbus::word_at(pdu, 1) != 500 || steady_now() > beginning + 6500ms) return Injected::none;
        Octets late = script.unit.serve(pdu);
        late[3] = 9;
        script.line.arrive_late(2500ms, late);
        return Injected::lost_request;
    };
    script.run_until(15s);
    CHECK(script.values("t500") == "222");
    CHECK(warnings_with("a reply for hr:500") == 1);
}

}  // namespace pollgate::simulation
