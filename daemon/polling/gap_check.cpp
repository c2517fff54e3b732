#include "daemon/polling/gap_check.hpp"

#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate {

GapCheck::GapCheck(const modbus::Block& block, const std::vector<std::uint16_t>& words)
    : block_(block.span), run_(*block.last_run) {
    add(words);
}

void GapCheck::add(const std::vector<std::uint16_t>& words) {
    readings_.emplace_back(words.end() - run_.count, words.end());
}

/// A fault that passes must not end the check as a refusal does.
GapCheck::Verdict GapCheck::take_failure(const modbus::Reply& reply) {
    using modbus::Fault;
    constexpr unsigned most_failures = 3;
    const modbus::ReplyAction action = action_for(reply);
    if (action == modbus::ReplyAction::split || reply.fault == Fault::timeout) return Verdict::unproven;
    if (action == modbus::ReplyAction::busy || reply.fault == Fault::damaged || reply.fault == Fault::unreachable) {
        return Verdict::put_off;
    }
    return ++failures_ < most_failures ? Verdict::open : Verdict::unproven;
}

GapCheck::Verdict GapCheck::take(const modbus::Reply& reply) {
    if (reply.fault != modbus::Fault::none) return take_failure(reply);
    add(reply.words);
    if (readings_[0] == readings_[1]) return Verdict::unproven;
    if (readings_.size() < 4) return Verdict::open;
    for (std::size_t i = 0; i < run_.count; ++i) {
        const bool is_steady = readings_[0][i] == readings_[3][i] && readings_[1][i] == readings_[2][i];
        if (is_steady && readings_[0][i] != readings_[1][i]) return Verdict::shifted;
    }
    return Verdict::unproven;
}

}  // namespace pollgate
