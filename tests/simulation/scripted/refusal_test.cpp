// What refusals, a busy device and noise do to a request and its tags.
#include <random>

#include <doctest/doctest.h>

#include "drivers/modbus/protocol/rtu.hpp"
#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {

TEST_CASE("a refused tag rests, is tried again, and is merged again once it works") {
    Script script;
    for (const int address : {0, 4, 8}) script.add(static_cast<std::uint16_t>(address), 1, "poll = '1h'");
    script.unit.holes[4] = Unit::Hole::refused;
    script.start();
    script.run_until(1s);
    CHECK(script.samples("t0") == "@0.0 1");
    CHECK(script.samples("t4") == "@0.0 config_error");
    script.requests();
    script.run_until(70s);
    CHECK(script.requests() == "0..8 4 0..8 4 0..8 4 0..8 4");  // after 5, 10, 20 and 25 s
    script.unit.holes.clear();
    script.run_until(90s);
    CHECK(script.requests() == "0..8 0..8 8");  // the trial, the scan and the check of its gap
    CHECK(script.samples("t4") == "@85.0 1");
}

TEST_CASE("a refused tag is tried again though a time-out makes every scan late") {
    Script script;
    script.add(0, 1);
    script.add(500, 2);
    script.unit.holes[500] = Unit::Hole::refused;
    script.start("poll = '500ms'\nmax_gap = 0");
    script.run_until(1200ms);
    script.unit.holes.clear();
    script.other_fault = [reads = 0U](modbus::Bytes pdu) mutable {
        const bool is_poll = pdu[0] == 3 && modbus::word_at(pdu, 1) == 0;
        return is_poll && ++reads % 2 == 1 ? Injected::lost_reply : Injected::none;
    };
    script.run_until(10s);
    CHECK(script.code(1) == Code::good);
    CHECK(script.samples("t0") == "@0.0 1");
}

TEST_CASE("a request that was refused once is asked for whole again after a rest") {
    Script script;
    for (std::uint16_t address = 0; address < 4; ++address) script.add(address, 100U + address);
    script.start();
    script.run_until(1500ms);
    script.other_fault = [&script](modbus::Bytes pdu) {
        const bool refuses = modbus::word_at(pdu, 3) == 4 && steady_now() < beginning + 2500ms;
        return refuses ? script.answer_with(refusal(pdu, 2)) : Injected::none;
    };
    script.run_until(3500ms);
    script.requests();
    script.run_until(4500ms);
    CHECK(script.requests() == "0..2 3");
    script.run_until(8500ms);
    script.requests();
    script.run_until(10500ms);
    CHECK(script.requests() == "0..3 0..3");
    CHECK(script.troubles() == "");
}

TEST_CASE("a value and its scale factor come back, whatever was refused for a while") {
    for (unsigned seed = 0; seed < 100; ++seed) {
        CAPTURE(seed);
        Script script;
        script.add(0, 5, "scale_factor = 'hr:3'").scale_factor = 3;
        script.add(4, 6);
        script.add(8, 7, "scale_factor = 'hr:11'").scale_factor = 11;
        script.unit.other_addresses = Unit::Hole::refused;
        std::minstd_rand random(seed);
        script.other_fault = [&](modbus::Bytes pdu) {
            if (steady_now() > beginning + 2min || random() % 5 != 0) return Injected::none;
            return random() % 2 == 0 ? Injected::lost_request : script.answer_with(refusal(pdu, 2));
        };
        script.start("retries = 0");
        script.run_until(4min);
        for (TagId tag = 0; tag < 3; ++tag) CHECK(script.code(tag) == Code::good);
    }
}

TEST_CASE("a busy device's tags are uncertain, bad after hard_error_after, and good again at once") {
    for (const int exception : {5, 6}) {
        CAPTURE(exception);
        Script script;
        script.add(0, 7);
        script.add(1, 8);
        script.start("hard_error_after = '10s'");
        script.run_until(1500ms);
        script.requests();
        script.other_fault = [&](modbus::Bytes pdu) {
            if (steady_now() > beginning + 20500ms) return Injected::none;
            return script.answer_with(refusal(pdu, static_cast<std::uint8_t>(exception)));
        };
        script.run_until(30s);
        CHECK(script.samples("t0") == "@0.0 7; @2.1 7 last_usable; @12.1 device_failure; @21.0 7");
        CHECK(script.state() == DeviceState::online);
    }
}

TEST_CASE("one busy reply changes no quality") {
    Script script;
    script.add(0, 7);
    script.start("retries = 0");
    script.run_until(1500ms);
    script.other_fault = [&script](modbus::Bytes pdu) {
        return steady_now() < beginning + 2050ms ? script.answer_with(refusal(pdu, 6)) : Injected::none;
    };
    script.run_until(3500ms);
    CHECK(script.requests() == "0 0 0 0 0");
    CHECK(script.troubles() == "");
}

TEST_CASE("damaged frames never split a request") {
    for (const auto kind : {Line::Kind::serial, Line::Kind::rtu_over_tcp}) {
        CAPTURE(int(kind));
        Script script(kind);
        for (std::uint16_t address = 0; address < 8; ++address) script.add(address, 100U + address);
        script.add(500, 9);
        script.start();
        script.run_until(1500ms);
        // Long replies get a wrong CRC, and short ones come through.
        unsigned parts = 0;
        script.other_fault = [&](modbus::Bytes pdu) {
            const Span span = span_read_by(pdu).value();
            if (span.first < 8 && span.count < 8 && span != Span{span.table, 0, 1}) ++parts;
            if (span.count < 8 || steady_now() > beginning + 1min) return Injected::none;
            Octets frame;
            modbus::append_rtu_frame(frame, 1, script.unit.serve(pdu));
            frame.back() ^= 1U;
            schedule(steady_now() + 10ms, [&script, frame] { script.line.babble(frame); });
            return Injected::lost_request;
        };
        script.run_until(1min);
        CHECK(script.code(0) == Code::comm_failure);
        CHECK(script.samples("t500") == "@0.0 9");
        script.run_until(62s);
        CHECK(script.code(7) == Code::good);
        CHECK(parts == 0);
    }
}

}  // namespace pollgate::simulation
