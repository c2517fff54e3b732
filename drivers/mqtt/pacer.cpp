#include "drivers/mqtt/pacer.hpp"

#include <algorithm>

namespace pollgate::mqtt {
namespace {

/// Messages are spread evenly over a little more than a second, so that a late timer may make up for the rest.
constexpr Duration longest_burst = 20ms, spread = 1s + longest_burst + 1ms;
/// One unanswered message says little about the rate, so a first slow-down goes no lower.
constexpr unsigned first_floor = 50;
/// A limit that has risen to this is lifted.
constexpr unsigned as_good_as_unlimited = 100'000;

}  // namespace

Instant Pacer::next_slot(Instant now) {
    for (; slowed_to_ != 0 && next_rise_ <= now; next_rise_ += calm_period()) {
        slowed_to_ += std::max(slowed_to_ / 5, 1U);
        if (slowed_to_ >= (max_rate_ != 0 ? max_rate_ : as_good_as_unlimited)) slowed_to_ = slow_downs_ = 0;
    }
    return rate() == 0 ? now : slot_;
}

unsigned Pacer::sent(Instant now) {
    if (rate() != 0) slot_ = std::max(slot_, now - longest_burst) + spread / rate();
    if (now >= second_began_ + 1s) {
        in_last_second_ = now < second_began_ + 2s ? in_this_second_ : 0;
        in_this_second_ = 0;
        second_began_ = now;
    }
    return std::max(in_last_second_, in_this_second_++);
}

void Pacer::slow_down(unsigned taken, Instant now) {
    const unsigned floor = slowed_to_ != 0 ? slowed_to_ / 2 : first_floor;
    const unsigned ceiling = (rate() != 0 ? rate() : as_good_as_unlimited) * 4 / 5;
    slowed_to_ = std::max(std::min(std::max(taken * 4 / 5, floor), ceiling), 1U);
    ++slow_downs_;
    next_rise_ = now + calm_period();
}

}  // namespace pollgate::mqtt
