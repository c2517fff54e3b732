#include "daemon/service/state_saver.hpp"

#include "drivers/log/log.hpp"

namespace pollgate {
namespace {

constexpr std::string_view key_prefix = "tag/";
constexpr Duration between_time_saves = 1min;

std::string key_of(const Plant& plant, TagId tag) { return std::string(key_prefix) + plant.full_name(tag); }

}  // namespace

StateSaver::StateSaver(Loop& loop, Engine& engine, Store& store)
    : engine_(engine), store_(store), timer_(loop), orphaned_(store.take_saved()) {
    restore(std::vector<bool>(engine.plant().tags.size()));
    doubt_totals();
    timer_.after(between_time_saves, [this] { save_times(); });
}

/// A total is published a moment before it is stored, so only a clean stop is sure to have left its last sum.
void StateSaver::doubt_totals() {
    const bool lost = store_.previous_end() == PreviousEnd::state_lost;
    if (!lost && store_.previous_end() != PreviousEnd::crashed) return;
    const Plant& plant = engine_.plant();
    for (TagId tag = 0; tag < plant.tags.size(); ++tag) {
        if (!plant.tags[tag].rules->total) continue;
        log::warning("{}: the total goes on from {}, which may be less than it last showed, because {}",
                     plant.full_name(tag), engine_.note_total_fell_back(tag),
                     lost ? "stored state was lost" : "the last run did not stop cleanly");
    }
}

void StateSaver::save(TagId tag, Moment now, bool urgent) {
    store_.save(key_of(engine_.plant(), tag), engine_.save(tag, now), urgent);
}

void StateSaver::save_times() {
    const Moment moment = now();
    for (TagId tag = 0; tag < engine_.plant().tags.size(); ++tag) {
        if (engine_.saves_time(tag)) save(tag, moment, false);
    }
    timer_.after(between_time_saves, [this] { save_times(); });
}

void StateSaver::restore(const std::vector<bool>& kept) {
    std::erase_if(orphaned_, [&](const auto& entry) {
        const auto& [key, text] = entry;
        if (!key.starts_with(key_prefix)) return true;
        const auto name = key.substr(key_prefix.size());
        const auto tag = engine_.find_tag(name);
        if (!tag || kept[*tag]) return tag.has_value();
        if (const auto lost = engine_.restore(*tag, text, now())) log::warning("{}: {}", name, *lost);
        return true;
    });
}

void StateSaver::before_reload() {
    const Moment moment = now();
    for (TagId tag = 0; tag < engine_.plant().tags.size(); ++tag) {
        if (auto text = engine_.save(tag, moment); !text.empty())
            orphaned_[key_of(engine_.plant(), tag)] = std::move(text);
    }
}

void StateSaver::reloaded(const Reload& reload) { restore(reload.tag_kept); }

void StateSaver::deliver(const Changes& changes) {
    const bool urgent = std::exchange(urgent_, false);
    for (const TagId tag : changes.to_save) save(tag, changes.when, urgent);
    if (changes.clock_step != 0ms) save_times();
    store_.seq_reached(engine_.next_seq());
}

}  // namespace pollgate
