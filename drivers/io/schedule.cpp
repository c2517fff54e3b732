// The clocks, and tasks that run by them. The simulation links its own version of this file.
#include <ctime>
#include <utility>

#include <boost/asio/basic_waitable_timer.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>

#include "drivers/io/loop.hpp"

namespace pollgate {

namespace asio = boost::asio;
using boost::system::error_code;

/// Unlike `steady_clock`, it goes on while the machine is suspended, so readings age and totals miss that time.
Instant steady_now() {
    timespec reading{};
    clock_gettime(CLOCK_BOOTTIME, &reading);
    return Instant(std::chrono::seconds(reading.tv_sec) + Duration(reading.tv_nsec));
}

Moment now() { return {steady_now(), std::chrono::floor<std::chrono::milliseconds>(std::chrono::system_clock::now())}; }

void Loop::post(Task task) { asio::post(context(), std::move(task)); }

struct Timer::State {
    struct Clock : std::chrono::steady_clock {
        static Instant now() { return steady_now(); }
    };

    explicit State(Loop& loop) : timer(loop.context()) {}

    asio::basic_waitable_timer<Clock> timer;
    Instant due = never;
    std::uint64_t generation = 0;  ///< Asio cannot cancel a wait that has already completed
    Task task;
};

Timer::Timer(Loop& loop) : state_(std::make_shared<State>(loop)) {}

Timer::~Timer() = default;

void Timer::at(Instant when, Task task) {
    if (when == never) return cancel();
    state_->task = std::move(task);
    if (when == state_->due) return;
    state_->due = when;
    state_->timer.expires_at(when);
    state_->timer.async_wait([weak = std::weak_ptr(state_), generation = ++state_->generation](error_code) {
        const auto state = weak.lock();
        if (!state || state->generation != generation) return;
        state->due = never;
        std::exchange(state->task, nullptr)();
    });
}

void Timer::cancel() {
    if (!pending()) return;
    ++state_->generation;
    state_->due = never;
    state_->task = nullptr;
    state_->timer.cancel();
}

Instant Timer::due() const { return state_->due; }

}  // namespace pollgate
