#include "daemon/polling/planned_reads.hpp"

#include <algorithm>
#include <set>

#include "decode/registers/reading.hpp"

namespace pollgate {

using modbus::Place;
using modbus::Transaction;

PlannedReads::PlannedReads(const Access& access, modbus::Plan plan) : plan_(std::move(plan)), batch_{access} {
    std::set<std::uint32_t> before;
    std::set<std::uint32_t> after;
    for (std::size_t tag = 0; tag + 1 < plan_.tag_starts.size(); ++tag) {
        const auto places = plan_.places_of(tag);
        for (const Place& place : places) {
            if (place.block > places.front().block) before.insert(place.block);
            if (place.block < places.front().block) after.insert(place.block);
        }
    }
    before_.assign(before.begin(), before.end());
    after_.assign(after.begin(), after.end());
    first_block_ = before_.size();
    batch_.window = before_.empty() && after_.empty() ? access.max_in_flight : 1;

    const auto add = [this](const modbus::Block& block) {
        batch_.transactions.push_back({.request = modbus::read_request(block.span),
                                       .lengths = block.lengths,
                                       .may_span_hole = block.middle.has_value(),
                                       .holds_guard = block.holds_guard});
    };
    batch_.transactions.reserve(before_.size() + plan_.blocks.size() + after_.size());
    for (const auto block : before_) add(plan_.blocks[block]);
    for (const auto& block : plan_.blocks) add(block);
    for (const auto block : after_) add(plan_.blocks[block]);
}

std::size_t PlannedReads::second_reading(std::uint32_t block, std::uint32_t value_block) const {
    const auto rank = [block](const auto& blocks) {
        return static_cast<std::size_t>(std::ranges::lower_bound(blocks, block) - blocks.begin());
    };
    if (block == value_block) return first_block_ + block;
    return block > value_block ? rank(before_) : first_block_ + plan_.blocks.size() + rank(after_);
}

void PlannedReads::choose_all(bool chosen) {
    for (Transaction& transaction : batch_.transactions) {
        transaction.stage = chosen ? Transaction::Stage::waiting : Transaction::Stage::left_out;
    }
}

void PlannedReads::choose_tag(std::size_t tag) {
    const auto places = plan_.places_of(tag);
    for (const Place& place : places) {
        choose_block(place.block);
        batch_.transactions[second_reading(place.block, places.front().block)].stage = Transaction::Stage::waiting;
    }
}

void PlannedReads::choose_block(std::size_t block) {
    batch_.transactions[first_block_ + block].stage = Transaction::Stage::waiting;
}

bool PlannedReads::any_chosen() const {
    return std::ranges::find(batch_.transactions, Transaction::Stage::waiting, &Transaction::stage) !=
           batch_.transactions.end();
}

std::vector<const Transaction*> PlannedReads::transactions_of(std::size_t tag) const {
    std::vector<const Transaction*> transactions;
    const auto places = plan_.places_of(tag);
    for (const Place& place : places) {
        transactions.push_back(&of_block(place.block));
        transactions.push_back(&batch_.transactions[second_reading(place.block, places.front().block)]);
    }
    return transactions;
}

bool PlannedReads::is_whole(std::size_t tag, const TagSpec& spec) const {
    const auto places = plan_.places_of(tag);
    const std::uint32_t value_block = places.front().block;
    if (std::ranges::all_of(places, [&](const Place& place) { return place.block == value_block; })) return true;
    std::vector<std::uint16_t> second;
    for (const Place& place : places) {
        const auto first =
            batch_.transactions[second_reading(place.block, value_block)].reply.words.begin() + place.offset;
        second.insert(second.end(), first, first + place.count);
    }
    // Other bits of a companion's register may change without harm.
    const auto words = words_of(tag);
    return words == second || decode_reading(spec, words) == decode_reading(spec, second);
}

std::vector<std::uint16_t> PlannedReads::words_of(std::size_t tag) const {
    std::vector<std::uint16_t> words;
    for (const Place& place : plan_.places_of(tag)) {
        const auto first = of_block(place.block).reply.words.begin() + place.offset;
        words.insert(words.end(), first, first + place.count);
    }
    return words;
}

ReadTime PlannedReads::time_of(std::size_t tag) const {
    const auto places = plan_.places_of(tag);
    const std::uint32_t value_block = places.front().block;
    ReadTime when{never, of_block(value_block).reply.arrived};
    for (const Place& place : places) {
        const Transaction& second = batch_.transactions[second_reading(place.block, value_block)];
        when.asked = std::min({when.asked, of_block(place.block).reply.asked, second.reply.asked});
    }
    return when;
}

}  // namespace pollgate
