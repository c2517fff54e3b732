#include "decode/pipeline/conversion.hpp"

#include <algorithm>
#include <cmath>
#include <ranges>

#include "decode/pipeline/number.hpp"

namespace pollgate {
namespace {

// IEC 60751: R(t) = R0 (1 + A t + B t² + C (t - 100) t³), with C only below 0 °C.
constexpr double rtd_a = 3.9083e-3;
constexpr double rtd_b = -5.775e-7;
constexpr double rtd_c = -4.183e-12;
constexpr Interval rtd_range{-200.5, 850.5};

/// RFC 3339 has four digits for the year.
constexpr Interval unix_ms_range{-62135596800e3, 253402300799999.0};

/// NaN above the curve's peak.
double rtd_celsius(double ratio) {
    double t = 2 * (ratio - 1) / (rtd_a + std::sqrt(rtd_a * rtd_a + 4 * rtd_b * (ratio - 1)));
    // Below zero, Newton's method adds the C term. It gains several digits a round.
    for (int round = 0; ratio < 1 && round < 5; ++round) {
        const double error = 1 + t * (rtd_a + t * (rtd_b + rtd_c * (t - 100) * t)) - ratio;
        t -= error / (rtd_a + t * (2 * rtd_b + rtd_c * t * (4 * t - 300)));
    }
    return tidy(t, 1e4);
}

double times_ten_to(double number, int exponent) {
    // Dividing by 10 is exact where multiplying by 0.1 is not.
    return exponent < 0 ? number / std::pow(10.0, -exponent) : number * std::pow(10.0, exponent);
}

double apply_linear(double raw, const Linear& linear, std::int16_t scale_factor) {
    double scaled = (linear.raw_zero == 0 ? raw : difference(raw, linear.raw_zero)) * linear.rise / linear.run;
    if (scale_factor != 0) scaled = times_ten_to(scaled, scale_factor);
    return tidy(scaled + linear.offset, std::max(std::abs(scaled), std::abs(linear.offset)));
}

double apply_polynomial(double x, const std::vector<double>& coefficients) {
    double sum = 0;
    double size = 0;
    for (const double c : std::views::reverse(coefficients)) {
        sum = sum * x + c;
        size = size * std::abs(x) + std::abs(c);
    }
    return tidy(sum, size);
}

QualifiedValue to_time(const Value& raw, Duration unit) {
    const double ms = std::round(*as_double(raw) * static_cast<double>(unit / 1ms));
    if (side_outside(ms, unix_ms_range) != Side::none) return {{}, Code::sensor_failure, Cause::not_a_date};
    return {WallTime(std::chrono::milliseconds(saturate(ms)))};
}

QualifiedValue convert_number(double number, const Rules& rules, std::int16_t scale_factor) {
    QualifiedValue qualified;
    if (rules.linear) number = apply_linear(number, *rules.linear, scale_factor);
    if (!rules.polynomial.empty()) number = apply_polynomial(number, rules.polynomial);
    if (rules.rtd_ohms) {
        const double ratio = number / *rules.rtd_ohms;
        number = rtd_celsius(ratio);
        if (!std::isfinite(number) || side_outside(number, rtd_range) != Side::none) {
            qualified.lower(with_side(Code::sensor_failure, ratio < 1 ? Side::low : Side::high), Cause::outside_rtd);
        }
    }
    if (std::isfinite(number)) {
        set_number(qualified, rules.kind, number);
    } else {
        qualified.lower(Code::sensor_failure, Cause::overflow);
    }
    return qualified;
}

}  // namespace

Value number_as(Kind kind, double number) {
    if (kind == Kind::digital) return number != 0;
    if (kind == Kind::integer) return saturate(number);
    return number;
}

QualifiedValue convert(const Value& raw, const Rules& rules, std::int16_t scale_factor) {
    if (rules.invert) return {!std::get<bool>(raw)};
    if (!is_finite(raw) || !is_scale_factor(scale_factor)) return {};
    if (!is_number(raw)) return {raw};
    if (rules.kind == Kind::time) return to_time(raw, rules.time_unit);
    const bool converts = rules.linear || rules.rtd_ohms || !rules.polynomial.empty();
    if (!converts && rules.kind == Kind::integer && is_integer(raw)) return {raw};
    return convert_number(*as_double(raw), rules, scale_factor);
}

Value to_raw(const Value& value, const Rules& rules, std::int16_t scale_factor) {
    if (rules.invert) return !std::get<bool>(value);
    if (const auto* time = std::get_if<WallTime>(&value)) {
        return static_cast<double>(time->time_since_epoch().count()) / static_cast<double>(rules.time_unit / 1ms);
    }
    if (!rules.linear) return value;
    const Linear& linear = *rules.linear;
    const double scaled = times_ten_to(difference(*as_double(value), linear.offset), -scale_factor);
    return difference(scaled * linear.run / linear.rise, -linear.raw_zero);
}

}  // namespace pollgate
