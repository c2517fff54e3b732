// A plan as a batch of requests, and each tag's words in the replies.
#pragma once

#include "decode/engine/evidence.hpp"
#include "drivers/modbus/client/batch.hpp"
#include "drivers/modbus/protocol/planner.hpp"

namespace pollgate {

/// A companion that is not in its value's request is read both before and after the value. Tags are counted as in the
/// plan.
class PlannedReads {
public:
    PlannedReads(const Access& access, modbus::Plan plan);

    const modbus::Plan& plan() const { return plan_; }
    modbus::Batch& batch() { return batch_; }
    const modbus::Batch& batch() const { return batch_; }
    const modbus::Transaction& of_block(std::size_t block) const { return batch_.transactions[first_block_ + block]; }
    modbus::Transaction& of_block(std::size_t block) { return batch_.transactions[first_block_ + block]; }

    // Choosing what the batch asks for next.
    void choose_all(bool chosen);
    void choose_tag(std::size_t tag);
    void choose_block(std::size_t block);
    bool any_chosen() const;

    /// All the transactions that a tag needs.
    std::vector<const modbus::Transaction*> transactions_of(std::size_t tag) const;

    // For a tag whose transactions have all succeeded.

    /// Its companions were the same before and after its value.
    bool is_whole(std::size_t tag, const TagSpec& spec) const;
    /// Gives the words in the order of `spans_of`.
    std::vector<std::uint16_t> words_of(std::size_t tag) const;
    /// A reading is as old as the first of its requests, and has the time of its value's reply.
    ReadTime time_of(std::size_t tag) const;

private:
    /// The transaction that reads `block` on the other side of `value_block`.
    std::size_t second_reading(std::uint32_t block, std::uint32_t value_block) const;

    modbus::Plan plan_;
    modbus::Batch batch_;  ///< the blocks of `before_`, then all blocks, then those of `after_`
    std::vector<std::uint32_t> before_;
    std::vector<std::uint32_t> after_;
    std::size_t first_block_ = 0;
};

inline constexpr const char* companion_changed = "its scale factor, status or second contact changed while it was read";

}  // namespace pollgate
