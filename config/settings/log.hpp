// The settings of [log].
#pragma once

#include <array>

#include "decode/base/names.hpp"

namespace pollgate {

enum class LogLevel : std::uint8_t { debug, info, warning, error };

constexpr auto spellings(LogLevel) {
    using enum LogLevel;
    return std::to_array<Spelling<LogLevel>>(
        {{debug, "debug"}, {info, "info"}, {warning, "warning"}, {error, "error"}});
}

enum class LogFormat : std::uint8_t { text, json };

constexpr auto spellings(LogFormat) {
    return std::to_array<Spelling<LogFormat>>({{LogFormat::text, "text"}, {LogFormat::json, "json"}});
}

struct LogSettings {
    LogLevel level = LogLevel::info;
    LogFormat format = LogFormat::text;
    bool values = false;

    bool operator==(const LogSettings&) const = default;
};

}  // namespace pollgate
