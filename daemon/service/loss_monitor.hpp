// Collects every loss, makes it an episode of the history, and remembers it for an hour, over a restart too.
#pragma once

#include "decode/history/recent_losses.hpp"
#include "drivers/history/history.hpp"
#include "drivers/store/store.hpp"

namespace pollgate {

class LossMonitor {
public:
    LossMonitor(Loop& loop, Store& store, history::History& history);
    /// Stores the recent losses. Only a stop needs to, since a crash begins a new hour.
    ~LossMonitor();

    void add(const std::string& name, const std::string& cause);
    std::vector<history::Loss> recent();

private:
    void read_counters();

    Store& store_;
    history::History& history_;
    history::RecentLosses losses_;
    std::map<std::string, std::uint64_t> counted_;
    Timer timer_;
    CallbackGuard callbacks_;
};

}  // namespace pollgate
