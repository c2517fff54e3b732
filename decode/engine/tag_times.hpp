// Since when a tag has been as it is, and what it showed while it was last good.
#pragma once

#include "decode/model/sample.hpp"

namespace pollgate {

/// Each time means something only while its condition holds.
struct TagTimes {
    WallTime quality_since;  ///< since when it has not been plainly good
    WallTime limit_since;    ///< since when it has been beyond a limit
    WallTime alarm_since;    ///< since when it has had an alarm
    Value last_good;         ///< null if it has not been good since the start
    WallTime last_good_at;

    /// The clock was set.
    void shift(std::chrono::milliseconds step) {
        for (WallTime* time : {&quality_since, &limit_since, &alarm_since, &last_good_at}) *time += step;
    }

    /// Whether `note` would change anything. Most samples differ only in their value.
    static bool concern(const Published& before, const Sample& after) {
        if (before.seq == 0) return after.code != Code::good || after.limit != Limit::none || after.alarm;
        return (after.code != before.sample.code && after.code != Code::good) || after.limit != before.sample.limit ||
               after.alarm != before.sample.alarm;
    }

    /// `good_until` is the latest time at which the sample before is known to have held.
    void note(const Published& before, const Sample& after, WallTime good_until, WallTime now) {
        const Sample& old = before.sample;
        const bool trouble_goes_on = quality_of(old.code) != Quality::good && quality_of(after.code) != Quality::good;
        if (before.seq == 0 || (after.code != old.code && !trouble_goes_on)) quality_since = now;
        if (old.code == Code::good && after.code != Code::good) {
            last_good = old.value;
            last_good_at = good_until;
        }
        if (old.limit == Limit::none) limit_since = now;
        const bool raised_anew = old.alarm && !old.alarm->active && after.alarm && after.alarm->active;
        if (!old.alarm || raised_anew || before.seq == 0) alarm_since = now;
    }
};

}  // namespace pollgate
