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
        put_off,   ///< the device was busy or a reply was damaged, so the next scan has to check again
        shifted,   ///< a register is steady in each, and still differs
    };

    /// `words` are those of the long read.
    GapCheck(const modbus::Block& block, const std::vector<std::uint16_t>& words);

    const Span& block() const { return block_; }
    const Span& run() const { return run_; }
    const Span& next_read() const { return readings_.size() == 3 ? block_ : run_; }
    /// Takes the reply to `next_read`.
    Verdict take(const modbus::Reply& reply);

private:
    Verdict take_failure(const modbus::Reply& reply);
    void add(const std::vector<std::uint16_t>& words);

    Span block_;
    Span run_;
    unsigned failures_ = 0;
    std::vector<std::vector<std::uint16_t>> readings_;  ///< of the run: in the block, twice alone, in the block
};

}  // namespace pollgate
