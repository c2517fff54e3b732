#include "daemon/replay/replay.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "decode/base/json.hpp"
#include "decode/engine/sample_json.hpp"

namespace pollgate {
namespace {

std::string in_seconds(Duration t) { return to_string(Value{seconds(t)}); }

std::string why_sent(const TagChange& change, const Sample& sample, const Sample& before, const Rules& rules) {
    if (change.code_before == Code::waiting) return "the first sample";
    std::vector<std::string_view> changed;
    if (sample.value != before.value) changed.emplace_back("value");
    if (sample.code != before.code) changed.emplace_back("quality");
    if (sample.limit != before.limit) changed.emplace_back("limit");
    if (sample.flags != before.flags) changed.emplace_back("flags");
    if (sample.alarm != before.alarm) changed.emplace_back("alarm");
    if (sample.status != before.status) changed.emplace_back("status");
    if (!changed.empty()) return join(changed, " and ") + " changed";
    return rules.publish_always ? "publish = \"always\"" : "a heartbeat";
}

}  // namespace

Replay::Replay(std::shared_ptr<const Plant> plant, bool explain, Print print)
    : engine_(std::move(plant), 1, now()), explain_(explain), print_(std::move(print)) {
    settle();
}

Moment Replay::now() const { return {Instant(t_), WallTime(std::chrono::floor<std::chrono::milliseconds>(t_))}; }

Result<std::string> Replay::play(std::string_view line) {
    auto event = parse_event(line, engine_);
    if (!event) return Error{event.why()};
    if (event->t < t_) {
        return Error{fmt::format("t goes back from {} to {}; events must be in time order", in_seconds(t_),
                                 in_seconds(event->t))};
    }
    while (engine_.next_due() <= Instant(event->t)) {
        t_ = std::max(t_, engine_.next_due().time_since_epoch());
        settle();
    }
    t_ = event->t;

    std::string remark;
    if (auto* read = std::get_if<Event::Read>(&event->what)) {
        const DeviceState state = engine_.status(engine_.plant().tags[read->tag].device).state;
        if (!is_polled(state)) return fmt::format("the reading is ignored, since the device is {}", name(state));
        remark = read->doubt;
        take(std::move(*read));
        return remark;
    }
    if (const auto* link = std::get_if<Event::Link>(&event->what)) {
        if (link->up) engine_.device_answered(link->device, now());
        if (!link->up) engine_.device_failed(link->device, "the link is down", now());
    } else if (const auto* command = std::get_if<Command>(&event->what)) {
        const auto what = fmt::format("{} {}", name(*command->verb), command->target);
        const auto refused = engine_.command(*command->verb, command->target, command->value, now());
        if (refused) remark = fmt::format("{} is rejected: {}", what, *refused);
        if (explain_) print_(printable(fmt::format("t={}  command {}", in_seconds(t_), refused ? remark : what)));
    }
    settle();
    return remark;
}

void Replay::take(Event::Read read) {
    if (read.has_scale_factor) scale_factors_[read.tag] = read.reading.scale_factor;
    if (scale_factors_.contains(read.tag)) read.reading.scale_factor = scale_factors_[read.tag];
    engine_.device_answered(engine_.plant().tags[read.tag].device, now());
    engine_.read(read.tag, std::move(read.reading), {now().steady, now()});
    settle(read.tag);
}

void Replay::settle(std::optional<TagId> read) {
    const Changes& changes = engine_.settle(now());
    if (explain_) {
        explain(changes, read);
    } else {
        print_samples(changes);
    }
}

void Replay::print_samples(const Changes& changes) const {
    const Plant& plant = engine_.plant();
    for (const auto& change : changes.tags) {
        auto line = fmt::format(R"({{"tag":{},"t":{},)", json_string(plant.full_name(change.tag)), in_seconds(t_));
        append_members(line, engine_.published(change.tag), *plant.tags[change.tag].rules);
        print_(line + '}');
    }
}

void Replay::explain(const Changes& changes, std::optional<TagId> read) {
    for (const auto& change : changes.devices) {
        const DeviceState state = engine_.status(change.device).state;
        if (state == DeviceState::connecting && !change.before) continue;
        print_(fmt::format("t={}  device {} is {}", in_seconds(t_), engine_.plant().devices[change.device].name,
                           name(state)));
    }
    if (read) {
        const auto change = std::ranges::find(changes.tags, *read, &TagChange::tag);
        explain_tag(*read, change == changes.tags.end() ? nullptr : &*change);
    }
    for (const auto& change : changes.tags) {
        if (change.tag != read) explain_tag(change.tag, &change);
    }
}

void Replay::explain_tag(TagId tag, const TagChange* change) {
    const auto step = [this](std::string_view name, const std::string& text) {
        print_(fmt::format("  {:<11}{}", name, printable(text)));
    };
    print_(fmt::format("t={}  {}", in_seconds(t_), engine_.plant().full_name(tag)));
    for (const auto& note : engine_.explain(tag)) step(note.step, note.text);
    if (change == nullptr) return step("held back", "nothing differs from the last sample sent");
    const Rules& rules = *engine_.plant().tags[tag].rules;
    const Sample& sample = engine_.published(tag).sample;
    const Sample before = std::exchange(sent_[tag], sample);
    step("sent", fmt::format("{} ({})", describe(sample, rules), why_sent(*change, sample, before, rules)));
}

}  // namespace pollgate
