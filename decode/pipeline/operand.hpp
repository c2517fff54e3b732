// Values that people give us: a default, a forced value, or a setpoint on its way to the registers.
#pragma once

#include "decode/model/rules.hpp"
#include "decode/pipeline/number.hpp"

namespace pollgate {

/// The value as a tag of that kind shows it. Nothing is guessed: 1 is not true, and "5" is not 5.
Result<Value> as_kind(const Value& given, Kind kind);

/// The same for a tag, which also takes the label of one of its states.
Result<Value> as_value_of(const Value& given, const Rules& rules);

/// Checks a setpoint's type, and that it lies within the tag's `write.min` and `write.max`.
Result<Value> check_setpoint(const Value& given, const Rules& rules);

/// Checks a setpoint and runs the conversion backwards. A bit comes out as one word of 0 or 1.
Result<std::vector<std::uint16_t>> encode_setpoint(const Value& given, const Rules& rules, std::int16_t scale_factor);

/// Checks all that can be checked before the device is read. With a scale factor, that leaves out whether it fits.
Result<Value> precheck_setpoint(const Value& given, const Rules& rules);

/// Whether this raw value is what `write.on_connect` writes. The tag must have that key.
bool is_secret(const Value& raw, const Rules& rules, std::int16_t scale_factor);

/// Stands for any reason why a value is refused, where that reason might quote the value of `write.on_connect`.
inline constexpr const char* secret_does_not_fit = "the value does not fit the tag's type, write.min or write.max";

/// Checks the value that someone else's registers stand for against `write.min` and `write.max`. Nothing if it passes.
std::optional<Error> check_raw_setpoint(const Value& raw, const Rules& rules, std::int16_t scale_factor);

}  // namespace pollgate
