// A good value is fresh.
#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {

TEST_CASE("past its max_age a reading is uncertain, and bad after hard_error_after, while the request still waits") {
    Script script;
    script.add(0, 7);
    script.start("timeout = '1m'\nmax_age = '2.5s'");
    script.run_until(1500ms);
    script.every_fault[0] = Injected::lost_reply;
    script.run_until(20s);
    CHECK(script.samples("t0") == "@0.0 7; @3.5 7 last_usable; @8.5 comm_failure");
    CHECK(script.state() == DeviceState::online);
}

TEST_CASE("by default a reading may get three periods and the time-outs of one request old") {
    Script script;
    script.add(0, 7);
    // Its neighbour is dead, and holds the line for a minute.
    script.world.start(script.toml() +
                       fmt::format("[[device]]\nname = 'dead'\nurl = '{}'\nunit_id = 2\ntimeout = '1m'\n"
                                   "tag = [{{ name = 'x', address = 'hr:0' }}]",
                                   script.line.url()));
    script.run_until(20s);
    CHECK(script.samples("t0") == "@0.0 7; @5.0 7 last_usable; @10.0 comm_failure");
}

TEST_CASE("a healthy bus that is far slower than its poll stays good, and goes stale when it dies") {
    Script script(Line::Kind::serial);
    script.line.latency = 500ms;
    script.add(0, 1);
    std::string toml = script.toml();
    for (std::uint8_t id = 2; id <= 40; ++id) {
        script.world.add_unit(script.line, id).points.push_back({.first = id});
        toml += fmt::format(
            "[[device]]\nname = 'd{0}'\nurl = '{1}'\nunit_id = {0}\ntag = [{{ name = 'u{0}', address = 'hr:0' }}]\n",
            id, script.line.url());
    }
    script.world.start(toml);
    script.run_until(10min);
    for (const char* tag : {"t0", "u2", "u20", "u40"}) {
        const std::string samples = script.samples(tag);
        CHECK_MESSAGE(samples.find("last_usable") == std::string::npos, samples);
    }
    script.every_fault[0] = Injected::lost_request;
    script.world.run_for(70s);
    for (TagId tag = 0; tag < 40; ++tag) CHECK(script.world.engine().published(tag).sample.code != Code::good);
}

TEST_CASE("a healthy bus stays good while a changing companion makes a scan longer than its poll") {
    Script script(Line::Kind::serial);
    script.line.latency = 40ms;
    script.add(0, 7);
    Point& scaled = script.add(1000, 1, "scale_factor = 'hr:1500'");
    scaled.scale_factor = 1500;
    scaled.step = 50ms;
    script.start("poll = '200ms'\ntimeout = '50ms'\nretries = 0");
    script.run_until(1s);
    script.samples("t0");
    script.run_until(1min);
    CHECK(script.samples("t0").empty());
}

TEST_CASE("a value is as old as the first reading of its companion") {
    Script script;
    script.line.latency = 400ms;
    script.add(1000, 1, "scale_factor = 'hr:1500', poll = '1h', max_age = '5s'").scale_factor = 1500;
    script.start();
    script.run_until(5200ms);
    CHECK(script.samples("t1000").ends_with("@5.0 1 last_usable"));
}

TEST_CASE("a healthy bus stays good while many of its replies equal each other") {
    Script script(Line::Kind::serial);
    script.line.latency = 18ms;
    for (std::uint16_t address = 0; address < 20'000; address += 1000) script.add(address, 0).step = 700ms;
    script.start("poll = '100ms'\ntimeout = '30ms'\nretries = 0");
    script.run_until(10s);
    script.samples("t0");
    script.run_until(1min);
    CHECK(script.samples("t0").find("last_usable") == std::string::npos);
}

TEST_CASE("companions that never settle do not keep raising the default max_age") {
    const std::string keys = "poll = '100ms'\ntimeout = '50ms'\nretries = 0";
    // The second begins to change during some pass of a scan, so the two may never use up their tries together.
    for (Duration begins = 1s; begins < 2s; begins += 200ms) {
        Script script(Line::Kind::serial);
        script.line.latency = 40ms;
        script.add(0, 7);
        Point& first = script.add(1000, 1, "scale_factor = 'hr:1500'");
        Point& second = script.add(2000, 1, "scale_factor = 'hr:2500'");
        first.scale_factor = 1500;
        second.scale_factor = 2500;
        first.step = 70ms;
        script.start(keys);
        script.run_until(begins);
        second.step = 70ms;
        script.run_until(1min);
        // A neighbour that never answers takes the line for a minute.
        script.world.reload(script.toml(keys) +
                            fmt::format("[[device]]\nname = 'dead'\nurl = '{}'\nunit_id = 9\ntimeout = '1m'\n"
                                        "tag = [{{ name = 'x', address = 'hr:0' }}]\n",
                                        script.line.url()));
        script.world.run_for(5s);
        CHECK(script.world.engine().published(0).sample.code == Code::last_usable);
    }
}

TEST_CASE("a tag without a reading is published as waiting within a second of a start or a reload") {
    Script script;
    script.add(0, 7);
    script.every_fault[0] = script.every_fault[500] = Injected::lost_reply;
    script.start("timeout = '1m'");
    script.run_until(2s);
    CHECK(script.samples("t0") == "@0.9 waiting");
    script.tags = "{ name = 't0', address = 'hr:500' }";
    script.world.reload(script.toml("timeout = '1m'"));
    script.run_until(4s);
    CHECK(script.samples("t0") == "@2.9 waiting");
}

TEST_CASE("after a write that got no reply, the old value is not good") {
    Script script;
    script.add(0, 7, "writable = true, poll = '1h'");
    script.start();
    script.run_until(1s);
    script.samples("t0");
    script.every_fault[0] = Injected::lost_reply;
    script.world.runtime().take_command({Verb::set, "d/t0", std::int64_t{8}}, [](const CommandResult&) {});
    script.run_until(2500ms);
    CHECK(script.samples("t0") == "@1.0 7; @1.2 7 last_usable; @2.0 7 last_usable");
}

}  // namespace pollgate::simulation
