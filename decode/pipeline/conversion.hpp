// Steps 2 and 3: inversion, and the conversion from a raw value to engineering units.
#pragma once

#include "decode/model/rules.hpp"
#include "decode/pipeline/qualified_value.hpp"
#include "decode/pipeline/validity.hpp"

namespace pollgate {

/// Steps 2 and 3. The value is null if there is no finite result.
QualifiedValue convert(const Value& raw, const Rules& rules, std::int16_t scale_factor);

/// A finite number as a tag of that kind shows it.
Value number_as(Kind kind, double number);

/// Makes `number_as(kind, number)` the value. An integer that cannot hold the number is uncertain.
inline void set_number(QualifiedValue& qualified, Kind kind, double number) {
    if (kind == Kind::digital || kind == Kind::integer) {
        qualified.value = number_as(kind, number);
    } else {
        qualified.value = number;
    }
    if (kind == Kind::integer && (number >= 0x1p63 || number < -0x1p63)) {
        qualified.lower(with_side(Code::out_of_range, number < 0 ? Side::low : Side::high), Cause::saturated);
    }
}

/// The way back, for an output. The result is not yet rounded to the register's type.
Value to_raw(const Value& value, const Rules& rules, std::int16_t scale_factor);

}  // namespace pollgate
