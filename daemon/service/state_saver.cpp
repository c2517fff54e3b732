#include "daemon/service/state_saver.hpp"

#include "decode/base/text.hpp"
#include "decode/engine/saved_text.hpp"
#include "drivers/log/log.hpp"

namespace pollgate {
namespace {

constexpr std::string_view key_prefix = "tag/";
constexpr Duration between_time_saves = 1min;
/// Set for good once the file has lost something.
constexpr const char* state_lost_record = "state_lost";

std::string key_of(const Plant& plant, TagId tag) { return std::string(key_prefix) + plant.full_name(tag); }

/// A total is published a moment before it is stored, so only a clean stop is sure to have left its last sum.
bool puts_totals_in_doubt(PreviousEnd end) { return end == PreviousEnd::crashed || end == PreviousEnd::state_lost; }

}  // namespace

StateSaver::StateSaver(Loop& loop, Engine& engine, Store& store)
    : engine_(engine), store_(store), timer_(loop), orphaned_(store.take_saved()) {
    if (store.previous_end() == PreviousEnd::state_lost) store.set_metadata(state_lost_record, "true");
    replace_damaged();
    const std::vector<bool> none_kept(engine.plant().tags.size());
    if (!puts_totals_in_doubt(store.previous_end())) doubt_unsaved_totals(none_kept);
    restore(none_kept);
    if (puts_totals_in_doubt(store.previous_end())) doubt_totals();
    review_orphans();
    timer_.after(between_time_saves, [this] { save_times(); });
}

void StateSaver::replace_damaged() {
    std::uint64_t count = 0;
    for (auto& [key, text] : orphaned_) {
        if (!key.starts_with(key_prefix)) continue;
        const auto json = parse_saved(text);
        if (json) continue;
        log::warning("{}: its saved state cannot be read: {}", printable(key.substr(key_prefix.size())), json.why());
        text = saved_state_lost;
        store_.save(key, text, false);
        ++count;
    }
    if (count == 0) return;
    damage_ = fmt::format("pollgate.db is damaged: the saved state of {} is lost, with any total, override or alarm",
                          counted(count, "tag"));
    log::error("{}", damage_);
}

/// After a loss, nothing tells a new total from one that was in the lost file.
void StateSaver::doubt_unsaved_totals(const std::vector<bool>& kept) {
    if (store_.metadata(state_lost_record).empty()) return;
    const Plant& plant = engine_.plant();
    for (TagId tag = 0; tag < plant.tags.size(); ++tag) {
        if (plant.tags[tag].rules->total && !kept[tag]) orphaned_.try_emplace(key_of(plant, tag), saved_state_lost);
    }
}

/// Puts into their texts what only this start knows, since their tags may return in any later run.
void StateSaver::review_orphans() {
    for (auto& [key, text] : orphaned_) {
        auto json = parse_saved(text);
        if (!json) continue;
        if (puts_totals_in_doubt(store_.previous_end())) doubt_total(*json);
        if (const std::string commands = distrust_unknown_source(*json); !commands.empty()) {
            log::warning("{}: the tag is no longer configured, so the commands saved for it are dropped: {}",
                         printable(key.substr(key_prefix.size())), commands);
        }
        std::string reviewed = saved_text(*json);
        if (reviewed == text) continue;
        text = std::move(reviewed);
        store_.save(key, json->items.empty() ? "" : text, false);
    }
}

void StateSaver::doubt_totals() {
    const bool lost = store_.previous_end() == PreviousEnd::state_lost;
    const Plant& plant = engine_.plant();
    for (TagId tag = 0; tag < plant.tags.size(); ++tag) {
        if (!plant.tags[tag].rules->total) continue;
        log::warning("{}: the total goes on from {}, which may be less than it last showed, because {}",
                     plant.full_name(tag), engine_.note_total_fell_back(tag),
                     lost ? "stored state was lost" : "the last run did not stop cleanly");
        save(tag, now(), false);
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
    for (const std::string& key : engine_.take_over_frozen(orphaned_, now())) store_.save(key, orphaned_[key], false);
}

void StateSaver::before_reload() {
    const Moment moment = now();
    for (TagId tag = 0; tag < engine_.plant().tags.size(); ++tag) {
        if (auto text = engine_.save(tag, moment); !text.empty())
            orphaned_[key_of(engine_.plant(), tag)] = std::move(text);
    }
}

void StateSaver::reloaded(const Reload& reload) {
    doubt_unsaved_totals(reload.tag_kept);
    restore(reload.tag_kept);
}

void StateSaver::deliver(const Changes& changes) {
    const bool urgent = std::exchange(urgent_, false);
    for (const TagId tag : changes.to_save) save(tag, changes.when, urgent);
    if (changes.clock_step != 0ms) save_times();
    store_.seq_reached(engine_.next_seq());
}

}  // namespace pollgate
