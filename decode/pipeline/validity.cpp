#include "decode/pipeline/validity.hpp"

#include <algorithm>
#include <cmath>

#include "decode/pipeline/number.hpp"

namespace pollgate {

std::string scale_factor_problem(std::int16_t exponent) {
    const auto* meaning = exponent == INT16_MIN ? "which means not implemented" : "but must be from -10 to 10";
    return "the scale factor is " + std::to_string(exponent) + ", " + meaning;
}

bool is_finite(const Value& value) {
    const auto* number = std::get_if<double>(&value);
    return number == nullptr || std::isfinite(*number);
}

Side side_outside(const Value& number, const Interval& interval) {
    if (interval.min && is_below(number, *interval.min)) return Side::low;
    if (interval.max && is_below(*interval.max, number)) return Side::high;
    return Side::none;
}

QualifiedValue check_validity(const Value& raw, const Rules& rules, std::int16_t scale_factor) {
    const auto failure = [](Cause cause, Side side = Side::none) {
        return QualifiedValue{{}, with_side(Code::sensor_failure, side), cause};
    };
    if (is_null(raw)) return failure(Cause::broken_digit);
    if (!is_finite(raw)) return failure(Cause::not_a_number);
    if (std::ranges::find(rules.invalid, raw) != rules.invalid.end()) return failure(Cause::listed_invalid);
    if (const Side side = side_outside(raw, rules.valid); side != Side::none)
        return failure(Cause::outside_valid, side);
    if (!is_null(rules.expected) && raw != rules.expected) return failure(Cause::unexpected);
    if (!is_scale_factor(scale_factor)) return failure(Cause::no_scale_factor);
    return {};
}

}  // namespace pollgate
