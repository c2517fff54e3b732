// A tag's latest reading, step by step.
#include "decode/pipeline/explain.hpp"

#include <cmath>

#include <fmt/core.h>

#include "decode/pipeline/bounds.hpp"
#include "decode/pipeline/conversion.hpp"
#include "decode/pipeline/deadband.hpp"
#include "decode/pipeline/number.hpp"
#include "decode/registers/status/status.hpp"

namespace pollgate {
namespace {

using Notes = std::vector<StepNote>;

std::string text(double number) { return std::isfinite(number) ? to_string(Value{number}) : fmt::format("{}", number); }

std::string arrow(const Value& from, const Value& to) { return to_string(from) + " → " + to_string(to); }

std::string conversion_of(const Rules& rules, std::int16_t scale_factor) {
    std::string words;
    const auto add = [&words](const std::string& part) { words += (words.empty() ? "" : ", ") + part; };
    if (const auto& line = rules.linear) {
        const bool ranged = line->run != 1 || line->raw_zero != 0;
        if (ranged) {
            add(fmt::format("range {}..{} to {}..{}", text(line->raw_zero), text(tidy(line->raw_zero + line->run)),
                            text(line->offset), text(tidy(line->offset + line->rise))));
        }
        if (!ranged && (line->rise != 1 || !rules.scale_factor)) add("scale " + text(line->rise));
        if (!ranged && line->offset != 0) add("offset " + text(line->offset));
    }
    if (rules.scale_factor) add(fmt::format("scale factor {}", scale_factor));
    if (!rules.polynomial.empty()) add("polynomial");
    if (rules.rtd_ohms) add("Pt" + text(*rules.rtd_ohms));
    if (rules.kind == Kind::time) add("Unix time");
    return words;
}

/// Steps 1 to 3, which have no memory and so are simply run again.
QualifiedValue explain_reading(Notes& notes, const PipelineState& pipeline, const Rules& rules) {
    const Reading& reading = pipeline.reading;
    const auto* real = std::get_if<double>(&reading.raw);
    notes.push_back({"raw", real != nullptr ? text(*real) : to_string(reading.raw)});
    if (reading.status) notes.push_back({"status", status_cause(*reading.status)});
    QualifiedValue qualified = qualify(reading, rules);
    notes.push_back({"validity", is_bad(qualified.code) ? to_string(qualified.code) : "valid"});
    if (rules.invert) notes.push_back({"inversion", arrow(reading.raw, qualified.value)});
    if (const auto how = conversion_of(rules, reading.scale_factor); !how.empty() && !is_bad(qualified.code)) {
        notes.push_back({"conversion", fmt::format("{} ({})", arrow(reading.raw, qualified.value), how)});
    }
    return qualified;
}

/// False if the reading got no further.
bool explain_bounds(Notes& notes, QualifiedValue& qualified, const PipelineState& pipeline, const Rules& rules) {
    if (!rules.bounds) return true;
    const Value before = qualified.value;
    const bool inside = side_outside(before, rules.bounds->range) == Side::none;
    if (!apply_bounds(qualified, rules)) {
        const char* more = pipeline.drops < drops_until_uncertain ? "" : " or more";
        notes.push_back({"bounds", fmt::format("outside, so dropped ({}{} in a row)", pipeline.drops, more)});
        return false;
    }
    const auto outcome = fmt::format("outside: {}, {}", arrow(before, qualified.value), to_string(qualified.code));
    notes.push_back({"bounds", inside ? "inside" : outcome});
    return !is_bad(qualified.code);
}

/// False if the reading got no further.
bool explain_counter(Notes& notes, const TagState& tag, const Rules& rules) {
    if (!rules.counter) return true;
    const CounterState& counter = *tag.pipeline.counter;
    if (!is_null(counter.candidate.value)) {
        const auto lasted =
            std::chrono::floor<std::chrono::milliseconds>(counter.candidate.at - counter.candidate_since);
        notes.push_back(
            {"counter", fmt::format("not accepted, so the value stays at {}; the new level has lasted {} and has {}",
                                    to_string(counter.accepted.value), to_string(lasted),
                                    counter.candidate_rose ? "risen" : "not risen")});
        return false;
    }
    const bool reset = tag.published.sample.flags.has(Flag::counter_reset);
    notes.push_back({"counter", reset ? "accepted as a new level or a rollover" : "accepted"});
    return true;
}

void explain_conditioning(Notes& notes, QualifiedValue qualified, const TagState& tag, const Rules& rules) {
    const PipelineState& pipeline = tag.pipeline;
    if (!explain_bounds(notes, qualified, pipeline, rules) || !explain_counter(notes, tag, rules)) return;
    if (!pipeline.conditioned) return;
    const auto step = [&](std::string_view name, const Value& to) {
        notes.push_back({name, arrow(qualified.value, to)});
        qualified.value = to;
    };
    if (rules.filter) step("filter", number_as(rules.kind, tidy(pipeline.filter->output, pipeline.filter->size)));
    if (pipeline.absorbed) step("absorption", number_as(rules.kind, rules.absorb->value));
    if (rules.absorb && !pipeline.absorbed) notes.push_back({"absorption", "outside its range"});
    if (rules.rate) {
        const char* calm = pipeline.flags.has(Flag::falling) ? "falling too fast" : "within its limits";
        notes.push_back({"rate", pipeline.flags.has(Flag::rising) ? "rising too fast" : calm});
    }
    if (rules.decimals) {
        QualifiedValue rounded = qualified;
        apply_decimals(rounded, rules);
        step("decimals", rounded.value);
    }
    if (!rules.deadband) return;
    const auto held = fmt::format("is within {} of {}, so that value is kept", text(*rules.deadband),
                                  to_string(pipeline.current.value));
    notes.push_back({"deadband", to_string(qualified.value) + " " + (pipeline.held ? held : "passes")});
}

std::string limits_of(const TagState& tag, const Rules& rules, const Thresholds& thresholds) {
    std::string levels;
    for (std::size_t i = 0; i < thresholds.size(); ++i) {
        if (!thresholds[i]) continue;
        levels += fmt::format("{}{} {}", levels.empty() ? "" : ", ", name(limit_levels.at(i)),
                              std::isnan(*thresholds[i]) ? "has no value" : text(*thresholds[i]));
    }
    return fmt::format("{}{} ({})", name(tag.limit), checks_limits(tag, rules) ? "" : ", not checked during a write",
                       levels);
}

std::string alarms_of(const Alarms& alarms, const AlarmRules& rules) {
    if (alarms.blocked_until) return "blocked";
    std::string words;
    for (std::size_t i = 0; i < alarms.states.size(); ++i) {
        const AlarmState& state = alarms.states[i];
        const AlarmType type = rules.on[i].type;
        const bool pending = !type.transition && state.known && state.holds != state.active;
        if (!pending && !state.active && !state.unacked) continue;
        if (!words.empty()) words += "; ";
        const bool raised = state.active || state.unacked;
        words += raised ? describe({type, state.active, !state.unacked, rules.on[i].critical}) : to_string(type);
        if (pending) words += state.active ? ", waiting for its off_delay" : ", waiting for its delay";
    }
    return words.empty() ? "none" : words;
}

}  // namespace

Notes explain_steps(const TagState& tag, const Rules& rules, const Thresholds& thresholds, const std::string& outside) {
    const PipelineState& pipeline = tag.pipeline;
    const Cause cause = pipeline.current.cause;
    const bool derived = rules.formula || rules.total;
    const bool unread = pipeline.waiting() || cause == Cause::refused || cause == Cause::stopped ||
                        cause == Cause::simulated || cause == Cause::math_error ||
                        (is_bad(pipeline.current.code) && (pipeline.disconnected || cause == Cause::input));
    Notes notes;
    if (!unread) {
        QualifiedValue qualified = derived ? QualifiedValue{number_as(rules.kind, *as_double(pipeline.reading.raw))}
                                           : explain_reading(notes, pipeline, rules);
        if (rules.formula)
            notes.push_back({"expression", rules.formula->expression + " = " + to_string(qualified.value)});
        if (rules.total) notes.push_back({"total", to_string(qualified.value)});
        if (is_numeric(rules.kind) && !is_bad(qualified.code))
            explain_conditioning(notes, std::move(qualified), tag, rules);
    }
    if (!unread && !rules.states.empty() && !is_bad(pipeline.current.code)) {
        const auto label = label_of(rules.states, pipeline.current.value);
        notes.push_back({"state", label.empty() ? "not listed in states" : std::string(label)});
    }
    if (const auto why = reading_cause(pipeline, rules, outside); !why.empty()) {
        notes.push_back({"quality", fmt::format("{}: {}", to_string(pipeline.current.code), why)});
    }
    if (rules.limits && !is_bad(pipeline.current.code)) notes.push_back({"limits", limits_of(tag, rules, thresholds)});
    if (const OutputValue output = apply_default(pipeline, *tag.operator_override, rules);
        output.source != ValueSource::reading && !is_null(output.value)) {
        const auto reason = is_override(output.source) ? output_cause(tag, rules, outside) : "chosen by on_fault";
        notes.push_back(
            {"default", fmt::format("shows {}, {} ({})", to_string(output.value), to_string(output.code), reason)});
    }
    if (rules.alarm) notes.push_back({"alarms", alarms_of(*tag.alarms, *rules.alarm)});
    return notes;
}

}  // namespace pollgate
