// The keys of the pipeline's steps 1 to 7.
#include <algorithm>
#include <charconv>
#include <cmath>

#include <fmt/core.h>

#include "config/loader/tables.hpp"
#include "decode/pipeline/validity.hpp"
#include "decode/registers/codec.hpp"

namespace pollgate::loader {
namespace {

constexpr std::size_t most_coefficients = 16;
constexpr std::size_t most_invalid = 256;

/// The raw values that a marker stands for: as a number, and as a bit pattern.
std::vector<Value> raw_values_of(const Value& marker, const Encoding& encoding) {
    const DataType type = encoding.type;
    std::vector<Value> values;
    const bool fraction = *as_double(marker) != std::round(*as_double(marker));
    if (const auto words = encode_registers(marker, encoding); words && (is_float(type) || !fraction)) {
        values.push_back(decode_registers(*words, encoding));
    }
    // In these types, the bits of a number that fits would stand for quite another number.
    const bool sign_and_magnitude = type == DataType::sm16 || type == DataType::sm32;
    if (!is_integer(marker) || (!values.empty() && (sign_and_magnitude || type == DataType::mod10k))) return values;
    const auto* small = std::get_if<std::int64_t>(&marker);
    const auto bits = small != nullptr ? static_cast<std::uint64_t>(*small) : std::get<std::uint64_t>(marker);
    const unsigned width = bit_count(encoding);
    const bool negative = small != nullptr && *small < 0;
    if (width == 64 || (negative ? ~bits >> (width - 1) : bits >> width) == 0) {
        values.push_back(from_bits(width == 64 ? bits : bits & ((std::uint64_t{1} << width) - 1), type));
    }
    return values;
}

Interval read_interval(const Field& table) {
    const Interval interval{table["min"].number(), table["max"].number()};
    if (table && !table["min"] && !table["max"]) table.refuse("needs min, max or both");
    if (interval.min && interval.max && *interval.min > *interval.max) table.refuse("has its min above its max");
    return interval;
}

/// The field's value as the tag's registers would give it. Null if they cannot hold it.
Value read_expected(const Field& field, const Encoding& encoding) {
    if (encoding.type == DataType::string) {
        const auto text = field.text();
        const auto words = text ? field.accept(encode_registers(*text, encoding)) : std::nullopt;
        return words ? decode_registers(*words, encoding) : Value{};
    }
    const auto number = read_exact_number(field);
    if (!number || encoding.type == DataType::boolean) return {};
    const auto values = raw_values_of(*number, encoding);
    if (!values.empty() && !is_null(values.front()) && is_finite(values.front())) return values.front();
    field.refuse(fmt::format("is not a possible value of the type {}", name(encoding.type)));
    return {};
}

void read_valid(const Field& table, Rules& rules) {
    if (!table["equals"] && rules.kind != Kind::text) {
        rules.valid = read_interval(table);
        return;
    }
    for (const auto* key : {"min", "max"}) {
        table[key].forbid(rules.kind == Kind::text ? "does not apply to text" : "cannot be used with equals");
    }
    rules.expected = read_expected(table.required("equals"), rules.encoding);
}

void read_validity(const Field& table, Rules& rules) {
    const auto markers = table["invalid"].items();
    if (markers.size() > most_invalid) table["invalid"].refuse(fmt::format("takes at most {} values", most_invalid));
    for (const auto& item : markers) {
        const auto marker = read_exact_number(item);
        if (!marker || rules.encoding.type == DataType::string || rules.encoding.type == DataType::boolean) continue;
        const auto values = raw_values_of(*marker, rules.encoding);
        const bool sign_and_magnitude = rules.encoding.type == DataType::sm16 || rules.encoding.type == DataType::sm32;
        if (sign_and_magnitude && as_double(*marker) != 0 && values == std::vector<Value>{std::int64_t{0}}) {
            item.refuse(fmt::format("{} is minus zero, which reads as 0 and cannot be distinguished from 0",
                                    to_string(*marker)));
        }
        if (values.empty()) {
            item.refuse(fmt::format("{} is not a possible value of the type {}", to_string(*marker),
                                    name(rules.encoding.type)));
        }
        // NaN and broken BCD are invalid anyway, and NaN would make equal rules compare unequal.
        std::ranges::copy_if(values, std::back_inserter(rules.invalid),
                             [](const Value& raw) { return std::isfinite(as_double(raw).value_or(NAN)); });
    }
    read_valid(table["valid"].table("tag.valid"), rules);
}

std::optional<std::pair<double, double>> read_ends(const Field& field) {
    const auto items = field.items();
    if (items.size() != 2) {
        field.forbid("must be two numbers, as in [4000, 20000]");
        return std::nullopt;
    }
    const auto [from, to] = std::pair(items[0].number(), items[1].number());
    if (!from || !to) return std::nullopt;
    if (*from == *to || !std::isfinite(*to - *from)) field.refuse("must be two different numbers");
    return std::pair(*from, *to);
}

void read_linear(const Field& table, Rules& rules) {
    if (const Field range = table["range"].table("tag.range")) {
        for (const auto* key : {"scale", "offset", "scale_factor"}) table[key].forbid("cannot be used with range");
        const auto [raw, eng] = std::pair(read_ends(range.required("raw")), read_ends(range.required("eng")));
        rules.linear = Linear{};
        if (raw && eng) rules.linear = {raw->first, eng->second - eng->first, raw->second - raw->first, eng->first};
    } else if (table["scale"] || table["offset"] || table["scale_factor"]) {
        rules.linear = {.rise = table["scale"].number().value_or(1), .offset = table["offset"].number().value_or(0)};
        if (rules.linear->rise == 0) table["scale"].refuse("cannot be 0");
        if (table["scale_factor"]) table["offset"].forbid("cannot be used with scale_factor");
    }
}

void read_curve(const Field& table, Rules& rules) {
    for (const auto& item : table["polynomial"].items()) rules.polynomial.push_back(item.number().value_or(0));
    if (rules.polynomial.empty() || rules.polynomial.size() > most_coefficients) {
        table["polynomial"].forbid(fmt::format("takes 1 to {} coefficients, lowest power first", most_coefficients));
    }
    if (const auto sensor = table["rtd"].one_of({"pt100", "pt1000"})) rules.rtd_ohms = *sensor == 0 ? 100 : 1000;
    if (table["polynomial"]) table["rtd"].forbid("cannot be used with polynomial");
}

void read_filters(const Field& table, Rules& rules) {
    if (const Field bounds = table["bounds"].table("tag.bounds")) {
        rules.bounds = {read_interval(bounds), bounds["action"].choice<BoundsAction>().value_or(BoundsAction::invalid)};
    }
    if (const Field filter = table["filter"].table("tag.filter")) {
        rules.filter = {filter["k"].number().value_or(1), filter["tau"].duration(1ms)};
        if (bool{filter["k"]} == bool{filter["tau"]}) filter.refuse("needs either k or tau");
        if (rules.filter->k <= 0 || rules.filter->k > 1) filter["k"].refuse("must be above 0 and at most 1");
    }
    if (const Field absorb = table["absorb"].table("tag.absorb")) {
        rules.absorb = {absorb["value"].number().value_or(0), absorb.required("range").non_negative().value_or(0)};
    }
    rules.decimals = table["decimals"].integer(0, 15);
}

/// Reads a percentage such as "5%" from a field that is text.
std::optional<double> read_percent(const Field& field) {
    const auto whole = field.free_text().value_or("");
    const auto text = trim(whole);
    double percent = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), percent, std::chars_format::fixed);
    if (error == std::errc{} && trim({end, text.end()}) == "%" && percent >= 0 && percent <= 100) return percent;
    field.refuse(R"(must be a number such as 0.5 without quotes, or a percentage such as "2.5%")");
    return std::nullopt;
}

void read_deadband(const Field& table, Rules& rules) {
    const Field field = table["deadband"];
    if (!field.is_text()) return assign(rules.deadband, field.non_negative());
    const auto percent = read_percent(field);
    if (!percent) return;
    if (table["range"] && rules.linear) {
        rules.deadband = std::abs(rules.linear->rise) * *percent / 100;
    } else if (rules.bounds && rules.bounds->range.min && rules.bounds->range.max) {
        rules.deadband = (*rules.bounds->range.max - *rules.bounds->range.min) * *percent / 100;
    } else {
        field.refuse("in percent needs a span: set range, or set bounds with min and max");
    }
}

void read_limits(const Field& table, Rules& rules) {
    if (!table) return;
    Limits& limits = rules.limits.emplace();
    Field lower;
    bool any = false;
    for (std::size_t i = 0; i < limit_levels.size(); ++i) {
        const Field field = table[name(limit_levels.at(i))];
        any = any || field;
        if (field.is_text()) {
            assign(limits.levels.at(i), field.text());
        } else if (const auto level = field.number()) {
            if (lower && *level < *lower.number()) {
                field.refuse(fmt::format("({}) is below {} ({}), so the limits are out of order", *level, lower.key(),
                                         *lower.number()));
            }
            limits.levels.at(i) = *level;
            lower = field;
        }
    }
    if (!any) table.refuse("needs at least one limit, such as high");
    const Field hysteresis = table["hysteresis"];
    limits.hysteresis_in_percent = hysteresis.is_text();
    assign(limits.hysteresis, hysteresis.is_text() ? read_percent(hysteresis) : hysteresis.non_negative());
    if (hysteresis.is_text() && !(table["very_low"] && table["very_high"])) {
        hysteresis.refuse("in percent needs very_low and very_high");
    }
    assign(limits.centered, table["centered"].flag());
}

}  // namespace

void read_steps(const Field& table, Rules& rules) {
    read_validity(table, rules);
    assign(rules.invert, table["invert"].flag());
    read_linear(table, rules);
    read_curve(table, rules);
    read_filters(table, rules);
    read_deadband(table, rules);
    read_limits(table["limits"].table("tag.limits"), rules);
    if (const Field rate = table["rate"].table("tag.rate")) {
        rules.rate = {rate["rise"].non_negative(), rate["fall"].non_negative()};
        if (!rate["rise"] && !rate["fall"]) rate.refuse("needs rise, fall or both");
    }
}

}  // namespace pollgate::loader
