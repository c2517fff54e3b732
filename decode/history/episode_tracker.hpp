// Turns "this is wrong now" and "this is right again" into episodes, and folds those of a flapping subject into one.
#pragma once

#include "decode/history/episode.hpp"

namespace pollgate::history {

class EpisodeTracker {
public:
    /// So many episodes in a row are flapping, if each is shorter than `calm` and follows the last within `calm`.
    static constexpr std::size_t fewest_flaps = 4;
    static constexpr Duration calm = 60s;
    /// The most revisions that wait to be taken. Beyond it, new episodes are dropped and counted.
    static constexpr std::size_t most_waiting = 200'000;

    using Subject = std::pair<EpisodeKind, std::string>;

    /// Begins an episode, or goes on with the one that lasts. That keeps its trouble unless the new one has a higher
    /// `severity`.
    void fail(const Subject& subject, int severity, Trouble trouble, Moment now);
    /// Begins an episode that is never folded with others.
    void begin_apart(const Subject& subject, Trouble trouble, Moment now);
    void recover(const Subject& subject, Moment now);
    /// An episode that ends as it begins. Those that are folded into one show the latest trouble.
    void happen(const Subject& subject, Trouble trouble, Moment now);

    /// The trouble of the subject's episode, if one lasts.
    const Trouble* lasting(const Subject& subject) const;

    /// For an episode that is made elsewhere.
    EpisodeId take_id() { return next_id_++; }

    bool has_revisions() const { return !revisions_.empty(); }
    /// Whether one of them tells more than that a flapping subject has flapped again.
    bool has_news() const { return has_news_; }
    /// Ids count from 0.
    Revisions take_revisions(Moment now);
    std::uint64_t dropped() const { return dropped_; }

private:
    struct Flap {
        EpisodeId id = 0;
        Episode episode;
        int severity = 0;
        Instant began;
        Instant failed;  ///< when it last went wrong
        Instant ended;
        bool apart = false;
    };

    void worsen(Flap& flap, int severity, Trouble trouble);
    void fold(std::vector<Flap>& flaps);

    /// Each subject's latest episode, and the short ones just before it.
    std::map<Subject, std::vector<Flap>> recent_;
    Revisions revisions_;
    bool has_news_ = false;
    EpisodeId next_id_ = 0;
    std::uint64_t dropped_ = 0;
};

}  // namespace pollgate::history
