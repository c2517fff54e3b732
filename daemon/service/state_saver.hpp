// Keeps totals, overrides, blocks and unacknowledged alarms over a restart or a reload.
#pragma once

#include "decode/engine/engine.hpp"
#include "drivers/store/store.hpp"

namespace pollgate {

class StateSaver final : public Sink {
public:
    /// Restores the stored state of each tag into the engine.
    StateSaver(Loop& loop, Engine& engine, Store& store);
    ~StateSaver() override { save_times(); }

    /// The next changes are an operator's, and go to disk at once.
    void save_next_at_once() { urgent_ = true; }

    /// The log's line if the start has found saved state that cannot be read, or else empty.
    const std::string& damage() const { return damage_; }

    void before_reload();
    void deliver(const Changes& changes) override;
    void reloaded(const Reload& reload) override;

private:
    void restore(const std::vector<bool>& kept);
    void replace_damaged();
    void doubt_unsaved_totals(const std::vector<bool>& kept);
    void doubt_totals();
    void review_orphans();
    void save(TagId tag, Moment now, bool urgent);
    void save_times();

    Engine& engine_;
    Store& store_;
    Timer timer_;
    bool urgent_ = false;
    std::string damage_;
    /// Saved state whose tag is not in the configuration at present. It stays stored, so a slip in the configuration
    /// costs no total.
    std::map<std::string, std::string> orphaned_;
};

}  // namespace pollgate
