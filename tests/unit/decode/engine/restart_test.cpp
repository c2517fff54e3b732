// What a restart, a pause of the process or a wrong clock does to totals, frozen values, overrides and times.
#include <doctest/doctest.h>

#include "decode/engine/saved_text.hpp"
#include "tests/unit/story.hpp"

namespace pollgate {
namespace {

/// An engine with the tag x, and clocks that the test moves apart.
struct Run {
    explicit Run(const std::string& tags, const std::string& device = {}, Duration since_noon = {})
        : now{Instant(1h), noon + std::chrono::floor<std::chrono::milliseconds>(since_noon)},
          engine(plant_of(tags, device), 1, now) {}

    /// No timer runs meanwhile.
    void pause(std::chrono::milliseconds length) { now = {now.steady + length, now.wall + length}; }
    const Published& settle() {
        engine.settle(now);
        return engine.published(0);
    }
    const Published& read(std::int64_t raw, TagId tag = 0) {
        engine.device_answered(0, now);
        engine.read(tag, {raw}, {now.steady, now});
        return settle();
    }
    const Published& set_clock(std::chrono::milliseconds step) {
        now.wall += step;
        return settle();
    }
    void command(Verb verb, const Value& value = {}) { REQUIRE_FALSE(engine.command(verb, "d/x", value, now)); }
    /// Gives what could not be restored.
    std::string follow(const Run& last) {
        engine.expect_clock_from(last.now.wall, now);
        return engine.restore(0, last.engine.save(0, last.now), now).value_or("");
    }

    static constexpr WallTime noon{std::chrono::years(56) + 12h};
    Moment now;
    Engine engine;
};

const std::string sum_of_flow =
    "{ name = 'x', total = { of = 'flow', per = '1s' } }, { name = 'flow', address = 'hr:0' }";

TEST_CASE("through a pause, a total counts only as long as its reading was valid") {
    const std::string of_computed =
        "{ name = 'x', total = { of = 'y', per = '1s' } }, { name = 'flow', address = 'hr:0' },"
        "{ name = 'y', expression = 'flow' }";
    const auto running = [](std::string tags) { return tags.insert(tags.find("per ="), "on_fault = 'run', "); };
    for (const std::string& tags : {sum_of_flow, of_computed, running(sum_of_flow), running(of_computed)}) {
        CAPTURE(tags);
        for (const bool timer_first : {false, true}) {
            Run run(tags, "max_age = '5s'");
            run.read(10, 1);
            run.pause(60s);
            if (timer_first) CHECK(run.settle().sample.code != Code::good);
            const Sample sample = run.read(0, 1).sample;
            CHECK(sample.value == Value{50.0});
            CHECK(sample.flags.has(Flag::gap));
            CHECK(sample.missed == 55s);
        }
    }
}

TEST_CASE("a total that runs on bad readings does not run on an old one") {
    Run run(
        "{ name = 'x', total = { of = 'flow', per = '1s', on_fault = 'run' } }, { name = 'flow', address = 'hr:0' }",
        "max_age = '5s'\nhard_error_after = '1h'");
    run.read(10, 1);
    run.pause(6s);
    run.settle();
    run.pause(54s);
    const Sample sample = run.read(0, 1).sample;
    CHECK(sample.value == Value{50.0});
    CHECK(sample.missed == 55s);
}

TEST_CASE("a total misses the time between two runs, until it is reset") {
    Run first(sum_of_flow);
    first.read(10, 1);
    first.pause(2s);
    first.read(0, 1);
    Run second(sum_of_flow, {}, 32s);
    second.follow(first);
    CHECK(second.read(0, 1).sample.flags.has(Flag::gap));
    Run third(sum_of_flow, {}, 42s);
    third.follow(second);
    third.read(0, 1);
    third.pause(1s);
    CHECK(third.read(0, 1).sample == Sample{.value = 20.0, .code = Code::good, .missed = 40s});

    third.command(Verb::reset);
    CHECK(third.engine.settle(third.now).remarks.at(0).text == "the total was reset; it stood at 20");
    CHECK(third.engine.published(0).sample.missed == 0s);
}

TEST_CASE("a total keeps its flags for the first sample that shows its sum") {
    Run run("{ name = 'x', total.of = 'flow', allow_override = true }, { name = 'flow', address = 'hr:0' }");
    run.engine.note_total_fell_back(0);
    run.command(Verb::force, 7.0);
    CHECK_FALSE(run.read(1, 1).sample.flags.any());
    run.command(Verb::release);
    CHECK(run.settle().sample.flags.has(Flag::counter_reset));
    CHECK_FALSE(run.read(1, 1).sample.flags.any());
}

TEST_CASE("a reload that changes a total costs it no time") {
    Run run(sum_of_flow);
    run.read(10, 1);
    run.pause(500ms);
    const std::string saved = run.engine.save(0, run.now);
    run.engine.reload(
        plant_of("{ name = 'x', total = { of = 'flow', per = '10s' } }, { name = 'flow', address = 'hr:0' }"), run.now);
    run.engine.restore(0, saved, run.now);
    run.pause(1s);
    const Sample sample = run.read(10, 1).sample;
    CHECK(sample.value == Value{6.0});
    CHECK(sample.code == Code::good);
    CHECK(sample.missed == 0s);
    CHECK_FALSE(sample.flags.has(Flag::gap));
}

TEST_CASE("a total whose saved state is damaged has fallen back") {
    for (const char* saved : {R"(x"total":5})", R"({"tonal":5,"total_time":"1970-01-01T00:00:00.000Z"})", "5"}) {
        Run run(sum_of_flow);
        CHECK(run.engine.restore(0, saved, run.now).value_or("").starts_with("its saved state cannot be read"));
        CHECK(run.read(1, 1).sample.flags.has(Flag::counter_reset));
    }
}

TEST_CASE("that a total fell back is saved until a sample has said so") {
    Run first(sum_of_flow);
    first.engine.note_total_fell_back(0);
    Run second(sum_of_flow);
    CHECK(second.follow(first).ends_with("may be less than it last showed"));
    CHECK(second.read(1, 1).sample.flags.has(Flag::counter_reset));
    Run third(sum_of_flow);
    CHECK(third.follow(second).empty());
    CHECK_FALSE(third.read(1, 1).sample.flags.any());
}

TEST_CASE("a total with another input, period or unit keeps its sum, and says that it is another") {
    Run first(sum_of_flow);
    first.read(10, 1);
    first.pause(2s);
    first.read(0, 1);
    for (const std::string keys : {"total = { of = 'w', per = '1s' }", "total = { of = 'flow', per = '1h' }",
                                   "total = { of = 'flow', per = '1s' }, unit = 'l'"}) {
        Run second("{ name = 'x', " + keys +
                   " }, { name = 'flow', address = 'hr:0' }, { name = 'w', address = 'hr:1' }");
        CHECK(second.follow(first).find("that was summed from flow per 1 s,") != std::string::npos);
        const Sample sample = second.read(0, keys.find("'w'") == std::string::npos ? 1 : 2).sample;
        CHECK(sample.value == Value{20.0});
        CHECK(sample.flags.has(Flag::counter_reset));
    }
}

TEST_CASE("a removed tag keeps only the commands that name their source") {
    Json old = *parse_saved(R"({"total":0.1,"force":3,"blocked":true,"unacked":["high","low"]})");
    CHECK(distrust_unknown_source(old) == "force, block");
    CHECK(saved_text(old) == R"({"total":0.1,"unacked":["high","low"],"total_of":"an input that is not known"})");

    const std::string text = R"({"force":"a\"b","source":"hr:0"})";
    Json named = *parse_saved(text);
    CHECK(distrust_unknown_source(named).empty());
    doubt_total(named);
    CHECK(saved_text(named) == text);
}

TEST_CASE("what is frozen stays so until it is seen to change") {
    Run first("frozen_after = '4s'");
    first.read(7);
    first.pause(4s);
    CHECK(first.engine.settle(first.now).to_save == std::vector<TagId>{0});

    SUBCASE("over a restart") {
        Run second("frozen_after = '1h'", {}, 9s);
        second.follow(first);
        CHECK(second.read(7).sample.code == Code::last_usable);
        CHECK(second.read(8).sample.code == Code::good);
        CHECK(second.engine.save(0, second.now).empty());
    }
    const std::string renamed = "{ name = 'y', address = 'hr:0', frozen_after = '4s' }";
    SUBCASE("under another name after a reload") {
        const std::string stale = first.engine.save(0, first.now);
        first.engine.reload(plant_of(renamed), first.now);
        CHECK(first.read(7).sample.code == Code::last_usable);
        first.read(8);
        first.pause(4s);
        first.settle();
        first.engine.reload(plant_of("frozen_after = '4s'"), first.now);
        first.engine.restore(0, stale, first.now);
        CHECK(first.read(8).sample.code == Code::last_usable);
    }
    SUBCASE("under another name after a restart") {
        std::map<std::string, std::string> orphans{{"x", first.engine.save(0, first.now)}};
        Run elsewhere("{ name = 'y', address = 'hr:1', frozen_after = '4s' }");
        CHECK(elsewhere.engine.take_over_frozen(orphans, elsewhere.now).empty());
        Run second(renamed, {}, 9s);
        CHECK(second.engine.take_over_frozen(orphans, second.now).size() == 1);
        CHECK(second.read(7).sample.code == Code::last_usable);
        CHECK(second.engine.take_over_frozen(orphans, second.now).empty());
    }
    SUBCASE("at another address, where the first reading is no change") {
        Run second("address = 'hr:1', frozen_after = '4s'", {}, 9s);
        second.follow(first);
        CHECK(second.read(8).sample.code == Code::last_usable);
        CHECK(second.read(9).sample.code == Code::good);
    }
}

TEST_CASE("a reload that changes a tag does not restart its frozen_after") {
    Run run("frozen_after = '4s'");
    run.read(7);
    run.pause(3s);
    run.engine.reload(plant_of("frozen_after = '4s', unit = 'V'"), run.now);
    CHECK(run.read(7).sample.code == Code::good);
    run.pause(1s);
    CHECK(run.settle().sample.code == Code::last_usable);
}

TEST_CASE("a force, a default and a block belong to a device, an address and a type") {
    const std::string keys = "allow_override = true, default = 3";
    for (const Verb verb : {Verb::force, Verb::use_default, Verb::block}) {
        Run first(keys);
        first.command(verb, verb == Verb::force ? Value{std::int64_t{5}} : Value{});
        const Sample overridden = first.read(1).sample;
        Run same(keys + ", poll = '5s', unit = 'V'");
        CHECK(same.follow(first).empty());
        CHECK(same.read(1).sample == overridden);

        for (const auto& [tag, device] :
             {std::pair("address = 'hr:1', ", ""), {"type = 'i16', ", ""}, {"", "unit_id = 2"}}) {
            Run other(tag + keys, device);
            CHECK(other.follow(first).ends_with("it was given for another device, address or type"));
            CHECK(other.read(1).sample == Sample{std::int64_t{1}, Code::good});
        }
    }
}

TEST_CASE("a clock that is behind makes no block longer, and setting it counts the time that the daemon was down") {
    Run first("");
    first.command(Verb::block, std::string("10m"));
    first.pause(4min);
    Run second("", {}, -24h);
    second.follow(first);
    second.read(1);
    CHECK(second.engine.next_due() == second.now.steady + 6min);

    SUBCASE("the clock is set") {
        second.set_clock(24h + 5min);
        CHECK(second.engine.next_due() == second.now.steady + 5min);
    }
    SUBCASE("the next run has the right time") {
        Run third("", {}, 1h);
        third.follow(second);
        third.read(1);
        CHECK(third.engine.next_due() == third.now.steady + 6min);
    }
}

TEST_CASE("a run whose clock was behind does not make a total miss years, nor let a counter leap") {
    const auto after_a_run_in_1970 = [](const std::string& tags, TagId tag, std::int64_t last_raw) {
        Run first(tags);
        first.read(1, tag);
        Run second(tags, {}, -std::chrono::years(56));
        second.follow(first);
        second.read(1, tag);
        Run third(tags, {}, 1h);
        third.follow(second);
        third.pause(1s);
        return third.read(last_raw, tag).sample;
    };
    CHECK(after_a_run_in_1970(sum_of_flow, 1, 1).missed == 1s);
    CHECK(after_a_run_in_1970("counter.max_rate = 0.001", 0, 9000).code == Code::last_usable);
}

TEST_CASE("once the clock is set, a total and a counter allow for the time that the daemon was down") {
    const auto after_an_hour_down = [](const std::string& tags, TagId tag) {
        Run first(tags);
        first.read(1, tag);
        Run second(tags, {}, -24h);
        second.follow(first);
        second.read(3000, tag);
        second.set_clock(25h);
        return second.read(3000, tag).sample;
    };
    CHECK(after_an_hour_down(sum_of_flow, 1).missed == 1h);
    CHECK(after_an_hour_down("counter.max_rate = 1", 0) == Sample{std::int64_t{3000}, Code::good});
}

TEST_CASE("a step soon after the start corrects the downtime, and a later one does not") {
    for (const auto& [delay, downtime] : {std::pair(1min, 601min), {2880min, 1min}}) {
        const auto run_after = [delay = delay](const std::string& tags, TagId tag) {
            Run first(tags);
            first.command(Verb::block, std::string("50h"));
            first.read(1, tag);
            auto second = std::make_unique<Run>(tags, "", 1min);
            second->follow(first);
            second->read(1, tag);
            second->pause(delay);
            second->set_clock(10h);
            return second;
        };
        CHECK(run_after(sum_of_flow, 1)->read(1, 1).sample.missed == downtime);
        const auto blocked = run_after("", 0);
        blocked->pause(50h - downtime - delay - 1s);
        CHECK(blocked->settle().sample.flags.has(Flag::alarm_blocked));
        blocked->pause(1s);
        CHECK_FALSE(blocked->settle().sample.flags.has(Flag::alarm_blocked));
    }
}

TEST_CASE("a counter's rise is plausible once a clock that resumed at the last stop is set") {
    Run first("counter.max_rate = 1");
    first.read(1000);
    Run second("counter.max_rate = 1", {}, 1s);
    second.follow(first);
    CHECK(second.read(5000).sample.code == Code::last_usable);
    second.set_clock(10h);
    CHECK(second.read(5000).sample.code == Code::good);
}

TEST_CASE("a clock that was ahead at the start leaves no downtime behind once it is set") {
    const std::chrono::milliseconds year = std::chrono::years(1);
    const auto corrected = [year](const std::string& tags, TagId tag, bool is_read_first, std::int64_t raw) {
        Run first(tags);
        first.read(1, tag);
        Run second(tags, {}, year + 5s);
        second.follow(first);
        if (is_read_first) second.read(1, tag);
        second.set_clock(-year);
        return second.read(raw, tag).sample;
    };
    CHECK(corrected(sum_of_flow, 1, true, 1).missed == 5s);
    CHECK(corrected(sum_of_flow, 1, false, 1).missed == 5s);
    CHECK(corrected("counter.max_rate = 1", 0, false, 9000).code == Code::last_usable);
}

TEST_CASE("however often a run with the clock behind is restarted, the step to the right time is no downtime") {
    const auto after_three_runs = [](const std::string& tags, TagId tag, std::int64_t raw, Duration last_start,
                                     std::chrono::milliseconds step) {
        Run first(tags);
        first.read(1, tag);
        Run second(tags, {}, -336h);
        second.follow(first);
        Run third(tags, {}, -336h);
        third.follow(second);
        Run fourth(tags, {}, last_start);
        fourth.follow(third);
        fourth.set_clock(step);
        return fourth.read(raw, tag).sample;
    };
    CHECK(after_three_runs(sum_of_flow, 1, 1, 1h, 0h).missed == 0s);
    CHECK(after_three_runs("counter.max_rate = 1", 0, 60000, 1h, 0h).code == Code::last_usable);
    // It may be the first run's clock that was wrong, so two runs that agree measure the time between them.
    CHECK(after_three_runs(sum_of_flow, 1, 1, -335h, 0h).missed == 1h);
    CHECK(after_three_runs(sum_of_flow, 1, 1, -335h, 340h).missed == 1h);
}

TEST_CASE("a reload is no downtime, even if the clock is set after it") {
    Run run(sum_of_flow);
    run.read(1, 1);
    run.pause(1s);
    const std::string saved = run.engine.save(0, run.now);
    run.engine.reload(plant_of("{ name = 'x', total.of = 'flow' }, { name = 'flow', address = 'hr:0' }"), run.now);
    run.engine.restore(0, saved, run.now);
    run.set_clock(10h);
    CHECK(run.read(1, 1).sample.missed == 0s);
}

TEST_CASE("a step of the clock sends the current samples again, with the corrected times of their readings") {
    Run run("");
    const Published before = run.read(7);
    run.pause(2s);
    CHECK(run.set_clock(900ms).seq == before.seq);
    run.now.wall += 1h;
    CHECK(run.engine.settle(run.now).clock_step == 1h);
    CHECK(run.engine.published(0).seq > before.seq);
    CHECK(run.engine.published(0).time == before.time + 1h + 900ms);

    // A reply that came before the step may be reported after it.
    const ReadTime early{run.now.steady, run.now};
    run.pause(1s);
    run.set_clock(-2h);
    run.engine.read(0, {std::int64_t{8}}, early);
    CHECK(run.settle().time == run.now.wall - 1s);
}

TEST_CASE("samples have clock_unset until the time of the last run is reached, by a step or by waiting") {
    for (const bool steps : {true, false}) {
        Run run("");
        run.engine.expect_clock_from(Run::noon + 5s, run.now);
        CHECK(run.read(7).sample.flags.has(Flag::clock_unset));
        run.engine.reload(plant_of("scale = 2"), run.now);
        CHECK(run.read(7).sample.flags.has(Flag::clock_unset));
        steps ? void(run.set_clock(5s)) : run.pause(5s);
        CHECK_FALSE(run.settle().sample.flags.any());
        CHECK(run.settle().had_clock_unset);
    }
}

TEST_CASE("a tag hides an earlier value of on_connect until its device has taken the present one") {
    Run run("writable = true, write.on_connect = 2");
    const auto shows = [&run](std::int64_t raw) { return run.read(raw).sample.value == Value{raw}; };
    CHECK_FALSE(shows(1));
    CHECK(run.engine.holds_secret(0));
    run.engine.write_ended(0, Outcome::failed);
    CHECK_FALSE(shows(1));
    CHECK_FALSE(run.engine.holds_secret(0));
    run.engine.write_ended(0, Outcome::ok);
    CHECK(shows(0));

    run.engine.reload(plant_of("writable = true, write.on_connect = 2, unit = 'V'"), run.now);
    CHECK(shows(0));
    run.engine.reload(plant_of("writable = true, write.on_connect = 3"), run.now);
    CHECK_FALSE(shows(2));
    CHECK_FALSE(shows(3));
    CHECK(shows(0));
    run.engine.device_uses_backup(0, true, run.now);
    CHECK_FALSE(shows(2));
}

TEST_CASE("a good value keeps the time of its reading, and a fault has the time at which it is found") {
    Run run("writable = true");
    const WallTime read_at = run.read(7).time;
    run.pause(1s);
    run.engine.write_started(0);
    CHECK(run.settle().sample.flags.has(Flag::transient));
    CHECK(run.settle().time == read_at);
    run.engine.outdate(0, unread_since_write, run.now.steady);
    CHECK(run.settle().sample.code == Code::last_usable);
    CHECK(run.settle().time == read_at);

    run.read(8);
    run.pause(1s);
    run.engine.device_failed(0, "no reply", run.now);
    CHECK(run.settle().time == run.now.wall);
}

}  // namespace
}  // namespace pollgate
