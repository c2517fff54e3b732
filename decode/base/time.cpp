#include "decode/base/time.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include <fmt/core.h>

#include "decode/base/text.hpp"

namespace pollgate {
namespace {

/// In `shape`, 0 stands for any digit.
bool has_shape(std::string_view text, std::string_view shape) {
    return std::ranges::equal(text, shape, [](char c, char s) { return s == '0' ? c >= '0' && c <= '9' : c == s; });
}

int number_at(std::string_view text, std::size_t at, std::size_t digits) {
    return static_cast<int>(parse_unsigned(text.substr(at, digits)).value_or(0));
}

std::optional<std::chrono::minutes> parse_utc_offset(std::string_view text) {
    if (text == "z") return 0min;
    if (!has_shape(text, "+00:00") && !has_shape(text, "-00:00")) return std::nullopt;
    if (number_at(text, 1, 2) > 23 || number_at(text, 4, 2) > 59) return std::nullopt;
    return (text.front() == '-' ? -1 : 1) * (number_at(text, 1, 2) * 60min + number_at(text, 4, 2) * 1min);
}

}  // namespace

std::string to_string(Duration duration) {
    if (duration >= 1h && duration % 1h == 0s) return fmt::format("{}h", duration / 1h);
    if (duration >= 1min && duration % 1min == 0s) return fmt::format("{}m", duration / 1min);
    if (duration >= 1s || duration == 0s) return fmt::format("{}s", static_cast<double>(duration / 1ms) / 1000);
    return fmt::format("{}ms", static_cast<double>(duration / 1us) / 1000);
}

Result<Duration> parse_duration(std::string_view text) {
    text = trim(text);
    if (text == "0") return Duration{};
    double number = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), number, std::chars_format::fixed);
    const auto unit = lowercase(trim({end, text.end()}));
    constexpr std::array<std::pair<std::string_view, Duration>, 6> units{
        {{"ms", 1ms}, {"s", 1s}, {"m", 1min}, {"min", 1min}, {"h", 1h}, {"d", 24h}}};
    const auto* known = std::ranges::find(units, unit, [](const auto& each) { return each.first; });
    if (error == std::errc{} && known != units.end() && number >= 0) {
        if (number * seconds(known->second) > seconds(3653 * 24h))
            return Error{"a duration cannot be longer than ten years"};
        return Duration(std::llround(number * static_cast<double>(known->second.count())));
    }
    if (error == std::errc{} && unit.empty()) {
        return Error{fmt::format(R"("{0}" has no unit; write "{0}ms" or "{0}s")", text)};
    }
    if (std::string dotted(text); unit.starts_with(',')) {
        std::ranges::replace(dotted, ',', '.');
        return Error{fmt::format(R"("{}" has a decimal comma; write "{}")", text, dotted)};
    }
    return Error{fmt::format(R"("{}" is not a duration; write "250ms", "1.5s", "5m" or "1h")", text)};
}

void append_time(std::string& out, WallTime time) {
    const auto day = std::chrono::floor<std::chrono::days>(time);
    const std::chrono::year_month_day date{day};
    const std::chrono::hh_mm_ss clock{time - day};

    // Every sample carries a stamp, so the digits are placed by hand.
    std::array text = std::to_array("0000-00-00T00:00:00.000Z");
    const auto place = [&text](std::size_t at, auto two_digits) {
        const auto number = static_cast<unsigned>(two_digits);
        text.at(at) = static_cast<char>('0' + number / 10 % 10);
        text.at(at + 1) = static_cast<char>('0' + number % 10);
    };
    const int year = std::max(static_cast<int>(date.year()), 0);
    place(0, year / 100);
    place(2, year);
    place(5, date.month());
    place(8, date.day());
    place(11, clock.hours().count());
    place(14, clock.minutes().count());
    place(17, clock.seconds().count());
    place(20, clock.subseconds().count() / 10);
    place(21, clock.subseconds().count());
    out.append(text.data(), text.size() - 1);
}

std::string to_string(WallTime time) {
    std::string text;
    append_time(text, time);
    return text;
}

std::optional<WallTime> parse_time(std::string_view text) {
    using namespace std::chrono;
    constexpr std::string_view shape = "0000-00-00t00:00:00";
    const std::string lower = lowercase(text);
    std::string_view rest = lower;
    if (!has_shape(rest.substr(0, shape.size()), shape)) return std::nullopt;
    const auto date = year(number_at(rest, 0, 4)) / number_at(rest, 5, 2) / number_at(rest, 8, 2);
    const auto [hour, minute, second] =
        std::array{number_at(rest, 11, 2), number_at(rest, 14, 2), number_at(rest, 17, 2)};
    if (!date.ok() || hour > 23 || minute > 59 || second > 59) return std::nullopt;
    WallTime time = sys_days(date) + hour * 1h + minute * 1min + second * 1s;
    rest.remove_prefix(shape.size());
    if (rest.starts_with('.')) {
        const auto end = std::min(rest.find_first_not_of("0123456789", 1), rest.size());
        if (end == 1) return std::nullopt;
        time += number_at(std::string(rest.substr(1, end - 1)) + "00", 0, 3) * 1ms;
        rest.remove_prefix(end);
    }
    const auto offset = parse_utc_offset(rest);
    if (!offset) return std::nullopt;
    return time - *offset;
}

}  // namespace pollgate
