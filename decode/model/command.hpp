// What an operator can ask for, whichever way the request arrives.
#pragma once

#include <functional>
#include <string>

#include "decode/model/value.hpp"

namespace pollgate {

enum class Verb : std::uint8_t { set, force, use_default, release, ack, block, unblock, reset, stop, start };

constexpr auto spellings(Verb) {
    using enum Verb;
    return std::to_array<Spelling<Verb>>({{set, "set"},
                                          {force, "force"},
                                          {use_default, "default"},
                                          {release, "release"},
                                          {ack, "ack"},
                                          {block, "block"},
                                          {unblock, "unblock"},
                                          {reset, "reset"},
                                          {stop, "stop"},
                                          {start, "start"}});
}

inline constexpr std::size_t largest_command = 4096;  ///< bytes

struct Command {
    std::optional<Verb> verb;  ///< none when the request named no known one; `problem` then says so
    std::string target;        ///< "device" or "device/tag"
    Value value;
    std::string id;                         ///< as JSON text; empty when there is none
    std::string source;                     ///< for the audit line: "mqtt", "ctl, uid 1000"
    std::string problem;                    ///< why the request must be rejected unseen, such as broken JSON
    bool failsafe = false;                  ///< a `set` without a value, which starts the tag's fail-safe
    std::function<bool()> sender_has_gone;  ///< if set: whether the command has been given up
};

enum class Outcome : std::uint8_t { ok, rejected, failed };

constexpr auto spellings(Outcome) {
    using enum Outcome;
    return std::to_array<Spelling<Outcome>>({{ok, "ok"}, {rejected, "rejected"}, {failed, "failed"}});
}

struct CommandResult {
    Outcome outcome = Outcome::ok;
    std::string error;
};

using Answer = std::function<void(const CommandResult&)>;

/// Checks, audits and carries out a command, and calls the answer exactly once, at once or later.
using CommandHandler = std::function<void(Command, Answer)>;

/// The payload of a `set/` topic: a JSON value, {"value":...,"id":...} or {"failsafe":true,"id":...}. Fills in all but
/// the target and source.
Command parse_set(std::string_view payload);

/// The payload of a `cmd/` topic: {"command":...,"value":...,"id":...}.
Command parse_command(std::string_view payload);

/// {"id":...,"result":"ok"}, with "error" if there is one.
std::string result_json(std::string_view id, const CommandResult& result);

}  // namespace pollgate
