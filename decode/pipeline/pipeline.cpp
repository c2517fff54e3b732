#include "decode/pipeline/pipeline.hpp"

#include <algorithm>

#include "decode/pipeline/absorption.hpp"
#include "decode/pipeline/bounds.hpp"
#include "decode/pipeline/change_detection.hpp"
#include "decode/pipeline/conversion.hpp"
#include "decode/pipeline/counter.hpp"
#include "decode/pipeline/deadband.hpp"
#include "decode/pipeline/filter.hpp"
#include "decode/pipeline/rate.hpp"
#include "decode/registers/status/status.hpp"

namespace pollgate {
namespace {

bool is_substitute(Code code) { return without_side(code) == Code::substitute || without_side(code) == Code::initial; }

/// Steps 4 to 6.
bool condition(PipelineState& pipeline, const Rules& rules, QualifiedValue&& qualified, Instant now) {
    const bool numeric = is_numeric(rules.kind);
    if (numeric && !is_bad(qualified.code) && !apply_bounds(qualified, rules)) {  // 4
        count_drop(pipeline, qualified, rules);
        return false;
    }
    if (rules.counter && !is_bad(qualified.code) && !apply_counter(qualified.value, rules, pipeline, now)) return false;
    pipeline.drops = 0;
    pipeline.disconnected = false;
    if (is_bad(qualified.code)) {
        make_bad(pipeline, std::move(qualified));
        return true;
    }
    if (!numeric) {
        pipeline.current = std::move(qualified);
        return true;
    }
    apply_filter(qualified, rules, pipeline, now);  // 4
    apply_absorption(qualified, rules, pipeline);   // 5
    const double conditioned = *as_double(qualified.value);
    apply_decimals(qualified, rules);
    apply_deadband(std::move(qualified), rules, pipeline);  // 6
    measure_rate(conditioned, rules, pipeline, now);
    return true;
}

void check_limits(TagState& tag, const Rules& rules, const Thresholds& thresholds) {
    const QualifiedValue& current = tag.pipeline.current;
    if (!rules.limits || is_bad(current.code) || current.cause == Cause::simulated) {
        tag.limit = Limit::none;
    } else if (checks_limits(tag, rules) && current.cause != Cause::link && current.cause != Cause::too_old) {
        tag.limit = next_limit(tag.limit, *as_double(current.value), thresholds, *rules.limits);
    }
}

Sample sample_of(const OutputValue& output, TagState& tag) {
    Sample sample{output.value, output.code};
    if (output.source == ValueSource::reading) sample.limit = tag.limit;
    if (!is_override(output.source)) {
        sample.flags = tag.pipeline.flags;
        sample.status = tag.pipeline.reading.status;
    }
    if (tag.total && output.source == ValueSource::reading) mark_sample(sample, tag.total.edit());
    if (is_default(output.source)) sample.flags.set(Flag::is_default);
    if (tag.transient) sample.flags.set(Flag::transient);
    if (tag.clock_unset) sample.flags.set(Flag::clock_unset);
    return sample;
}

/// True if there is something to save.
bool check_alarms(Sample& sample, TagState& tag, const Rules& rules, Instant now) {
    bool to_save = tag.alarms->blocked_until && *tag.alarms->blocked_until <= now;
    if (to_save) tag.alarms.edit().blocked_until.reset();
    if (tag.alarms->blocked_until) sample.flags.set(Flag::alarm_blocked);
    if (!rules.alarm) return to_save;

    const PipelineState& pipeline = tag.pipeline;
    AlarmFacts facts{.flags = pipeline.flags, .write_failed = tag.write_failed};
    if (!rules.states.empty()) facts.label = label_of(rules.states, pipeline.current.value);
    if (pipeline.usable() && !pipeline.substituted) facts.value = &pipeline.current.value;
    if (checks_limits(tag, rules)) facts.limit = tag.limit;
    if (is_bad(pipeline.current.code) ? !pipeline.waiting() : !pipeline.substituted) {
        facts.invalid = is_bad(pipeline.current.code);
    }
    to_save = update_alarms(tag.alarms.edit(), *rules.alarm, facts, now) || to_save;
    sample.alarm = foremost_alarm(*tag.alarms, *rules.alarm);
    return to_save;
}

}  // namespace

QualifiedValue qualify(const Reading& reading, const Rules& rules) {
    QualifiedValue worst;
    if (is_write_only(rules)) worst = {{}, Code::substitute, Cause::write_only};
    if (reading.status) worst = {{}, status_code(*reading.status), Cause::device_status};
    const QualifiedValue validity = check_validity(reading.raw, rules, reading.scale_factor);  // 1
    worst.lower(validity.code, validity.cause);
    QualifiedValue converted = convert(reading.raw, rules, reading.scale_factor);  // 2 and 3
    worst.lower(converted.code, converted.cause);
    converted.code = worst.code;
    converted.cause = worst.cause;
    return converted;
}

bool take_reading(PipelineState& pipeline, const Rules& rules, Reading&& reading, Moment now) {
    pipeline.reading.scale_factor = reading.scale_factor;
    const bool taken = condition(pipeline, rules, qualify(reading, rules), now.steady);
    if (!taken) reading.status = pipeline.reading.status;
    pipeline.substituted = reading.status && is_substitute(status_code(*reading.status));
    pipeline.reading = std::move(reading);
    pipeline.read_at = now;
    return taken;
}

bool take_result(PipelineState& pipeline, const Rules& rules, QualifiedValue result, Moment now) {
    pipeline.reading.raw = result.value;
    pipeline.read_at = now;
    set_number(result, rules.kind, std::get<double>(result.value));
    return condition(pipeline, rules, std::move(result), now.steady);
}

bool pass_for_limits(TagState& tag, const Rules& rules, const Thresholds& thresholds) {
    PipelineState& pipeline = tag.pipeline;
    if (!pipeline.held || !pipeline.usable()) return false;
    const auto limit_of = [&](const Value& value) {
        return next_limit(tag.limit, *as_double(value), thresholds, *rules.limits);
    };
    if (limit_of(*pipeline.held_back) == limit_of(pipeline.current.value)) return false;
    pipeline.current.value = *pipeline.held_back;
    pipeline.held = false;
    return true;
}

Evaluation evaluate_sample(TagState& tag, const Rules& rules, const Thresholds& thresholds, Instant now) {
    check_limits(tag, rules, thresholds);                                                        // 7
    Evaluation out{sample_of(apply_default(tag.pipeline, *tag.operator_override, rules), tag)};  // 8
    out.to_save = check_alarms(out.sample, tag, rules, now);                                     // 9
    const bool was_unacked = tag.unacked_value;
    out.differs = detect_change(out.sample, tag, rules);  // 10
    out.to_save = out.to_save || tag.unacked_value != was_unacked;
    // A total's flag is saved until a sample has had it.
    if (rules.total && out.sample.flags.has(Flag::counter_reset)) out.to_save = true;
    if (rules.counter) {
        // Only one sample has the flag, so that a consumer counts each reset once.
        tag.pipeline.flags.set(Flag::counter_reset, false);
        if (std::exchange(tag.pipeline.counter.edit().to_save, false)) out.to_save = true;
    }
    return out;
}

Instant tag_due(const TagState& tag, const Rules& rules) {
    Instant due = tag.alarms->blocked_until.value_or(never);
    if (rules.alarm) due = std::min(due, alarms_due(*tag.alarms, *rules.alarm));
    if (rules.heartbeat && tag.published.seq != 0) due = std::min(due, tag.published_at + *rules.heartbeat);
    return due;
}

bool depends_on_time(const Rules& rules) {
    return rules.filter || rules.rate || drops_readings(rules) || rules.counter || rules.publish_always;
}

}  // namespace pollgate
