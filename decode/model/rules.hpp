// How a tag's readings are decoded and processed. Tags that are set up alike share one `Rules`.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "decode/model/address.hpp"
#include "decode/model/encoding.hpp"
#include "decode/model/sample.hpp"
#include "decode/model/states.hpp"

namespace pollgate {

enum class Kind : std::uint8_t { digital, analog, integer, interval, time, quad, text };

constexpr auto spellings(Kind) {
    using enum Kind;
    return std::to_array<Spelling<Kind>>(
        {{digital, "digital"}, {analog, "analog"}, {integer, "integer"}, {interval, "interval"}, {time, "time"},
         {quad, "quad"},       {text, "text"},     {digital, "DI"},      {digital, "DOUT"},      {analog, "AI"},
         {analog, "AO"},       {integer, "CI"},    {integer, "CO"},      {interval, "TIR"},      {interval, "TOR"},
         {time, "TIA"},        {time, "TOA"},      {quad, "QI"},         {text, "TXTI"},         {text, "TXTO"}});
}

constexpr bool is_numeric(Kind kind) { return kind == Kind::analog || kind == Kind::integer || kind == Kind::interval; }

/// Both ends are included, and either may be open.
struct Interval {
    std::optional<double> min;
    std::optional<double> max;

    bool operator==(const Interval&) const = default;
};

/// eng = (raw - raw_zero) * rise / run + offset. `scale` is a rise over a run of 1.
struct Linear {
    double raw_zero = 0;
    double rise = 1;
    double run = 1;
    double offset = 0;

    bool operator==(const Linear&) const = default;
};

enum class BoundsAction : std::uint8_t { invalid, clamp, flag, drop };

constexpr auto spellings(BoundsAction) {
    using enum BoundsAction;
    return std::to_array<Spelling<BoundsAction>>(
        {{invalid, "invalid"}, {clamp, "clamp"}, {flag, "flag"}, {drop, "drop"}});
}

struct Bounds {
    Interval range;
    BoundsAction action = BoundsAction::invalid;

    bool operator==(const Bounds&) const = default;
};

/// A value that only ever rises, such as an energy meter's.
struct Counter {
    std::optional<double> max_rate;  ///< in units per second
    Duration confirm = 10min;        ///< how long a new level must last
    bool resets = false;             ///< a new level need not rise

    bool operator==(const Counter&) const = default;
};

/// A first-order filter with a fixed weight `k`, or with a time constant if `tau` is set.
struct Filter {
    double k = 1;
    std::optional<Duration> tau;

    bool operator==(const Filter&) const = default;
};

struct Absorb {
    double value = 0;
    double range = 0;

    bool operator==(const Absorb&) const = default;
};

/// Another tag, as the user wrote it: "tag" within the device, or "device/tag".
using TagName = std::string;

struct Limits {
    using Level = std::variant<std::monostate, double, TagName>;

    std::array<Level, limit_levels.size()> levels;  ///< in the order of `limit_levels`
    double hysteresis = 0;
    bool hysteresis_in_percent = false;  ///< of very_high - very_low
    bool centered = false;

    bool operator==(const Limits&) const = default;
};

/// Units per second, both positive.
struct Rate {
    std::optional<double> rise;
    std::optional<double> fall;

    bool operator==(const Rate&) const = default;
};

enum class OnFault : std::uint8_t { null, use_default, last, raw };

constexpr auto spellings(OnFault) {
    using enum OnFault;
    return std::to_array<Spelling<OnFault>>({{null, "null"}, {use_default, "default"}, {last, "last"}, {raw, "raw"}});
}

struct AlarmRule {
    AlarmType type;
    bool critical = false;

    bool operator==(const AlarmRule&) const = default;
};

struct AlarmRules {
    std::vector<AlarmRule> on;
    Duration delay{};
    Duration off_delay{};
    bool needs_ack = false;
    unsigned oscillation_changes = 0;
    Duration oscillation_within{};

    bool operator==(const AlarmRules&) const = default;
};

struct StatusSource {
    StatusFormat format = StatusFormat::bit;
    Address address;
    std::optional<Address> extended;  ///< the extended status word of PICS
    bool high_byte = false;           ///< the PROFIBUS PA status is the register's high byte
    bool good_bit = true;

    bool operator==(const StatusSource&) const = default;
};

class Expression;

struct Formula {
    std::string expression;
    std::vector<std::pair<std::string, TagName>> inputs;  ///< variable and tag
    std::shared_ptr<const Expression> compiled;           ///< by the loader, since compiling is too slow for the loop

    bool operator==(const Formula& other) const { return expression == other.expression && inputs == other.inputs; }
};

enum class TotalFault : std::uint8_t { hold, memory, run };

constexpr auto spellings(TotalFault) {
    using enum TotalFault;
    return std::to_array<Spelling<TotalFault>>({{hold, "hold"}, {memory, "memory"}, {run, "run"}});
}

struct Total {
    TagName of;
    Duration per = 1h;
    TotalFault on_fault = TotalFault::hold;

    bool operator==(const Total&) const = default;
};

/// Schneider's explicit exchange: EXCH_STS at `exchange`, and EXCH_RPT after it.
struct Confirm {
    Address exchange;
    std::uint8_t rank = 1;  ///< the bit in both words: 1 for commands, 2 for adjustments
    Duration timeout = 5s;

    bool operator==(const Confirm&) const = default;
};

/// PROFIBUS PA's FSAFE_TYPE of an output.
enum class FailsafeAction : std::uint8_t { value, hold, device };

constexpr auto spellings(FailsafeAction) {
    using enum FailsafeAction;
    return std::to_array<Spelling<FailsafeAction>>({{value, "value"}, {hold, "hold"}, {device, "device"}});
}

struct Failsafe {
    Duration after{};
    Value value;  ///< null unless the action is `value`
    FailsafeAction action = FailsafeAction::value;

    bool operator==(const Failsafe&) const = default;
};

struct WriteRules {
    Value min;  ///< null when open; a `Value`, so that 64-bit limits stay exact
    Value max;
    std::uint8_t function = 0;  ///< Modbus function code
    bool verify = true;
    double tolerance = 0;  ///< in engineering units
    std::optional<Confirm> confirm;
    std::optional<Failsafe> failsafe;
    bool only = false;               ///< the register is never read
    std::optional<Address> address;  ///< where it is written, if not at the tag's address
    Duration settle{};               ///< how long the read-back may take to agree
    std::optional<Duration> every;
    Value on_connect;  ///< null for none

    bool operator==(const WriteRules&) const = default;
};

/// What Home Assistant is told. Unset follows from the unit, and "" means none.
struct EntityClasses {
    std::optional<std::string> device_class;
    std::optional<std::string> state_class;

    bool operator==(const EntityClasses&) const = default;
};

/// The members stand in the order of the pipeline's steps.
struct Rules {
    Kind kind = Kind::integer;
    Encoding encoding;
    Duration time_unit = 1s;
    std::string unit;
    States states;
    bool guard = false;
    Duration frozen_after{};  ///< zero for never

    std::vector<Address> words;          ///< of a value whose words lie apart, most significant first; else empty
    std::optional<Address> address_off;  ///< a quad's second contact
    std::optional<Address> scale_factor;
    std::optional<StatusSource> status;
    std::optional<Formula> formula;
    std::optional<Total> total;

    std::vector<Value> invalid;  ///< decoded raw values
    Interval valid;
    Value expected;  ///< the only valid raw value; null if there may be others
    bool invert = false;
    std::optional<Linear> linear;
    std::vector<double> polynomial;
    std::optional<double> rtd_ohms;  ///< at 0 °C
    std::optional<Bounds> bounds;
    std::optional<Counter> counter;
    std::optional<Filter> filter;
    std::optional<Absorb> absorb;
    std::optional<int> decimals;
    std::optional<double> deadband;
    std::optional<Limits> limits;
    std::optional<Rate> rate;

    Value default_value;
    OnFault on_fault = OnFault::null;
    bool use_default = false;
    bool allow_override = false;
    std::optional<AlarmRules> alarm;
    bool publish_always = false;
    std::optional<Duration> heartbeat;
    bool ack_changes = false;

    std::optional<WriteRules> write;  ///< set for a writable tag
    EntityClasses home_assistant;

    bool operator==(const Rules&) const = default;
};

inline bool is_write_only(const Rules& rules) { return rules.write && rules.write->only; }

/// The value of `write.on_connect` may be an unlock code, so it is never published, logged or served.
inline bool has_secret(const Rules& rules) { return rules.write && !is_null(rules.write->on_connect); }

inline bool drops_readings(const Rules& rules) { return rules.bounds && rules.bounds->action == BoundsAction::drop; }

}  // namespace pollgate
