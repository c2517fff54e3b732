// The devices of a connection on which no unit answers fail together, and come back together.
#include <doctest/doctest.h>

#include "tests/simulation/scripted/script.hpp"

namespace pollgate::simulation {
namespace {

constexpr std::uint8_t meters = 20;

/// Every unit falls silent at 5.5 s, so the first unanswered request is that at 6 s. The default `max_age` is 5 s.
void silence_all(Script& script, Duration length) {
    script.add(0, 1);
    std::string toml = script.toml();
    for (std::uint8_t id = 2; id <= meters; ++id) toml += script.neighbour(id);
    script.world.start(toml);
    script.run_until(5500ms);
    for (std::uint8_t id = 1; id <= meters; ++id) script.line.silence(id, length);
}

unsigned devices_online(const Script& script) {
    unsigned count = 0;
    for (DeviceId id = 0; id < meters; ++id)
        count += script.world.engine().status(id).state == DeviceState::online ? 1U : 0U;
    return count;
}

}  // namespace

TEST_CASE("after max_age every device of a silent connection has failed, as of the first unanswered request") {
    for (const auto kind : {Line::Kind::tcp, Line::Kind::serial}) {
        Script script(kind);
        silence_all(script, 1h);
        script.run_until(11100ms);
        CHECK(devices_online(script) == 0);
        for (DeviceId id = 0; id < meters; ++id) {
            INFO("kind ", int(kind), ", device ", id);
            const DeviceStatus& status = script.world.engine().status(id);
            CHECK((status.outage_began.steady - beginning) / 100ms == 60);
            CHECK_MESSAGE(holds(status.error, script.line.url()), status.error);
        }
    }
}

TEST_CASE("the first reply on a silent connection has all its devices tried at once") {
    for (const auto kind : {Line::Kind::tcp, Line::Kind::serial}) {
        CAPTURE(int(kind));
        Script script(kind);
        silence_all(script, 2min);
        script.run_until(2min);
        while (devices_online(script) == 0 && steady_now() < beginning + 3min) script.world.run_for(10ms);
        CHECK(seconds(steady_now() - beginning) < 130);
        script.world.run_for(1s);
        CHECK(devices_online(script) == meters);
    }
}

TEST_CASE("a connection is not silent while one of its units answers") {
    Script script(Line::Kind::serial);
    silence_all(script, 0s);
    for (std::uint8_t id = 2; id <= 3; ++id) script.line.silence(id, 1h);
    for (Duration time = 6s; time < 1min; time += 100ms) {
        script.run_until(time);
        REQUIRE(devices_online(script) >= meters - 2);
    }
    CHECK(devices_online(script) == meters - 2);
    CHECK_FALSE(holds(script.world.engine().status(1).error, "no unit answers"));
}

TEST_CASE("the tags of a device that has died never return to good") {
    for (const auto kind : every_kind) {
        CAPTURE(int(kind));
        Script script(kind);
        script.add(0, 1).step = 1ms;
        script.add(500, 2);
        script.start();
        script.run_until(6005ms);
        script.line.silence(1, 1h);
        while (script.code(0) == Code::good) script.world.run_for(10ms);
        script.values("t0");
        script.run_until(2min);
        CHECK(script.values("t0") == "");
        CHECK(script.code(0) == Code::comm_failure);
    }
}

}  // namespace pollgate::simulation
