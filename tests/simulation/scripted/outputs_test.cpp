// Writes, the fail-safe, repeats and unlock codes, with chosen faults and exact times.
#include <algorithm>

#include <doctest/doctest.h>

#include "decode/engine/quality_counts.hpp"
#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {
namespace {

/// A script that also keeps the writes which its unit carried out, and the results of commands.
class OutputScript : public Script {
public:
    explicit OutputScript(Line::Kind kind = Line::Kind::tcp) : Script(kind) {
        unit.on_write = [this](std::uint16_t address, std::uint32_t value) {
            note(writes_, fmt::format("{}={}", address, value));
        };
    }

    Point& output(std::uint16_t address, const std::string& keys = {}, std::uint32_t value = 77) {
        return add(address, value, keys.empty() ? "writable = true" : "writable = true, " + keys);
    }

    void set(const std::string& target, const std::string& payload) {
        Command command = parse_set(payload);
        command.target = target;
        world.runtime().take_command(std::move(command), [this](const CommandResult& result) {
            note(results_, fmt::format("{}{}{}", name(result.outcome), result.error.empty() ? "" : ": ", result.error));
        });
    }

    void refuse_writes(std::uint8_t exception, Duration until) {
        unit.write_refusal = exception;
        unit.refuses_until = beginning + until;
    }

    /// Each runs until then, and gives what has happened since the last call: "@1.0 0=3; @2.0 0=3".
    std::string writes(Duration until) { return run_until(until), std::exchange(writes_, {}); }
    std::string results(Duration until) { return run_until(until), std::exchange(results_, {}); }

private:
    static void note(std::string& list, const std::string& entry) {
        const auto tenths = (steady_now() - beginning) / 100ms;
        list += fmt::format("{}@{}.{} {}", list.empty() ? "" : "; ", tenths / 10, tenths % 10, entry);
    }

    std::string writes_;
    std::string results_;
};

const std::string safe_after_2s = "failsafe = { after = '2s', value = 3 }";

}  // namespace

TEST_CASE("a set is not written if its sender goes while it waits for the connection") {
    OutputScript script;
    script.output(0);
    script.start();
    script.run_until(1500ms);
    script.next_fault[0] = Injected::lost_reply;
    script.run_until(2100ms);
    CommandResult result;
    script.world.runtime().take_command({.verb = Verb::set,
                                         .target = "d/t0",
                                         .value = std::int64_t{9},
                                         .sender_has_gone = [] { return steady_now() > beginning + 2500ms; }},
                                        [&result](const CommandResult& given) { result = given; });
    CHECK(script.writes(10s).empty());
    CHECK(result.error == "not written: its sender has gone");
}

TEST_CASE("the fail-safe is tried again after each exception that says it was not written, and after no other") {
    for (const int exception : {0x01, 0x02, 0x03, 0x04, 0x05, 0x06, 0x0A}) {
        OutputScript script;
        script.output(0, safe_after_2s);
        script.refuse_writes(static_cast<std::uint8_t>(exception), 3500ms);
        script.start();
        const bool in_doubt = exception == 0x04 || exception == 0x05;
        CHECK(script.writes(20s) == (in_doubt ? "" : "@4.0 0=3"));
    }
}

TEST_CASE("a fail-safe that got no reply is written again only if a reading shows that it did not arrive") {
    for (const Injected fault : {Injected::lost_request, Injected::lost_reply}) {
        OutputScript script;
        script.output(0, "failsafe = { after = '2500ms', value = 3 }");
        script.start();
        script.run_until(2400ms);
        script.next_fault[0] = fault;
        CHECK(script.writes(20s) == (fault == Injected::lost_reply ? "@2.5 0=3" : "@4.5 0=3"));
    }
}

TEST_CASE("a reload that moves an output has its fail-safe written there, and no other reload does") {
    OutputScript script;
    script.output(0, safe_after_2s);
    script.start();
    CHECK(script.writes(3s) == "@2.0 0=3");
    const auto reload = [&script](const std::string& keys) {
        script.tags = fmt::format("{{ name = 't0', writable = true, {}, {} }}", safe_after_2s, keys);
        script.world.reload(script.toml());
    };
    reload("address = 'hr:0', unit = '%'");
    CHECK(script.writes(6s).empty());
    reload("address = 'hr:5'");
    CHECK(script.writes(9s) == "@6.0 5=3");
    reload("address = 'hr:5', write.address = 'hr:6'");
    CHECK(script.writes(12s) == "@9.0 6=3");
}

TEST_CASE("bit writes from two device tables do not undo each other") {
    OutputScript script;
    script.unit.points.push_back({.first = 0b11});
    std::string toml;
    for (const int bit : {0, 1}) {
        toml += fmt::format(
            "[[device]]\nname = 'p{0}'\nurl = '{1}'\ntag = [{{ name = 'run', address = 'hr:0.{0}', "
            "writable = true, write.function = 6 }}]\n",
            bit, script.line.url());
    }
    script.world.start(toml);
    script.run_until(500ms);
    script.set("p0/run", "false");
    script.set("p1/run", "false");
    CHECK(script.writes(1s) == "@0.5 0=2; @0.5 0=0");
}

TEST_CASE("a write fails unsent at 30 s, whether it waits for its turn or for the connection") {
    OutputScript script;
    script.output(0);
    script.output(1);
    script.start("timeout = '36s'");
    script.run_until(500ms);
    script.next_fault[0] = Injected::lost_reply;
    script.run_until(1500ms);
    script.set("d/t0", "1");
    script.set("d/t1", "2");
    const std::string results = script.results(32s);
    CHECK(holds(results, "@31.5 failed: not written: the request waited too long in the queue"));
    CHECK(holds(results, "@31.5 failed: not written: it waited for more than 30s"));
    CHECK(script.writes(100s).empty());
}

TEST_CASE("after a write that may have been carried out, the old value is not good until it is read again") {
    for (const int exception : {0, 0x04, 0x05}) {
        OutputScript script;
        script.output(0);
        script.start("poll = '1h'");
        script.run_until(500ms);
        script.samples("t0");
        script.refuse_writes(static_cast<std::uint8_t>(exception), exception == 0 ? 0s : 1s);
        script.line.inject = [](auto, modbus::Bytes pdu) {
            return pdu[0] == 3 ? Injected::lost_reply : Injected::none;
        };
        script.set("d/t0", "9");
        script.run_until(3s);
        CHECK(script.world.engine().published(0).sample.code == Code::last_usable);
        CHECK(script.samples("t0") ==
              (exception == 0 ? "@0.5 77; @0.7 77 last_usable; @2.5 77 last_usable" : "@0.5 77; @0.5 77 last_usable"));
    }
}

TEST_CASE("between a write's reply and its read-back, a sample is sent only if it must be, and is not good") {
    for (const bool heartbeat : {false, true}) {
        OutputScript script;
        script.output(0, heartbeat ? "heartbeat = '100ms'" : "");
        script.start("poll = '1h'");
        script.run_until(500ms);
        script.samples("t0");
        script.line.inject = [heartbeat](auto, modbus::Bytes pdu) {
            return heartbeat && pdu[0] == 3 ? Injected::lost_reply : Injected::none;
        };
        script.set("d/t0", "9");
        script.run_until(550ms);
        if (!heartbeat) CHECK(script.samples("t0") == "@0.5 77; @0.5 9");
        script.samples("t0");
        script.run_until(790ms);
        CHECK(script.samples("t0") == (heartbeat ? "@0.6 77 last_usable; @0.7 77 last_usable" : ""));
    }
}

TEST_CASE("a write outdates each tag that shows its bits, in any device table, and has it read again") {
    OutputScript script;
    script.unit.points.push_back({.first = 0x0100});
    script.tags =
        "{ name = 'low', address = 'hr:0', type = 'u8', writable = true }, { name = 'word', address = 'hr:0' },"
        "{ name = 'high', address = 'hr:0', type = 'u8', byte = 'high' }, { name = 'bit8', address = 'hr:0.8' }";
    script.world.start(script.toml("poll = '1h'") + fmt::format("[[device]]\nname = 'e'\nurl = '{}'\npoll = '1h'\n"
                                                                "tag = [{{ name = 'bit0', address = 'hr:0.0' }}]\n",
                                                                script.line.url()));
    script.run_until(500ms);
    script.set("d/low", "1");
    script.run_until(2s);
    CHECK(script.samples("word") == "@0.0 256; @0.5 256 last_usable; @0.5 257");
    CHECK(script.samples("bit0") == "@0.0 false; @0.5 false last_usable; @0.5 true");
    CHECK(script.samples("high") == "@0.0 1");
    CHECK(script.samples("bit8") == "@0.0 true");

    script.refuse_writes(0x03, 3s);
    script.set("d/low", "2");
    script.run_until(3s);
    CHECK(script.samples("word").empty());
}

TEST_CASE("a safe value that cannot be read as good is written and repeated, and no other such value is") {
    for (const std::string keys : {"valid.min = 10", "invalid = [3, 4]"}) {
        OutputScript script;
        script.output(0, fmt::format("{}, write.every = '1s', {}", keys, safe_after_2s));
        script.start();
        script.run_until(2500ms);
        script.samples("t0");
        script.set("d/t0", "4");
        CHECK(holds(script.results(2600ms), "rejected: 4 would be raw 4"));
        CHECK(script.writes(4500ms) == "@2.0 0=3; @3.0 0=3; @4.0 0=3");
        CHECK(script.samples("t0").empty());
    }
}

TEST_CASE("nothing is written under a guard that is not good, and the unlock code is first when it recovers") {
    OutputScript script;
    script.output(0, "write.every = '100ms'");
    script.output(1, "failsafe = { after = '9s', value = 3 }");
    script.output(9, "write = { only = true, on_connect = 4711 }");
    Point& guard = script.add(20, 103, "guard = true, valid = { min = 103, max = 103 }");
    script.start("poll = '70ms'");
    script.run_until(500ms);
    script.set("d/t0", "7");
    script.run_until(1s);
    script.line.power_off(3s);
    guard.set(101);
    script.writes(2s);
    script.results(10s);
    script.set("d/t0", "8");
    CHECK(holds(script.results(12s), "rejected: not written: the guard d/t20 is bad"));
    CHECK(script.writes(12s).empty());
    guard.set(103);
    const std::string writes = script.writes(14s);
    CHECK(writes.substr(0, writes.find(';')).ends_with(" 9=4711"));
    CHECK((holds(writes, " 0=7") && holds(writes, " 1=3") && !holds(writes, " 0=8")));
}

TEST_CASE("the on_connect value comes before the repeats when the guard was too old after an outage") {
    OutputScript script;
    script.add(20, 103, "guard = true, max_age = '500ms'");
    script.add(500, 1);
    script.output(9, "write = { only = true, on_connect = 4711 }");
    script.output(0, "write = { only = true, every = '100ms' }");
    script.start("poll = '300ms'");
    script.run_until(500ms);
    script.set("d/t0", "7");
    script.run_until(1s);
    script.line.power_off(2s);
    script.writes(2s);
    // The first scan then takes so long that the guard's reading is too old when it is reported.
    script.next_fault[500] = Injected::lost_request;
    const std::string writes = script.writes(10s);
    CHECK(writes.substr(0, writes.find(';')).ends_with(" 9=4711"));
    CHECK(holds(writes, " 0=7"));
}

TEST_CASE("a write whose guard fails while its register is being read is not sent") {
    OutputScript script;
    script.unit.points.push_back({});
    script.tags = "{ name = 'x', address = 'hr:0.0', writable = true, write.function = 6 },";
    Point& guard = script.add(1, 103, "guard = true, valid = { min = 103, max = 103 }");
    script.start();
    script.run_until(900ms);
    guard.set(101);
    script.run_until(1001ms);
    script.set("d/x", "true");
    CHECK(holds(script.results(2s), "rejected: not written: the guard"));
    CHECK(script.writes(2s).empty());
}

TEST_CASE("bytes, fields and labels of one register take their turns, with either function") {
    for (const int function : {6, 22}) {
        OutputScript script;
        script.unit.points.push_back({.first = 0x0081});
        std::string toml;
        int n = 0;
        for (const char* keys : {"address = 'hr:0', type = 'u8', byte = 'high'", "address = 'hr:0.1-2'",
                                 "address = 'hr:0.4-6', states = { 0 = 'off', 5 = 'eco' }"}) {
            toml += fmt::format(
                "[[device]]\nname = 'p{}'\nurl = '{}'\ntag = [{{ name = 'x', {}, writable = true, "
                "write.function = {} }}]\n",
                n++, script.line.url(), keys, function);
        }
        script.world.start(toml);
        script.run_until(500ms);
        script.set("p0/x", "18");
        script.set("p1/x", "3");
        script.set("p2/x", R"("eco")");
        CHECK_FALSE(holds(script.results(1s), ":"));
        CHECK(script.unit.points.front().first == 0x12D7);
    }
}

TEST_CASE("a label is repeated as the code that it had when it was set") {
    OutputScript script;
    script.output(0, "write.every = '2s', states = { 1 = 'eco', 2 = 'boost' }");
    script.start();
    script.run_until(500ms);
    script.set("d/t0", R"("eco")");
    CHECK(script.writes(1s) == "@0.5 0=1");
    script.tags = "{ name = 't0', address = 'hr:0', writable = true, write.every = '2s', states = { 2 = 'eco' } }";
    script.world.reload(script.toml());
    CHECK(script.writes(3s) == "@2.5 0=1");
}

TEST_CASE("an id that returns with another value is rejected, also while the first is under way") {
    OutputScript script;
    script.output(0, safe_after_2s);
    script.start();
    script.run_until(500ms);
    for (const char* rest : {R"("value":5)", R"("value":6)", R"("value":5.0)", R"("failsafe":true)"}) {
        script.set("d/t0", fmt::format(R"({{"id":1,{}}})", rest));
    }
    const std::string other =
        "@0.5 rejected: this id was used a short while ago with another value; each command "
        "needs an id of its own; ";
    CHECK(script.results(1s) == other + other + "@0.5 ok; @0.5 ok");
    CHECK(script.writes(1s) == "@0.5 0=5");
}

TEST_CASE("unit 0 is written to, unless it is a broadcast to other units on a serial line") {
    using enum Line::Kind;
    for (const auto kind : {tcp, udp, rtu_over_tcp, serial, ascii_over_tcp, ascii_serial}) {
        for (const bool shared : {false, true}) {
            OutputScript script(kind);
            script.unit.id = 0;
            script.world.add_unit(script.line, 7);
            script.output(0);
            const auto neighbour = fmt::format(
                "[[device]]\nname = 'e'\nurl = '{}'\nunit_id = 7\ntag = [{{ name = 'y', address = 'hr:0' }}]\n",
                script.line.url());
            script.world.start(script.toml("unit_id = 0") + (shared ? neighbour : ""));
            script.run_until(500ms);
            script.set("d/t0", "1");
            const bool refused = shared && kind != tcp && kind != udp;
            CHECK(holds(script.results(1s), refused ? "rejected: on RTU and ASCII, unit 0 is a broadcast" : "ok"));
            CHECK(script.writes(1s).empty() == refused);
        }
    }
}

TEST_CASE("a write-only register is not read, not even in a gap, and shows what was written") {
    OutputScript script;
    script.add(0, 1);
    script.output(1, "write.only = true");
    script.add(2, 1);
    script.start();
    script.run_until(1500ms);
    script.set("d/t1", "7");
    CHECK(script.results(1900ms) == "@1.5 ok");
    CHECK(script.requests() == "0 2 0 2 w1");
    script.run_until(60s);
    CHECK(script.samples("t1") == "@0.9 waiting; @1.5 waiting; @1.5 7 substitute");
    script.line.power_off(10s);
    script.run_until(80s);
    CHECK(script.samples("t1").ends_with(" 7 substitute"));
}

TEST_CASE("a device with only write-only tags is online while it can be reached, and they are never read") {
    for (const auto kind : {Line::Kind::tcp, Line::Kind::serial}) {
        OutputScript script(kind);
        script.output(0, "write = { only = true, on_connect = 5 }");
        script.start();
        CHECK(script.writes(1500ms) == "@0.0 0=5");
        script.set("d/t0", "7");
        CHECK(script.results(2500ms) == "@1.5 ok");
        script.line.power_off(10s);
        script.run_until(12s);
        CHECK(script.state() == DeviceState::hard_error);
        script.run_until(20s);
        CHECK(script.state() == DeviceState::online);
        CHECK(script.requests() == "w0 w0 w0");

        script.line.silence(1, 1s);
        script.set("d/t0", "8");
        CHECK(holds(script.results(21100ms), "may have carried"));
        CHECK(script.state() == DeviceState::comm_error);
        script.run_until(40s);
        CHECK(script.requests() == "w0");
    }
}

TEST_CASE("a read-back waits for a slow device, and for no longer than settle") {
    OutputScript script;
    Point& actual = script.output(0, "write = { address = 'hr:50', settle = '2s' }");
    script.start();
    script.run_until(1500ms);
    script.set("d/t0", "20");
    CHECK(script.results(2200ms).empty());
    actual.set(20);
    CHECK(script.results(4500ms) == "@2.2 ok");
    script.set("d/t0", "30");
    CHECK(script.results(9s) == "@6.5 failed: wrote 30, but read back 20 after 2s");
    CHECK(script.writes(9s) == "@1.5 50=20; @4.5 50=30");
}

TEST_CASE("a bit at a write address keeps the other bits of that register, not those of the one that is read") {
    OutputScript script;
    script.unit.points = {{.address = 0, .first = 0xFF01}, {.address = 50, .first = 0x0030}};
    script.tags = "{ name = 'x', address = 'hr:0.0', writable = true, write = { address = 'hr:50.2', function = 6 } }";
    script.start();
    script.run_until(500ms);
    script.set("d/x", "true");
    CHECK(script.results(1s) == "@0.5 ok");
    CHECK(script.writes(1s) == "@0.5 50=52");
}

TEST_CASE("a repeat has no result and no sample, and repeats only what a set may have written") {
    OutputScript script;
    script.output(0, "write.every = '2s', alarm.on = ['write_failed']");
    script.start();
    CHECK(script.writes(4500ms).empty());
    script.set("d/t0", "7");
    script.run_until(5s);
    script.samples("t0");
    CHECK(script.writes(9s) == "@4.5 0=7; @6.5 0=7; @8.5 0=7");
    CHECK(script.results(9s) == "@4.5 ok");
    CHECK(script.samples("t0").empty());

    script.refuse_writes(0x03, 10s);
    script.set("d/t0", "8");
    CHECK(script.writes(11s) == "@10.5 0=7");
    CHECK(script.world.engine().published(0).sample.alarm.has_value());
    script.world.stop();
    script.start();
    CHECK(script.writes(30s).empty());
}

TEST_CASE("a reload keeps a repeat, unless it moves the output or forbids the value") {
    for (const std::string keys : {"address = 'hr:0', unit = 'A'", "address = 'hr:1'", "address = 'hr:0', scale = 0.1",
                                   "address = 'hr:0', write.max = 6"}) {
        OutputScript script;
        script.output(0, "write.every = '2s'");
        script.start();
        script.run_until(500ms);
        script.set("d/t0", "7");
        script.writes(1s);
        script.tags = fmt::format("{{ name = 't0', writable = true, write.every = '2s', {} }}", keys);
        script.world.reload(script.toml());
        CHECK(script.writes(3s) == (holds(keys, "unit") ? "@2.5 0=7" : ""));
    }
}

TEST_CASE("each action of the fail-safe does its own to the repeats, when it is due and when it is asked for") {
    const std::map<std::string, std::pair<std::string, std::string>> actions{
        {"value = 3", {"@3.0 0=3; @4.0 0=3", "@5.2 0=3; @6.2 0=3"}},
        {"action = 'hold'", {"@3.5 0=7; @4.5 0=7", "@5.7 0=8"}},
        {"action = 'device'", {"", ""}}};
    for (const auto& [keys, expected] : actions) {
        OutputScript script;
        script.output(0, fmt::format("write.every = '1s', failsafe = {{ after = '2500ms', {} }}", keys));
        script.start();
        script.run_until(500ms);
        script.set("d/t0", "7");
        CHECK(script.writes(2900ms) == "@0.5 0=7; @1.5 0=7; @2.5 0=7");
        CHECK(script.writes(4700ms) == expected.first);
        script.set("d/t0", "8");
        CHECK(script.writes(5200ms) == "@4.7 0=8");
        script.set("d/t0", R"({"failsafe":true})");
        CHECK(script.writes(6500ms) == expected.second);
        CHECK(script.results(6500ms) == "@0.5 ok; @4.7 ok; @5.2 ok");
    }
}

TEST_CASE("a fail-safe that is asked for replaces the sets that wait, and outlasts an outage") {
    OutputScript script;
    script.output(0, "failsafe = { after = '1h', value = 3 }");
    script.output(1);
    script.start();
    script.run_until(500ms);
    script.set("d/t0", "7");
    script.set("d/t0", R"({"failsafe":true})");
    script.set("d/t1", R"({"failsafe":true})");
    CHECK(script.results(1500ms) ==
          "@0.5 failed: not written: the fail-safe was started; @0.5 rejected: the tag has no failsafe; @0.5 ok");
    CHECK(script.writes(1500ms) == "@0.5 0=3");
    script.line.power_off(5s);
    script.run_until(4s);
    script.set("d/t0", R"({"failsafe":true})");
    CHECK(holds(script.results(5s), "keeps trying"));
    CHECK(script.writes(20s).ends_with(" 0=3"));
}

TEST_CASE("the unlock code goes ahead of other writes, each time the device comes online") {
    OutputScript script;
    script.output(0, "write.every = '2s', failsafe = { after = '1ms', value = 3 }");
    script.output(9, "write = { only = true, on_connect = 4711 }");
    script.start();
    CHECK(script.writes(2500ms) == "@0.0 9=4711; @0.0 0=3; @2.0 0=3");
    script.requests();
    script.line.power_off(5s);
    script.run_until(12s);
    CHECK(script.requests().starts_with("0 w9 w0"));
}

TEST_CASE("an unlock code that was refused is tried again, and ahead of a set") {
    OutputScript script;
    script.output(0);
    script.output(9, "write = { only = true, on_connect = 4711 }");
    script.refuse_writes(0x06, 1200ms);
    script.start();
    script.run_until(1500ms);
    script.set("d/t0", "1");
    CHECK(script.writes(10s) == "@1.5 9=4711; @1.5 0=1");
}

TEST_CASE("a watchdog is fed while another output settles") {
    OutputScript script;
    script.output(0, "write = { address = 'hr:50', settle = '10s' }");
    script.output(9, "write = { on_connect = 1, every = '1s' }");
    script.start();
    script.run_until(500ms);
    script.set("d/t0", "20");
    CHECK(script.writes(2500ms) == "@0.0 9=1; @0.5 50=20; @1.0 9=1; @2.0 9=1");
}

TEST_CASE("a Schneider exchange waits for a reconfiguration, and fails with it") {
    for (const std::uint32_t report : {0U, 0x8000U}) {
        OutputScript script;
        script.output(0, "write.confirm.exchange = 'hr:50'");
        Point& status = script.unit.points.emplace_back(Point{.address = 50, .first = 0x8000});
        script.unit.points.push_back({.address = 51, .first = report});
        script.start();
        script.run_until(500ms);
        script.set("d/t0", "1");
        CHECK(script.results(2s).empty());
        status.set(0);
        CHECK(holds(script.results(3s), report == 0 ? " ok" : "reconfiguration has failed"));
    }
}

TEST_CASE("a write whose reply is lost outdates its tag, though a reload has changed the device meanwhile") {
    Script script;
    script.add(0, 1, "writable = true, poll = '1m'");
    script.start();
    script.run_until(1500ms);
    script.next_fault[0] = Injected::lost_reply;
    script.world.runtime().take_command({Verb::set, "d/t0", std::int64_t{42}}, [](const CommandResult&) {});
    script.run_until(1600ms);
    script.world.reload(script.toml("retries = 2"));
    script.run_until(10s);
    CHECK(script.samples("t0").ends_with("@1.6 1 last_usable; @2.5 1 last_usable; @2.5 42"));
}

TEST_CASE("while the reply to a write is missing, no tag at its bits is good, whoever wrote") {
    for (const std::string keys : {"", "write.on_connect = 9", "failsafe = { after = '1ms', value = 9 }"}) {
        CAPTURE(keys);
        OutputScript script;
        script.output(0, keys);
        script.add(1, 5);
        script.tags += "{ name = 'bit', address = 'hr:0.2' }";
        script.other_fault = [](modbus::Bytes pdu) { return pdu[0] == 6 ? Injected::lost_reply : Injected::none; };
        script.start("timeout = '5s'");
        script.run_until(50ms);
        if (keys.empty()) script.set("d/t0", "9");
        CHECK(script.writes(290ms) == "@0.0 0=9");
        CHECK(script.code(0) == (keys.starts_with("write") ? Code::waiting : Code::last_usable));
        CHECK(script.code(1) == Code::good);
        CHECK(script.code(2) == Code::last_usable);
    }
}

TEST_CASE("a write that is promptly confirmed or refused costs its tag no uncertain sample") {
    for (const Duration refused_until : {0s, 1s}) {
        OutputScript script;
        script.output(0);
        script.refuse_writes(0x03, refused_until);
        script.start("poll = '1h'");
        script.run_until(500ms);
        script.set("d/t0", "9");
        script.run_until(5s);
        CHECK(script.samples("t0") == fmt::format("@0.0 77; @0.5 77; @0.5 {}", refused_until == 0s ? 9 : 77));
    }
}

TEST_CASE("a set is held to the limits and the guard of an output at its bits in another device table") {
    OutputScript script;
    script.output(0);
    script.output(1);
    script.tags += "{ name = 'bit', address = 'hr:0.4', writable = true }";
    Point& guard = script.unit.points.emplace_back(Point{.address = 9, .first = 1});
    script.world.start(script.toml() +
                       fmt::format("[[device]]\nname = 'e'\nurl = '{}'\ntag = [\n"
                                   "{{ name = 'x', address = 'hr:0', writable = true, write.max = 16 }},\n"
                                   "{{ name = 'g', address = 'hr:9', guard = true, invalid = [0] }}]\n",
                                   script.line.url()));
    script.run_until(500ms);
    script.set("d/t0", "99");
    script.set("d/t0", "1");
    script.set("d/bit", "true");
    CHECK(script.results(900ms) ==
          "@0.5 rejected: for e/x, 99 is above the maximum of 16; @0.5 ok; "
          "@0.5 rejected: for e/x, 17 is above the maximum of 16");
    guard.set(0);
    script.run_until(1500ms);
    script.set("d/t0", "2");
    script.set("d/t1", "3");
    CHECK(holds(script.results(2s), "rejected: not written: the guard e/g"));
    CHECK(script.writes(2s) == "@0.5 0=1; @1.5 1=3");
}

TEST_CASE("a tag shows any value but that of on_connect, and no message quotes that") {
    for (const std::string keys : {"only = true", "verify = true"}) {
        CAPTURE(keys);
        OutputScript script;
        script.output(0, fmt::format("scale = 0.1, on_fault = 'last', write = {{ on_connect = 432.1, {} }}", keys),
                      4321);
        script.tags += "{ name = 'twice', expression = 't0 * 2' }";
        script.start();
        CHECK(script.writes(1500ms) == "@0.0 0=4321");
        CHECK(script.samples("t0") == "@0.9 waiting");
        CHECK(script.samples("twice") == "@0.9 waiting");
        script.set("d/t0", "7");
        script.run_until(2s);
        CHECK(script.world.engine().published(0).sample.value == Value{7.0});
        script.set("d/t0", R"("432.1")");
        script.set("d/t0", "432.1");
        script.run_until(2500ms);
        CHECK(script.code(0) == Code::waiting);
        script.line.power_off(10s);
        const std::string results = script.results(30s);
        CHECK(holds(results, "rejected: the value does not fit"));
        CHECK_FALSE(holds(results + script.samples("t0"), "432"));
        CHECK(warnings_with("432") == 0);
    }
}

TEST_CASE("a tag that holds the value of on_connect is no trouble in the log or in the summary") {
    OutputScript script;
    script.output(0, "write.on_connect = 4321");
    script.start();
    script.run_until(1500ms);
    script.set("d/t0", "7");
    script.run_until(2500ms);
    script.set("d/t0", "4321");
    script.run_until(3500ms);
    CHECK(warnings_with("d/t0") == 0);
    CHECK(to_string(count_qualities(script.world.engine())) == "1 of 1 device online, 0 tags bad");
}

TEST_CASE("a closed guard costs one warning for all the values for connecting that it holds back") {
    OutputScript script;
    script.add(20, 1, "guard = true, invalid = [1]");
    for (std::uint16_t address = 0; address < 5; ++address) script.output(address, "write.on_connect = 9");
    script.start();
    script.run_until(5s);
    CHECK(warnings_with("not written: the guard d/t20 is bad sensor_failure") == 1);
}

TEST_CASE("a read-back that differs does not quote the value of on_connect") {
    OutputScript script;
    script.output(0, "write = { on_connect = 4321, address = 'hr:50' }");
    script.start();
    script.run_until(1s);
    CHECK(warnings_with("command from on_connect: set d/t0: failed: read back another value") == 1);
    CHECK(warnings_with("4321") == 0);
}

TEST_CASE("however many outputs are due, the connection has only a few of their writes at a time") {
    OutputScript script;
    for (std::uint16_t address = 0; address < 100; ++address) {
        script.output(address, "write = { only = true, every = '5s' }, failsafe = { after = '1ms', value = 3 }");
    }
    std::size_t most_queued = 0;
    unsigned written = 0;
    script.unit.on_write = [&](std::uint16_t, std::uint32_t) {
        ++written;
        most_queued =
            std::max(most_queued, script.world.runtime().poller().lend_client(0)->connection().queue().size());
    };
    script.start();
    script.run_until(9s);
    CHECK(written == 200);
    CHECK(most_queued < 10);
}

TEST_CASE("a read-back uses the request by which the tag is polled") {
    OutputScript script;
    script.add(0, 1);
    script.output(1);
    script.add(2, 1);
    script.add(500, 1);
    script.start("poll = '1h'");
    script.run_until(500ms);
    script.requests();
    script.set("d/t1", "7");
    CHECK(script.results(1s) == "@0.5 ok");
    CHECK(script.requests() == "w1 0..2");
    CHECK(script.values("t1") == "77 7");
}

TEST_CASE("after a lost frame, a write waits for the request in flight and one sync read at most") {
    for (const auto kind : every_kind) {
        for (const Duration given : {6100ms, 7005ms, 7500ms}) {
            INFO("kind ", int(kind), ", given at ", seconds(given));
            OutputScript script(kind);
            script.output(0);
            script.add(500, 1);
            script.start();
            script.run_until(5500ms);
            script.next_fault[500] = Injected::lost_reply;
            script.run_until(given);
            script.requests();
            script.set("d/t0", "7");
            CHECK(script.writes(std::max<Duration>(given, 7020ms) + 50ms).ends_with(" 0=7"));
            const std::string requests = script.requests();
            CHECK_MESSAGE(std::ranges::count(requests.substr(0, requests.find("w0")), ' ') <= 1, requests);
            CHECK(script.results(9s).ends_with(" ok"));
        }
    }
}

TEST_CASE("a lost frame leaves a watchdog unfed for one time-out at most") {
    for (const auto kind : every_kind) {
        for (const unsigned address : {0U, 9U}) {
            INFO("kind ", int(kind), ", address ", address);
            OutputScript script(kind);
            script.add(0, 1);
            script.output(9, "write = { only = true, on_connect = 1, every = '1s' }");
            Instant fed = beginning;
            Duration longest{};
            script.unit.on_write = [&](std::uint16_t, std::uint32_t) {
                longest = std::max(longest, steady_now() - std::exchange(fed, steady_now()));
            };
            script.start();
            script.run_until(5500ms);
            script.next_fault[address] = Injected::lost_request;
            script.run_until(20s);
            CHECK(seconds(std::max(longest, steady_now() - fed)) < 2.1);
        }
    }
}

}  // namespace pollgate::simulation
