// What clients of a share are told, and what they cost the device and its polls.
#include <algorithm>

#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {
namespace {

/// Unit 1 holds 111 at hr:0, which is polled, and 140 to 143 at hr:40..43, which are not.
class SharedScript : public Script {
public:
    explicit SharedScript(Line::Kind kind = Line::Kind::tcp) : Script(kind) {
        add(0, 111);
        for (std::uint16_t address = 40; address < 44; ++address) {
            unit.points.push_back({.address = address, .first = 100U + address});
        }
    }

    SharedScript(const SharedScript&) = delete;
    SharedScript& operator=(const SharedScript&) = delete;
    /// A share that closes answers its open requests, so it must go before `replies_`.
    ~SharedScript() { world.crash(); }

    std::string shared(const std::string& share_keys, const std::string& device_keys = {}) const {
        return fmt::format("[[share]]\nlisten = '127.0.0.1:1502'\ndevice = 'd'\n{}\n{}", share_keys, toml(device_keys));
    }

    /// Runs until the first scans are over, and the line is idle.
    void begin(const std::string& share_keys = {}, const std::string& device_keys = {}) {
        world.start(shared(share_keys, device_keys));
        run_until(5300ms);
        requests();
        samples("t0");
    }

    void ask(std::uint64_t client, const Octets& pdu, std::uint8_t unit_id = 1) {
        world.share().serve({client, "client"}, unit_id, pdu, [this, client](modbus::Bytes reply) {
            std::string& text = replies_[client];
            if (!text.empty()) text += "; ";
            if (reply[0] >= modbus::exception_bit) return void(text += fmt::format("exception {:02X}", reply[1]));
            if (reply[0] != 3) return void(text += "written");
            for (std::size_t at = 2; at < reply.size(); at += 2) {
                text += fmt::format("{}{}", at == 2 ? "" : " ", modbus::word_at(reply, at));
            }
        });
    }
    void read(std::uint64_t client, int address, int count = 1, std::uint8_t unit_id = 1) {
        const Span span{Table::holding_register, static_cast<std::uint16_t>(address),
                        static_cast<std::uint16_t>(count)};
        send(client, modbus::read_request(span), unit_id);
    }
    void write(std::uint64_t client, std::uint16_t address, std::vector<std::uint16_t> words,
               std::uint8_t unit_id = 1) {
        send(client, {modbus::Function::write_registers, address, 0, std::move(words)}, unit_id);
    }
    void send(std::uint64_t client, const modbus::Request& request, std::uint8_t unit_id = 1) {
        Octets pdu;
        append_pdu(pdu, request);
        ask(client, pdu, unit_id);
    }

    /// The client's replies since the last call, after running for so long.
    std::string replies(std::uint64_t client, Duration wait = 0s) {
        world.run_for(wait);
        return std::exchange(replies_[client], {});
    }

    void set(const std::string& tag, std::int64_t value) {
        world.runtime().take_command({Verb::set, "d/" + tag, value}, [](const CommandResult&) {});
    }

private:
    std::map<std::uint64_t, std::string> replies_;
};

}  // namespace

TEST_CASE("equal reads that wait together go out once, and a later one asks the device again") {
    SharedScript script;
    script.begin();
    for (std::uint64_t client = 1; client <= 50; ++client) {
        script.read(client, 40, 2);
        script.world.run_for(100us);
    }
    script.world.run_for(50ms);
    for (std::uint64_t client = 1; client <= 50; ++client) CHECK(script.replies(client) == "140 141");
    script.read(1, 40, 2);
    CHECK(script.replies(1, 50ms) == "140 141");
    CHECK(script.requests() == "40..41 40..41");
}

TEST_CASE("the cache answers from one reply, be it a poll's, until max_age and never from two") {
    SharedScript script;
    script.begin("max_age = '500ms'");
    script.read(1, 0);
    CHECK(script.replies(1) == "111");
    script.read(1, 40, 2);
    script.read(1, 42, 2);
    CHECK(script.replies(1, 100ms) == "140 141; 142 143");
    script.read(1, 41);
    script.read(1, 41, 2);
    CHECK(script.replies(1, 350ms) == "141; 141 142");
    script.read(1, 40, 2);
    CHECK(script.requests() == "40..41 42..43 41..42");
    script.world.run_for(51ms);
    script.read(1, 40, 2);
    CHECK(script.replies(1, 50ms) == "140 141; 140 141");
    CHECK(script.requests() == "40..41");
    CHECK(script.world.share().status().cache_hits == 3);
}

TEST_CASE("a write from anywhere empties the cache, and a scan that began before it does not refill it") {
    SharedScript script;
    script.add(500, 5, "writable = true, write = { verify = false }, poll = '1h'");
    script.add(900, 9);
    script.begin("max_age = '1h'\nwrites = true");
    script.read(1, 40);
    script.write(1, 41, {7}, 1);
    script.read(1, 40);
    CHECK(script.replies(1, 100ms) == "140; written; 140");
    CHECK(script.requests() == "40 w41 40");

    script.run_until(6005ms);
    script.set("t500", 6);
    script.world.run_for(200ms);
    REQUIRE(script.requests().starts_with("0 w500"));
    script.read(1, 900);
    script.read(1, 0);
    script.read(1, 40);
    CHECK(script.replies(1, 100ms) == "9; 111; 140");
    CHECK(script.requests() == "0 40");
}

TEST_CASE("a device that has failed is not hidden behind the cache") {
    SharedScript script;
    script.begin("max_age = '1h'\nwrites = true");
    script.line.silence(1, 10s);
    script.run_until(8500ms);
    script.read(1, 0);
    script.write(2, 40, {7});
    CHECK(script.replies(1, 3s) == "exception 0B");
    CHECK(script.replies(2) == "exception 0B");
    script.run_until(30s);
    script.read(1, 40);
    CHECK(script.replies(1, 100ms) == "140");
}

TEST_CASE("all requests that wait for a device which cannot be reached get 0B together") {
    SharedScript script;
    script.begin();
    script.line.power_off(1h);
    script.run_until(30s);
    for (std::uint16_t client = 1; client <= 30; ++client) script.read(client, client);
    script.world.run_for(2s);
    for (std::uint16_t client = 1; client <= 30; ++client) CHECK(script.replies(client) == "exception 0B");
}

TEST_CASE("a client that retries at once after a lost reply reaches the device") {
    SharedScript script;
    script.begin();
    for (unsigned tries = 0; tries < 3; ++tries) {
        if (tries < 2) script.next_fault[40] = Injected::lost_request;
        script.read(1, 40);
        std::string reply;
        for (unsigned step = 0; step < 5000 && reply.empty(); ++step) reply = script.replies(1, 1ms);
        CHECK(reply == (tries < 2 ? "exception 0B" : "140"));
    }
}

TEST_CASE("a write is sent once whatever comes back, and its tags are read again at once") {
    for (const Injected fault : {Injected::none, Injected::lost_reply, Injected::hang_up}) {
        SharedScript script;
        script.add(500, 5, "poll = '1h'");
        script.begin("writes = true");
        script.samples("t500");
        script.next_fault[500] = fault;
        script.write(1, 500, {7});
        CHECK(script.replies(1, 5s) == (fault == Injected::none ? "written" : "exception 0B"));
        const std::string requests = script.requests();
        CHECK(requests.rfind("w500") == 0);
        const std::string samples = script.samples("t500");
        CHECK(samples.find(" 5 last_usable; ") != std::string::npos);
        CHECK(samples.ends_with(" 7"));
    }
}

TEST_CASE("the writes of a client that has left are dropped, unless they are on the wire") {
    SharedScript script;
    script.begin("writes = true");
    script.write(1, 40, {1});
    script.write(1, 41, {2});
    script.write(2, 42, {3});
    script.world.run_for(1ms);
    script.world.share().left({1});
    script.world.share().left({2});
    CHECK(script.replies(1, 500ms).empty());
    CHECK(script.requests() == "w40");
}

TEST_CASE("a request that is not allowed, or malformed, never reaches the device") {
    SharedScript script;
    script.begin("writes = ['hr:40', 'hr:41..42', 'coil:43']\nunit_ids = [1]");
    script.write(1, 42, {1, 2});
    script.write(1, 39, {1, 2});
    script.ask(1, {5, 0, 40, 0xFF, 0});
    script.ask(1, {23, 0, 40, 0, 1, 0, 43, 0, 1, 2, 0, 7});
    script.ask(1, {65, 1});
    script.ask(1, {8, 0, 1, 0, 0});
    CHECK(script.replies(1) == "exception 01; exception 01; exception 01; exception 01; exception 01; exception 01");
    script.read(1, 40, 126);
    script.read(1, 0xFFFF, 2);
    script.read(1, 40, 1, 2);
    script.write(1, 40, {1, 2});
    CHECK(script.replies(1, 100ms) == "exception 03; exception 02; exception 0A; written");
    CHECK(script.requests() == "w40");
    CHECK(script.world.share().status().refused == 9);
}

TEST_CASE("a raw write is held to the limits of a tag, in its engineering units") {
    SharedScript script;
    script.add(100, 0, "type = 'i16', scale = 0.1, writable = true, write = { min = -5, max = 30 }");
    script.add(110, 0, "type = 'f32', writable = true, write = { max = 0.1 }");
    script.add(120, 0x0100, "scale_factor = 'hr:121', writable = true, write = { max = 30000 }");
    script.unit.points.push_back({.address = 121, .first = 2});
    script.begin("writes = true");
    const auto outcome = [&](const modbus::Request& request, std::uint8_t unit_id = 1) {
        script.send(1, request, unit_id);
        return script.replies(1, 100ms);
    };
    using enum modbus::Function;
    CHECK(outcome({write_register, 100, 1, {300}}) == "written");
    CHECK(outcome({write_register, 100, 1, {301}}) == "exception 01");
    CHECK(outcome({write_register, 100, 1, {301}}, 255) == "exception 01");
    CHECK(outcome({write_registers, 99, 2, {0, 0xFFCD}}) == "exception 01");
    CHECK(outcome({write_registers, 110, 2, {0x3DCC, 0xCCCD}}) == "written");
    CHECK(outcome({write_registers, 110, 2, {0x3DCC, 0xCCCE}}) == "exception 01");
    CHECK(outcome({write_registers, 110, 2, {0x7FC0, 0}}) == "exception 01");
    CHECK(outcome({write_register, 111, 1, {0}}) == "exception 01");
    CHECK(outcome({mask_write_register, 120, 1, {0xFF00, 0x2D}}) == "exception 01");
    CHECK(outcome({write_register, 120, 1, {300}}) == "written");
    CHECK(outcome({write_register, 120, 1, {301}}) == "exception 01");
    CHECK(outcome({write_registers, 120, 2, {1, 5}}) == "exception 01");
    script.ask(1, {23, 0, 0, 0, 1, 0, 100, 0, 1, 2, 2, 0});
    CHECK(script.replies(1, 100ms) == "exception 01");
}

TEST_CASE("a client writes only to the shared unit, unless unit_ids names others, and reads any") {
    for (const auto kind : {Line::Kind::tcp, Line::Kind::rtu_over_tcp}) {
        for (const bool named : {false, true}) {
            SharedScript script(kind);
            const std::string keys = named ? "unit_ids = [1, 2]" : "";
            script.world.start(script.shared("writes = true\nfunctions = [21]\n" + keys) + script.neighbour(2));
            script.run_until(5300ms);
            script.write(1, 0, {7}, 2);
            script.read(1, 0, 1, 2);
            CHECK(script.replies(1, 300ms) == (named ? "written; 7" : "exception 01; 2"));
            if (named) continue;
            script.ask(1, {21, 0}, 2);
            script.ask(1, {23, 0, 0, 0, 1, 0, 0, 0, 1, 2, 0, 7}, 2);
            CHECK(script.replies(1) == "exception 01; exception 01");
            script.write(1, 40, {7}, 255);
            CHECK(script.replies(1) == (kind == Line::Kind::tcp ? "" : "exception 01"));
        }
    }
}

TEST_CASE("a device table with the unit id 0 or 255 opens no way past a limit, in either direction") {
    SharedScript script;
    script.add(100, 0, "writable = true, write.max = 16");
    script.world.start(script.shared("writes = true") +
                       fmt::format("[[device]]\nname = 'e'\nurl = '{}'\nunit_id = 255\n"
                                   "tag = [{{ name = 'x', address = 'hr:41', writable = true, "
                                   "write = {{ only = true, max = 16 }} }}]\n",
                                   script.line.url()));
    script.run_until(5300ms);
    script.write(1, 100, {99}, 255);
    script.write(1, 41, {99}, 1);
    CHECK(script.replies(1, 300ms) == "exception 01; exception 01");
    CHECK(script.requests().find('w') == std::string::npos);
}

TEST_CASE("a client cannot carry a value past its limit by writing its scale factor") {
    SharedScript script;
    script.add(120, 10, "scale_factor = 'hr:121', writable = true, write.max = 100");
    script.unit.points.push_back({.address = 121});
    script.begin("writes = true");
    script.write(1, 121, {2});
    script.write(1, 121, {1});
    CHECK(script.replies(1, 300ms) == "exception 01; written");
}

TEST_CASE("while the reply to a client's write is missing, the tags at its addresses are not good") {
    SharedScript script;
    script.begin("writes = true", "timeout = '5s'");
    script.next_fault[0] = Injected::lost_reply;
    script.write(1, 0, {7});
    CHECK(script.replies(1, 250ms).empty());
    CHECK(script.samples("t0") == "@5.5 111 last_usable");
}

TEST_CASE("the log does not quote what a client writes to the register of an unlock code") {
    SharedScript script;
    script.add(100, 0, "writable = true, write = { only = true, on_connect = 4711 }");
    script.begin();
    script.write(1, 100, {4711});
    CHECK(warnings_with("function 16, hr:100: rejected") == 1);
}

TEST_CASE("a client's write does not come between our read of a register and our write of its bit") {
    SharedScript script;
    script.tags += "{ name = 'bit', address = 'hr:40.0', writable = true, write = { function = 6 }, poll = '1h' },\n";
    script.begin("writes = true");
    script.read(2, 41);
    script.world.runtime().take_command({Verb::set, "d/bit", true}, [](const CommandResult&) {});
    script.write(1, 40, {0x100});
    CHECK(script.replies(1, 300ms) == "written");
    CHECK(script.requests().ends_with("40 w40 40 w40 40"));
    CHECK(script.unit.points[1].first == 0x100);
}

TEST_CASE("a client has 16 requests open at most, and does not keep another waiting") {
    SharedScript script;
    script.begin();
    for (std::uint16_t i = 0; i < 17; ++i) script.read(1, 200 + i);
    script.read(2, 40);
    CHECK(script.replies(1) == "exception 06");
    script.world.run_for(100ms);
    CHECK(script.requests().starts_with("200 40 201"));
}

TEST_CASE("a request that has waited too long is refused, not sent") {
    SharedScript script;
    script.line.latency = 800ms;
    script.begin("writes = true");
    for (std::uint16_t i = 0; i < 15; ++i) script.read(1, 200, 1 + i);
    script.write(1, 40, {7});
    CHECK(script.replies(1, 15s).ends_with("exception 06"));
    CHECK(script.requests().find('w') == std::string::npos);
}

TEST_CASE("a request is refused when its time is up, and not only when its turn comes") {
    SharedScript script;
    script.line.latency = 800ms;
    script.begin();
    for (std::uint16_t i = 0; i < 16; ++i) script.read(1, 200 + i);
    script.world.run_for(9s);
    for (std::uint16_t i = 0; i < 16; ++i) script.read(2, 300 + i);
    CHECK(std::ranges::count(script.replies(1, 2s), ';') == 15);
}

TEST_CASE("a read after a reload does not join an equal one that is on the wire to the old device") {
    SharedScript script;
    Line& other = script.world.add_line(Line::Kind::tcp);
    script.world.add_unit(other, 1).points.push_back({.address = 40, .first = 2});
    script.begin();
    script.read(1, 40);
    script.world.run_for(1ms);
    std::string moved = script.shared({});
    script.world.reload(moved.replace(moved.find(script.line.url()), script.line.url().size(), other.url()));
    script.read(2, 40);
    CHECK(script.replies(1, 200ms) == "140");
    CHECK(script.replies(2) == "2");
}

TEST_CASE("clients that ask for what is not there leave the polls and other clients alone") {
    for (const auto kind : {Line::Kind::tcp, Line::Kind::serial}) {
        SharedScript script(kind);
        script.unit.holes = {{1, Unit::Hole::refused}, {700, Unit::Hole::silent}};
        script.add(2, 5, "poll = '1h'");
        script.begin({}, "poll = '500ms'\nmerge = false");
        const auto before = script.world.runtime().poller().counters(0);
        for (unsigned round = 0; round < 600; ++round) {
            script.read(1, 700, 2);
            script.read(2, 0, 3, static_cast<std::uint8_t>(2 + round % 200));
            script.read(3, 0, 3);
            if (round % 40 == 0) script.read(4, 40, 4);
            script.world.run_for(100ms);
        }
        CHECK(script.replies(1).find("exception 0B") != std::string::npos);
        CHECK(script.replies(3).find("exception 0B") == std::string::npos);
        CHECK(script.replies(4).find("exception") == std::string::npos);
        CHECK(script.samples("t0").empty());
        const DeviceCounters& after = script.world.runtime().poller().counters(0);
        CHECK(after.scans - before.scans >= 85);  // of 120
        CHECK(after.errors() == before.errors());
    }
}

TEST_CASE("a client that writes without a pause does not make the other tags of the scan stale") {
    SharedScript script;
    script.add(500, 5);
    script.begin("writes = true");
    const auto before = script.world.runtime().poller().counters(0).scans;
    for (std::uint16_t value = 0; value < 2000; ++value) {
        script.write(1, 500, {value});
        script.world.run_for(10ms);
    }
    CHECK(script.samples("t0").empty());
    CHECK(script.world.runtime().poller().counters(0).scans - before >= 19);
}

TEST_CASE("the share follows the backup, a stop and a reload") {
    SharedScript script;
    Line& backup = script.world.add_line(Line::Kind::tcp);
    script.world.add_unit(backup, 1).points.push_back({.address = 40, .first = 2});
    const std::string keys = fmt::format("backup_url = '{}'", backup.url());
    script.begin("max_age = '1h'\nwrites = true", keys);
    script.read(1, 40);
    CHECK(script.replies(1, 100ms) == "140");
    script.line.power_off(1h);
    script.run_until(10s);
    script.read(1, 40);
    CHECK(script.replies(1, 100ms) == "2");

    script.write(1, 40, {7});
    script.world.reload(script.shared("max_age = '1h'", keys));
    CHECK(script.replies(1, 100ms) == "exception 01");
    script.world.runtime().take_command({Verb::stop, "d"}, [](const CommandResult&) {});
    script.read(1, 40);
    CHECK(script.replies(1, 100ms) == "exception 0A");
}

TEST_CASE("a client whose requests make the device hang up does not keep the polls waiting for connect_delay") {
    SharedScript script;
    script.begin({}, "connect_delay = '900ms'\npoll = '200ms'");
    script.line.inject = [&script](std::uint8_t, modbus::Bytes pdu) {
        if (modbus::word_at(pdu, 1) != 700) return Injected::none;
        script.line.power_off(0s);
        return Injected::lost_request;
    };
    const auto before = script.world.runtime().poller().counters(0).scans;
    for (unsigned round = 0; round < 600; ++round) {
        script.read(1, 700);
        script.world.run_for(100ms);
    }
    CHECK(script.samples("t0").empty());
    CHECK(script.world.runtime().poller().counters(0).scans - before >= 200);  // of 300
}

TEST_CASE("whatever cuts in, and whenever, each request is answered once and each write is sent at most once") {
    enum Cut : std::uint8_t { same, new_url, new_device, new_driver, outage, stop, leave, close, cuts };
    for (unsigned step = 0; step < cuts * 12; ++step) {
        CAPTURE(step);
        SharedScript script;
        script.add(120, 1, "scale_factor = 'hr:121', writable = true, write = { max = 100 }");
        script.unit.points.push_back({.address = 121, .first = 0});
        Line& backup = script.world.add_line(Line::Kind::tcp);
        backup.units.push_back(&script.unit);
        std::map<std::uint32_t, unsigned> written;
        script.unit.on_write = [&](std::uint16_t, std::uint32_t value) { ++written[value]; };
        const std::string share_keys = "max_age = '1s'\nwrites = true";
        const std::string keys = fmt::format("backup_url = '{}'", backup.url());
        script.begin(share_keys, keys);
        for (std::uint16_t client = 1; client <= 2; ++client) {
            script.read(client, 40);
            script.write(client, 120, {client});
            script.read(client, 120);
        }
        script.set("t120", 3);
        script.world.run_for(step / cuts * 9ms);

        std::string toml = script.shared(share_keys, keys);
        const auto replace = [&toml](const std::string& from, const std::string& to) {
            toml.replace(toml.find(from), from.size(), to);
        };
        const unsigned cut = step % cuts;
        if (cut == new_url) replace(keys, ""), replace(script.line.url(), backup.url());
        if (cut == new_device) replace("'d'", "'e'"), replace("'d'", "'e'");
        if (cut == new_driver) replace(keys, "driver = 'asio'");
        if (cut <= new_driver) script.world.reload(toml);
        if (cut == outage) script.line.power_off(1h);
        if (cut == stop) script.world.runtime().take_command({Verb::stop, "d"}, [](const CommandResult&) {});
        if (cut == leave) script.world.share().left({1});
        if (cut == close) script.world.stop();

        const std::string replies = script.replies(2, 15s);
        CHECK(std::ranges::count(replies, ';') == 2);
        if (replies.find("written") != std::string::npos) CHECK(written[2] == 1);
        for (const auto& [value, times] : written) CHECK(times == 1);
    }
}

TEST_CASE("a device without tags can be shared") {
    SharedScript script;
    script.tags.clear();
    script.begin("writes = true");
    script.write(1, 40, {7});
    script.read(1, 40);
    CHECK(script.replies(1, 100ms) == "written; 7");
    script.read(1, 41);
    script.world.run_for(1ms);
    script.world.reload(script.shared({}));
    script.read(1, 42);
    CHECK(script.replies(1, 200ms) == "141; 142");
}

TEST_CASE("the copy of a client's reply does not stand in for the lost reply to a poll of the same register") {
    SharedScript script(Line::Kind::serial);
    script.begin();
    Point& point = script.unit.points.front();
    point.set(112);
    script.read(1, 0);
    CHECK(script.replies(1, 100ms) == "112");
    point.set(113);
    script.samples("t0");
    bool first = true;
    script.line.inject = [&](std::uint8_t, modbus::Bytes) {
        if (!std::exchange(first, false)) return Injected::none;
        script.line.arrive_late(2ms, {3, 2, 0, 112});
        return Injected::lost_request;
    };
    script.run_until(6500ms);
    CHECK(script.samples("t0") == "@6.0 113");
}

TEST_CASE("a client that joins a read whose reply is in doubt does not get a reply from before it asked") {
    SharedScript script;
    script.unit.points.push_back({.address = 50, .step = 1ms});
    script.begin();
    script.next_fault[40] = Injected::lost_reply;
    script.read(1, 40);
    script.run_until(6500ms);
    script.requests();
    script.line.latency = 100ms;
    script.read(1, 50);
    script.run_until(6650ms);
    REQUIRE(script.requests() == "50 di:50");
    script.read(2, 50);
    const std::string reply = script.replies(2, 10s);
    CHECK_MESSAGE(parse_unsigned(reply) >= 6650U, reply);
    CHECK(script.replies(1) == "exception 0B; 6500");
}

TEST_CASE("a client gets the device's own refusal on a line without ids, each time that it asks") {
    SharedScript script(Line::Kind::serial);
    script.unit.holes[700] = Unit::Hole::refused;
    script.begin();
    for (unsigned round = 0; round < 20; ++round) {
        script.read(1, 700, 2);
        CHECK(script.replies(1, 300ms) == "exception 02");
    }
    CHECK(script.samples("t0").empty());
}

TEST_CASE("no client writes while a guard is not good") {
    SharedScript script;
    Point& model = script.add(500, 5, "guard = true, valid = { min = 7, max = 7 }");
    script.begin("writes = true");
    script.write(1, 40, {7});
    script.read(1, 40);
    CHECK(script.replies(1, 100ms) == "exception 01; 140");
    model.set(7);
    script.run_until(8500ms);
    script.write(1, 40, {7});
    CHECK(script.replies(1, 100ms) == "written");
}

TEST_CASE("the guard of a standby does not stop a client's write to the primary") {
    SharedScript script;
    Line& backup = script.world.add_line(Line::Kind::tcp);
    backup.power_off(1h);
    script.world.start(
        script.shared("writes = true", fmt::format("backup_url = '{}'", backup.url())) +
        fmt::format(
            "[[device]]\nname = 'standby'\nurl = '{}'\ntag = [{{ name = 'g', address = 'hr:0', guard = true }}]\n",
            backup.url()));
    script.run_until(10s);
    script.write(1, 40, {7});
    CHECK(script.replies(1, 500ms) == "written");
}

TEST_CASE("a guard of the primary still stops a client's write while its device is on the backup") {
    SharedScript script;
    Line& backup = script.world.add_line(Line::Kind::tcp);
    backup.units = script.line.units;
    script.line.power_off(1s);
    script.world.start(script.shared("writes = true") +
                       fmt::format("[[device]]\nname = 'twin'\nurl = '{}'\nbackup_url = '{}'\n"
                                   "tag = [{{ name = 'g', address = 'hr:0', guard = true, invalid = [111] }}]\n",
                                   script.line.url(), backup.url()));
    script.run_until(20s);
    script.write(1, 40, {7});
    CHECK(script.replies(1, 500ms) == "exception 01");
}

TEST_CASE("a client's write to a guarded device that is down gets exception 0B, under any of its ids") {
    SharedScript script;
    script.add(500, 7, "guard = true");
    script.begin("writes = true");
    script.line.power_off(1h);
    script.run_until(20s);
    script.write(1, 40, {7});
    script.write(1, 40, {7}, 255);
    CHECK(script.replies(1, 100ms) == "exception 0B; exception 0B");
}

TEST_CASE("a client's write gets exception 0B while a guard's reading is too old") {
    SharedScript script;
    script.add(500, 7, "guard = true, max_age = '1500ms'");
    script.begin("writes = true", "timeout = '5s'");
    script.next_fault[0] = Injected::lost_reply;
    script.run_until(7s);
    REQUIRE(script.state() == DeviceState::online);
    script.write(1, 40, {7});
    CHECK(script.replies(1, 100ms) == "exception 0B");
    script.run_until(1min);
    CHECK(script.requests().find('w') == std::string::npos);
}

TEST_CASE("a client's write that waits for the connection is refused when the guard fails meanwhile") {
    SharedScript script;
    Point& model = script.add(500, 7, "guard = true, valid = { min = 7, max = 7 }, poll = '1500ms'");
    script.begin("writes = true");
    script.run_until(7400ms);
    model.set(5);
    script.run_until(7502ms);  // the guard's request is on the wire
    script.write(1, 40, {7});
    CHECK(script.replies(1, 100ms) == "exception 01");
    CHECK(script.requests().find('w') == std::string::npos);
}

TEST_CASE("a reply that was cached before a switch to the backup is not used after the switch back") {
    SharedScript script;
    Unit& unpolled = script.world.add_unit(script.line, 2);
    unpolled.points.push_back({.address = 40, .first = 5});
    Line& backup = script.world.add_line(Line::Kind::tcp);
    backup.units = script.line.units;
    script.begin("max_age = '1h'\nwrites = true\nunit_ids = [1, 2]", fmt::format("backup_url = '{}'", backup.url()));
    script.read(1, 40, 1, 2);
    CHECK(script.replies(1, 100ms) == "5");
    script.line.power_off(5s);
    script.run_until(15s);
    script.write(1, 40, {7}, 2);
    CHECK(script.replies(1, 100ms) == "written");
    backup.power_off(1h);
    script.run_until(25s);
    script.read(1, 40, 1, 2);
    CHECK(script.replies(1, 100ms) == "7");
}

TEST_CASE("a write through another device table empties the cache, though that table uses the other URL") {
    SharedScript script;
    Line& backup = script.world.add_line(Line::Kind::tcp);
    backup.units = script.line.units;
    script.world.start(script.shared("max_age = '1h'", fmt::format("backup_url = '{}'", backup.url())) +
                       fmt::format("[[device]]\nname = 'e'\nurl = '{}'\n"
                                   "tag = [{{ name = 'out', address = 'hr:40', writable = true }}]\n",
                                   backup.url()));
    script.run_until(5300ms);
    script.read(1, 40);
    CHECK(script.replies(1, 100ms) == "140");
    script.world.runtime().take_command({Verb::set, "e/out", std::int64_t{7}}, [](const CommandResult&) {});
    script.world.run_for(100ms);
    script.read(1, 40);
    CHECK(script.replies(1, 100ms) == "7");
}

TEST_CASE("a computed tag does not mix a new reading with one that the scan leaves out") {
    SharedScript script;
    Point& low = script.unit.points.front();
    script.add(500, 0);
    Point& high = script.add(501, 1000);
    script.tags += "{ name = 'sum', expression = 't0 + t501' }";
    script.begin("writes = true", "max_age = '1m'");
    script.samples("sum");
    // The request for hr:500..501 goes silent while it reads only t500 again.
    script.unit.holes[501] = Unit::Hole::silent;
    script.write(1, 500, {1});
    script.world.run_for(100ms);
    low.set(112);
    high.set(2000);
    script.run_until(30s);
    CHECK((script.samples("sum") + ';').find(" 1112;") == std::string::npos);
    CHECK(script.samples("t0").ends_with(" 112"));
}

TEST_CASE("a refused reading after a write counts for all tags of its request") {
    SharedScript script;
    script.add(500, 0);
    script.add(501, 1000);
    script.tags += "{ name = 'sum', expression = 't0 + t501' }";
    script.begin("writes = true", "max_age = '1m'");
    script.samples("sum");
    script.write(1, 500, {1});
    script.unit.holes[501] = Unit::Hole::refused;
    script.world.run_for(300ms);
    CHECK(script.samples("sum").ends_with("config_error"));
}

TEST_CASE("a client's write outdates the device that it went to, though a reload gives the share another") {
    SharedScript script;
    Line& other = script.world.add_line(Line::Kind::tcp);
    script.world.add_unit(other, 1).points.push_back({.address = 0, .first = 5});
    const auto sharing = [&](const std::string& device) {
        return fmt::format(
            "[[share]]\nlisten = '127.0.0.1:1502'\ndevice = '{}'\nwrites = true\n{}"
            "[[device]]\nname = 'e'\nurl = '{}'\ntag = [{{ name = 'x', address = 'hr:0' }}]\n",
            device, script.toml(), other.url());
    };
    script.world.start(sharing("d"));
    script.run_until(5300ms);
    script.samples("t0");
    script.samples("x");
    script.write(1, 0, {42});
    script.world.run_for(1ms);
    script.world.reload(sharing("e"));
    CHECK(script.replies(1, 100ms) == "written");
    CHECK(script.samples("t0") == "@5.3 111 last_usable; @5.3 42");
    CHECK(script.samples("x") == "");
}

}  // namespace pollgate::simulation
