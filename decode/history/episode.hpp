// What the history is made of: stretches of time in which something was not as it should be.
#pragma once

#include <map>
#include <vector>

#include "decode/base/json.hpp"
#include "decode/model/quality.hpp"

namespace pollgate::history {

enum class EpisodeKind : std::uint8_t { daemon, broker, device, tag, alarm, loss };

constexpr auto spellings(EpisodeKind) {
    using enum EpisodeKind;
    return std::to_array<Spelling<EpisodeKind>>(
        {{daemon, "daemon"}, {broker, "broker"}, {device, "device"}, {tag, "tag"}, {alarm, "alarm"}, {loss, "loss"}});
}

/// The worst that an episode has seen.
struct Trouble {
    Quality worst = Quality::bad;  ///< for an alarm, the quality of its tag
    std::string state;             ///< "hard_error", "bad sensor_failure", or an alarm's type
    std::string cause;

    bool operator==(const Trouble&) const = default;
};

struct Episode {
    EpisodeKind kind = EpisodeKind::tag;
    std::string name;  ///< a device, a tag's full name, "broker", "daemon", or what was lost
    WallTime start;
    std::optional<WallTime> end;
    Trouble trouble;
    std::uint64_t count = 1;  ///< how often it went wrong; above 1 for one that flapped
    Duration good_time{};     ///< the time between those
    bool cut_short = false;   ///< it ended because the daemon did

    Duration duration(WallTime now) const;
    bool operator==(const Episode&) const = default;
};

using EpisodeId = std::uint64_t;

/// The latest form of each episode that changed. An empty one has been folded into another.
using Revisions = std::map<EpisodeId, std::optional<Episode>>;

/// All that is known of the past.
struct Record {
    WallTime from;   ///< it is complete from then on
    WallTime alive;  ///< when the daemon was last known to run
    bool stopped = false;
    std::map<std::string, WallTime> devices;  ///< since when each has been configured
    std::map<EpisodeId, Episode> episodes;
    std::uint64_t damaged_lines = 0;  ///< of the text that it was read from

    void apply(const Revisions& revisions);
    EpisodeId next_id() const { return episodes.empty() ? 1 : episodes.rbegin()->first + 1; }

    /// Ends what lasted when the daemon ended, and adds the time since then: up to `restart`, if there has been one.
    Revisions downtime(std::optional<WallTime> restart) const;
};

void append_episode(std::string& out, const Episode& episode, WallTime now);

}  // namespace pollgate::history
