// What the pipeline shows for a tag.
#pragma once

#include "decode/base/interned.hpp"
#include "decode/model/quality.hpp"
#include "decode/model/status_word.hpp"
#include "decode/model/value.hpp"

namespace pollgate {

/// The limit that a value is beyond. Low limits are negative, and a larger magnitude lies further out.
enum class Limit : std::int8_t { critical_low = -3, very_low, low, none, high, very_high, critical_high, problem };

constexpr auto spellings(Limit) {
    using enum Limit;
    return std::to_array<Spelling<Limit>>({{critical_low, "critical_low"},
                                           {very_low, "very_low"},
                                           {low, "low"},
                                           {none, "normal"},
                                           {high, "high"},
                                           {very_high, "very_high"},
                                           {critical_high, "critical_high"},
                                           {problem, "problem"}});
}

inline constexpr std::array limit_levels{Limit::critical_low, Limit::very_low,  Limit::low,
                                         Limit::high,         Limit::very_high, Limit::critical_high};

enum class Flag : std::uint8_t {
    is_default,
    rising,
    falling,
    unacked_value,
    alarm_blocked,
    transient,
    input_forced,
    math_error,
    counter_reset,
    gap,
    clock_unset,
};

constexpr auto spellings(Flag) {
    using enum Flag;
    return std::to_array<Spelling<Flag>>({{is_default, "default"},
                                          {rising, "rising"},
                                          {falling, "falling"},
                                          {unacked_value, "unacked_value"},
                                          {alarm_blocked, "alarm_blocked"},
                                          {transient, "transient"},
                                          {input_forced, "input_forced"},
                                          {math_error, "math_error"},
                                          {counter_reset, "counter_reset"},
                                          {gap, "gap"},
                                          {clock_unset, "clock_unset"}});
}

class Flags {
public:
    bool has(Flag flag) const { return (bits_ & mask(flag)) != 0; }
    bool any() const { return bits_ != 0; }
    void set(Flag flag, bool on = true) {
        bits_ = static_cast<std::uint16_t>(on ? bits_ | mask(flag) : bits_ & ~mask(flag));
    }
    bool operator==(const Flags&) const = default;

private:
    static unsigned mask(Flag flag) { return 1U << static_cast<unsigned>(flag); }

    std::uint16_t bits_ = 0;
};

/// What an alarm watches. The limit conditions have the numbers of their `Limit`.
enum class Condition : std::int8_t {
    critical_low = -3,
    very_low,
    low,
    change,
    high,
    very_high,
    critical_high,
    problem,
    on,
    off,
    moving,
    error,
    oscillating,
    rising,
    falling,
    invalid,
    write_failed,
    state,  ///< written "is:" and the label of one of the tag's states
};

constexpr auto spellings(Condition) {
    using enum Condition;
    return std::to_array<Spelling<Condition>>({{critical_low, "critical_low"},
                                               {very_low, "very_low"},
                                               {low, "low"},
                                               {high, "high"},
                                               {very_high, "very_high"},
                                               {critical_high, "critical_high"},
                                               {problem, "problem"},
                                               {on, "on"},
                                               {off, "off"},
                                               {moving, "moving"},
                                               {error, "error"},
                                               {oscillating, "oscillating"},
                                               {rising, "rising"},
                                               {falling, "falling"},
                                               {invalid, "invalid"},
                                               {write_failed, "write_failed"},
                                               {change, "change"}});
}

struct AlarmType {
    Condition condition = Condition::change;
    bool transition = false;  ///< raised on entering the condition; `change` is always one
    Interned label;           ///< for `Condition::state`

    bool operator==(const AlarmType&) const = default;
};

/// "high", "to_high", "change", "is:fault".
std::string to_string(AlarmType type);
std::optional<AlarmType> alarm_type_from(std::string_view word);

struct Alarm {
    AlarmType type;
    bool active = false;
    bool acked = false;
    bool critical = false;

    bool operator==(const Alarm&) const = default;
};

struct Sample {
    Value value;
    Code code = Code::waiting;
    Limit limit = Limit::none;
    Flags flags;
    std::optional<Alarm> alarm;
    std::optional<StatusWord> status;
    std::chrono::milliseconds missed{};  ///< of a total: the time that its sum does not cover

    bool operator==(const Sample&) const = default;
};

/// A sample that went out.
struct Published {
    Sample sample;
    WallTime time;
    std::uint64_t seq = 0;         ///< 0 until the tag's first sample is published
    bool had_clock_unset = false;  ///< this sample or an earlier one has that flag
};

}  // namespace pollgate
