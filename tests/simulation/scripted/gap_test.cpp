// A device that leaves missing addresses out of a long read is caught, and no other is.
#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {
namespace {

/// The reply has only the registers that exist, and is filled up with zeros.
void leave_gaps_out(Script& script) {
    script.other_fault = [&script](modbus::Bytes pdu) {
        const auto span = span_read_by(pdu);
        if (!span || span->table != Table::holding_register) return Injected::none;
        Octets reply{3, static_cast<std::uint8_t>(2 * span->count)};
        for (const Point& point : script.unit.points) {
            if (span->contains(point.span())) modbus::append_word(reply, point.raw_at(steady_now()));
        }
        reply.resize(2U + reply[1]);
        return script.answer_with(reply);
    };
}

void add_gapped(Script& script) {
    script.add(0, 10);
    script.add(3, 13);
    script.add(4, 14);
}

constexpr std::string_view gives_up_gaps = "requests no longer bridge gaps";

}  // namespace

TEST_CASE("the registers behind a gap are read alone once, and then never again") {
    Script script;
    add_gapped(script);
    script.start();
    script.run_until(2500ms);
    CHECK(script.requests() == "0..4 3..4 0..4 0..4");
    CHECK(script.samples("t4") == "@0.0 14");
}

TEST_CASE("a device that leaves a gap out is caught before its values count as good") {
    for (const auto kind : every_kind) {
        CAPTURE(int(kind));
        Script script(kind);
        add_gapped(script);
        leave_gaps_out(script);
        script.start();
        script.run_until(500ms);
        if (kind == Line::Kind::tcp) CHECK(script.requests() == "0..4 3..4 3..4 0..4 0 3..4");
        script.run_until(2min);
        CHECK(script.values("t0") + ' ' + script.values("t3") + ' ' + script.values("t4") == "10 13 14");
        CHECK(script.code(2) == Code::good);
        CHECK(warnings_with(gives_up_gaps) == 1);
    }
}

TEST_CASE("a lost frame does not let a device that leaves a gap out pass its check") {
    for (const auto kind : {Line::Kind::tcp, Line::Kind::serial}) {
        CAPTURE(int(kind));
        Script script(kind);
        add_gapped(script);
        leave_gaps_out(script);
        script.next_fault[3] = Injected::lost_request;
        script.start("retries = 0");
        script.run_until(20s);
        CHECK(script.values("t3") + ' ' + script.values("t4") == "13 14");
    }
}

TEST_CASE("a busy time does not let a device that leaves a gap out pass its check") {
    Script script;
    add_gapped(script);
    leave_gaps_out(script);
    script.other_fault = [&script, otherwise = script.other_fault](modbus::Bytes pdu) {
        const bool is_busy = modbus::word_at(pdu, 1) == 3 && steady_now() < beginning + 2500ms;
        return is_busy ? script.answer_with(refusal(pdu, 6)) : otherwise(pdu);
    };
    script.start();
    script.run_until(3500ms);
    CHECK(script.values("t3") + ' ' + script.values("t4") == "13 14");
}

TEST_CASE("one steady register is enough to show that a gap was left out") {
    Script script;
    add_gapped(script);
    script.unit.points[1].step = 1ms;
    leave_gaps_out(script);
    script.start();
    script.run_until(5s);
    CHECK(script.values("t4") == "14");
}

TEST_CASE("a moving value behind a gap proves nothing") {
    Script script;
    script.add(0, 10);
    script.add(4, 100).step = 1ms;
    script.start();
    script.run_until(2500ms);
    CHECK(script.requests() == "0..4 4 4 0..4 0..4 0..4");
    CHECK(script.troubles() == "");
    CHECK(warnings_with(gives_up_gaps) == 0);
}

TEST_CASE("a refusal of the registers behind a gap proves nothing, and is no error") {
    Script script;
    add_gapped(script);
    script.other_fault = [&script](modbus::Bytes pdu) {
        return modbus::word_at(pdu, 1) == 0 ? Injected::none : script.answer_with(refusal(pdu, 2));
    };
    script.start();
    script.run_until(2500ms);
    CHECK(script.requests() == "0..4 3..4 0..4 0..4");
    CHECK(script.samples("t4") == "@0.0 14");
    CHECK(script.world.runtime().poller().counters(0).errors() == 0);
}

TEST_CASE("a device that ignores a read of the registers behind a gap is still polled") {
    Script script;
    add_gapped(script);
    script.every_fault[3] = Injected::lost_request;
    script.start();
    script.run_until(10500ms);
    CHECK(script.values("t4") == "14");
    script.requests();
    script.run_until(12500ms);
    CHECK(script.requests() == "0..4 0..4");
}

TEST_CASE("a reading that gets too old while it waits for the check of its gap is named in the log") {
    Script script;
    script.add(0, 1);
    script.add(9, 2);
    script.add(500, 3);
    script.next_fault[500] = Injected::lost_reply;
    script.start("timeout = '5s'\nmax_age = '2s'\nhard_error_after = '2s'");
    script.run_until(10s);
    CHECK(warnings_with("hr:0..9 was not used") == 1);
    CHECK(script.code(0) == Code::good);
}

TEST_CASE("a gap between bits is not checked") {
    Script script;
    script.unit.points = {{.address = 0, .table = Table::coil}, {.address = 5, .first = 1, .table = Table::coil}};
    script.tags = "{ name = 'a', address = 'coil:0' }, { name = 'b', address = 'coil:5' }";
    script.start();
    script.run_until(500ms);
    CHECK(script.requests() == "coil:0..5");
    CHECK(script.samples("b") == "@0.0 true");
}

}  // namespace pollgate::simulation
