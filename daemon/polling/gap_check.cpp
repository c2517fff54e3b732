#include "daemon/polling/gap_check.hpp"

namespace pollgate {

GapCheck::GapCheck(const modbus::Block& block, const std::vector<std::uint16_t>& words)
    : block_(block.span), run_(*block.last_run) {
    add(words);
}

void GapCheck::add(const std::vector<std::uint16_t>& words) {
    readings_.emplace_back(words.end() - run_.count, words.end());
}

GapCheck::Verdict GapCheck::take(const modbus::Reply& reply) {
    if (reply.fault != modbus::Fault::none) return Verdict::unproven;
    add(reply.words);
    if (readings_[0] == readings_[1]) return Verdict::unproven;
    if (readings_.size() < 4) return Verdict::open;
    for (std::size_t i = 0; i < run_.count; ++i) {
        const bool is_steady = readings_[0][i] == readings_[2][i] && readings_[1][i] == readings_[3][i];
        if (is_steady && readings_[0][i] != readings_[1][i]) return Verdict::shifted;
    }
    return Verdict::unproven;
}

}  // namespace pollgate
