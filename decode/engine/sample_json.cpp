#include "decode/engine/sample_json.hpp"

#include "decode/base/json.hpp"
#include "decode/registers/status/status.hpp"

namespace pollgate {
namespace {

void append_word(std::string& out, std::string_view opening, std::string_view word) {
    out.append(opening).append(word) += '"';
}

void append_flags(std::string& out, Flags flags) {
    out += ",\"flags\":[";
    for (const auto& [flag, word] : spellings(Flag{})) {
        if (flags.has(flag)) append_word(out, out.back() == '[' ? "\"" : ",\"", word);
    }
    out += ']';
}

void append_alarm(std::string& out, const Alarm& alarm) {
    append_json_string(out += R"(,"alarm":{"type":)", to_string(alarm.type));
    out += alarm.active ? ",\"active\":true" : ",\"active\":false";
    out += alarm.acked ? ",\"acked\":true" : ",\"acked\":false";
    out += alarm.critical ? ",\"critical\":true}" : "}";
}

void append_status(std::string& out, const StatusWord& status) {
    out += ",\"status\":{";
    for (const auto& field : status_fields(status)) {
        append_word(out, out.back() == '{' ? "\"" : ",\"", field.name);
        out += ':';
        append_json(out, field.value);
    }
    out += '}';
}

void append_value_and_quality(std::string& out, const Sample& sample) {
    out += "\"value\":";
    append_json(out, sample.value);
    if (sample.code == Code::good) {
        out += R"(,"quality":"good","code":192)";
        return;
    }
    append_word(out, R"(,"quality":")", name(quality_of(sample.code)));
    append_word(out, R"(,"reason":")", reason_of(sample.code));
    out += ",\"code\":";
    append_integer(out, number(sample.code));
}

void append_what_applies(std::string& out, const Sample& sample, const Rules& rules) {
    if (!rules.unit.empty()) {
        out += ",\"unit\":";
        append_json_string(out, rules.unit);
    }
    if (const auto label = rules.states.empty() ? std::string_view() : label_of(rules.states, sample.value);
        !label.empty()) {
        out += ",\"label\":";
        append_json_string(out, label);
    }
    if (sample.limit != Limit::none) append_word(out, R"(,"limit":")", name(sample.limit));
    if (sample.flags.any()) append_flags(out, sample.flags);
    if (sample.missed > 0ms) append_real(out += R"(,"missed":)", seconds(sample.missed));
    if (sample.alarm) append_alarm(out, *sample.alarm);
    if (sample.status) append_status(out, *sample.status);
}

void append_times(std::string& out, const Sample& sample, const TagTimes& times) {
    if (sample.limit != Limit::none) append_word(out, R"(,"limit_since":")", to_string(times.limit_since));
    if (sample.alarm) append_word(out, R"(,"alarm_since":")", to_string(times.alarm_since));
    if (sample.code == Code::good) return;
    append_word(out, R"(,"since":")", to_string(times.quality_since));
    if (is_null(times.last_good)) return;
    out += R"(,"last_good":{"value":)";
    append_json(out, times.last_good);
    append_word(out, R"(,"time":")", to_string(times.last_good_at));
    out += '}';
}

}  // namespace

void append_members(std::string& out, const Sample& sample, const Rules& rules) {
    append_value_and_quality(out, sample);
    append_what_applies(out, sample, rules);
}

void append_members(std::string& out, const Published& published, const Rules& rules) {
    append_value_and_quality(out, published.sample);
    out += R"(,"time":")";
    append_time(out, published.time);
    out += R"(","seq":)";
    append_integer(out, published.seq);
    append_what_applies(out, published.sample, rules);
}

void append_named_sample(std::string& out, const Engine& engine, TagId tag) {
    const Published& published = engine.published(tag);
    const Rules& rules = *engine.plant().tags[tag].rules;
    out += "\"tag\":";
    append_json_string(out, engine.plant().full_name(tag));
    out += ',';
    // A tag that is still waiting has no time.
    if (published.seq == 0) {
        append_members(out, published.sample, rules);
    } else {
        append_members(out, published, rules);
    }
    if (published.seq != 0) append_times(out, published.sample, engine.times(tag));
    if (published.sample.code == Code::good) return;
    out += ",\"cause\":";
    append_json_string(out, engine.cause(tag));
}

}  // namespace pollgate
