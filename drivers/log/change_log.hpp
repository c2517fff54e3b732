// Writes a line for each change of a device's state, and of a tag's quality, limit or alarm.
#pragma once

#include <map>
#include <span>

#include "decode/engine/engine.hpp"
#include "drivers/log/flapping_log.hpp"

namespace pollgate::log {

class ChangeLog final : public Sink {
public:
    ChangeLog(Loop& loop, const Engine& engine);

    /// Whether each sample is a line too.
    void show_values(bool on) { values_ = on; }

    /// Writes the pending summaries of flapping tags and devices.
    void close() { flapping_.close(); }

    void deliver(const Changes& changes) override;
    void reloaded(const Reload& reload) override;

private:
    /// The state of a tag that the log last reported. An outage of its device leaves this alone, so a tag that comes
    /// back as it was needs no line.
    struct Logged {
        Code code = Code::good;
        Limit limit = Limit::none;
        bool too_old = false;  ///< a line for several tags has since said that its reading is too old
        Instant not_good_since = never;
        Instant beyond_since = never;
        Instant alarm_since = never;
    };

    /// How long each trouble lasted that a change has ended.
    struct Ended {
        std::optional<Duration> quality;
        std::optional<Duration> limit;
        std::optional<Duration> alarm;
    };

    static std::optional<Duration> follow(Instant& since, bool holds, Instant now);
    std::optional<Duration> follow_device(const std::string& name, const DeviceStatus& status, Instant now);
    Ended follow_tag(TagId tag, bool moved, Instant now);
    std::string cause_of_change(TagId tag, bool recoded, bool alarmed) const;

    void device_changed(const DeviceChange& change, Instant now);
    bool log_device_wide_change(std::span<const TagChange> changes, Instant now);
    bool is_about_age(const TagChange& change) const;
    void ages_changed(std::span<const TagChange> changes, Instant now);
    void tag_changed(const TagChange& change, Instant now);

    const Engine& engine_;
    bool values_ = false;
    std::vector<Logged> logged_;
    /// By the device's name, so that an outage keeps its start over a reload that changes the device.
    std::map<std::string, Instant> failing_since_;
    Instant latest_;  ///< the time of the latest changes
    FlappingLog flapping_;
};

}  // namespace pollgate::log
