// What is learned from a broker that limits or refuses, and the keys that say so beforehand.
#include <random>

#include "drivers/mqtt/broker_failover.hpp"
#include "drivers/mqtt/pacer.hpp"
#include "drivers/mqtt/reason_codes.hpp"
#include "tests/unit/config/loading.hpp"

namespace pollgate::mqtt {
namespace {

using Cause = Ending::Cause;

constexpr Instant t0 = Instant{} + 1h;

TEST_CASE("pacer: no second holds more than max_rate, and late timers cost next to nothing") {
    for (const unsigned rate : {1U, 7U, 90U, 5000U}) {
        CAPTURE(rate);
        Pacer pacer(rate);
        std::mt19937 dice(rate);
        std::vector<Instant> times;
        for (Instant now = t0; now < t0 + 10s;) {
            if (const Instant slot = pacer.next_slot(now); slot > now) {
                now = slot + 1us * (dice() % 3000);
                continue;
            }
            pacer.sent(now);
            times.push_back(now);
        }
        Duration shortest = 1h;
        for (std::size_t i = rate; i < times.size(); ++i) shortest = std::min(shortest, times[i] - times[i - rate]);
        CHECK(shortest > 1s);
        CHECK(times.size() * 100 >= std::size_t{rate} * 970);
    }
}

TEST_CASE("pacer: it slows down to below what was taken, and recovers more slowly each time") {
    Pacer pacer;
    pacer.slow_down(100, t0);
    CHECK(pacer.rate() == 80);
    pacer.next_slot(t0 + 4s);
    CHECK(pacer.rate() == 96);
    pacer.slow_down(0, t0 + 4s);
    CHECK(pacer.rate() == 48);
    pacer.next_slot(t0 + 19s);
    CHECK(pacer.rate() == 48);
    pacer.next_slot(t0 + 1h);
    CHECK(pacer.rate() == 0);

    Pacer limited(10);
    limited.slow_down(10, t0);
    CHECK(limited.rate() == 8);
    limited.next_slot(t0 + 1h);
    CHECK(limited.rate() == 10);
}

Ending hang_up_at_connect() { return {.cause = Cause::hung_up}; }

/// Connects until a connection that is no trial opens, and gives its features. `failure` gives nothing if it opens.
Features settle(Ladder& ladder, const std::function<std::optional<Ending>(Features)>& failure) {
    for (int attempt = 0; attempt < 100; ++attempt) {
        const Features asked = ladder.next();
        const auto ending = failure(asked);
        if (!ending && ladder.opened(asked)) return asked;
        ladder.ended(ending.value_or(Ending{.cause = Cause::closed, .accepted = true, .opened = true}));
    }
    FAIL("no connection opens");
    return {};
}

/// A broker that only hangs up on what it lacks: at CONNECT where that shows it, and otherwise at the opening.
std::optional<Ending> failure_at(Features has, bool checks_the_will, Features asked) {
    if (common(has, asked) == asked) return std::nullopt;
    const bool at_connect = asked.protocol > has.protocol || (checks_the_will && asked.retain && !has.retain);
    return Ending{.cause = Cause::hung_up, .accepted = !at_connect};
}

TEST_CASE("ladder: only what the broker lacks is given up, after an outage of any length") {
    for (unsigned bits = 0; bits < 16; ++bits) {
        const Features has{(bits & 1) != 0 ? Protocol::v311 : Protocol::v5, (bits & 2) == 0, (bits & 4) != 0 ? 1 : 2};
        for (int outage = 0; outage < 20; ++outage) {
            CAPTURE(bits);
            CAPTURE(outage);
            Ladder ladder({.qos = 2});
            int attempts = 0;
            CHECK(has == settle(ladder, [&](Features asked) {
                      return attempts++ < outage ? hang_up_at_connect() : failure_at(has, (bits & 8) != 0, asked);
                  }));
        }
    }
}

TEST_CASE("ladder: a link that comes and goes costs no feature that has worked") {
    Ladder ladder({.qos = 2});
    REQUIRE(ladder.opened({}));
    std::mt19937 dice(1);
    for (int connection = 0; connection < 1000; ++connection) {
        int failures = static_cast<int>(dice() % 30);
        REQUIRE(Features{} == settle(ladder, [&](Features) {
                    return failures-- > 0 ? std::optional(hang_up_at_connect()) : std::nullopt;
                }));
    }
}

TEST_CASE("ladder: a balancer with one of up to three nodes alive costs no feature") {
    for (int nodes = 2; nodes <= 3; ++nodes) {
        for (int first = 0; first < nodes; ++first) {
            Ladder ladder({.qos = 2});
            int turn = first;
            CHECK(Features{} == settle(ladder, [&](Features) {
                      return turn++ % nodes != 0 ? std::optional(hang_up_at_connect()) : std::nullopt;
                  }));
        }
    }
}

TEST_CASE("failover: the ladder follows the address that answers, and stays at the first broker") {
    BrokerFailover brokers;
    brokers.adopt({.urls = {{{"first"}}, {{"second"}}}}, t0);
    brokers.ended({.cause = Cause::hung_up, .failed_address = "::1"}, false, t0);
    CHECK_FALSE(brokers.ended({.cause = Cause::unreachable}, false, t0));
    const Attempt next = brokers.next_attempt({});
    CHECK(next.url.place.host == "first");
    CHECK(next.features.protocol == Protocol::v311);
}

TEST_CASE("ladder: a broker that loses a feature is followed") {
    Ladder ladder({});
    REQUIRE(ladder.opened({}));
    const Features has{Protocol::v5, false, 1};
    CHECK(has == settle(ladder, [&](Features asked) { return failure_at(has, true, asked); }));
}

TEST_CASE("ladder: a protocol that is set stays, and so does one that the broker has accepted") {
    Ladder set({.protocol = Protocol::v5});
    Ladder accepted({});
    for (int attempt = 0; attempt < 10; ++attempt) {
        set.ended({.cause = Cause::hung_up, .reason = reason::unsupported_protocol});
        accepted.ended({.cause = Cause::hung_up, .accepted = true});
        CHECK(set.next().protocol == Protocol::v5);
        CHECK(accepted.next().protocol == Protocol::v5);
    }
    CHECK(accepted.refuses_any_opening());
}

TEST_CASE("ladder: what the broker says that it lacks needs no trial") {
    Ladder ladder({.qos = 2});
    CHECK(ladder.ended({.cause = Cause::hung_up, .reason = reason::retain_not_supported}));
    CHECK(ladder.opened({.qos = 1}));
    CHECK(ladder.kept() == Features{Protocol::v5, false, 1});
}

TEST_CASE("failover: a CONNECT follows the one before by more than a second, and a failure is told after the ladder") {
    BrokerFailover brokers;
    brokers.adopt({.urls = {{}}}, t0);
    Instant now = t0;
    for (int attempt = 1; attempt <= 8; ++attempt) {
        CHECK(brokers.ended(hang_up_at_connect(), false, now) == (attempt % 4 == 0));
        CHECK(brokers.next_attempt_due() > now + 1s);
        now = brokers.next_attempt_due();
    }
    REQUIRE(brokers.opened({}, 0, now));
    CHECK(brokers.ended({.cause = Cause::hung_up, .accepted = true, .opened = true}, false, now + 1h));
    CHECK(brokers.next_attempt_due() <= now + 1h + 200ms);
}

Ending ends_on(std::vector<Packet> unconfirmed, bool takes_others = true) {
    return {.cause = Cause::hung_up, .published = takes_others, .unconfirmed = std::move(unconfirmed)};
}

/// Gives how many connections the packet ends until it is banned, or 0 if it never is.
int connections_to_ban(Refusals& refusals, const Ending& ending) {
    for (int connections = 1; connections < 50; ++connections) {
        if (refusals.ended(ending)) return connections;
    }
    return 0;
}

TEST_CASE("refusals: a sample is banned by its size, after it alone has ended three connections") {
    Refusals refusals;
    const Packet first{MessageKind::sample, "first", 10};
    const Packet big{MessageKind::sample, "big", 500};
    refusals.ended(ends_on({first, big}));
    CHECK(refusals.goes_alone(first));
    CHECK_FALSE(refusals.goes_alone(big));
    refusals.confirmed(first);
    refusals.ended(ends_on({{MessageKind::sample, "other", 10}, big}));
    CHECK(refusals.goes_alone(big));
    CHECK(connections_to_ban(refusals, ends_on({big})) == 3);
    CHECK(refusals.ban_on(big) == reason::hang_up);
    CHECK(refusals.ban_on({MessageKind::sample, "big", 499}) == 0);
    CHECK(refusals.ban_on({MessageKind::sample, "other", 500}) == 0);
    CHECK(refusals.lift_bans());
    CHECK(refusals.ban_on(big) == 0);
    CHECK(connections_to_ban(refusals, ends_on({big})) == 1);
    refusals.lift_bans();
    refusals.confirmed(big);
    CHECK_FALSE(refusals.goes_alone(big));
}

TEST_CASE("refusals: a packet that gets through is cleared of suspicion") {
    Refusals refusals;
    const Packet alarm{MessageKind::alarm, "a", 10};
    for (int round = 0; round < 10; ++round) {
        CHECK_FALSE(refusals.ended(ends_on({alarm})));
        CHECK_FALSE(refusals.wants_opening());
        CHECK_FALSE(refusals.ended(ends_on({alarm})));
        CHECK(refusals.wants_opening());
        refusals.confirmed(alarm);
        CHECK_FALSE(refusals.goes_alone(alarm));
    }
}

TEST_CASE("refusals: data waits in Sparkplug, and where the broker takes nothing or is full") {
    const Packet sample{MessageKind::sample, "t", 5};
    Ending over_quota = ends_on({sample});
    over_quota.reason = reason::quota_exceeded;
    for (const Ending& ending :
         {ends_on({{MessageKind::sparkplug_data, "t", 5}}), ends_on({sample}, false), over_quota}) {
        Refusals refusals;
        CHECK(connections_to_ban(refusals, ending) == 0);
    }
}

TEST_CASE("refusals: nothing is banned while a broker that has taken the status takes nothing") {
    for (const MessageKind kind :
         {MessageKind::subscription, MessageKind::alarm, MessageKind::online, MessageKind::sample}) {
        Refusals refusals;
        refusals.confirmed({MessageKind::online, "status"});
        refusals.confirmed({kind, "t"});
        CHECK(connections_to_ban(refusals, ends_on({{kind, "t"}}, false)) == 0);
    }
}

TEST_CASE("refusals: without the status a ban is a guess, which is withdrawn if the status is taken after all") {
    Refusals refusals;
    refusals.confirmed({MessageKind::sample, "other"});
    CHECK(connections_to_ban(refusals, ends_on({{MessageKind::sample, "t"}}, false)) == 0);
    CHECK(connections_to_ban(refusals, ends_on({{MessageKind::device_state, "d"}}, false)) == 3);
    CHECK_FALSE(refusals.banned_in_error());
    refusals.confirmed({MessageKind::online, "status"});
    CHECK(refusals.banned_in_error());
    Refusals sparkplug;
    sparkplug.confirmed({MessageKind::subscription, "s"});
    CHECK(connections_to_ban(sparkplug, ends_on({{MessageKind::subscription, "s"}}, false)) == 0);
}

TEST_CASE("refusals: a hang-up after a refusal may be a restart, until it has happened three times") {
    Refusals refusals;
    const Ending ending{
        .cause = Cause::hung_up, .reason = reason::not_authorized, .refused = Packet{MessageKind::sample, "t", 50}};
    CHECK(connections_to_ban(refusals, ending) == 3);
    CHECK(refusals.ban_on({MessageKind::sample, "t", 1}) == reason::not_authorized);
}

TEST_CASE("refusals: one cut sends one packet alone, however many of its topic were under way") {
    Refusals refusals;
    const Packet batch{MessageKind::sample, "batch", 10};
    refusals.ended(ends_on(std::vector(200, batch)));
    CHECK(refusals.goes_alone(batch));
    refusals.confirmed(batch);
    CHECK_FALSE(refusals.goes_alone(batch));
}

TEST_CASE("refusals: a kind is given up with its third topic, or later if some get through") {
    for (const bool some_pass : {false, true}) {
        Refusals refusals;
        if (some_pass) refusals.confirmed({MessageKind::discovery, "fine", 5});
        int topics = 0;
        while (refusals.ban_on({MessageKind::discovery, "any", 1}) == 0) {
            REQUIRE(connections_to_ban(refusals, ends_on({{MessageKind::discovery, std::to_string(++topics), 5}})) ==
                    3);
        }
        CHECK(topics == (some_pass ? 10 : 3));
        CHECK(refusals.ban_on({MessageKind::alarm, "any", 1}) == 0);
    }
}

TEST_CASE("the reason string of a DISCONNECT is found behind other packets and properties, also if they are cut") {
    using namespace std::string_literals;
    const std::string packets =
        "\x40\x02\xE0\xE0"s + "\xE0\x14\x87\x12"s + "\x11\0\0\0\x1F"s + "\x26\0\1k\0\1v"s + "\x1F\0\3why"s;
    CHECK(reason::words_of_disconnect(packets) == "why");
    for (std::size_t size = 0; size < packets.size(); ++size) {
        CHECK("why"s.starts_with(reason::words_of_disconnect(packets.substr(0, size))));
    }
}

TEST_CASE("keys for strict brokers") {
    using namespace loading;
    const auto with = [](const std::string& keys) {
        return "[mqtt]\nurl = 'mqtt://127.0.0.1'\n" + keys + "\n" + with_tag("address = 'hr:0'");
    };
    const MqttSettings settings = *parse(with("protocol = 5\nretain = 'Never'\nmax_rate = 90")).gateway.mqtt;
    CHECK(settings.protocol == Protocol::v5);
    CHECK_FALSE(parse(with("")).gateway.mqtt->protocol);
    CHECK(settings.retain == Retain::nothing);
    CHECK(settings.max_rate == 90);
    CHECK(errors_of(with("format = 'sparkplug'\nretain = 'never'")).empty());
    check_each({{"protocol = '3.1'", "use one of 3.1.1, 5"},
                {"retain = 'false'", "without quotes"},
                {"max_rate = 0", "max_rate"},
                {"max_in_flight = 0", "max_in_flight"},
                {"alpn = 'mqtt'", "needs an mqtts:// URL"},
                {"format = 'influx'\nhome_assistant = true", "needs format"},
                {"[http]\nvalues = true", "needs the key listen"}},
               [&](const std::string& keys) { return error_of(with(keys)); });
}

}  // namespace
}  // namespace pollgate::mqtt
