// Finds out whether a device leaves missing addresses out of a long read, so that the registers behind a gap move up.
#pragma once

#include <vector>

#include "drivers/modbus/protocol/planner.hpp"

namespace pollgate {

/// Reads a block's last run of adjacent values alone. If that differs from the long read, it reads both again.
class GapCheck {
public:
    enum class Verdict : std::uint8_t {
        open,
        unproven,  ///< the two agree, a value moves, or a read was refused
        shifted,   ///< a register is steady in each, and still differs
    };

    /// `words` are those of the long read.
    GapCheck(const modbus::Block& block, const std::vector<std::uint16_t>& words);

    const Span& block() const { return block_; }
    const Span& run() const { return run_; }
    const Span& next_read() const { return readings_.size() % 2 == 0 ? block_ : run_; }
    /// Takes the reply to `next_read`.
    Verdict take(const modbus::Reply& reply);
    /// Its reads have shown other words than the scan's own.
    bool has_unused_words() const { return readings_.size() > 2; }

private:
    void add(const std::vector<std::uint16_t>& words);

    Span block_;
    Span run_;
    std::vector<std::vector<std::uint16_t>> readings_;  ///< of the run: in the block, alone, in the block, alone
};

}  // namespace pollgate
