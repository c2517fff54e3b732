// A tag's lasting state as a JSON object. Every member is optional:
//   total: the sum       force: the value       default: true       unacked, active: lists of alarm types
//   blocked: true, or the time when the block ends       unacked_value: true
//   counter: its last accepted value       counter_time: when that was read       counter_of: see `counted_quantity`
//   total_time: until when the total is complete       missed: the seconds before that which it does not cover
//   total_of: see `summed_quantity`       fell_back: true until a sample has had the flag `counter_reset`
//   frozen: the raw value that stands still, as text       source: see `source_of`
//   saved: when this was written, by the same clock as the other times       clock_unset: true if that was behind
//   behind: the time of an earlier run that this clock had not reached
// Users' state folders hold this format, so a member may be added but never changed.
#include <algorithm>
#include <cmath>

#include <fmt/format.h>

#include "decode/base/elapsed.hpp"
#include "decode/base/json.hpp"
#include "decode/base/text.hpp"
#include "decode/engine/saved_text.hpp"
#include "decode/engine/state.hpp"
#include "decode/model/json_input.hpp"
#include "decode/pipeline/operand.hpp"
#include "decode/registers/codec.hpp"

namespace pollgate {
namespace {

std::string alarms_where(bool AlarmState::* flag, const Alarms& alarms, const AlarmRules& rules) {
    std::string list;
    for (std::size_t i = 0; i < alarms.states.size(); ++i) {
        if (alarms.states[i].*flag) list += (list.empty() ? "[" : ",") + json_string(to_string(rules.on[i].type));
    }
    return list.empty() ? list : list + ']';
}

/// False if one of them is no longer among the tag's alarms.
bool restore_alarms(bool AlarmState::* flag, const Json* list, TagState& tag, const Rules& rules) {
    if (list == nullptr) return true;
    if (!rules.alarm) return false;
    auto& states = tag.alarms.edit().states;
    states.resize(rules.alarm->on.size());
    std::size_t found = 0;
    for (std::size_t i = 0; i < states.size(); ++i) {
        const Value type = to_string(rules.alarm->on[i].type);
        if (std::ranges::find(list->items, type, &Json::value) == list->items.end()) continue;
        states[i].*flag = true;
        ++found;
    }
    return found == list->items.size();
}

std::string formula_text(const Formula& formula) {
    std::string text = formula.expression;
    for (const auto& [variable, input] : formula.inputs) text += fmt::format(" {}={}", variable, input);
    return text;
}

/// What a counter counts, and in which unit. Once this changes, its stored value says nothing about its readings.
std::string counted_quantity(const TagSpec& tag) {
    const Rules& rules = *tag.rules;
    const Encoding& encoding = rules.encoding;
    if (rules.formula) return formula_text(*rules.formula);
    const Linear line = rules.linear.value_or(Linear{});
    return fmt::format("{} {} {} {} {} {} {} {} {} {}", address_text(tag), name(encoding.type), name(encoding.order),
                       register_count(encoding), value_mask(encoding), line.raw_zero, line.rise / line.run, line.offset,
                       rules.scale_factor ? to_string(*rules.scale_factor) : "-", fmt::join(rules.polynomial, ","));
}

/// What a total sums, and in which unit: "flow per 3600 s in m3".
std::string summed_quantity(const Rules& rules) {
    return fmt::format("{} per {} s{}", rules.total->of, seconds(rules.total->per),
                       rules.unit.empty() ? "" : " in " + rules.unit);
}

std::string saved_time(Instant instant, Moment now) {
    return to_string(now.wall + std::chrono::round<std::chrono::milliseconds>(instant - now.steady));
}

/// Turns saved times back into instants. The time since they were saved counts only as far as both clocks vouch for it,
/// so a clock that is or was behind makes no duration longer. A clock that was behind an earlier run, and no longer is,
/// has been set by an unknown amount.
class SavedTimes {
public:
    SavedTimes(const Json& json, Moment now) : json_(json), now_(now) {
        const WallTime saved = time("saved").value_or(time("counter_time").value_or(now.wall));
        const WallTime behind = time("behind").value_or(WallTime::max());
        const bool is_measured = json.find("clock_unset") == nullptr && now.wall < behind;
        if (is_measured && (time("saved") || time("counter_time"))) {
            open_ = {saved, behind, now, elapsed_between(saved, now.wall)};
        }
        if (!is_measured || now.wall < saved) now_.wall = saved;
    }

    std::optional<Instant> operator[](std::string_view key) const {
        const auto saved = time(key);
        if (!saved) return std::nullopt;
        return now_.steady + elapsed_between(now_.wall, *saved) - elapsed_between(*saved, now_.wall);
    }

    const std::optional<OpenDowntime>& open_downtime() const { return open_; }

private:
    std::optional<WallTime> time(std::string_view key) const { return parse_time(json_.text(key)); }

    const Json& json_;
    Moment now_;
    std::optional<OpenDowntime> open_;
};

/// False if the tag no longer counts the same.
bool restore_counter(const Json& saved, PipelineState& pipeline, const TagSpec& tag, Instant read_at) {
    if (!tag.rules->counter || saved.text("counter_of") != counted_quantity(tag)) return false;
    const auto value = as_kind(saved["counter"], tag.rules->kind);
    if (value) pipeline.counter.edit().accepted = {*value, read_at};
    return bool{value};
}

void restore_total(const Json& saved, Totalizer& total, Instant counted_until) {
    constexpr double longest = 100 * 366 * 86400.0;
    total.sum = as_double(saved["total"]).value_or(0);
    const std::chrono::duration<double> missed(std::clamp(as_double(saved["missed"]).value_or(0), 0.0, longest));
    total.missed = std::chrono::round<std::chrono::milliseconds>(missed);
    total.since = counted_until;
}

/// Why the total may not be the one that was last shown, for the log.
std::optional<std::string> doubt_of_total(const Json& saved, const Totalizer& total, const Rules& rules) {
    if (!rules.total) return std::nullopt;
    if (saved.find("total_of") != nullptr && saved.text("total_of") != summed_quantity(rules)) {
        return fmt::format("although that was summed from {}, and it now sums {}", printable(saved.text("total_of")),
                           summed_quantity(rules));
    }
    if (saved.find("fell_back") != nullptr && !total.fell_back) return "which may be less than it last showed";
    return std::nullopt;
}

/// Notes which alarm subscribers last heard of, even if it is no longer configured.
void recall_alarm(const Json& saved, TagState& tag, const Rules& rules) {
    for (const std::string_view key : {"unacked", "active"}) {
        const Json* list = saved.find(key);
        if (list == nullptr) continue;
        for (const Json& item : list->items) {
            const auto* word = std::get_if<std::string>(&item.value);
            const auto type = word != nullptr ? alarm_type_from(*word) : std::nullopt;
            if (!type) continue;
            const bool active = key == "active";
            if (active && *type == AlarmType{Condition::write_failed}) tag.write_failed = rules.write.has_value();
            if (saved.find("blocked") == nullptr) tag.alarms.edit().restored = Alarm{*type, active, active};
        }
    }
}

}  // namespace

std::string source_of(const Plant& plant, TagId tag) {
    const TagSpec& spec = plant.tags[tag];
    const Rules& rules = *spec.rules;
    if (rules.formula) return "the expression " + formula_text(*rules.formula);
    if (rules.total) return "the total of " + rules.total->of;
    const Access& access = plant.devices[spec.device].access;
    return fmt::format("{} ({}) of unit {} at {}", address_text(spec), name(rules.encoding.type), access.unit_id,
                       to_string(access.url));
}

/// A value that a reload has carried over is newer than a saved one.
void Engine::State::restore_frozen(TagId tag, const std::string& raw, Instant now) {
    const std::string& known = tags[tag].standstill->raw;
    if (!known.empty() && known != raw) return;
    tags[tag].standstill.edit() = {raw, now, true};
    pending.to_save.push_back(tag);
}

/// Restores what belongs to the tag's source, and not just to its name. Gives what is dropped, for the log.
std::vector<std::string> Engine::State::restore_by_source(TagId tag, const Json& saved, Instant blocked_until,
                                                          Moment now) {
    const bool same_source = saved.find("source") == nullptr || saved.text("source") == source_of(*plant, tag);
    const std::string was_for_another = "it was given for another device, address or type";
    // The raw value at another address says nothing, so there it takes two readings to see a change.
    if (saved.find("frozen") != nullptr && rules(tag).frozen_after > 0s) {
        restore_frozen(tag, same_source ? saved.text("frozen") : "", now.steady);
    }
    std::vector<std::string> dropped;
    for (const Verb verb : {Verb::force, Verb::use_default}) {
        const Value& value = saved[name(verb)];
        if (is_null(value)) continue;
        if (const auto why = same_source ? command_tag(verb, tag, value, now) : was_for_another) {
            dropped.push_back("its " + std::string(name(verb)) + " command is dropped: " + *why);
        }
    }
    if (saved.find("blocked") != nullptr && same_source) {
        tags[tag].alarms.edit().blocked_until = blocked_until;
    } else if (saved.find("blocked") != nullptr) {
        dropped.push_back("its block command is dropped: " + was_for_another);
    }
    return dropped;
}

std::vector<std::string> Engine::take_over_frozen(std::map<std::string, std::string>& orphans, Moment now) {
    std::vector<std::string> changed;
    if (orphans.empty()) return changed;
    std::map<std::string, std::vector<TagId>> by_source;
    for (TagId tag = 0; tag < plant().tags.size(); ++tag) {
        if (state_->evidence[tag].freezes) by_source[source_of(plant(), tag)].push_back(tag);
    }
    for (auto& [key, text] : orphans) {
        auto json = parse_saved(text);
        if (!json) continue;
        const std::string raw = json->text("frozen");
        const auto heirs = by_source.find(json->text("source"));
        if (heirs == by_source.end() || !remove_member(*json, "frozen")) continue;
        for (const TagId tag : heirs->second) {
            if (!state_->tags[tag].standstill) state_->restore_frozen(tag, raw, now.steady);
        }
        text = saved_text(*json);
        changed.push_back(key);
    }
    return changed;
}

bool Engine::saves_time(TagId tag) const {
    const State::Tag& state = state_->tags[tag];
    const auto& counter = state_->rules(tag).counter;
    return state.total->since || state.alarms->blocked_until.value_or(never) != never ||
           (counter && counter->max_rate && !is_null(state.pipeline.counter->accepted.value));
}

std::string Engine::save(TagId tag, Moment now) const {
    const State::Tag& state = state_->tags[tag];
    const Rules& rules = state_->rules(tag);
    std::string out;
    JsonObject saved(out);
    if (const Totalizer& total = *state.total; total.since) {
        saved.number("total", static_cast<double>(total.sum)).text("total_time", saved_time(*total.since, now));
        if (total.missed > 0s) saved.number("missed", seconds(total.missed));
        saved.text("total_of", summed_quantity(rules));
    }
    if (state.total->fell_back) saved.json("fell_back", "true");
    if (state.operator_override->mode == Override::Mode::forced)
        saved.json("force", to_string(state.operator_override->forced));
    if (state.operator_override->mode == Override::Mode::use_default) saved.json("default", "true");
    if (const auto until = state.alarms->blocked_until; until == never) {
        saved.json("blocked", "true");
    } else if (until) {
        saved.text("blocked", saved_time(*until, now));
    }
    if (state.standstill->frozen) saved.json("frozen", json_string(state.standstill->raw));
    if (state.operator_override->mode != Override::Mode::none || state.alarms->blocked_until ||
        state.standstill->frozen) {
        saved.text("source", source_of(plant(), tag));
    }
    if (rules.alarm) {
        const auto unacked = alarms_where(&AlarmState::unacked, *state.alarms, *rules.alarm);
        if (!unacked.empty()) saved.json("unacked", unacked);
        // Without these, a restart or a reload would end an alarm with no reading.
        const auto active = alarms_where(&AlarmState::active, *state.alarms, *rules.alarm);
        if (!active.empty()) saved.json("active", active);
    }
    if (const auto& [value, at] = state.pipeline.counter->accepted; !is_null(value)) {
        saved.json("counter", to_string(value)).text("counter_of", counted_quantity(plant().tags[tag]));
        saved.text("counter_time", saved_time(at, now));
    }
    if (saves_time(tag)) {
        saved.text("saved", to_string(now.wall));
        if (is_clock_unset()) saved.json("clock_unset", "true");
        if (now.wall < state_->clock.reached) saved.text("behind", to_string(state_->clock.reached));
    }
    if (state.unacked_value) saved.json("unacked_value", "true");
    saved.close();
    return out == "{}" ? "" : out;
}

std::optional<std::string> Engine::restore(TagId tag, std::string_view saved, Moment now) {
    const auto json = parse_saved(saved);
    if (!json) {
        if (state_->rules(tag).total) note_total_fell_back(tag);
        return "its saved state cannot be read: " + json.why();
    }
    State::Tag& state = state_->tags[tag];
    const Rules& rules = state_->rules(tag);
    std::string lost;
    const auto lose = [&lost](const std::string& what) { lost += (lost.empty() ? "" : "; ") + what; };

    const SavedTimes times(*json, now);
    if (const auto& open = times.open_downtime(); open && !state_->is_of_this_run(open->saved, now)) {
        state.downtime.edit() = *open;
    }
    if (const auto behind = parse_time(json->text("behind"))) {
        state_->clock.reached = std::max(state_->clock.reached, *behind);
    }

    const auto sum = as_double((*json)["total"]);
    // A total that a reload has carried over is newer than its text.
    if (sum && rules.total && !state.total->since) {
        restore_total(*json, state.total.edit(), times["total_time"].value_or(now.steady));
    } else if (sum.value_or(0) != 0 && !rules.total) {
        lose("its total of " + to_string((*json)["total"]) + " is dropped, since it is no longer a total");
    }
    if (const auto doubt = doubt_of_total(*json, *state.total, rules)) {
        lose("the total goes on from " + note_total_fell_back(tag) + ", " + *doubt);
    }
    if (!is_null((*json)["counter"])) {
        const Instant read_at = times["counter_time"].value_or(now.steady);
        if (restore_counter(*json, state.pipeline, plant().tags[tag], read_at)) {
            state_->evidence[tag].arrived = {read_at, parse_time(json->text("counter_time")).value_or(now.wall)};
        } else {
            lose("its last accepted reading of " + to_string((*json)["counter"]) +
                 " is dropped, since it is no longer the same counter");
        }
    }

    const Instant blocked_until = times["blocked"].value_or(never);
    std::ranges::for_each(state_->restore_by_source(tag, *json, blocked_until, now), lose);
    restore_alarms(&AlarmState::active, json->find("active"), state, rules);
    if (!restore_alarms(&AlarmState::unacked, json->find("unacked"), state, rules)) {
        lose("an unacknowledged alarm is dropped, since it is no longer configured");
    }
    recall_alarm(*json, state, rules);
    state.unacked_value = (*json)["unacked_value"] == Value{true} && rules.ack_changes;
    state_->touch(tag);
    state_->pending.to_save.push_back(tag);
    if (lost.empty()) return std::nullopt;
    return lost;
}

}  // namespace pollgate
