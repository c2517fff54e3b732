// The engine's inputs from the poller and the writer, and its answers to the sinks' questions.
#include "decode/engine/state.hpp"

namespace pollgate {

Engine::State::State(std::shared_ptr<const Plant> given, std::uint64_t first_seq, Moment now)
    : plant(std::move(given)),
      directory(*plant),
      dependencies(find_dependencies(directory)),
      devices(plant->devices.size()),
      tags(plant->tags.size()),
      evidence(plant->tags.size()),
      seq(std::max<std::uint64_t>(first_seq, 1)),
      started(now.steady),
      clock{.seen = now} {
    for (TagId tag = 0; tag < tags.size(); ++tag) {
        evidence[tag].max_age = plant->tags[tag].max_age;
        evidence[tag].freezes = rules(tag).frozen_after > 0s;
    }
    find_guards();
}

Engine::Engine(std::shared_ptr<const Plant> plant, std::uint64_t first_seq, Moment now)
    : state_(std::make_unique<State>(std::move(plant), first_seq, now)), evidence_(state_->evidence.data()) {
    for (DeviceId device = 0; device < state_->devices.size(); ++device) {
        state_->begin(device, state_->first_state(device), now);
    }
}

Engine::~Engine() = default;

void Engine::write_started(TagId tag) {
    state_->tags[tag].transient = true;
    state_->touch(tag);
}

void Engine::write_ended(TagId tag, Outcome outcome) {
    state_->tags[tag].transient = false;
    if (outcome != Outcome::rejected) state_->tags[tag].write_failed = outcome == Outcome::failed;
    if (outcome == Outcome::ok) state_->tags[tag].has_own_code = true;
    state_->touch(tag);
}

const Plant& Engine::plant() const { return *state_->plant; }
std::optional<DeviceId> Engine::find_device(std::string_view name) const { return state_->directory.find_device(name); }
std::optional<TagId> Engine::find_tag(std::string_view full_name) const {
    return state_->directory.find_tag(full_name);
}
std::string Engine::suggestion(std::string_view name) const { return state_->directory.suggestion(name); }
const DeviceStatus& Engine::status(DeviceId device) const { return state_->devices[device].status; }
const Published& Engine::published(TagId tag) const { return state_->tags[tag].published; }
const TagTimes& Engine::times(TagId tag) const { return *state_->tags[tag].times; }
WallTime Engine::last_changed(TagId tag) const { return state_->tags[tag].changed; }

bool Engine::is_input(TagId tag) const { return !state_->dependencies[tag]->dependents.empty(); }

bool Engine::has_current_reading(TagId tag) const {
    return state_->evidence[tag].has_reading() && !state_->tags[tag].pipeline.disconnected;
}

bool Engine::holds_secret(TagId tag) const {
    const State::Tag& state = state_->tags[tag];
    return state.published.sample.code == Code::waiting && has_secret(state_->rules(tag)) &&
           last_read(tag).has_value() && (state.has_own_code || !state.write_failed);
}

std::optional<WallTime> Engine::last_read(TagId tag) const {
    const Moment confirmed = state_->evidence[tag].arrived;
    const Moment read = state_->tags[tag].pipeline.read_at;
    const Moment latest = read.wall == WallTime{} || confirmed.steady > read.steady ? confirmed : read;
    return latest.wall == WallTime{} ? std::nullopt : std::optional(state_->stamp(latest));
}

std::optional<Instant> Engine::guard_read_at(TagId guard) const {
    const Evidence& known = state_->evidence[guard];
    if (!known.has_reading() || known.state == ReadingState::outdated) return std::nullopt;
    return std::max(known.arrived.steady, state_->tags[guard].pipeline.read_at.steady);
}

std::uint64_t Engine::take_seq() { return state_->seq++; }
void Engine::renumber(TagId tag) { state_->tags[tag].published.seq = take_seq(); }
std::uint64_t Engine::next_seq() const { return state_->seq; }

std::string Engine::State::outside_cause(TagId tag) const {
    switch (tags[tag].pipeline.current.cause) {
        case Cause::refused: return *tags[tag].trouble;
        case Cause::input: return input_cause(tag);
        case Cause::too_old: return "not read within its max_age of " + to_string(evidence[tag].max_age);
        case Cause::guard: return guard_cause(plant->tags[tag].device);
        case Cause::link: break;
        default: return {};
    }
    const std::string& error = devices[plant->tags[tag].device].status.error;
    if (!error.empty()) return error;
    if (is_write_only(rules(tag))) return "it is write-only, and the last write may or may not have been carried out";
    return tags[tag].trouble ? *tags[tag].trouble : "not read since the device came back";
}

bool Engine::is_too_old(TagId tag) const { return state_->tags[tag].pipeline.current.cause == Cause::too_old; }

std::string Engine::cause(TagId tag) const {
    const State& s = *state_;
    std::string cause = output_cause(s.tags[tag], s.rules(tag), s.outside_cause(tag));
    const bool holds_others = s.evidence[tag].guard && s.state_of(tag) == DeviceState::online &&
                              s.worst_guard(s.plant->tags[tag].device).tag == tag;
    if (holds_others) cause += "; it is a guard, so no tag of its device is good, and writes are refused";
    return cause;
}

std::string Engine::limit_cause(TagId tag) const {
    return pollgate::limit_cause(state_->tags[tag], state_->rules(tag), state_->thresholds(tag));
}

Thresholds Engine::thresholds(TagId tag) const { return state_->thresholds(tag); }

std::vector<StepNote> Engine::explain(TagId tag) const {
    const State& s = *state_;
    return explain_steps(s.tags[tag], s.rules(tag), s.thresholds(tag), s.outside_cause(tag));
}

}  // namespace pollgate
