#include <random>

#include <doctest/doctest.h>
#include <fmt/core.h>

#include "drivers/mqtt/commands.hpp"
#include "drivers/mqtt/gateway_status.hpp"
#include "drivers/mqtt/in_flight_window.hpp"
#include "drivers/mqtt/sparkplug/payload.hpp"
#include "drivers/mqtt/sparkplug/primary_host.hpp"

namespace pollgate::mqtt {
namespace {

constexpr Instant start{};

void send(InFlightWindow& window, int id, Instant when = start) {
    window.sent({.size = 4});
    window.expect(id, when);
}

/// Gives how many packets this confirms.
int answer(InFlightWindow& window, int id, Instant when) {
    int count = 0;
    window.answered(id, when, [&count](const Packet&) { ++count; });
    return count;
}

TEST_CASE("window: a later acknowledgement does not confirm an earlier message") {
    InFlightWindow window(256, 10s);
    send(window, 1);
    send(window, 2);
    CHECK(answer(window, 2, start + 5s) == 0);
    CHECK(window.deadline() == start + 10s + 1ms);
    CHECK(answer(window, 1, start + 6s) == 2);
    CHECK(window.deadline() == never);
}

TEST_CASE("window: progress on a slow link moves the deadline") {
    InFlightWindow window(256, 10s);
    send(window, 1);
    send(window, 2);
    answer(window, 1, start + 9s);
    CHECK(window.deadline() == start + 19s + 1ms);
}

TEST_CASE("window: a barrier confirms only what went before it") {
    InFlightWindow window(256, 10s);
    window.sent({.size = 4});
    window.sent({.size = 4});
    CHECK(answer(window, 0, start) == 0);
    window.expect(7, start);
    window.sent({.size = 4});
    CHECK(window.deadline() == start + 10s + 2ms);
    CHECK(answer(window, 7, start) == 2);
    CHECK(window.packets().size() == 1);
}

TEST_CASE("window: it is bounded in messages and in bytes, and by a packet that goes alone") {
    InFlightWindow few(20, 10s);
    for (int id = 1; few.has_room(); ++id) send(few, id);
    CHECK(few.packets().size() == 20);
    for (const Packet& packet : {Packet{.size = 1 << 20}, Packet{.alone = true}}) {
        InFlightWindow window(256, 10s);
        window.sent(Packet(packet));
        CHECK_FALSE(window.has_room());
    }
}

TEST_CASE("window: a message counts as ignored only once a later probe has its answer") {
    InFlightWindow window(256, 10s);
    send(window, 1);
    send(window, 2);
    CHECK(window.probe_deadline(1s) == start + 1s);
    window.probe_sent(3, start + 1s);
    CHECK(window.probe_deadline(1s) == never);
    answer(window, 3, start + 1200ms);
    CHECK(window.probe_deadline(1s) == start + 2400ms);
    answer(window, 1, start + 2s);
    CHECK_FALSE(window.probe_is_answered());
    CHECK(window.probe_deadline(1s) == start + 3s);
}

/// A connection's status, and the words that it sends with the second of each.
struct StatusStory {
    std::string run(int seconds, bool is_current) {
        std::string words;
        for (int second = 0; second <= seconds; ++second) {
            if (second > 0) now += 1s;
            if (is_current) {
                status.current(now);
                status.caught_up(now);
            }
            if (const auto word = status.take_due(now)) {
                words += fmt::format("{}@{} ", word == MessageKind::online ? "online" : "offline", second);
            }
        }
        return words;
    }

    MqttSettings settings;
    GatewayStatus status{settings};
    Instant now = start;
};

TEST_CASE("status: online is renewed after each keepalive") {
    StatusStory story;
    story.status.open(story.now);
    CHECK(story.run(70, true) == "online@0 online@30 online@60 ");
}

TEST_CASE("status: an online that the broker may have kept does not stand over a backlog") {
    StatusStory story;
    story.status.open(story.now);
    CHECK(story.run(100, false) == "offline@2 ");
    CHECK(story.status.is_behind(story.now));
    CHECK(story.run(5, true) == "online@0 ");
    CHECK_FALSE(story.status.is_behind(story.now));
}

TEST_CASE("status: it turns offline once the sending has not caught up for a keepalive") {
    StatusStory story;
    story.status.open(story.now);
    story.run(5, true);
    CHECK(story.run(100, false) == "online@25 offline@31 ");
    CHECK(story.run(1, true) == "online@0 ");
}

TEST_CASE("status: after a change of broker, online is repeated against a late will") {
    StatusStory story;
    story.settings.urls.resize(2);
    story.status.open(story.now);
    CHECK(story.run(40, true) == "online@0 online@30 ");
    story.status.open(story.now);
    CHECK(story.run(70, true) == "online@0 online@5 online@15 online@35 online@65 ");
}

TEST_CASE("command topics: only a live message with commands on is a command") {
    MqttSettings settings{.prefix = "a/b", .commands = true};
    const auto command = command_from({"a/b/set/plc/x", "5"}, settings);
    REQUIRE(command);
    CHECK(command->target == "plc/x");
    CHECK(command->verb == Verb::set);
    CHECK_FALSE(command_from({"a/b/tag/plc/x", "5"}, settings));
    CHECK_FALSE(command_from({"a/b/set/plc/x", "5", true}, settings));
    settings.commands = false;
    CHECK_FALSE(command_from({"a/b/set/plc/x", "5"}, settings));
}

TEST_CASE("sparkplug: the sign of a written integer follows its datatype") {
    using namespace sparkplug;
    Rules i16;
    i16.encoding.type = DataType::i16;
    Rules u32;
    u32.encoding.type = DataType::u32;
    const auto number = [](std::int64_t value) { return Value(value); };
    CHECK(value_for({.datatype = Datatype::int16, .value = 0xFFFEU}, i16) == number(-2));
    CHECK(value_for({.datatype = Datatype::int16, .value = 0xFFFFFFFEU}, i16) == number(-2));
    CHECK(value_for({.value = 0xFFFEU}, i16) == number(65534));
    CHECK(value_for({.value = 0xFFFFFFFFU}, u32) == number(4294967295));
    CHECK(value_for({.datatype = Datatype::int32, .value = 0xFFFFFFFFU}, u32) == number(-1));
    CHECK(value_for({.value = UINT64_MAX}, u32) == number(-1));
    CHECK(value_for({.datatype = Datatype::uint64, .value = UINT64_MAX}, u32) == Value(UINT64_MAX));
    CHECK(is_null(value_for({}, u32)));
}

TEST_CASE("sparkplug: damaged payloads are refused or read, and never crash") {
    using namespace sparkplug;
    std::string whole;
    begin_payload(whole, {});
    add_bd_seq(whole, 1, {});
    add_rebirth(whole, {});
    CHECK(parse_command_metrics(whole)->at(1).name == rebirth_metric);
    CHECK_FALSE(parse_command_metrics(whole.substr(0, whole.size() - 1)));

    std::mt19937 dice(1);
    for (int round = 0; round < 5000; ++round) {
        std::string damaged = whole;
        for (int hit = 0; hit < 3; ++hit) damaged[dice() % damaged.size()] = static_cast<char>(dice());
        CHECK_NOTHROW(static_cast<void>(parse_command_metrics(damaged)));
    }
}

TEST_CASE("sparkplug: an older STATE is ignored, over reconnects too, but only at the same broker") {
    sparkplug::PrimaryHost host("scada");
    host.connected("first");
    CHECK(host.received(R"({"online":true,"timestamp":200})"));
    CHECK(host.received(R"({"online":false,"timestamp":199})"));
    CHECK_FALSE(host.received("OFFLINE"));
    CHECK(host.is_online());
    host.connected("first");
    host.received(R"({"online":true,"timestamp":100})");
    CHECK_FALSE(host.is_online());
    host.connected("second");
    host.received(R"({"online":true,"timestamp":100})");
    CHECK(host.is_online());
}

}  // namespace
}  // namespace pollgate::mqtt
