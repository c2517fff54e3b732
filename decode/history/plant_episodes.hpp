// Says which of the engine's changes begin, worsen and end an episode.
#pragma once

#include "decode/engine/engine.hpp"
#include "decode/history/episode_tracker.hpp"

namespace pollgate::history {

/// A register that is only written is never better than uncertain, and a tag that holds the value of
/// `write.on_connect` is `waiting` although it has a reading. Neither is any trouble.
inline bool is_as_good_as_it_gets(const Engine& engine, TagId tag) {
    const Code code = engine.published(tag).sample.code;
    const Rules& rules = *engine.plant().tags[tag].rules;
    if (code == Code::waiting) return engine.holds_secret(tag);
    return quality_of(code) >= (is_write_only(rules) ? Quality::uncertain : Quality::good);
}

/// A device that is not online has one episode, which stands for its tags.
void track_changes(EpisodeTracker& tracker, const Engine& engine, const Changes& changes);

/// Begins an episode for all that is wrong at present.
void track_present(EpisodeTracker& tracker, const Engine& engine, Moment now);

/// Ends the episodes of what a reload removed or replaced.
void track_reload(EpisodeTracker& tracker, const Reload& reload, Moment now);

}  // namespace pollgate::history
