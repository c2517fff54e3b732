#include "daemon/commands/dispatcher.hpp"

#include <fmt/core.h>

#include "daemon/commands/audit.hpp"

namespace pollgate {
namespace {

constexpr std::size_t most_waiting_repeats = 16;

Answer audited(const Engine& engine, Command command, Answer answer, bool repeated) {
    const auto tag = engine.find_tag(command.target);
    if (tag && has_secret(*engine.plant().tags[*tag].rules) && command.verb != Verb::block) command.value = {};
    return [command = std::move(command), answer = std::move(answer), repeated](const CommandResult& result) {
        audit(command, result, repeated);
        answer(result);
    };
}

}  // namespace

CommandDispatcher::CommandDispatcher(Engine& engine, AutomaticWrites& writes, Task settle)
    : engine_(engine), writes_(writes), settle_(std::move(settle)) {}

void CommandDispatcher::take(Command command, Answer answer) {
    const auto reject = [&](std::string why) {
        audited(engine_, command, answer, false)({Outcome::rejected, std::move(why)});
    };
    if (!command.problem.empty()) return reject(command.problem);
    if (command.sender_has_gone && command.sender_has_gone()) return reject(sender_gone);
    if (is_flooded(steady_now())) return reject(fmt::format("more than {} commands a second", most_per_second));
    const bool is_known = engine_.find_tag(command.target) || engine_.find_device(command.target);
    if (!is_known)
        return reject(
            (command.target.find('/') == std::string::npos ? "there is no such device" : "there is no such tag") +
            engine_.suggestion(command.target));
    if (command.id.empty()) return carry_out(command, audited(engine_, command, std::move(answer), false));

    const auto [entry, is_new] = recent_.note(command, steady_now());
    if (is_new) {
        carry_out(command, [entry = entry,
                            first = audited(engine_, command, std::move(answer), false)](const CommandResult& result) {
            entry->result = result;
            first(result);
            for (const auto& repeat : std::exchange(entry->repeats, {})) repeat(result);
        });
    } else if (!entry->is_for(command)) {
        reject("this id was used a short while ago with another value; each command needs an id of its own");
    } else if (entry->result) {
        audited(engine_, std::move(command), std::move(answer), true)(*entry->result);
    } else if (entry->repeats.size() < most_waiting_repeats) {
        entry->repeats.push_back(audited(engine_, std::move(command), std::move(answer), true));
    } else {
        reject("a command with this id is still in progress");
    }
}

bool CommandDispatcher::is_flooded(Instant now) {
    if (now - second_began_ >= 1s) {
        second_began_ = now;
        in_this_second_ = 0;
    }
    return ++in_this_second_ > most_per_second;
}

void CommandDispatcher::carry_out(const Command& command, const Answer& answer) {
    if (command.verb != Verb::set) {
        const auto refused = engine_.command(*command.verb, command.target, command.value, now());
        settle_();
        return answer({refused ? Outcome::rejected : Outcome::ok, refused.value_or("")});
    }
    const auto tag = engine_.find_tag(command.target);
    if (!tag) return answer({Outcome::rejected, "set applies to a tag, named as device/tag"});
    command.failsafe ? writes_.start_failsafe(*tag, answer) : writes_.set(*tag, command, answer);
}

}  // namespace pollgate
