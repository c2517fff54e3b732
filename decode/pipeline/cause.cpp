// Why a tag has its quality, in one sentence.
#include <cmath>

#include <fmt/core.h>

#include "decode/base/elapsed.hpp"
#include "decode/pipeline/conversion.hpp"
#include "decode/pipeline/counter.hpp"
#include "decode/pipeline/explain.hpp"
#include "decode/registers/status/status.hpp"

namespace pollgate {
namespace {

std::string outside_of(const Value& number, const Interval& interval, std::string_view key) {
    const bool low = side_outside(number, interval) == Side::low;
    return fmt::format("{} is {} {}.{} ({})", to_string(number), low ? "below" : "above", key, low ? "min" : "max",
                       to_string(Value{(low ? interval.min : interval.max).value_or(0)}));
}

}  // namespace

std::string reading_cause(const PipelineState& pipeline, const Rules& rules, const std::string& outside) {
    const Reading& reading = pipeline.reading;
    const auto beyond_bounds = [&] {
        const bool derived = rules.formula || rules.total;
        return outside_of(derived ? reading.raw : qualify(reading, rules).value, rules.bounds->range, "bounds");
    };
    switch (pipeline.current.cause) {
        case Cause::none:
            if (!pipeline.waiting()) return "";
            if (has_secret(rules)) {
                return "it has no value but that of write.on_connect, which is never shown, or that is yet to be "
                       "written";
            }
            return is_write_only(rules) ? "it is write-only, and has not been written yet" : "not read yet";
        case Cause::write_only: return "it is write-only, and shows the last value written";
        case Cause::not_a_number:
            return "the device sent NaN or infinity; if this happens at every poll, check the byte order (the key "
                   "order)";
        case Cause::broken_digit:
            return rules.encoding.type == DataType::mod10k
                       ? "a register holds more than 9999, so the value is not a valid mod10k number"
                       : "the registers do not hold a valid BCD number";
        case Cause::listed_invalid: return fmt::format("raw {} is listed as invalid", to_string(reading.raw));
        case Cause::outside_valid: return "raw " + outside_of(reading.raw, rules.valid, "valid");
        case Cause::unexpected:
            return fmt::format("raw {} is not valid.equals ({})", to_string(reading.raw), to_string(rules.expected));
        case Cause::no_scale_factor: return scale_factor_problem(reading.scale_factor);
        case Cause::device_status:
            return pipeline.current.code == Code::good || !reading.status ? "" : status_cause(*reading.status);
        case Cause::outside_rtd:
            return side_of(pipeline.current.code) == Side::low
                       ? "the resistance is too low for -200 °C; the sensor may be shorted"
                       : "the resistance is too high for 850 °C; the sensor's wire may be broken";
        case Cause::overflow: return fmt::format("raw {} does not convert to a finite number", to_string(reading.raw));
        case Cause::saturated: return R"(the value does not fit in a 64-bit integer; kind = "analog" would hold it)";
        case Cause::not_a_date:
            return fmt::format("raw {} is not a valid date; check time_unit", to_string(reading.raw));
        case Cause::outside_bounds: return pipeline.drops > 0 ? "outside the bounds" : beyond_bounds();
        case Cause::dropped:
            return (rules.guard ? "its reading was dropped: " : "readings keep being dropped: ") + beyond_bounds();
        case Cause::counter: return counter_cause(*pipeline.counter, rules);
        case Cause::frozen:
            return "the raw value has not changed for its frozen_after of " + to_string(rules.frozen_after);
        case Cause::stopped: return "the device is switched off";
        case Cause::simulated: return "the device is simulated";
        case Cause::math_error: return "the result is not a finite number, for example because of a division by zero";
        case Cause::refused:
        case Cause::link:
        case Cause::too_old:
        case Cause::guard:
        case Cause::input: break;
    }
    return outside;
}

std::string output_cause(const TagState& tag, const Rules& rules, const std::string& outside) {
    auto cause = reading_cause(tag.pipeline, rules, outside);
    switch (apply_default(tag.pipeline, *tag.operator_override, rules).source) {
        case ValueSource::operator_force: return "an operator forced the value";
        case ValueSource::operator_default: return "an operator switched to the default";
        case ValueSource::configured_default: return "use_default is set";
        case ValueSource::fault_default: return cause + "; showing the default";
        case ValueSource::fault_last: return cause + "; showing the last usable value";
        case ValueSource::reading:
        case ValueSource::fault_null: break;
    }
    return cause;
}

std::string limit_cause(const TagState& tag, const Rules& rules, const Thresholds& thresholds) {
    const auto value = describe(tag.pipeline.current.value, rules);
    for (std::size_t i = 0; i < thresholds.size(); ++i) {
        if (!thresholds[i]) continue;
        const Limit level = limit_levels.at(i);
        if (tag.limit == Limit::problem && std::isnan(*thresholds[i])) {
            return fmt::format("the limit {} has no value", std::get<TagName>(rules.limits->levels.at(i)));
        }
        if (level == tag.limit) {
            return fmt::format("{} against a limit of {}", value, to_string(Value{*thresholds[i]}));
        }
    }
    return tag.limit == Limit::problem ? "the limits are out of order" : value;
}

std::string describe(const Value& value, const Rules& rules) {
    std::string text = to_string(value);
    if (!rules.unit.empty() && !is_null(value)) text += ' ' + rules.unit;
    if (const auto label = label_of(rules.states, value); !label.empty()) text += fmt::format(" ({})", label);
    return text;
}

std::string describe(const Sample& sample, const Rules& rules) {
    std::string text = describe(sample.value, rules) + ", " + to_string(sample.code);
    if (sample.limit != Limit::none) text += fmt::format(", limit {}", name(sample.limit));
    for (const auto& [flag, word] : spellings(Flag{})) {
        if (sample.flags.has(flag)) text += fmt::format(", {}", word);
    }
    if (sample.missed > 0ms) text += ", missed " + describe_elapsed(sample.missed);
    return sample.alarm ? text + ", alarm " + describe(*sample.alarm) : text;
}

std::string describe(const Alarm& alarm) {
    std::vector<std::string_view> notes;
    if (alarm.critical) notes.emplace_back("critical");
    if (!alarm.type.transition) notes.emplace_back(alarm.active ? "active" : "ended");
    if (!alarm.acked) notes.emplace_back("unacknowledged");
    return fmt::format("{} ({})", to_string(alarm.type), join(notes));
}

}  // namespace pollgate
