// When the next message may go: within `max_rate`, and more slowly after a broker has left messages unanswered.
#pragma once

#include "decode/base/time.hpp"

namespace pollgate::mqtt {

class Pacer {
public:
    /// Messages a second. 0 is no limit.
    explicit Pacer(unsigned max_rate = 0) : max_rate_(max_rate) {}

    /// The limit in force, or 0 if there is none.
    unsigned rate() const { return slowed_to_ != 0 ? slowed_to_ : max_rate_; }
    /// The earliest time for the next message. No span of one second ever holds more than `rate` messages.
    Instant next_slot(Instant now);
    /// Records a message. Gives about how many went in the second before it.
    unsigned sent(Instant now);

    /// The broker took `taken` messages in a second, and ignored the next. The limit rises again by itself.
    void slow_down(unsigned taken, Instant now);
    /// How long a message may stay unanswered without a probe.
    Duration patience() const { return patience_; }
    /// The broker has confirmed nothing, so it may only be slow.
    void be_more_patient() { patience_ = std::min<Duration>(2 * patience_, 1min); }

private:
    /// A single mishap is soon forgotten. A real quota is tried less and less often, since each try costs a connection.
    Duration calm_period() const { return Duration(1s) * (1U << 2 * std::min(slow_downs_, 4U)); }

    unsigned max_rate_;
    unsigned slowed_to_ = 0;
    unsigned slow_downs_ = 0;
    Duration patience_ = 1s;
    Instant next_rise_;
    Instant slot_;
    Instant second_began_;
    unsigned in_this_second_ = 0;
    unsigned in_last_second_ = 0;
};

}  // namespace pollgate::mqtt
