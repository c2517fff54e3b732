// The keys that say what a value stands for: states, counter, frozen_after and guard.
#include <algorithm>
#include <unordered_map>
#include <utility>

#include <fmt/core.h>

#include "config/loader/tables.hpp"
#include "decode/model/entity_classes.hpp"
#include "decode/registers/codec.hpp"

namespace pollgate::loader {
namespace {

constexpr std::size_t most_states = 1024;
constexpr std::size_t longest_label = 200;

std::optional<std::int64_t> state_code(std::string_view key, Kind kind) {
    if (kind == Kind::digital) {
        if (key == "0" || key == "false") return 0;
        return key == "1" || key == "true" ? std::optional<std::int64_t>(1) : std::nullopt;
    }
    const bool negative = key.starts_with('-');
    const auto size = parse_unsigned(key.substr(negative ? 1 : 0));
    if (!size || !std::in_range<std::int64_t>(*size)) return std::nullopt;
    return negative ? -static_cast<std::int64_t>(*size) : static_cast<std::int64_t>(*size);
}

void read_states(const Field& table, Rules& rules) {
    if (!table || (rules.kind != Kind::integer && rules.kind != Kind::digital)) return;
    const auto members = table.is_table() ? table.members() : std::vector<Field>{};
    if (members.empty() || members.size() > most_states) {
        return table.refuse(fmt::format(
            R"(must be a table of 1 to {} codes and their labels, as in {{ 0 = "stopped", 1 = "running" }})",
            most_states));
    }
    for (const Field& member : members) {
        const auto refuse = [&member](const std::string& why) { member.place().error("states: " + why); };
        const auto code = state_code(member.key(), rules.kind);
        const auto label = member.is_text() ? *member.free_text() : "";
        if (!code) {
            refuse(fmt::format(R"("{}" is not a valid code; write {} before the =, as in {{ 1 = "running" }})",
                               member.key(), rules.kind == Kind::digital ? "0 or 1" : "a whole number"));
        } else if (label.empty() || label.size() > longest_label || printable(label) != label || trim(label) != label) {
            refuse(
                fmt::format("the label of {} must be text in quotes, of 1 to {} bytes, with no control character "
                            "and no space at its ends",
                            member.key(), longest_label));
        } else if (std::ranges::find(rules.states, *code, &NamedState::code) != rules.states.end()) {
            refuse(fmt::format("the code {} is listed twice", *code));
        } else {
            rules.states.push_back({*code, label});
        }
    }
    std::ranges::sort(rules.states, {}, &NamedState::code);
}

void read_counter(const Field& table, Rules& rules) {
    const Field field = table["counter"];
    if (!field || !is_numeric(rules.kind) || (!field.is_table() && field.flag() != true)) return;
    if (table["total"]) return field.refuse("does not apply to a total, which is not read from a device");
    Counter& counter = rules.counter.emplace();
    if (!field.is_table()) return;
    field.table("tag.counter");
    counter.max_rate = field["max_rate"].number();
    if (counter.max_rate && *counter.max_rate <= 0) field["max_rate"].refuse("must be above 0, in units per second");
    assign(counter.confirm, field["confirm"].duration());
    assign(counter.resets, field["resets"].flag());
}

/// Whether the tag's value is the raw value, and so lies in the range of its type.
bool shows_raw_value(const TagSpec& tag, const Rules& rules) {
    return tag.address && !rules.linear && !rules.scale_factor && rules.polynomial.empty() && !rules.rtd_ohms;
}

void refuse_impossible_states(const Field& table, const Rules& rules) {
    const auto [least, most] = raw_range(rules.encoding);
    for (const NamedState& state : rules.states) {
        const auto code = static_cast<double>(state.code);
        if ((code >= least && code <= most) || as_double(rules.default_value) == code) continue;
        table.place().error(
            fmt::format("states: the code {} (\"{}\") is never read, because the tag's values are {:.0f} to {:.0f}; "
                        "correct the code or the type, or remove the code",
                        state.code, state.label, least, most));
    }
}

}  // namespace

void read_meaning(const Field& table, Rules& rules) {
    read_states(table["states"], rules);
    read_counter(table, rules);
    assign(rules.frozen_after, table["frozen_after"].duration(1ms));
    assign(rules.guard, table["guard"].flag());
}

void check_meaning(const Field& table, const TagSpec& tag, const Rules& rules) {
    if (shows_raw_value(tag, rules)) refuse_impossible_states(table["states"], rules);
    const auto is_one_value = [](const Interval& range) { return range.min && range.min == range.max; };
    if (!is_null(rules.expected) || is_one_value(rules.valid)) {
        table["frozen_after"].forbid("would always fire, since valid allows only one value; remove one of the two");
    } else if (rules.bounds && is_one_value(rules.bounds->range)) {
        table["frozen_after"].forbid("would always fire, since bounds allows only one value; remove one of the two");
    }
    if (rules.frozen_after == 0s || rules.frozen_after > tag.poll) return;
    table["frozen_after"].place().error(
        fmt::format("frozen_after ({}) is not longer than poll ({}), so even a changing value would count as frozen "
                    "between two polls; set it to several poll periods",
                    to_string(rules.frozen_after), to_string(tag.poll)));
}

void imply_counters(LoadedPlant& loaded) {
    // Tags that shared their rules go on sharing them.
    std::unordered_map<std::shared_ptr<const Rules>, std::shared_ptr<const Rules>> successors;
    for (TagId tag = 0; tag < loaded.plant.tags.size(); ++tag) {
        auto& rules = loaded.plant.tags[tag].rules;
        if (loaded.tag_tables[tag]["counter"] || !is_numeric(rules->kind) || rules->total || rules->write) continue;
        const auto [successor, is_new] = successors.try_emplace(rules, rules);
        if (is_new && classes_of(loaded.plant, tag).state_class == "total_increasing") {
            Rules counting = *rules;
            counting.counter.emplace();
            successor->second = std::make_shared<const Rules>(std::move(counting));
        }
        rules = successor->second;
    }
}

std::optional<Value> read_operand(const Field& field, const Rules& rules) {
    const bool is_label = !rules.states.empty() && field.is_text();
    return is_numeric(rules.kind) && !is_label ? read_exact_number(field) : field.value();
}

}  // namespace pollgate::loader
