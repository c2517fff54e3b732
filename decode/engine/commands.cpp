// The operator's commands, other than a write.
#include <fmt/core.h>

#include "decode/engine/state.hpp"
#include "decode/pipeline/operand.hpp"

namespace pollgate {
namespace {

using Refused = std::optional<std::string>;

Refused override_tag(TagState& tag, const Rules& rules, Verb verb, const Value& value) {
    if (!rules.allow_override) return "the tag needs allow_override = true";
    if (verb == Verb::use_default) {
        if (is_null(rules.default_value)) return "the tag has no default";
        tag.operator_override.edit() = {Override::Mode::use_default};
        return std::nullopt;
    }
    if (is_null(value)) return "force needs a value";
    const auto forced = as_value_of(value, rules);
    if (!forced) return forced.why();
    tag.operator_override.edit() = {Override::Mode::forced, *forced};
    return std::nullopt;
}

Refused block(TagState& tag, const Value& value, Instant now) {
    Instant until = never;
    if (!is_null(value)) {
        const auto* text = std::get_if<std::string>(&value);
        if (text == nullptr) return fmt::format("{} is not a duration, such as \"30m\"", to_string(value));
        const auto duration = parse_duration(*text);
        if (!duration) return duration.why();
        until = now + *duration;
    }
    tag.alarms.edit().blocked_until = until;
    return std::nullopt;
}

Refused accept_next_reading(TagState& tag, const Value& value) {
    if (!is_null(value)) return "reset takes no value: a counter continues from its next reading";
    tag.pipeline.counter.edit().takes_next = true;
    return std::nullopt;
}

void acknowledge(TagState& tag) {
    tag.unacked_value = false;
    for (auto& state : tag.alarms.edit().states) state.unacked = false;
}

}  // namespace

Refused Engine::command(Verb verb, std::string_view target, const Value& value, Moment now) {
    const bool names_tag = target.find('/') != std::string_view::npos;
    if (verb == Verb::stop || verb == Verb::start) {
        if (names_tag) return fmt::format("{} applies to a device, not to a tag", name(verb));
        const auto device = find_device(target);
        if (!device) return "there is no such device" + suggestion(target);
        state_->command_device(verb, *device, now);
        return std::nullopt;
    }
    if (!names_tag) return fmt::format("{} applies to a tag, named as device/tag", name(verb));
    const auto tag = find_tag(target);
    if (!tag) return "there is no such tag" + suggestion(target);
    if (auto refused = state_->command_tag(verb, *tag, value, now)) return refused;
    // What the command has set owes nothing to the time before the start.
    if (verb == Verb::block || verb == Verb::reset) state_->tags[*tag].downtime = {};
    state_->touch(*tag);
    state_->pending.to_save.push_back(*tag);
    return std::nullopt;
}

void Engine::State::command_device(Verb verb, DeviceId device, Moment now) {
    const bool stopping = verb == Verb::stop;
    const bool is_off = devices[device].status.state == DeviceState::off;
    if (stopping != is_off) enter(device, stopping ? DeviceState::off : started_state(device), now);
}

Refused Engine::State::command_tag(Verb verb, TagId tag, const Value& value, Moment now) {
    Tag& state = tags[tag];
    switch (verb) {
        case Verb::force:
        case Verb::use_default: return override_tag(state, rules(tag), verb, value);
        case Verb::block: return block(state, value, now.steady);
        case Verb::unblock: state.alarms.edit().blocked_until.reset(); break;
        case Verb::ack: acknowledge(state); break;
        case Verb::release:
            if (rules(tag).use_default && state.operator_override->mode == Override::Mode::none) {
                return "the tag has use_default = true in the configuration";
            }
            state.operator_override = {};
            state.updates.released = true;
            break;
        case Verb::reset:
            if (rules(tag).counter) return accept_next_reading(state, value);
            if (!rules(tag).total) return "the tag is not a total or a counter";
            if (!is_null(value) && as_double(value) != 0) return "reset takes no value: a total starts again from 0";
            add_up(state.total.edit(), *rules(tag).total, now.steady);
            pending.remarks.push_back({tag, "the total was reset; it stood at " + describe_total(tag)});
            reset_total(state.total.edit(), now.steady);
            // The zero must show at once, through any filter or deadband.
            state.pipeline.conditioned.reset();
            state.updates.renewed = true;
            break;
        default: return "set needs a connection to the device, so it cannot be used here";
    }
    return std::nullopt;
}

}  // namespace pollgate
