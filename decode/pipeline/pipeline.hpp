// One tag's way through the ten steps. Steps 1 to 6 run as a reading arrives. Steps 7 to 10 run when the scan is
// complete, since a limit may be another tag of the same scan.
#pragma once

#include "decode/pipeline/alarms.hpp"
#include "decode/pipeline/default_value.hpp"
#include "decode/pipeline/limits.hpp"
#include "decode/pipeline/total.hpp"

namespace pollgate {

struct TagState {
    PipelineState pipeline;
    Limit limit = Limit::none;
    bool transient = false;
    bool write_failed = false;
    bool unacked_value = false;
    bool clock_unset = false;
    Published published;
    Instant published_at;

    Lazy<Override> operator_override;
    Lazy<Alarms> alarms;
    Lazy<Totalizer> total;
    Lazy<Value> last_output;  ///< for `ack_changes`: the last one that was not null
};

/// As in D2000, a write suspends the limits of an AO or a CO, but not those of a TOR.
inline bool checks_limits(const TagState& tag, const Rules& rules) {
    return !tag.transient || rules.kind == Kind::interval;
}

/// Steps 1 to 3.
QualifiedValue qualify(const Reading& reading, const Rules& rules);

/// Steps 1 to 6. False if the reading was dropped.
bool take_reading(PipelineState& pipeline, const Rules& rules, Reading&& reading, Moment now);

/// Steps 4 to 6, where a computed tag or a total enters. The result's value is a double.
bool take_result(PipelineState& pipeline, const Rules& rules, QualifiedValue result, Moment now);

/// The end of step 6, which needs the limits: lets a held value pass if it gives another limit state than the current
/// one. True if it did. The tag must have limits.
bool pass_for_limits(TagState& tag, const Rules& rules, const Thresholds& thresholds);

struct Evaluation {
    Sample sample;
    bool differs = false;  ///< the sample differs from the last one published
    bool to_save = false;
};

/// Steps 7 to 10.
Evaluation evaluate_sample(TagState& tag, const Rules& rules, const Thresholds& thresholds, Instant now);

/// When the tag must be evaluated again even if nothing happens, or `never`.
Instant tag_due(const TagState& tag, const Rules& rules);

/// Whether a reading equal to the one before can change anything.
bool depends_on_time(const Rules& rules);

}  // namespace pollgate
