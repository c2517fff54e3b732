#include "daemon/commands/automatic_writes.hpp"

#include <algorithm>

#include "daemon/commands/audit.hpp"
#include "decode/pipeline/operand.hpp"
#include "drivers/log/log.hpp"
#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate {
namespace {

bool is_same_failsafe(const std::optional<Failsafe>& a, const std::optional<Failsafe>& b) {
    return a && b && a->action == b->action && a->value == b->value;
}

/// A reload may give the label to another code, which nobody has set.
Value without_label(const Value& value, const Rules& rules) {
    if (rules.states.empty()) return value;
    const auto code = check_setpoint(value, rules);
    return code ? *code : value;
}

void log_about(const std::string& tag, LogLevel level, const std::string& text) {
    log::write(level, {tag.substr(0, tag.find('/')), tag}, tag + ": " + text);
}

}  // namespace

AutomaticWrites::AutomaticWrites(Loop& loop, const Engine& engine, Writer& writer)
    : loop_(loop), engine_(engine), writer_(writer) {
    find_outputs(nullptr);
}

void AutomaticWrites::reloaded(const Reload& reload) { find_outputs(&reload); }

void AutomaticWrites::find_outputs(const Reload* reload) {
    const Plant& plant = engine_.plant();
    const Outputs before = std::exchange(outputs_, {});
    const Outputs pending_before = std::exchange(on_connect_pending_, {});
    for (TagId tag = 0; tag < plant.tags.size(); ++tag) {
        const auto& write = plant.tags[tag].rules->write;
        if (!write || (!write->failsafe && !write->every && is_null(write->on_connect))) continue;
        const auto known =
            reload != nullptr && reload->old_tag[tag] ? before.find(*reload->old_tag[tag]) : before.end();
        Output& output = *(outputs_[tag] = known != before.end() ? known->second : std::make_shared<Output>(loop_));
        output.tag = tag;
        output.name = plant.full_name(tag);
        output.rules = plant.tags[tag].rules;
        if (known != before.end()) {
            if (pending_before.contains(known->first)) ask_for_on_connect(output);
            inherit(output, *reload);
        } else {
            output.last_set = steady_now();
            ask_for_on_connect(output);
        }
        wake(output, steady_now());
    }
}

/// What was written to one place says nothing about another, and a value is never repeated where nobody set it.
void AutomaticWrites::inherit(Output& output, const Reload& reload) {
    const TagSpec& spec = engine_.plant().tags[output.tag];
    const TagSpec& old = reload.before->tags[*reload.old_tag[output.tag]];
    const WriteRules& write = output.write();
    const WriteRules& old_write = *old.rules->write;
    const Access& access = engine_.plant().devices[spec.device].access;
    const Access& old_access = reload.before->devices[old.device].access;
    const bool moved = to_string(access.url) != to_string(old_access.url) || access.unit_id != old_access.unit_id ||
                       !is_same_output(spec, old);

    if (moved || write.on_connect != old_write.on_connect) {
        ask_for_on_connect(output);
        if (output.repeated == old_write.on_connect) output.repeated = {};
    }
    if (!write.every) output.repeated = {};
    if (!is_null(output.repeated) && (moved || !precheck_setpoint(output.repeated, *output.rules))) {
        const Value value = std::exchange(output.repeated, {});
        const bool is_hidden = has_secret(*output.rules) || has_secret(*old.rules);
        log_about(
            output.name, LogLevel::warning,
            (is_hidden ? "its value" : to_string(value)) + " is no longer repeated, since a reload changed the tag");
    }
    if (!write.failsafe) output.phase = Phase::commanded;
    if (output.phase != Phase::commanded && (moved || !is_same_failsafe(write.failsafe, old_write.failsafe))) {
        enter_failsafe(output, output.failsafe_cause);
    }
    // A watchdog that a reload has just given its period begins with the value for connecting.
    if (write.every && !old_write.every) ask_for_on_connect(output);
}

void AutomaticWrites::deliver(const Changes& changes) {
    for (const DeviceChange& change : changes.devices) {
        for (Output* output : outputs_of(outputs_, change.device)) {
            ask_for_on_connect(*output);
            output->not_before = {};
            wake(*output, steady_now());
        }
    }
    if (on_connect_pending_.empty()) return;
    for (const TagChange& change : changes.tags) {
        if (quality_of(change.code_before) == Quality::good) continue;
        const TagSpec& tag = engine_.plant().tags[change.tag];
        if (!tag.rules->guard || engine_.guard_state(tag.device) != GuardState::good) continue;
        for (Output* output : outputs_of(on_connect_pending_, tag.device)) {
            if (!output->on_connect_barred) continue;
            output->not_before = {};
            wake(*output, steady_now());
        }
    }
}

std::vector<AutomaticWrites::Output*> AutomaticWrites::outputs_of(const Outputs& outputs, DeviceId device) const {
    const DeviceSpec& spec = engine_.plant().devices[device];
    std::vector<Output*> own;
    const auto end = outputs.lower_bound(spec.end_tag);
    for (auto entry = outputs.lower_bound(spec.first_tag); entry != end; ++entry) own.push_back(entry->second.get());
    return own;
}

void AutomaticWrites::ask_for_on_connect(Output& output) {
    if (!is_null(output.write().on_connect)) on_connect_pending_[output.tag] = output.shared_from_this();
}

bool AutomaticWrites::is_online(const Output& output) const {
    return engine_.status(engine_.plant().tags[output.tag].device).state == DeviceState::online;
}

void AutomaticWrites::wake(Output& output, Instant when) {
    if (when < output.timer.due()) output.timer.at(when, [this, &output] { act(output); });
}

/// Does what is due, and sets the timer for what is not. The end of each write wakes it again.
void AutomaticWrites::act(Output& output) {
    const WriteRules& write = output.write();
    const Instant now = steady_now();
    if (output.sets_under_way > 0) return;
    if (write.failsafe) advance_failsafe(output, now);
    if (output.own_under_way > 0 || !is_online(output)) return;

    const bool has_pending = on_connect_pending_.contains(output.tag) || output.phase == Phase::safe_pending;
    if (has_pending && now >= output.not_before) {
        write_on_connect_values(engine_.plant().tags[output.tag].device);
        if (output.phase == Phase::safe_pending) write_safe_value(output, [](const CommandResult&) {});
        return;
    }
    if (has_pending) wake(output, output.not_before);
    if (is_null(output.repeated)) return;
    const Instant due = output.last_written + *write.every;
    due <= now ? repeat(output) : wake(output, due);
}

void AutomaticWrites::advance_failsafe(Output& output, Instant now) {
    const Failsafe& failsafe = *output.write().failsafe;
    if (output.phase == Phase::commanded) {
        const Instant due = output.last_set + failsafe.after;
        if (due > now) return wake(output, due);
        enter_failsafe(output, "after " + to_string(failsafe.after) + " without a set");
    } else if (output.phase == Phase::safe_unproven) {
        const auto is_safe = writer_.holds(output.tag, failsafe.value);
        if (!is_safe) return wake(output, now + retry_pause);
        output.phase = *is_safe ? Phase::safe : Phase::safe_pending;
    }
}

void AutomaticWrites::set(TagId tag, const Command& command, const Answer& answer) {
    const Value& value = command.value;
    write_on_connect_values(engine_.plant().tags[tag].device);
    const auto found = outputs_.find(tag);
    const std::weak_ptr<Output> weak = found != outputs_.end() ? found->second : nullptr;
    const auto ended = [this, weak, value, answer, accepted = steady_now()](const WriteOutcome& outcome) {
        if (const auto output = weak.lock()) {
            --output->sets_under_way;
            if (outcome.result.outcome != Outcome::rejected) {
                output->last_set = std::max(output->last_set, accepted);
                output->phase = Phase::commanded;
            }
            // A value that was answered "not written" must not reach the device later.
            if (may_be_carried_out(outcome.reply) && output->write().every) {
                output->repeated = without_label(value, *output->rules);
                output->last_written = accepted;
            }
            wake(*output, steady_now());
        }
        answer(outcome.result);
    };
    const auto refused = writer_.submit(tag, value, Purpose::set, ended, command.sender_has_gone);
    if (refused) return answer(*refused);
    if (found != outputs_.end()) ++found->second->sets_under_way;
}

void AutomaticWrites::start_failsafe(TagId tag, const Answer& answer) {
    const auto found = outputs_.find(tag);
    if (found == outputs_.end() || !found->second->write().failsafe) {
        return answer({Outcome::rejected, "the tag has no failsafe"});
    }
    Output& output = *found->second;
    if (output.write().failsafe->action != FailsafeAction::hold) {
        output.repeated = {};
        writer_.withdraw(tag, "the fail-safe was started");
    }
    enter_failsafe(output, "by a command");
    if (output.phase == Phase::safe) return answer({});
    write_on_connect_values(engine_.plant().tags[tag].device);
    write_safe_value(output, answer);
}

void AutomaticWrites::enter_failsafe(Output& output, std::string cause) {
    const FailsafeAction action = output.write().failsafe->action;
    output.phase = action == FailsafeAction::value ? Phase::safe_pending : Phase::safe;
    output.failsafe_cause = std::move(cause);
    if (action != FailsafeAction::hold) output.repeated = {};
    if (action == FailsafeAction::value) return;
    log_about(output.name, LogLevel::warning,
              fmt::format("the fail-safe starts {}, and {}", output.failsafe_cause,
                          action == FailsafeAction::hold ? "holds the last value"
                                                         : "stops writing, so the device chooses its own safe state"));
}

void AutomaticWrites::write_safe_value(Output& output, const Answer& answer) {
    const Value value = output.write().failsafe->value;
    submit(output, value, Purpose::failsafe, [value, answer](Output& same, const WriteOutcome& outcome) {
        audit_own(same, has_secret(*same.rules) ? Value{} : value, "failsafe, " + same.failsafe_cause, outcome);
        CommandResult result = outcome.result;
        if (!may_be_carried_out(outcome.reply)) {
            same.not_before = steady_now() + retry_pause;
            result = {Outcome::failed, result.error + "; the fail-safe keeps trying until the next set"};
        } else if (same.phase == Phase::safe_pending) {
            const bool unanswered = may_be_answered_later(outcome.reply);
            const bool can_check = same.write().verify && !same.write().only && !same.write().confirm;
            same.phase = unanswered && can_check ? Phase::safe_unproven : Phase::safe;
            same.not_before = unanswered ? steady_now() + retry_pause : Instant{};
            if (same.write().every) same.repeated = value;
        }
        answer(result);
    });
}

/// In the order of the tags. One that the device has not taken yet is tried again ahead of each `set` and fail-safe.
void AutomaticWrites::write_on_connect_values(DeviceId device) {
    for (Output* output : outputs_of(on_connect_pending_, device)) {
        if (output->own_under_way > 0 || !is_online(*output)) continue;
        on_connect_pending_.erase(output->tag);
        const Value value = output->write().on_connect;
        submit(*output, value, Purpose::on_connect, [this, value](Output& same, const WriteOutcome& outcome) {
            audit_own(same, {}, "on_connect", outcome);
            same.on_connect_barred = outcome.reply.fault == modbus::Fault::unreachable;
            // Unlike other values, this one is meant to be written any number of times.
            if (outcome.reply.fault != modbus::Fault::none) {
                ask_for_on_connect(same);
                same.not_before = steady_now() + retry_pause;
                return;
            }
            const auto& failsafe = same.write().failsafe;
            if (same.phase == Phase::commanded || failsafe->action == FailsafeAction::hold) {
                if (same.write().every && is_null(same.repeated)) same.repeated = value;
                if (same.repeated != value) same.last_written = {};
            } else if (failsafe->action == FailsafeAction::value) {
                same.phase = Phase::safe_pending;  // it has overwritten the safe value
            }
        });
    }
}

void AutomaticWrites::repeat(Output& output) {
    // A device that comes online, or whose guard recovers, wakes its outputs in no set order.
    const auto is_due = [](const Output* each) { return each->on_connect_barred || each->not_before <= steady_now(); };
    const DeviceId device = engine_.plant().tags[output.tag].device;
    if (std::ranges::any_of(outputs_of(on_connect_pending_, device), is_due)) write_on_connect_values(device);
    submit(output, output.repeated, Purpose::repeat, [](Output& same, const WriteOutcome& outcome) {
        const std::string& error = outcome.result.error;
        // The fail-safe withdraws a repeat, which is no fault.
        if (is_null(same.repeated) || std::exchange(same.last_error, error) == error) return;
        log_about(same.name, error.empty() ? LogLevel::info : LogLevel::warning,
                  error.empty() ? "its value is being repeated again" : "a repeat failed: " + error);
    });
}

void AutomaticWrites::submit(Output& output, const Value& value, Purpose purpose,
                             const std::function<void(Output&, const WriteOutcome&)>& ended) {
    ++output.own_under_way;
    output.last_written = steady_now();
    const auto done = [this, weak = output.weak_from_this(), purpose, ended](const WriteOutcome& outcome) {
        const auto same = weak.lock();
        if (!same) return;
        --same->own_under_way;
        if (purpose != Purpose::failsafe && is_barred_as_before(*same, outcome))
            same->last_error = outcome.result.error;
        ended(*same, outcome);
        wake(*same, steady_now());
    };
    if (const auto refused = writer_.submit(output.tag, value, purpose, done)) done({*refused});
}

/// What keeps one write from a device, such as a guard, keeps them all, and is worth one line of the log.
bool AutomaticWrites::is_barred_as_before(const Output& output, const WriteOutcome& outcome) {
    const std::string device = output.name.substr(0, output.name.find('/'));
    const std::string& error = outcome.result.error;
    if (outcome.reply.fault == modbus::Fault::unreachable && error.starts_with("not written: ")) {
        return std::exchange(bars_[device], error) == error;
    }
    bars_.erase(device);
    return false;
}

void AutomaticWrites::audit_own(Output& output, const Value& value, std::string source, const WriteOutcome& outcome) {
    const bool is_new = std::exchange(output.last_error, outcome.result.error) != outcome.result.error;
    if (outcome.reply.fault == modbus::Fault::none) output.last_error.clear();
    if (!is_new && outcome.reply.fault != modbus::Fault::none) return;
    audit({.verb = Verb::set, .target = output.name, .value = value, .source = std::move(source)}, outcome.result);
}

}  // namespace pollgate
