#include "daemon/service/loss_monitor.hpp"

#include "drivers/log/log.hpp"

namespace pollgate {
namespace {

constexpr const char* losses_record = "losses";

}  // namespace

LossMonitor::LossMonitor(Loop& loop, Store& store, history::History& history)
    : store_(store), history_(history), timer_(loop) {
    losses_.restore(store.metadata(losses_record), now());
    if (store.previous_end() == PreviousEnd::crashed) {
        const std::string cause =
            "the last run crashed, was killed, lost power or could not write to the disk, so its last samples and "
            "changes of totals may be lost";
        log::warning("{}", cause);
        add("samples", cause);
    }
    store.on_loss(callbacks_.guard([this](const std::string& cause) { add("pollgate.db", cause); }));
    history.on_loss(callbacks_.guard([this](const std::string& cause) { add(history::file_name, cause); }));
    read_counters();
}

LossMonitor::~LossMonitor() {
    // What does not fit into the spool at the stop is a loss too.
    store_.spool().tick(true);
    read_counters();
    store_.set_metadata(losses_record, losses_.save(now()));
}

std::vector<history::Loss> LossMonitor::recent() {
    read_counters();
    return losses_.at(steady_now());
}

void LossMonitor::add(const std::string& name, const std::string& cause) {
    losses_.add(name, cause, now());
    history_.add_loss(name, cause);
}

void LossMonitor::read_counters() {
    const auto follow = [this](const std::string& name, std::uint64_t count, const char* noun, const char* why) {
        if (std::exchange(counted_[name], count) == count) return;
        add(name, fmt::format("{} dropped since the start, because {}", counted(count, noun), why));
    };
    const Spool& spool = store_.spool();
    follow("spool", spool.lost(), "message", "the spool was full or damaged");
    follow("messages", spool.dropped() - spool.lost(), "message", "of a refusal by the broker or a changed setting");
    follow("log", log::dropped_lines(), "line", "the log was not read fast enough");
    timer_.after(1s, [this] { read_counters(); });
}

}  // namespace pollgate
