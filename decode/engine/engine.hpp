// Every device's and tag's state. It is told what happened, and `settle` says what that changed.
#pragma once

#include <algorithm>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "decode/engine/changes.hpp"
#include "decode/engine/evidence.hpp"
#include "decode/engine/tag_times.hpp"
#include "decode/model/command.hpp"
#include "decode/pipeline/explain.hpp"
#include "decode/registers/reading.hpp"

namespace pollgate {

/// What a device's guards say. A device that has none is `good`.
enum class GuardState : std::uint8_t {
    unread,   ///< one has not been read since the start, or since an outage
    too_old,  ///< one has not been read within its `max_age`, as when an outage begins
    not_good,
    good,
};

/// Why a tag is uncertain after a write that may have been carried out.
inline constexpr const char* unread_since_write = "not read since it was written";

class Engine {
public:
    /// The first `settle` reports every device's first state.
    Engine(std::shared_ptr<const Plant> plant, std::uint64_t first_seq, Moment now);
    ~Engine();

    // What happened. Nothing is published until `settle`.

    /// The device answered a request, if only with an exception about the request itself.
    void device_answered(DeviceId device, Moment now);
    /// A request failed after its retries. `cause` is for the log: "no reply in 1s". `began` dates a new outage
    /// back.
    void device_failed(DeviceId device, std::string cause, Moment now, std::optional<Moment> began = {});
    void device_uses_backup(DeviceId device, bool backup, Moment now);

    /// At most once for a tag between two calls of `settle`. False if it is ignored, because a newer one is known.
    bool read(TagId tag, Reading reading, const ReadTime& when);

    /// The tag's registers hold what they held at its last reading. False if it must be given to `read` all the same.
    bool confirm(TagId tag, const ReadTime& when) {
        Evidence& known = evidence_[tag];
        if (known.wants_repeats || known.state != ReadingState::latest ||
            when.asked < std::max(known.asked, known.superseded))
            return false;
        known.asked = when.asked;
        known.arrived = when.arrived;
        return true;
    }

    /// The scan under way has not read the tag. What is computed from it waits, so as not to mix two scans.
    void postpone(TagId tag);
    /// The tag's reading may be out of date. It is uncertain until a reading arrives that was asked for after `now`.
    void outdate(TagId tag, std::string cause, Instant now);
    /// Like `outdate`, for a write to the tag's bits. The sample that says so waits a moment for the next reading.
    void outdate_by_write(TagId tag, Instant now);
    /// The device is there but does not give this tag, which becomes bad with `code`.
    void unreadable(TagId tag, Code code, std::string cause, Moment now);

    /// For a tag without a `max_age` of its own. Until this is called, its reading never gets too old.
    void set_default_max_age(TagId tag, Duration max_age);
    /// Its own or the default. Zero if it has neither.
    Duration max_age(TagId tag) const;

    /// Publishes each tag that has had no sample yet as bad `waiting`.
    void publish_waiting();

    void write_started(TagId tag);
    void write_ended(TagId tag, Outcome outcome);

    /// Any command but `set`. Gives the reason if it is refused.
    std::optional<std::string> command(Verb verb, std::string_view target, const Value& value, Moment now);

    /// Takes a new plant, between two scans. What did not change keeps its state. Any other tag starts afresh, and the
    /// caller restores what it had saved.
    Reload reload(std::shared_ptr<const Plant> plant, Moment now);

    /// Ends a scan: runs the timers that are due, and the rest of the pipeline. Valid until the next call.
    const Changes& settle(Moment now);
    /// When `settle` must be called next even if nothing else happens, or `never`.
    Instant next_due() const;

    // State that lasts over a restart, as text. Empty when there is nothing to keep.

    std::string save(TagId tag, Moment now) const;
    /// Gives what could not be restored, for the log.
    std::optional<std::string> restore(TagId tag, std::string_view saved, Moment now);
    /// `orphans` are the texts of tags that are gone. Moves each frozen value in them to the tags that now have its
    /// source, and gives the keys of the texts that this has changed.
    std::vector<std::string> take_over_frozen(std::map<std::string, std::string>& orphans, Moment now);
    /// Whether its text holds a time. It is to be saved now and then, so that a crash leaves a recent one.
    bool saves_time(TagId tag) const;
    /// The total may be lower than in the last run, which its next sample will say. Gives its sum, for the log.
    std::string note_total_fell_back(TagId tag);
    /// Until the wall clock has reached this time of the last run, samples have the flag `clock_unset`.
    void expect_clock_from(WallTime time, Moment now);
    bool is_clock_unset() const;

    // Questions, which change nothing.

    const Plant& plant() const;
    std::optional<DeviceId> find_device(std::string_view name) const;
    std::optional<TagId> find_tag(std::string_view full_name) const;
    /// For a "device" or "device/tag" that is not found: "; did you mean ...?", or nothing.
    std::string suggestion(std::string_view name) const;
    const DeviceStatus& status(DeviceId device) const;
    GuardState guard_state(DeviceId device) const;
    /// Whether this reading would leave the guard less than good. It changes nothing.
    bool would_lower_guard(TagId guard, Reading reading, Moment arrived) const;
    /// When the guard's reading arrived. None if it has none, or that is outdated.
    std::optional<Instant> guard_read_at(TagId guard) const;
    /// Which guard is not good: "the guard inverter/model is bad sensor_failure".
    std::string guard_cause(DeviceId device) const;
    /// The tag's latest sample: bad `waiting` with seq 0 before its first.
    const Published& published(TagId tag) const;
    const TagTimes& times(TagId tag) const;
    /// When it was last read or worked out, with any result. None if it never was.
    std::optional<WallTime> last_read(TagId tag) const;
    /// Whether a computed tag or a total is made from it.
    bool is_input(TagId tag) const;
    /// Whether its last reading is still valid: nothing has outdated it, and it is not too old.
    bool has_current_reading(TagId tag) const;
    /// Whether it is `waiting` only because its reading is, or may be, a value of `write.on_connect`. That is no fault,
    /// unless that value could not be written.
    bool holds_secret(TagId tag) const;
    /// When its sample last differed from the one before. A heartbeat does not count.
    WallTime last_changed(TagId tag) const;
    /// Why the tag shows the quality that it does, in plain words. Empty when it is plainly good.
    std::string cause(TagId tag) const;
    /// Whether that quality is due to the age of its reading.
    bool is_too_old(TagId tag) const;
    /// Why it is in its limit state: "81.5 °C against a limit of 80".
    std::string limit_cause(TagId tag) const;
    /// The present numbers of its limits.
    Thresholds thresholds(TagId tag) const;
    /// What each step made of the tag's latest reading.
    std::vector<StepNote> explain(TagId tag) const;

    /// Gives out the next `seq`, for a sink that sends a sample anew.
    std::uint64_t take_seq();
    /// Gives the next `seq` to the tag's latest sample, for the same.
    void renumber(TagId tag);
    std::uint64_t next_seq() const;

private:
    struct State;

    std::unique_ptr<State> state_;
    Evidence* evidence_;  ///< points at `State::evidence`, so that `confirm` can be inline
};

}  // namespace pollgate
