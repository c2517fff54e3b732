#include "tests/simulation/output_checkers.hpp"

#include <algorithm>

namespace pollgate::simulation {

void BitChecker::answered(unsigned bit, bool value, const CommandResult& result) {
    trace("the write of {} to bit {} is {} {}", value, bit, name(result.outcome), result.error);
    under_way_.erase(std::ranges::find(under_way_, std::pair(bit, value)));
    if (result.outcome == Outcome::ok && ((word_ >> bit & 1U) != 0) != value) {
        throw Violation(fmt::format("the write of {} to bit {} is ok, but the register holds {}", value, bit, word_));
    }
}

void BitChecker::carried_out(std::uint32_t word) {
    const std::uint32_t before = std::exchange(word_, word);
    for (unsigned bit = 0; bit < 16; ++bit) {
        const bool value = (word >> bit & 1U) != 0;
        if (((before ^ word) >> bit & 1U) == 0 || std::ranges::count(under_way_, std::pair(bit, value)) > 0) continue;
        throw Violation(fmt::format("bit {} became {}, which no write under way asked for", bit, value));
    }
}

std::uint32_t RepeatChecker::asked(std::uint16_t address) {
    sets_.push_back({address, last_asked_ = steady_now()});
    return static_cast<std::uint32_t>(sets_.size());
}

void RepeatChecker::answered(std::uint32_t value, const CommandResult& result) {
    trace("the write of {} is {} {}", value, name(result.outcome), result.error);
    Set& set = sets_.at(value - 1);
    set.answered = true;
    set.denied = result.outcome == Outcome::rejected || result.error.starts_with("not written");
    safe_writes_allowed_ = true;
    if (set.carried_out ? set.denied : result.outcome == Outcome::ok) {
        throw Violation(fmt::format("the result of {} is untrue: {} {}", value, name(result.outcome), result.error));
    }
}

void RepeatChecker::failsafe_asked() {
    commanded_ = safe_writes_allowed_ = true;
    sets_before_command_ = sets_.size();
    if (failsafe_.action != FailsafeAction::hold) oldest_allowed_ = sets_.size() + 1;
}

void RepeatChecker::started() {
    oldest_allowed_ = sets_.size() + 1;
    armed_ = steady_now();
    commanded_ = false;
    safe_writes_allowed_ = true;
}

void RepeatChecker::check_safe_write() {
    if (failsafe_.action != FailsafeAction::value) throw Violation("the safe value was written with another action");
    if (!commanded_ && steady_now() < armed_ + failsafe_.after) throw Violation("the safe value was written early");
    if (!std::exchange(safe_writes_allowed_, false) && !repeats_) throw Violation("the safe value was written twice");
    // A `set` that is waiting behind it may still follow.
    while (oldest_allowed_ <= sets_.size() && sets_[oldest_allowed_ - 1].carried_out) ++oldest_allowed_;
}

void RepeatChecker::carried_out(std::uint16_t address, std::uint32_t value) {
    ++count_;
    if (value == safe_value) return check_safe_write();
    const auto violation = [&](const char* what) {
        return Violation(fmt::format("the write of {} to hr:{} {}", value, address, what));
    };
    if (value == 0 || value > sets_.size()) throw violation("was never asked for");
    Set& set = sets_[value - 1];
    if (set.address != address) throw violation("was meant for another place");
    if (value < oldest_allowed_) throw violation("had been replaced");
    if (set.denied) throw violation("had been answered as not written");
    if ((set.answered || set.carried_out) && !repeats_) throw violation("was repeated");
    if (!set.answered && steady_now() > set.asked + Write::longest_wait) throw violation("went out too late");
    if (failsafe_.action != FailsafeAction::hold &&
        steady_now() > last_asked_ + failsafe_.after + Write::longest_wait) {
        throw violation("was repeated long after the fail-safe was due");
    }
    set.carried_out = true;
    oldest_allowed_ = value;
    armed_ = set.asked;
    if (value > sets_before_command_) commanded_ = false;
}

}  // namespace pollgate::simulation
