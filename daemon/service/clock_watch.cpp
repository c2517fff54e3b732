#include "daemon/service/clock_watch.hpp"

#include "decode/base/elapsed.hpp"
#include "drivers/log/log.hpp"

namespace pollgate {
namespace {

constexpr const char* clock_record = "clock";
constexpr Duration between_clock_stores = 1min;

}  // namespace

ClockWatch::ClockWatch(Loop& loop, Runtime& runtime, Store& store) : runtime_(runtime), store_(store), timer_(loop) {
    const Moment start = now();
    const auto last_run = parse_time(store.metadata(clock_record));
    if (last_run) runtime.engine().expect_clock_from(*last_run, start);
    if (last_run > start.wall) {
        log::warning(
            "the clock is {} behind the last run, which ended at {}; samples have the flag clock_unset until it has "
            "caught up",
            describe_elapsed(elapsed_between(start.wall, *last_run)), to_string(*last_run));
    }
    timer_.after(0s, [this] { tick(); });
}

/// The engine notices a step when it is settled, which a quiet plant seldom asks for.
void ClockWatch::tick() {
    timer_.after(1s, [this] { tick(); });
    runtime_.settle();
    if (steady_now() >= next_store_ && !runtime_.engine().is_clock_unset()) store_time();
}

void ClockWatch::store_time() {
    store_.set_metadata(clock_record, to_string(now().wall));
    next_store_ = steady_now() + between_clock_stores;
}

void ClockWatch::deliver(const Changes& changes) {
    if (changes.clock_step == 0ms) return;
    // Rounded, so that a step of an hour does not read as 59m 59s.
    const WallTime size(std::chrono::round<std::chrono::seconds>(std::chrono::abs(changes.clock_step)));
    log::warning("the clock was set {} by {}; the current samples are sent again with corrected times",
                 changes.clock_step > 0ms ? "forward" : "back", describe_elapsed(elapsed_between({}, size)));
    next_store_ = {};
}

}  // namespace pollgate
