#include "decode/base/json.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include <fmt/compile.h>

#include "decode/base/text.hpp"

namespace pollgate {
namespace {

template <typename Integer>
void append_digits(std::string& out, Integer number) {
    const fmt::format_int digits(number);
    out.append(digits.data(), digits.size());
}

bool is_plain(char c) { return c >= ' ' && c <= '~' && c != '"' && c != '\\'; }

void append_escaped(std::string& out, std::string_view text) {
    while (!text.empty()) {
        const char32_t code = take_code_point(text).value_or(0xFFFD);
        if (code == '"' || code == '\\') out += '\\';
        if (is_control(code)) {
            out += fmt::format("\\u{:04x}", static_cast<unsigned>(code));
        } else {
            append_code_point(out, code);
        }
    }
}

}  // namespace

void append_json_string(std::string& out, std::string_view text) {
    out += '"';
    if (std::ranges::all_of(text, is_plain)) {
        out += text;
    } else {
        append_escaped(out, text);
    }
    out += '"';
}

std::string json_string(std::string_view text) {
    std::string out;
    append_json_string(out, text);
    return out;
}

void append_integer(std::string& out, std::uint64_t number) { append_digits(out, number); }

void append_signed(std::string& out, std::int64_t number) { append_digits(out, number); }

void append_real(std::string& out, double number) {
    if (!std::isfinite(number)) return void(out += "null");
    std::array<char, 32> digits{};
    const char* end = fmt::format_to(digits.data(), FMT_COMPILE("{}"), number == 0 ? 0.0 : number);  // never "-0"
    out.append(digits.data(), static_cast<std::size_t>(end - digits.data()));
}

std::string& JsonObject::key(std::string_view key) {
    if (out_.back() != '{') out_ += ',';
    append_json_string(out_, key);
    return out_ += ':';
}

JsonObject& JsonObject::text(std::string_view name, std::string_view value) {
    if (!value.empty()) append_json_string(key(name), value);
    return *this;
}

JsonObject& JsonObject::count(std::string_view name, std::uint64_t value) {
    append_integer(key(name), value);
    return *this;
}

JsonObject& JsonObject::number(std::string_view name, double value) {
    append_real(key(name), value);
    return *this;
}

JsonObject& JsonObject::flag(std::string_view name, bool value) { return json(name, value ? "true" : "false"); }

JsonObject& JsonObject::milliseconds(std::string_view name, Duration value) {
    return number(name, static_cast<double>(std::chrono::round<std::chrono::microseconds>(value).count()) / 1000);
}

JsonObject& JsonObject::json(std::string_view name, std::string_view value) {
    key(name) += value;
    return *this;
}

}  // namespace pollgate
