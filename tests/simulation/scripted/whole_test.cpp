// A good value is whole, and a request that fails takes no other tag along.
#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {

TEST_CASE("a computed tag never mixes a new reading with one whose request failed") {
    Script script;
    Point& low = script.add(0, 3);
    Point& high = script.add(500, 0, "type = 'i16'");
    script.tags += "{ name = 'power', expression = 'h * 65536 + l', inputs = { h = 't500', l = 't0' } }";
    script.start();
    script.run_until(1500ms);
    low.set(0xFFFE);
    high.set(0xFFFF);
    script.every_fault[500] = Injected::lost_reply;
    script.run_until(4500ms);
    CHECK(script.samples("power") == "@0.0 3; @4.0 65534 sub_normal");
    script.every_fault.clear();
    script.run_until(12s);
    CHECK(script.samples("power").ends_with(" -2"));
}

TEST_CASE(
    "a value that a passing refusal parted from its scale factor is read between two of those, and then with it") {
    Script script;
    script.add(0, 500, "scale_factor = 'hr:2'");
    script.unit.holes[1] = Unit::Hole::refused;
    script.start();
    script.run_until(500ms);
    CHECK(script.requests() == "0..2 2 0 2");
    script.unit.holes.clear();
    script.run_until(6500ms);
    script.requests();
    script.run_until(7500ms);
    CHECK(script.requests() == "0..2");
    CHECK(script.samples("t0") == "@0.0 500");
}

TEST_CASE("a value whose scale factor never holds still is not good") {
    Script script;
    Point& point = script.add(0, 5, "scale_factor = 'hr:500'");
    point.scale_factor = 500;
    script.start();
    script.run_until(500ms);
    script.samples("t0");
    point.step = 7ms;
    script.run_until(1500ms);
    CHECK(script.samples("t0") == "@1.0 5 last_usable");
}

TEST_CASE("an address that is never answered is found, fails its own tag only, and comes back") {
    for (const std::uint16_t hole : std::initializer_list<std::uint16_t>{0, 5, 7}) {
        Script script;
        for (std::uint16_t address = 0; address < 8; ++address) script.add(address, 100U + address);
        script.add(500, 9);
        script.start();
        script.run_until(1500ms);
        script.unit.holes[hole] = Unit::Hole::silent;
        while (steady_now() < beginning + 2min) {
            script.world.run_for(10ms);
            REQUIRE(script.state() == DeviceState::online);
        }
        for (TagId tag = 0; tag < 8; ++tag) {
            CHECK(script.world.engine().published(tag).sample.code == (tag == hole ? Code::comm_failure : Code::good));
        }
        CHECK(script.world.engine().cause(hole) == fmt::format("no reply in 1s for hr:{}", hole));
        CHECK(script.samples("t500") == "@0.0 9");
        script.unit.holes.clear();
        script.run_until(2min + 40500ms);
        script.requests();
        script.world.run_for(1s);
        CHECK(script.requests() == "0..7 500");
    }
}

TEST_CASE("a device whose only request spans a silent gap is read in parts") {
    Script script;
    script.add(0, 1);
    script.add(9, 2);
    script.unit.holes[5] = Unit::Hole::silent;
    script.start();
    script.run_until(20500ms);
    script.requests();
    script.world.run_for(1s);
    CHECK(script.requests() == "0 9");
}

TEST_CASE("a device that comes back is found, though its first requests stay silent") {
    Script script;
    for (const int address : {0, 500, 1000}) script.add(static_cast<std::uint16_t>(address), 1);
    script.unit.holes = {{0, Unit::Hole::silent}, {500, Unit::Hole::silent}};
    script.line.silence(1, 30s);
    script.start();
    script.run_until(29s);
    CHECK(script.state() == DeviceState::hard_error);
    script.run_until(90s);
    CHECK(script.state() == DeviceState::online);
    CHECK(script.world.engine().published(2).sample.code == Code::good);
}

TEST_CASE("after a device failure the same value is a reading again") {
    Script script;
    script.add(0, 7);
    script.start();
    script.run_until(500ms);
    script.line.power_off(2s);
    script.run_until(10s);
    const std::string samples = script.samples("t0");
    CHECK(samples.starts_with("@0.0 7; @1.0 7 last_usable; @"));
    CHECK(samples.ends_with(" 7"));
}

TEST_CASE("a computed tag does not recover from a new reading and one that the scan has yet to read") {
    Script script;
    Point& low = script.add(0, 9999, "invalid = [9999]");
    Point& high = script.add(500, 100);
    script.add(504, 1);
    script.tags += "{ name = 'sum', expression = 't0 + t500' }";
    script.start();
    script.run_until(1500ms);
    script.samples("sum");
    low.set(2);
    high.set(200);
    script.unit.holes[502] = Unit::Hole::refused;
    script.run_until(2500ms);
    CHECK(script.samples("sum") == "@2.0 202");
}

TEST_CASE("a value is not good if its status word, in another request, turns bad while the value is read") {
    Script script;
    Point& value = script.add(0, 7, "status = { address = 'hr:500', format = 'opc_da' }");
    Point& status = script.unit.points.emplace_back(Point{.address = 500, .first = 0xC0});
    script.start();
    script.run_until(2002ms);  // the status word has been read once
    script.samples("t0");
    value.set(8);
    status.set(0x10);
    script.run_until(2500ms);
    const std::string samples = script.samples("t0");
    CHECK(samples.ends_with("sensor_failure"));
    CHECK(samples.find(';') == std::string::npos);
}

}  // namespace pollgate::simulation
