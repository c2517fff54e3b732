#include "decode/pipeline/operand.hpp"

#include <algorithm>
#include <cmath>

#include <fmt/core.h>

#include "decode/pipeline/conversion.hpp"
#include "decode/registers/codec.hpp"

namespace pollgate {
namespace {

Error is_not(const Value& given, std::string_view wanted) {
    return {fmt::format("{} is not {}", to_string(given), wanted)};
}

Result<Value> as_integer(const Value& given) {
    if (is_integer(given)) return given;
    const auto* number = std::get_if<double>(&given);
    if (number != nullptr && *number == std::trunc(*number) && std::abs(*number) < 0x1p63) {
        return Value{saturate(*number)};
    }
    return is_not(given, "a whole number");
}

std::optional<Error> outside_range(const Value& value, const WriteRules& write) {
    if (is_below(value, write.min)) {
        return Error{fmt::format("{} is below the minimum of {}", to_string(value), to_string(write.min))};
    }
    if (is_below(write.max, value)) {
        return Error{fmt::format("{} is above the maximum of {}", to_string(value), to_string(write.max))};
    }
    return std::nullopt;
}

/// Step 1 would make a reading of this raw value bad.
std::optional<Error> invalid_when_read(const Value& value, const Value& raw, const Rules& rules) {
    const QualifiedValue validity = check_validity(raw, rules, 0);
    if (!is_bad(validity.code)) return std::nullopt;
    const auto start = fmt::format("{} would be raw {}, which is ", to_string(value), to_string(raw));
    if (validity.cause != Cause::outside_valid) return Error{start + "listed as invalid"};
    if (side_of(validity.code) == Side::low)
        return Error{start + fmt::format("below valid.min ({})", *rules.valid.min)};
    return Error{start + fmt::format("above valid.max ({})", *rules.valid.max)};
}

/// The conversion keeps 15 digits, and a 64-bit register has more. This works it out again with 19.
bool is_nearest_raw(const Value& value, const Value& raw, const Linear& linear, std::int16_t scale_factor) {
    const auto wide = [](double number) { return static_cast<long double>(number); };
    const long double step = wide(linear.rise) / wide(linear.run) * std::pow(10.0L, scale_factor);
    const long double error =
        std::abs((widest(value) - wide(linear.offset)) / step + wide(linear.raw_zero) - widest(raw));
    const long double steps = std::max(std::abs(widest(value)), std::abs(wide(linear.offset))) / std::abs(step) +
                              std::abs(wide(linear.raw_zero));
    if (steps >= 1e15L) return is_integer(value) && error < 1e-3L;
    // A value halfway between two raw ones may go either way.
    return error <= 0.501L + steps * 3e-16L;
}

/// An output must reach the safe position that the user gave it, also one that cannot be read as good.
bool is_safe_value(const Value& value, const Rules& rules) {
    if (!rules.write->failsafe) return false;
    const auto safe = check_setpoint(rules.write->failsafe->value, rules);
    return safe && (is_number(value) ? !is_below(value, *safe) && !is_below(*safe, value) : value == *safe);
}

}  // namespace

Result<Value> as_kind(const Value& given, Kind kind) {
    const auto* text = std::get_if<std::string>(&given);
    switch (kind) {
        case Kind::digital:
            if (std::holds_alternative<bool>(given)) return given;
            return is_not(given, "true or false");
        case Kind::integer: return as_integer(given);
        case Kind::analog:
        case Kind::interval:
            if (is_number(given) && std::isfinite(*as_double(given))) return Value{*as_double(given)};
            return is_not(given, "a number");
        case Kind::time:
            if (const auto time = text != nullptr ? parse_time(*text) : std::nullopt) return Value{*time};
            return is_not(given, "a time such as \"2026-01-31T12:00:00Z\"");
        case Kind::quad:
            if (const auto quad = text != nullptr ? from_name<Quad>(*text) : std::nullopt) return Value{*quad};
            return is_not(given, "one of " + join(names_of<Quad>()));
        case Kind::text: break;
    }
    if (text != nullptr) return given;
    return is_not(given, "text");
}

Result<Value> as_value_of(const Value& given, const Rules& rules) {
    const auto* label = std::get_if<std::string>(&given);
    if (label == nullptr || rules.states.empty()) return as_kind(given, rules.kind);
    const auto code = code_of_label(rules.states, *label);
    if (!code) return Error{code.why()};
    return rules.kind == Kind::digital ? Value{*code != 0} : Value{*code};
}

Result<Value> check_setpoint(const Value& given, const Rules& rules) {
    if (!rules.states.empty() && std::holds_alternative<std::string>(given)) {
        const auto code = as_value_of(given, rules);
        return code ? check_setpoint(*code, rules) : code;
    }
    // An integer stays exact, and a fraction is rounded later, to the register's type.
    auto value = is_integer(given) && is_numeric(rules.kind)
                     ? Result<Value>(given)
                     : as_kind(given, rules.kind == Kind::integer ? Kind::analog : rules.kind);
    if (const auto refusal = value ? outside_range(*value, *rules.write) : std::nullopt) return *refusal;
    return value;
}

Result<std::vector<std::uint16_t>> encode_setpoint(const Value& given, const Rules& rules, std::int16_t scale_factor) {
    const auto value = check_setpoint(given, rules);
    if (!value) return Error{value.why()};
    const Value raw = to_raw(*value, rules, scale_factor);
    const Error inexact{fmt::format(
        "{} cannot be written exactly: more than 15 digits need an integer that fits the type, and no scaling",
        to_string(*value))};
    const bool wide = !is_float(rules.encoding.type) && rules.kind != Kind::text && bit_count(rules.encoding) == 64;
    if (wide && !is_integer(raw) && std::abs(*as_double(raw)) >= 0x1p53) return inexact;
    auto words = encode_registers(raw, rules.encoding);
    if (!words) return words;
    const Value held = decode_registers(*words, rules.encoding);
    const bool is_safe = is_safe_value(*value, rules);
    if (auto refusal = is_safe ? std::nullopt : invalid_when_read(*value, held, rules)) return std::move(*refusal);
    if (!is_numeric(rules.kind) || is_float(rules.encoding.type)) return words;
    if (rules.linear && !is_nearest_raw(*value, held, *rules.linear, scale_factor)) return inexact;
    // Rounding to the register must not carry the value out of its range.
    if (const auto refusal = outside_range(convert(held, rules, scale_factor).value, *rules.write)) {
        return Error{
            fmt::format("{} must be rounded to fit the register, and then {}", to_string(*value), refusal->why)};
    }
    return words;
}

Result<Value> precheck_setpoint(const Value& given, const Rules& rules) {
    if (rules.scale_factor) return check_setpoint(given, rules);
    const auto words = encode_setpoint(given, rules, 0);
    if (!words) return Error{words.why()};
    return given;
}

bool is_secret(const Value& raw, const Rules& rules, std::int16_t scale_factor) {
    if (!is_scale_factor(scale_factor)) return false;
    const auto words = encode_setpoint(rules.write->on_connect, rules, scale_factor);
    return words && decode_registers(*words, rules.encoding) == raw;
}

std::optional<Error> check_raw_setpoint(const Value& raw, const Rules& rules, std::int16_t scale_factor) {
    const Value value = convert(raw, rules, scale_factor).value;
    if (is_null(value)) return Error{"the registers would not hold a valid value"};
    // A float may hold a limit only as its nearest neighbour, which lies beyond it.
    for (const Value& limit : {rules.write->min, rules.write->max}) {
        if (is_null(limit) || !is_float(rules.encoding.type)) continue;
        const auto words = encode_registers(to_raw(limit, rules, scale_factor), rules.encoding);
        if (words && decode_registers(*words, rules.encoding) == raw) return std::nullopt;
    }
    return outside_range(value, *rules.write);
}

}  // namespace pollgate
