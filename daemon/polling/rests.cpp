#include "daemon/polling/rests.hpp"

#include <algorithm>
#include <utility>

namespace pollgate {

void Rests::begin(const Span& span, modbus::ReplyAction outcome, Instant now, Instant earliest) {
    // Short at first, for a PLC that refuses while it starts up.
    constexpr Duration first_rest = 5s;
    constexpr Duration longest_rest = 25s;
    Rest& rest = rests_[span];
    if (std::exchange(rest.outcome, outcome) != outcome) rest.since = now;
    rest.length = std::clamp(2 * rest.length, first_rest, longest_rest);
    rest.until = std::max(now + rest.length, earliest);
}

const Rests::Rest* Rests::find(const Span& span) const {
    const auto found = rests_.find(span);
    return found == rests_.end() ? nullptr : &found->second;
}

bool Rests::is_left_out(const Span& span) const {
    const Rest* rest = find(span);
    return rest != nullptr && (rest->outcome == silence || code_of(rest->outcome) == Code::config_error);
}

/// Those that have waited longest come first, since a silence ends a trial.
std::vector<Span> Rests::due(Instant now) const {
    std::vector<Span> spans;
    for (const auto& [span, rest] : rests_) {
        if (rest.until <= now) spans.push_back(span);
    }
    std::ranges::stable_sort(spans, {}, [this](const Span& span) { return rests_.at(span).until; });
    return spans;
}

Instant Rests::next_due() const {
    Instant due = never;
    for (const auto& [span, rest] : rests_) due = std::min(due, rest.until);
    return due;
}

}  // namespace pollgate
