#include <random>

#include <doctest/doctest.h>

#include "decode/base/elapsed.hpp"
#include "decode/history/episode_tracker.hpp"
#include "decode/history/query.hpp"
#include "decode/history/recent_losses.hpp"
#include "decode/history/record_text.hpp"
#include "tests/unit/story.hpp"

namespace pollgate::history {
namespace {

constexpr WallTime epoch{std::chrono::days(20'000)};

WallTime wall_at(Duration t) { return epoch + std::chrono::floor<std::chrono::milliseconds>(t); }
Moment moment_at(Duration t) { return {Instant(t), wall_at(t)}; }

/// One device's tracker, and the record that it feeds.
struct Past {
    EpisodeTracker tracker;
    Record record{epoch, epoch, false, {{"plc", epoch}}};
    EpisodeTracker::Subject plc{EpisodeKind::device, "plc"};

    void fail(Duration t) { tracker.fail(plc, 0, {Quality::uncertain, "comm_error", "no reply"}, moment_at(t)); }
    void outage(Duration from, Duration to) {
        fail(from);
        tracker.recover(plc, moment_at(to));
        record.apply(tracker.take_revisions(moment_at(to)));
    }
    Report report(Duration from, Duration to, const std::string& pattern = {}) {
        record.apply(tracker.take_revisions(moment_at(to)));
        return answer(record, {pattern, wall_at(from)}, {}, wall_at(to));
    }
};

TEST_CASE("an elapsed time is told in its two largest units") {
    const std::vector<std::pair<Duration, std::string>> cases{
        {0s, "0s"},       {350400us, "350ms"}, {2190ms, "2.1s"},     {59900ms, "59s"},
        {725s, "12m 5s"}, {3h + 20s, "3h"},    {52h + 1min, "2d 4h"}};
    for (const auto& [elapsed, text] : cases) CHECK(describe_elapsed(elapsed) == text);
}

TEST_CASE("an episode keeps its start and the worst that it saw") {
    Past past;
    past.fail(10s);
    past.tracker.fail(past.plc, 1, {Quality::bad, "hard_error", "connection refused"}, moment_at(15s));
    past.fail(16s);
    std::string json;
    append_episode(json, past.report(0s, 20s).episodes.at(0), wall_at(20s));
    CHECK(json == R"({"name":"plc","kind":"device","start":"2024-10-04T00:00:10.000Z","duration":10,"worst":"bad",)"
                  R"("state":"hard_error","cause":"connection refused"})");
}

TEST_CASE("three short episodes stay apart, and from the fourth on they are one") {
    Past past;
    for (int i = 0; i < 3; ++i) past.outage(i * 10s, i * 10s + 2s);
    CHECK(past.record.episodes.size() == 3);
    for (int i = 3; i < 100; ++i) past.outage(i * 10s, i * 10s + 2s);
    const Report report = past.report(0s, 1000s);
    REQUIRE(report.episodes.size() == 1);
    CHECK(report.episodes[0].count == 100);
    CHECK(report.episodes[0].duration(report.to) == 992s);
    CHECK(std::chrono::round<std::chrono::milliseconds>(report.devices.at(0).failed) == 200s);
    past.outage(992s + EpisodeTracker::calm, 1h);
    CHECK(past.record.episodes.size() == 2);
}

TEST_CASE("every change is news, except that a flapping subject has flapped again") {
    Past past;
    for (int i = 0; i < 8; ++i) {
        past.fail(i * 10s);
        CHECK(past.tracker.has_news() == (i < 4));
        past.tracker.take_revisions(moment_at(i * 10s));
        past.tracker.recover(past.plc, moment_at(i * 10s + 2s));
        CHECK(past.tracker.has_news() == (i < 3));
        CHECK(past.tracker.take_revisions(moment_at(i * 10s + 2s)).size() == 1);
    }
    past.tracker.fail(past.plc, 1, {Quality::bad, "hard_error", "connection refused"}, moment_at(80s));
    CHECK(past.tracker.has_news());
}

TEST_CASE("losses that follow each other are one episode with the latest cause") {
    Past past;
    for (int i = 1; i <= 10; ++i) {
        past.tracker.happen({EpisodeKind::loss, "spool"}, {Quality::bad, "lost", std::to_string(i)}, moment_at(i * 1s));
    }
    const Report report = past.report(0s, 100s);
    REQUIRE(report.episodes.size() == 1);
    CHECK(report.episodes[0].trouble.cause == "10");
    CHECK(report.episodes[0].duration(report.to) == 9s);
    CHECK(report.devices.at(0).watched == 100s);
}

TEST_CASE("a loss is recent for an hour after it last happened") {
    RecentLosses losses;
    losses.add("spool", "first", moment_at(0s));
    losses.add("log", "other", moment_at(0s));
    losses.add("spool", "second", moment_at(10min));
    CHECK(losses.at(Instant(59min)).size() == 2);
    CHECK(losses.at(Instant(69min)).at(0).cause == "second");
    CHECK(losses.at(Instant(70min)).empty());
    CHECK(losses.save(moment_at(70min)).empty());
}

TEST_CASE("the hour of a loss goes on over a restart, and a clock that is behind does not lengthen it") {
    RecentLosses before;
    before.add("spool", "a \"cause\"\n", moment_at(0s));
    const std::string saved = before.save(moment_at(40min));
    const std::vector<std::pair<Duration, Duration>> clock_and_rest{
        {45min, 15min}, {10min, 20min}, {-24h * 9000, 20min}};
    for (const auto& [clock, rest] : clock_and_rest) {
        RecentLosses after;
        after.restore(saved, {Instant(5s), wall_at(clock)});
        CHECK(after.at(Instant(4s + rest)).at(0).cause == "a \"cause\"\n");
        CHECK(after.at(Instant(5s + rest)).empty());
    }
    RecentLosses later;
    later.restore(saved, {Instant(5s), wall_at(61min)});
    CHECK(later.at(Instant(5s)).empty());
}

TEST_CASE("long outages are never folded, however soon they follow each other") {
    Past past;
    for (int i = 0; i < 6; ++i) past.outage(i * 1h, i * 1h + 3599s);
    CHECK(past.record.episodes.size() == 6);
}

TEST_CASE("setting the clock changes no episode's length") {
    Past past;
    past.fail(0s);
    past.tracker.recover(past.plc, {Instant(7s), wall_at(5h)});
    const Episode episode = past.report(0s, 6h).episodes.at(0);
    CHECK(episode.duration({}) == 7s);
    CHECK(episode.end == wall_at(5h));
}

TEST_CASE("availability leaves out what lies before the period, the daemon's downtime and a device that is off") {
    Past past;
    past.outage(0s, 110min);
    past.tracker.begin_apart(past.plc, {Quality::bad, "off", ""}, moment_at(3h));
    past.tracker.recover(past.plc, moment_at(4h));
    past.record.episodes[99] = {EpisodeKind::daemon, "daemon", wall_at(4h), wall_at(5h)};
    std::string json;
    append_availability(json, past.report(100min, 320min).devices.at(0), false);
    CHECK(json.ends_with(R"("availability":90,"watched":6000,"failed":600,"outages":1})"));
}

TEST_CASE("a pattern for tags finds the outages of their device") {
    Past past;
    past.outage(0s, 1s);
    for (const char* pattern : {"", "pl", "plc/*", "plc/flow", "p?c"})
        CHECK(past.report(0s, 1h, pattern).episodes.size() == 1);
    for (const char* pattern : {"flow", "other/flow"}) CHECK(past.report(0s, 1h, pattern).episodes.empty());
    CHECK(answer(past.record, {"flow", epoch}, {"plc"}, wall_at(1h)).episodes.size() == 1);
}

TEST_CASE("the end of the daemon ends what lasted, and begins an episode of its own") {
    Past past;
    past.fail(10s);
    past.report(0s, 20s);
    past.record.alive = wall_at(60s);
    past.record.apply(past.record.downtime(wall_at(1h)));
    const auto episodes = past.report(0s, 2h).episodes;
    REQUIRE(episodes.size() == 2);
    CHECK((episodes[0].cut_short && episodes[0].duration({}) == 50s));
    CHECK((episodes[1].name == "daemon" && episodes[1].duration({}) == 59min));
}

TEST_CASE("a tag knows since when it is not good, and its last good value") {
    Story story("invalid = [9]");
    story.tell("@0 5; @1 6; @2 9");
    const WallTime failed = story.now().wall;
    story.tell("@3 down; @20 up; @21 9");
    const TagTimes& times = story.engine().times(story.x());
    CHECK(times.quality_since == failed);
    CHECK(to_string(times.last_good) == "6");
    CHECK(times.last_good_at == failed - 1s);
}

TEST_CASE("since is a duration, a date or a time") {
    const WallTime now = wall_at(12h);
    CHECK(*parse_since("12h", now) == epoch);
    CHECK(*parse_since("2024-10-04", now) == epoch);
    CHECK(*parse_since("2024-10-04 01:30", now) == wall_at(90min));
    CHECK(*parse_since("2024-10-04T02:00:00+01:00", now) == wall_at(1h));
    for (const char* wrong : {"", "12", "yesterday", "-1h", "2024-10-05"}) CHECK_FALSE(parse_since(wrong, now));
}

TEST_CASE("a record comes back from its text, and keeps its newest episodes within a size") {
    Past past;
    for (int i = 0; i < 100; ++i) past.outage(i * 1h, i * 1h + 1s);
    past.record.alive = wall_at(100h);
    past.record.episodes[500] = {EpisodeKind::tag, "plc/ü", epoch, {}, {Quality::bad, "bad", "lasts"}, 7, 3s};
    CHECK(parse_record(record_text(past.record, 1 << 20)).value().episodes == past.record.episodes);

    const std::string text = record_text(past.record, 1000);
    const Record kept = parse_record(text).value();
    CHECK(text.size() <= 1000);
    CHECK((kept.episodes.contains(500) && kept.episodes.contains(99) && kept.devices.contains("plc")));
    CHECK(kept.from == past.record.episodes.at(kept.episodes.begin()->first - 1).end);
}

TEST_CASE("a tab or a line break in a cause stays in its field") {
    Record record{epoch, epoch};
    record.episodes[1] = {EpisodeKind::tag, "plc/x", epoch, {}, {Quality::bad, "bad", "a\tb\nE\t1\n"}};
    CHECK(parse_record(record_text(record, 1000)).value().episodes.at(1).trouble.cause == printable("a\tb\nE\t1\n"));
}

TEST_CASE("damaged lines are counted, and a last line that is cut off is not") {
    const auto damaged = [](const std::string& lines) {
        return parse_record(head_line({}) + lines).value().damaged_lines;
    };
    CHECK(damaged("D\tplc\t5\nD\tplc\t\nE\t1\tdevice\tplc\t5\t\tbad\t1\t0\t0\ts\tc\nE\t1\n\nE\t2\tdev") == 0);
    CHECK(damaged("D\tplc\t5x\nX\nE\tx\nE\t1\tdevice\tplc\t5\t6x\tbad\t1\t0\t0\ts\tc\n") == 4);
}

TEST_CASE("a damaged byte costs no more than the lines that it touches") {
    Past past;
    for (int i = 0; i < 20; ++i) past.outage(i * 1h, i * 1h + 1s);
    const std::string whole = record_text(past.record, 1 << 20);
    const std::size_t head = head_line({}).size();
    std::mt19937 random(1);
    for (int i = 0; i < 500; ++i) {
        std::string text = whole;
        text[head + random() % (text.size() - head)] = "\t\n09x\xff"[random() % 6];
        const Record record = parse_record(text).value();
        CHECK(record.episodes.size() >= 18);
        CHECK_FALSE(report_lines(answer(record, {}, {}, wall_at(24h))).empty());
    }
}

}  // namespace
}  // namespace pollgate::history
