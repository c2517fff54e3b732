#include "drivers/mqtt/sparkplug/payload.hpp"

#include <cmath>

#include <protozero/pbf_reader.hpp>
#include <protozero/pbf_writer.hpp>

#include "drivers/mqtt/sparkplug/fields.hpp"

namespace pollgate::mqtt::sparkplug {
namespace {

using Writer = protozero::pbf_writer;

/// Our own stored format: a run of `sample`, each with the others in this order.
namespace stored_field {
constexpr std::uint32_t sample = 1, name = 1, datatype = 2, seq = 3, fields = 4;
}

void add_text(Writer& out, std::uint32_t field, std::string_view text) {
    out.add_string(field, text.data(), text.size());
}
void add_type(Writer& out, std::uint32_t field, Datatype type) {
    out.add_uint32(field, static_cast<std::uint32_t>(type));
}
void add_time(Writer& out, std::uint32_t field, WallTime time) {
    out.add_int64(field, time.time_since_epoch().count());
}

Writer property(Writer& set, std::string_view key, Datatype type) {
    add_text(set, property_set_field::keys, key);
    Writer value(set, property_set_field::values);
    add_type(value, property_field::type, type);
    return value;
}

void add_number_property(Writer& set, std::string_view key, unsigned number) {
    property(set, key, Datatype::int32).add_uint32(property_field::int_value, number);
}

void add_text_property(Writer& set, std::string_view key, std::string_view text) {
    property(set, key, Datatype::string).add_string(property_field::string_value, text.data(), text.size());
}

void add_flag_property(Writer& set, std::string_view key, bool flag) {
    property(set, key, Datatype::boolean).add_bool(property_field::boolean_value, flag);
}

/// False for null, and for a value that the datatype cannot hold.
bool add_value(Writer& metric, Datatype type, const Value& value) {
    const auto* integer = std::get_if<std::int64_t>(&value);
    const auto* large = std::get_if<std::uint64_t>(&value);
    const auto* time = std::get_if<WallTime>(&value);
    if (type == Datatype::boolean && std::holds_alternative<bool>(value)) {
        metric.add_bool(metric_field::boolean_value, std::get<bool>(value));
    } else if (type == Datatype::float64 && is_number(value) && std::isfinite(*as_double(value))) {
        metric.add_double(metric_field::double_value, *as_double(value));
    } else if (integer != nullptr && (type == Datatype::int64 || (type == Datatype::uint64 && *integer >= 0))) {
        metric.add_int64(metric_field::long_value, *integer);
    } else if (large != nullptr && type == Datatype::uint64) {
        metric.add_uint64(metric_field::long_value, *large);
    } else if (time != nullptr && type == Datatype::date_time) {
        add_time(metric, metric_field::long_value, *time);
    } else if (type == Datatype::string && std::holds_alternative<Quad>(value)) {
        add_text(metric, metric_field::string_value, name(std::get<Quad>(value)));
    } else if (type == Datatype::string && std::holds_alternative<std::string>(value)) {
        add_text(metric, metric_field::string_value, std::get<std::string>(value));
    } else {
        return false;
    }
    return true;
}

/// Sparkplug knows only bad, good and stale.
unsigned quality_property(Code code) {
    if (quality_of(code) == Quality::uncertain) return 500;
    return is_bad(code) ? 0 : 192;
}

/// Gives the properties, still open. A host keeps one that is left out, so each sample has all that its tag can have.
Writer add_sample(Writer& metric, const Rules& rules, const Published& published) {
    const Sample& sample = published.sample;
    add_time(metric, metric_field::timestamp, published.time);
    const bool has_value = add_value(metric, datatype_of(rules), sample.value);
    if (!has_value) metric.add_bool(metric_field::is_null, true);

    Writer set(metric, metric_field::properties);
    const Code code = has_value || is_bad(sample.code) ? sample.code : Code::config_error;
    add_number_property(set, "Quality", quality_property(code));
    add_number_property(set, "code", number(code));
    if (!rules.states.empty()) add_text_property(set, "label", label_of(rules.states, sample.value));
    if (rules.counter || rules.total) add_flag_property(set, "counter_reset", sample.flags.has(Flag::counter_reset));
    if (rules.total) {
        add_flag_property(set, "gap", sample.flags.has(Flag::gap));
        property(set, "missed", Datatype::float64).add_double(property_field::double_value, seconds(sample.missed));
    }
    if (published.had_clock_unset) add_flag_property(set, "clock_unset", sample.flags.has(Flag::clock_unset));
    if (rules.limits) add_text_property(set, "limit", name(sample.limit));
    if (rules.alarm) {
        add_text_property(set, "alarm", sample.alarm ? to_string(sample.alarm->type) : "");
        add_flag_property(set, "alarm_active", sample.alarm && sample.alarm->active);
        add_flag_property(set, "alarm_acked", !sample.alarm || sample.alarm->acked);
    }
    return set;
}

Writer node_metric(Writer& payload, std::string_view name, Datatype type, WallTime now) {
    Writer metric(payload, payload_field::metrics);
    add_text(metric, metric_field::name, name);
    add_time(metric, metric_field::timestamp, now);
    add_type(metric, metric_field::datatype, type);
    return metric;
}

}  // namespace

/// Integers are 64 bits wide whatever the register: a default or a forced value need not fit it, and implementations
/// disagree on the field for UInt32.
Datatype datatype_of(const Rules& rules) {
    switch (rules.kind) {
        case Kind::digital: return Datatype::boolean;
        case Kind::analog:
        case Kind::interval: return Datatype::float64;
        case Kind::time: return Datatype::date_time;
        case Kind::quad:
        case Kind::text: return Datatype::string;
        case Kind::integer: break;
    }
    const bool converted = rules.linear || rules.scale_factor || !rules.polynomial.empty();
    return rules.encoding.type == DataType::u64 && !converted ? Datatype::uint64 : Datatype::int64;
}

void store_sample(std::string& out, const TagSpec& tag, const Published& published) {
    Writer run(out);
    Writer stored(run, stored_field::sample);
    add_text(stored, stored_field::name, tag.name);
    add_type(stored, stored_field::datatype, datatype_of(*tag.rules));
    stored.add_uint64(stored_field::seq, published.seq);
    Writer fields(stored, stored_field::fields);
    add_sample(fields, *tag.rules, published);
}

std::optional<StoredSample> take_sample(std::string_view& bytes) try {
    using enum protozero::pbf_wire_type;
    protozero::pbf_reader run(bytes.data(), bytes.size());
    if (!run.next(stored_field::sample, length_delimited)) return std::nullopt;
    protozero::pbf_reader stored = run.get_message();
    bytes.remove_prefix(bytes.size() - run.length());

    const auto view = [&stored] {
        const auto found = stored.get_view();
        return std::string_view(found.data(), found.size());
    };
    StoredSample sample;
    if (stored.next(stored_field::name, length_delimited)) sample.name = view();
    if (stored.next(stored_field::datatype, varint)) sample.datatype = static_cast<Datatype>(stored.get_uint32());
    if (stored.next(stored_field::seq, varint)) sample.seq = stored.get_uint64();
    if (stored.next(stored_field::fields, length_delimited)) sample.fields = view();
    protozero::pbf_reader metric(sample.fields.data(), sample.fields.size());
    if (metric.next(metric_field::timestamp, varint)) {
        sample.time = WallTime(std::chrono::milliseconds(metric.get_int64()));
        sample.fields.remove_prefix(sample.fields.size() - metric.length());
    }
    return sample;
} catch (const protozero::exception&) {
    return std::nullopt;
}

void begin_payload(std::string& out, WallTime now) {
    out.clear();
    Writer payload(out);
    add_time(payload, payload_field::timestamp, now);
}

void add_bd_seq(std::string& out, unsigned bd_seq, WallTime now) {
    Writer payload(out);
    node_metric(payload, "bdSeq", Datatype::int64, now).add_uint64(metric_field::long_value, bd_seq);
}

void add_rebirth(std::string& out, WallTime now) {
    Writer payload(out);
    node_metric(payload, rebirth_metric, Datatype::boolean, now).add_bool(metric_field::boolean_value, false);
}

void add_birth(std::string& out, const TagSpec& tag, std::uint64_t alias, const Published& published, bool writable) {
    Writer payload(out);
    Writer metric(payload, payload_field::metrics);
    add_text(metric, metric_field::name, tag.name);
    if (alias != 0) metric.add_uint64(metric_field::alias, alias);
    add_type(metric, metric_field::datatype, datatype_of(*tag.rules));
    Writer set = add_sample(metric, *tag.rules, published);
    if (!tag.rules->unit.empty()) add_text_property(set, "engUnit", tag.rules->unit);
    if (!tag.description.empty()) add_text_property(set, "documentation", tag.description);
    add_flag_property(set, "readOnly", !writable);
}

void add_data(std::string& out, const StoredSample& sample, const DataOptions& options) {
    Writer payload(out);
    Writer metric(payload, payload_field::metrics);
    if (options.alias != 0) {
        metric.add_uint64(metric_field::alias, options.alias);
    } else {
        add_text(metric, metric_field::name, sample.name);
    }
    add_time(metric, metric_field::timestamp, sample.time);
    if (options.datatype) add_type(metric, metric_field::datatype, sample.datatype);
    if (options.historical) metric.add_bool(metric_field::is_historical, true);
    out += sample.fields;  // the metric's length is filled in when its writer closes
}

void end_payload(std::string& out, std::uint8_t seq) { Writer(out).add_uint64(payload_field::seq, seq); }

}  // namespace pollgate::mqtt::sparkplug
