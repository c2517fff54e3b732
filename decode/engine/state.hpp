// The inside of the engine, shared by the files of this folder.
#pragma once

#include <map>
#include <queue>
#include <set>

#include "decode/engine/dependencies.hpp"
#include "decode/engine/engine.hpp"

namespace pollgate {

struct Json;

/// What has happened to a tag since the last `settle`.
struct Updates {
    bool touched : 1 = false;
    bool renewed : 1 = false;  ///< it, or what it is made from, was read or failed to be
    bool read : 1 = false;     ///< a reading or a result went through the pipeline
    bool input_changed : 1 = false;
    bool queued : 1 = false;
    bool released : 1 = false;   ///< an override ended
    bool overdue : 1 = false;    ///< it is to be published even if it is still waiting
    bool restamped : 1 = false;  ///< its sample is to be sent again, since the clock was set
};

/// For `frozen_after`: how long a raw value has stood still.
struct Standstill {
    std::string raw;  ///< as text, which is how it is saved; empty until it is known
    Instant since;
    bool frozen = false;  ///< it stays so until the value changes, whatever becomes of `frozen_after`
};

/// For how long the daemon was down before it restored a tag's state. Only the wall clock tells, which may yet be set.
struct OpenDowntime {
    WallTime saved;
    WallTime behind;  ///< a clock that has reached this time was set after the state was saved
    Moment restored;
    Duration counted{};  ///< what the tag's state allows for
};

struct WallClock {
    Moment seen;                    ///< at the last `settle`
    std::optional<Moment> stepped;  ///< when it was last found to have been set
    WallTime last_run = WallTime::min();
    WallTime reached = WallTime::min();  ///< the latest time of any earlier run, which may have been wrong
    bool unset = false;
};

/// Where a tag's value comes from: its device, address and type, or its formula.
std::string source_of(const Plant& plant, TagId tag);

struct Engine::State {
    struct Tag : TagState {
        Updates updates;
        bool has_own_code = false;  ///< its device has taken this `write.on_connect`, so it holds no earlier one
        Instant due = never;        ///< its entry in `tag_timers`, which may be earlier than needed
        WallTime changed;
        Lazy<TagTimes> times;
        Lazy<Standstill> standstill;
        Lazy<OpenDowntime> downtime;
        Lazy<std::string> trouble;  ///< why it is refused or outdated
    };

    struct Device {
        DeviceStatus status;
        Instant hard_error_at;
        Instant age_check_at = never;  ///< its entry in `age_timers`
        bool reported = false;         ///< it is in `pending.devices`
        bool failed = false;           ///< since the last `settle` it entered a state that lowers its tags
    };

    struct Guards {
        std::vector<TagId> tags;
        std::set<std::pair<Quality, TagId>> closed;  ///< those that are not good by themselves, the worst first
        std::optional<Code> applied;  ///< the worst of their qualities when the device's tags were last weighed
    };

    struct WorstGuard {
        std::optional<TagId> tag;  ///< none if all are good
        Code code = Code::good;
    };

    /// What a computed tag's inputs come to, apart from their numbers.
    struct Inputs {
        QualifiedValue quality;
        bool forced = false;
        bool waiting = false;
        bool disconnected = false;
        bool postponed = false;
        bool substituted = false;
    };

    State(std::shared_ptr<const Plant> given, std::uint64_t first_seq, Moment now);

    const Rules& rules(TagId tag) const { return *plant->tags[tag].rules; }
    DeviceState state_of(TagId tag) const { return devices[plant->tags[tag].device].status.state; }
    OutputValue output(TagId tag) const {
        return apply_default(tags[tag].pipeline, *tags[tag].operator_override, rules(tag));
    }

    // engine.cpp
    std::string outside_cause(TagId tag) const;

    // devices.cpp
    DeviceState first_state(DeviceId device) const;
    DeviceState started_state(DeviceId device) const;
    void begin(DeviceId device, DeviceState state, Moment now);
    void report(DeviceId device);
    void enter(DeviceId device, DeviceState state, Moment now);
    void follow_device(TagId tag);
    void show_last_write(TagId tag);
    void fail(TagId tag, Code code, Cause cause);
    void run_device_timers(Moment now);

    // evidence.cpp
    QualityCeiling ceiling(TagId tag, Instant now) const;
    Instant frozen_at(TagId tag) const {
        if (!tags[tag].standstill) return never;
        return tags[tag].standstill->frozen ? Instant::min() : tags[tag].standstill->since + rules(tag).frozen_after;
    }
    void watch_standstill(TagId tag, const Value& raw, Instant now);
    void apply_evidence(TagId tag, Instant now);
    void hold_below(TagId tag, Code code, Cause cause);
    bool hides(TagId tag, const Reading& reading);
    bool mark_outdated(TagId tag, std::string cause, Instant now);
    void check_ages_by(DeviceId device, Instant when);
    void run_age_timers(Instant now);

    // guards.cpp
    void find_guards();
    Code own_code(TagId guard) const;
    void rank_guard(TagId guard);
    WorstGuard worst_guard(DeviceId device, std::optional<TagId> except = {}) const;
    bool take_guarded_reading(TagId tag, Reading&& reading, Moment now);
    void weigh_guards(Instant now);
    void reconsider(DeviceId device);
    void guard_derived(TagId tag);
    bool follows_guard(TagId tag) const;
    std::string guard_cause(DeviceId device) const;

    // derived.cpp
    void queue(TagId tag);
    void recompute(TagId tag);
    bool pass_deadband(TagId tag);
    void notify_dependents(TagId tag);
    void derive_all(Moment now);
    Inputs gather_inputs(TagId tag);
    void compute(TagId tag, Moment now);
    void evaluate(TagId tag, const Inputs& inputs, Moment now);
    Code input_code(TagId tag, TagId input) const;
    TagId worst_input(TagId tag) const;
    bool awaits_reading(TagId tag) const;
    std::string input_cause(TagId tag) const;

    // totals.cpp
    void totalize(TagId tag, Moment now);
    void hold_total(TagId tag, Instant from);
    void hold_totals_if_too_old(TagId source, Instant now);
    Instant total_due(TagId tag) const;
    std::string describe_total(TagId tag) const;

    // clock.cpp
    void follow_clock(Moment now);
    WallTime stamp(Moment moment) const;
    void correct_downtime(TagId tag, std::chrono::milliseconds step, Instant now);
    bool is_of_this_run(WallTime time, Moment now) const;

    // saved.cpp
    void restore_frozen(TagId tag, const std::string& raw, Instant now);
    std::vector<std::string> restore_by_source(TagId tag, const Json& saved, Instant blocked_until, Moment now);

    // settle.cpp
    void touch(TagId tag);
    void run_tag_timers(Moment now);
    Instant simulation_due(TagId tag) const;
    void simulate(TagId tag, Moment now);
    Thresholds thresholds(TagId tag) const;
    WallTime time_of_reading(TagId tag) const;
    bool reports_fault(TagId tag, const Sample& next) const;
    void note_times(TagId tag, const Sample& next, bool differs);
    void publish(TagId tag, Moment now);
    void schedule(TagId tag, Instant due);
    bool wants_repeats(TagId tag) const;

    // reload.cpp
    void inherit_tag(TagId tag, State& old_state, TagId old_id, bool kept, Instant now);
    void inherit_standstills(const State& old);
    void inherit_device(DeviceId device, const State& old, DeviceId old_id, bool kept, Moment now);

    // commands.cpp
    void command_device(Verb verb, DeviceId device, Moment now);
    std::optional<std::string> command_tag(Verb verb, TagId tag, const Value& value, Moment now);

    std::shared_ptr<const Plant> plant;
    Directory directory;
    std::vector<Lazy<Dependencies>> dependencies;
    std::vector<Device> devices;
    std::vector<Tag> tags;
    std::vector<Evidence> evidence;     ///< by tag; a derived tag has no reading, but may be postponed
    std::map<DeviceId, Guards> guards;  ///< of the devices that have any
    std::uint64_t seq;
    Instant started;
    WallClock clock;

    std::set<std::pair<Instant, DeviceId>> hard_error_timers;
    std::set<std::pair<Instant, DeviceId>> age_timers;
    std::set<std::pair<Instant, TagId>> tag_timers;

    std::vector<TagId> touched;
    using Ranked = std::pair<std::uint32_t, TagId>;
    std::priority_queue<Ranked, std::vector<Ranked>, std::greater<>> to_derive;
    std::optional<Moment> latest_reply;
    std::vector<double> operands;
    Changes pending;
    Changes settled;
};

}  // namespace pollgate
