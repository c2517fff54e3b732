#include "decode/history/episode_tracker.hpp"

#include <span>
#include <utility>

namespace pollgate::history {
namespace {

/// A length is measured on the monotonic clock. If the wall clock was set meanwhile, its later reading is believed.
void follow_clock(Episode& episode, Instant began, Moment now) {
    const WallTime start = now.wall - std::chrono::round<std::chrono::milliseconds>(now.steady - began);
    if (std::chrono::abs(start - episode.start) > 1s) episode.start = start;
}

}  // namespace

void EpisodeTracker::worsen(Flap& flap, int severity, Trouble trouble) {
    if (severity <= flap.severity) return;
    flap.severity = severity;
    has_news_ = true;
    flap.episode.trouble = std::move(trouble);
}

void EpisodeTracker::fail(const Subject& subject, int severity, Trouble trouble, Moment now) {
    std::vector<Flap>& flaps = recent_[subject];
    if (!flaps.empty() && !flaps.back().episode.end) {
        if (severity <= flaps.back().severity) return;
        worsen(flaps.back(), severity, std::move(trouble));
    } else if (revisions_.size() >= most_waiting) {
        ++dropped_;
        return;
    } else {
        const bool goes_on = !flaps.empty() && !flaps.back().apart && now.steady - flaps.back().ended < calm &&
                             flaps.back().ended - flaps.back().failed < calm;
        if (!goes_on) flaps.clear();
        flaps.push_back({next_id_++,
                         {subject.first, subject.second, now.wall, {}, std::move(trouble)},
                         severity,
                         now.steady,
                         now.steady});
        has_news_ = has_news_ || flaps.front().episode.count == 1;
        if (flaps.size() >= fewest_flaps || flaps.front().episode.count > 1) fold(flaps);
    }
    revisions_[flaps.back().id] = flaps.back().episode;
}

void EpisodeTracker::begin_apart(const Subject& subject, Trouble trouble, Moment now) {
    recover(subject, now);
    recent_.erase(subject);
    fail(subject, 0, std::move(trouble), now);
    if (lasting(subject) != nullptr) recent_[subject].back().apart = true;
}

void EpisodeTracker::fold(std::vector<Flap>& flaps) {
    Flap& first = flaps.front();
    for (Flap& next : std::span(flaps).subspan(1)) {
        ++first.episode.count;
        first.episode.good_time += next.began - first.ended;
        first.failed = next.failed;
        first.ended = next.ended;
        worsen(first, next.severity, std::move(next.episode.trouble));
        // The newest has not been reported yet, so there is nothing to take back.
        if (&next != &flaps.back()) revisions_[next.id].reset();
    }
    first.episode.end.reset();
    flaps.resize(1);
}

void EpisodeTracker::recover(const Subject& subject, Moment now) {
    if (lasting(subject) == nullptr) return;
    Flap& flap = recent_[subject].back();
    follow_clock(flap.episode, flap.began, now);
    flap.episode.end = now.wall;
    flap.ended = now.steady;
    revisions_[flap.id] = flap.episode;
    has_news_ = has_news_ || flap.episode.count == 1;
}

void EpisodeTracker::happen(const Subject& subject, Trouble trouble, Moment now) {
    fail(subject, 0, trouble, now);
    if (lasting(subject) == nullptr) return;
    recent_[subject].back().episode.trouble = std::move(trouble);
    recover(subject, now);
}

const Trouble* EpisodeTracker::lasting(const Subject& subject) const {
    const auto found = recent_.find(subject);
    if (found == recent_.end() || found->second.empty() || found->second.back().episode.end) return nullptr;
    return &found->second.back().episode.trouble;
}

Revisions EpisodeTracker::take_revisions(Moment now) {
    std::erase_if(recent_, [now](const auto& entry) {
        const auto& flaps = entry.second;
        return flaps.empty() || (flaps.back().episode.end && now.steady - flaps.back().ended >= calm);
    });
    for (auto& [subject, flaps] : recent_) {
        Flap& flap = flaps.back();
        if (flap.episode.end) continue;
        const WallTime before = flap.episode.start;
        follow_clock(flap.episode, flap.began, now);
        if (flap.episode.start != before) revisions_[flap.id] = flap.episode;
    }
    has_news_ = false;
    return std::exchange(revisions_, {});
}

}  // namespace pollgate::history
