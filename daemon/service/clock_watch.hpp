// Follows the wall clock: logs when it is set or is behind, and keeps its time for the next run.
#pragma once

#include "daemon/runtime.hpp"
#include "drivers/store/store.hpp"

namespace pollgate {

class ClockWatch final : public Sink {
public:
    /// Tells the engine the time of the last run.
    ClockWatch(Loop& loop, Runtime& runtime, Store& store);
    /// The time is stored even if it is behind, so a restart ends what a clock that was ahead has left.
    ~ClockWatch() override { store_time(); }

    void deliver(const Changes& changes) override;
    void reloaded(const Reload& /*reload*/) override {}

private:
    void tick();
    void store_time();

    Runtime& runtime_;
    Store& store_;
    Timer timer_;
    Instant next_store_;
};

}  // namespace pollgate
