// A reply is credited to its own request only. The random runs try far more of this.
#include <algorithm>
#include <iterator>
#include <sstream>

#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {
namespace {

/// The device's keys with which a read can be lengthened, and those with which it cannot.
constexpr std::array room_or_none{"", "max_gap = 0"};

/// Where a late reply arrives, relative to the reply to a later request.
enum class Arrival : std::uint8_t { before, instead, after };

/// Holds back the reply to the next read of `held`, and lets it arrive at the `nth` later read of `other`.
void delay_reply(Script& script, unsigned held, unsigned other, unsigned nth, Arrival arrival) {
    script.other_fault = [=, &script, late = Octets{}, reads = 0U, until = never](modbus::Bytes pdu) mutable {
        const unsigned address = modbus::word_at(pdu, 1);
        if (late.empty() && address == held) {
            late = script.unit.serve(pdu);
            until = steady_now() + 3900ms;
            return Injected::lost_request;
        }
        if (late.empty() || address != other || ++reads != nth || steady_now() > until) return Injected::none;
        script.line.arrive_late(arrival == Arrival::after ? 12ms : 5ms, late);
        return arrival == Arrival::instead ? Injected::lost_reply : Injected::none;
    };
}

/// Calls `check` with each kind of line on which a late reply gets through, and each place for that reply.
template <typename Check>
void for_each_late_reply(std::initializer_list<Arrival> arrivals, Check check) {
    for (const auto kind : {Line::Kind::serial, Line::Kind::stamping}) {
        for (const Arrival arrival : arrivals) {
            for (unsigned nth = 1; nth <= 4; ++nth) {
                INFO("kind ", int(kind), ", arrival ", int(arrival), ", read ", nth);
                Script script(kind);
                check(script, nth, arrival);
            }
        }
    }
}

std::vector<unsigned> numbers_in(const std::string& text) {
    std::istringstream stream(text);
    return {std::istream_iterator<unsigned>(stream), {}};
}

/// For a late reply of hr:0 among the reads of hr:500, which changes from read to read or not at all.
void check_neighbour(Script& script, unsigned nth, Arrival arrival, Duration step, const std::string& keys) {
    script.add(0, 4);
    script.add(500, 40'000).step = step;
    script.start(keys);
    script.run_until(5500ms);
    delay_reply(script, 0, 500, nth, arrival);
    script.run_until(20s);
    CHECK(script.values("t0") == "4");
    CHECK(std::ranges::min(numbers_in(script.values("t500"))) >= 40'000);
    CHECK(script.troubles() == "");
}

}  // namespace

TEST_CASE("a late reply is not taken for that of other registers, wherever it arrives") {
    for (const Duration step : {1ms, 0ms}) {
        for (const std::string keys : room_or_none) {
            CAPTURE(keys);
            for_each_late_reply({Arrival::before, Arrival::after}, [&](Script& script, unsigned nth, Arrival arrival) {
                check_neighbour(script, nth, arrival, step, keys);
            });
        }
    }
}

TEST_CASE("a late reply that takes the place of a lost one is not taken for that of other registers") {
    for (const Duration step : {1ms, 0ms}) {
        for (const std::string keys : room_or_none) {
            CAPTURE(keys);
            for_each_late_reply({Arrival::instead}, [&](Script& script, unsigned nth, Arrival arrival) {
                check_neighbour(script, nth, arrival, step, keys);
            });
        }
    }
}

TEST_CASE("a late reply for the same registers does not pass as that of a later scan") {
    for_each_late_reply({Arrival::before, Arrival::instead, Arrival::after}, [](Script& script, unsigned nth,
                                                                                Arrival arrival) {
        script.add(0, 0).step = 1ms;
        script.start();
        script.run_until(4500ms);
        delay_reply(script, 0, 0, nth + 2, arrival);  // after the retry, and the scan that makes up for the one missed
        script.run_until(6500ms);
        script.values("t0");
        script.run_until(12500ms);
        const std::string values = script.values("t0");
        CHECK_MESSAGE(std::ranges::min(numbers_in(values)) >= 7000, values);
        CHECK(numbers_in(values).back() >= 12'000);
        CHECK(script.troubles() == "");
    });
}

TEST_CASE("a late reply that its retry's reply has overtaken does not take a counter back") {
    for (const auto kind : {Line::Kind::serial, Line::Kind::stamping, Line::Kind::udp}) {
        CAPTURE(int(kind));
        Script script(kind);
        script.add(0, 0, "counter = true").step = 1ms;
        script.start("poll = '5s'");
        script.run_until(4500ms);
        script.other_fault = [&script](modbus::Bytes pdu) {
            if (steady_now() > beginning + 5500ms) return Injected::none;
            script.line.arrive_late(1500ms, script.unit.serve(pdu));
            return Injected::lost_request;
        };
        script.run_until(12s);
        const std::string values = script.values("t0");
        CHECK_MESSAGE(std::ranges::is_sorted(numbers_in(values)), values);
        CHECK(numbers_in(values).back() == 10'000);
        CHECK(script.troubles() == "");
    }
}

TEST_CASE("a reply that may be the first try's is as old as that try") {
    Script script(Line::Kind::serial);
    script.add(0, 0, "poll = '10s', max_age = '12s'").step = 1ms;
    script.start();
    script.run_until(5s);
    delay_reply(script, 0, 0, 1, Arrival::instead);
    script.run_until(12s);
    script.line.silence(1, 1h);
    script.world.reload(script.toml("timeout = '1m'"));
    script.run_until(25s);
    CHECK(script.samples("t0").ends_with("@11.0 10000; @22.0 10000 last_usable"));
}

TEST_CASE("a copy shifts no value, also where a converter gives it the next request's id") {
    for (const auto kind : every_kind) {
        for (const std::string keys : room_or_none) {
            for (const Injected fault : {Injected::doubled, Injected::doubled_later}) {
                INFO("kind ", int(kind), ", ", keys, ", ", name(fault));
                Script script(kind);
                for (const int address : {0, 500, 1000})
                    script.add(static_cast<std::uint16_t>(address), 7U + unsigned(address));
                script.start(keys);
                for (const unsigned address : {0U, 500U, 1000U}) {
                    script.world.run_for(5500ms);
                    script.next_fault[address] = fault;
                }
                script.run_until(30s);
                CHECK(script.values("t0") + ' ' + script.values("t500") + ' ' + script.values("t1000") == "7 507 1007");
                CHECK(script.troubles() == "");
            }
        }
    }
}

TEST_CASE("a reply that another unit's late one has displaced does not land on a third unit") {
    for (Duration latency = 60ms; latency < 160ms; latency += 2ms) {
        CAPTURE(to_string(latency));
        Script script(Line::Kind::stamping);
        script.line.latency = latency;
        script.add(0, 111);
        const std::string keys = "max_gap = 0\nretries = 0\npoll = '100ms'";
        script.world.start(script.toml(keys) + script.neighbour(2, keys) + script.neighbour(3, keys));
        script.run_until(5500ms);
        script.line.inject = [&script, done = false](std::uint8_t unit, modbus::Bytes pdu) mutable {
            if (unit != 1 || std::exchange(done, true)) return Injected::none;
            script.line.arrive_late(3990ms, script.unit.serve(pdu));
            return Injected::lost_request;
        };
        script.run_until(15s);
        CHECK(script.values("u2") + ' ' + script.values("u3") == "2 3");
    }
}

TEST_CASE("a copy that comes behind another unit's reply lands on no tag") {
    for (Duration behind = 12ms; behind < 40ms; behind += 2ms) {
        CAPTURE(to_string(behind));
        Script script(Line::Kind::stamping);
        script.add(0, 111);
        script.add(500, 222);
        script.world.start(script.toml() + script.neighbour(2));
        script.run_until(5500ms);
        script.other_fault = [&script, behind, done = false](modbus::Bytes pdu) mutable {
            if (!std::exchange(done, true)) script.line.arrive_late(behind, script.unit.serve(pdu));
            return Injected::none;
        };
        script.run_until(10s);
        CHECK(script.values("t0") + ' ' + script.values("t500") + ' ' + script.values("u2") == "111 222 2");
    }
}

TEST_CASE("a late reply under its own id does not replace the reply to its retry") {
    for (const bool is_shared : {false, true}) {
        CAPTURE(is_shared);
        Script script;
        script.add(0, 1000).step = 1ms;
        script.world.start(script.toml("poll = '10s'") + (is_shared ? script.neighbour(2, "poll = '1h'") : ""));
        script.run_until(5s);
        script.other_fault = [&script, done = false](modbus::Bytes pdu) mutable {
            if (std::exchange(done, true)) return Injected::none;
            script.line.arrive_late(2500ms, script.unit.serve(pdu));
            return Injected::lost_request;
        };
        script.run_until(25s);
        CHECK(std::ranges::is_sorted(numbers_in(script.values("t0"))));
        CHECK(warnings_with("hr:0 was not used") == (is_shared ? 1 : 0));
    }
}

TEST_CASE("the copy of a refusal does not deny the same write when it is carried out") {
    Script script(Line::Kind::serial);
    script.add(0, 111);
    const Point& output = script.add(500, 0, "writable = true, write.only = true");
    script.start();
    script.run_until(5500ms);
    script.other_fault = [&script, done = false](modbus::Bytes pdu) mutable {
        if (std::exchange(done, true)) return Injected::none;
        script.line.arrive_late(18ms, refusal(pdu, 1));
        return script.answer_with(refusal(pdu, 1));
    };
    std::vector<Outcome> outcomes;
    for (int i = 0; i < 2; ++i) {
        script.world.runtime().take_command({Verb::set, "d/t500", std::int64_t{8}},
                                            [&](const CommandResult& result) { outcomes.push_back(result.outcome); });
    }
    script.run_until(7s);
    CHECK(output.first == 8);
    CHECK(outcomes == std::vector{Outcome::failed, Outcome::ok});
}

TEST_CASE("a copy that is followed by a slow reply shifts no value") {
    const auto check = [](Line::Kind kind, const std::string& keys, Duration slow, bool hits_sync_read) {
        INFO("kind ", int(kind), ", ", keys, ", after ", to_string(slow));
        Script script(kind);
        script.add(0, 111);
        script.add(500, 222);
        script.add(1000, 333);
        script.start(keys);
        script.run_until(5500ms);
        script.other_fault = [&script, slow, hits_sync_read, last = Octets{}](modbus::Bytes pdu) mutable {
            const bool strikes =
                (pdu[0] == 3 || hits_sync_read) && modbus::word_at(pdu, 1) == 500 && steady_now() < beginning + 6500ms;
            if (strikes) script.line.arrive_late(2ms, last);
            script.line.latency = strikes ? slow : 10ms;
            last = script.unit.serve(pdu);
            return Injected::none;
        };
        script.run_until(15s);
        CHECK(script.values("t0") + ' ' + script.values("t500") + ' ' + script.values("t1000") == "111 222 333");
        CHECK(script.troubles() == "");
    };
    for (const auto kind : {Line::Kind::serial, Line::Kind::stamping}) {
        for (const std::string keys : room_or_none) {
            for (Duration slow = 20ms; slow < 900ms; slow += 20ms) check(kind, keys, slow, false);
            check(kind, keys, 700ms, true);
        }
    }
}

TEST_CASE("after an outage, a copy is not taken for a register that had the same value before") {
    Script script(Line::Kind::rtu_over_tcp);
    script.add(0, 0);
    Point& changed = script.add(500, 0);
    script.start();
    script.run_until(4500ms);
    script.every_fault[500] = script.every_fault[0] = Injected::lost_request;
    script.next_fault[0] = Injected::none;
    script.run_until(8500ms);
    script.line.power_off(20s);
    script.every_fault.clear();
    changed.set(3);
    script.run_until(25s);
    script.values("t500");
    script.next_fault[0] = Injected::doubled_later;
    script.run_until(40s);
    CHECK(script.values("t500") == "3");
}

TEST_CASE("while a late reply may come, reads of its size are lengthened, and none is repeated") {
    Script script(Line::Kind::tcp);
    script.add(0, 111);
    script.add(500, 222);
    script.start();
    script.run_until(5500ms);
    script.requests();
    script.next_fault[0] = Injected::lost_reply;
    script.run_until(8500ms);
    CHECK(script.requests() == "0 0 500..501 0..1 500..501 0..1 500..501");
    script.run_until(12500ms);
    script.requests();
    script.run_until(13500ms);
    CHECK(script.requests() == "0 500");
}

TEST_CASE("where no read can be lengthened, a sync read goes ahead of one that could get the late reply") {
    Script script(Line::Kind::tcp);
    script.add(0, 111);
    script.add(500, 222);
    script.start("max_gap = 0\npoll = '10s'");
    script.run_until(5s);
    script.requests();
    script.next_fault[0] = Injected::lost_reply;
    script.run_until(19s);
    CHECK(script.requests() == "0 0 di:0 500 di:500");
    script.run_until(29s);
    CHECK(script.requests() == "0 500");
}

TEST_CASE("stray bytes that never pause do not keep an RTU line from recovering") {
    Script script(Line::Kind::serial);
    Point& point = script.add(0, 111);
    script.start();
    script.next_fault[0] = Injected::lost_reply;
    for (Duration time{}; time < 10s; time += 2ms) {
        if (time == 8s) point.set(112);
        script.line.babble({0});
        script.run_until(time);
    }
    CHECK(script.world.engine().published(0).sample.value == Value{std::int64_t{112}});
    CHECK(script.world.engine().published(0).sample.code == Code::good);
}

}  // namespace pollgate::simulation
