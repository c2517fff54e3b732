// What a scan does for reads that are made outside its passes.
#include <algorithm>

#include "daemon/polling/scan.hpp"
#include "decode/registers/reading.hpp"

namespace pollgate {

using modbus::Place;

/// A request that rests, or has a gap that is not checked yet, will not do. The tag is then read alone.
modbus::Plan Scan::plan_for(TagId tag) const {
    const std::size_t index = index_of(tag);
    const auto places = plan().places_of(index);
    const auto is_unchecked = [this](const Place& place) { return has_unchecked_gap(place.block); };
    if (is_left_out(index) || std::ranges::any_of(places, is_unchecked)) {
        return modbus::plan_requests({spans_of(engine_.plant().tags[tag])}, device().packing, holes_);
    }
    modbus::Plan own;
    own.add_tag_of(plan(), index);
    return own;
}

Span Scan::span_at(const Place& place) const {
    const Span& block = plan().blocks[place.block].span;
    return {block.table, static_cast<std::uint16_t>(block.first + place.offset), place.count};
}

/// Those that lie wholly in the span.
std::vector<std::size_t> Scan::slots_within(const Span& span) const {
    const auto is_inside = [&](const Place& place) { return span.contains(span_at(place)); };
    std::vector<std::size_t> slots;
    for (std::size_t block = 0; block < plan().blocks.size(); ++block) {
        if (!plan().blocks[block].span.overlaps(span)) continue;
        for (const std::size_t i : slots_of_block_[block]) {
            if (std::ranges::all_of(plan().places_of(i), is_inside)) slots.push_back(i);
        }
    }
    return slots;
}

/// Those that a read of the span gives as their own request would, with the guards first.
std::vector<std::size_t> Scan::slots_in(const Span& span) const {
    const auto is_read_alike = [&](const Place& place) {
        const Span& block = plan().blocks[place.block].span;
        return block.first == span.first || block.contains(span);
    };
    std::vector<std::size_t> slots = slots_within(span);
    std::erase_if(slots, [&](std::size_t i) { return !std::ranges::all_of(plan().places_of(i), is_read_alike); });
    std::ranges::sort(slots, {}, [this](std::size_t i) { return std::pair(!slots_[i].is_guard, i); });
    return slots;
}

bool Scan::has_use_for(const Span& span) const {
    // A read from before the plan changed may hold tags of other requests too.
    const std::size_t inside = slots_within(span).size();
    return inside > 0 && inside == slots_in(span).size();
}

bool Scan::holds_unreported(const Span& span) const {
    return std::ranges::any_of(slots_in(span), [this](std::size_t i) {
        return (chosen_.empty() || chosen_[i]) && reads_.of_block(plan().places_of(i).front().block).succeeded();
    });
}

bool Scan::is_too_old(const Span& span, Duration age) const {
    const Duration beyond_grace = age - device().hard_error_after;
    const auto is_lost = [&](std::size_t i) { return beyond_grace >= engine_.max_age(slots_[i].tag); };
    return beyond_grace > 0s && std::ranges::any_of(slots_in(span), is_lost);
}

bool Scan::report_extra(const Span& span, const modbus::Reply& reply) {
    const std::vector<std::size_t> slots = slots_in(span);
    if (slots.empty()) return false;
    const std::size_t block = plan().places_of(slots.front()).front().block;
    const bool is_whole_block = span.contains(plan().blocks[block].span);
    if (is_whole_block && has_unchecked_gap(block)) return false;

    bool input_changed = false;
    bool all_taken = true;
    for (const std::size_t i : slots) {
        // A value that is shown now would go stale while its request rests.
        if (!is_whole_block && is_left_out(i)) return false;
        std::vector<std::uint16_t> own;
        for (const Place& place : plan().places_of(i)) {
            std::copy_n(reply.words.begin() + (span_at(place).first - span.first), place.count,
                        std::back_inserter(own));
        }
        input_changed = input_changed || (engine_.is_input(slots_[i].tag) && own != words(slots_[i].tag));
        // Of two replies to the tries of one request, either may be the older. A counter that stepped back would
        // count as reset, so it keeps the first.
        const Instant asked = engine_.plant().tags[slots_[i].tag].rules->counter ? reply.asked - 1ns : reply.asked;
        all_taken = take_words(i, own, {asked, reply.arrived}) && all_taken;
    }
    if (is_whole_block && all_taken) rests_.end(plan().blocks[block].span);
    // A computed tag must not mix these readings with those of another scan.
    waiting_inputs_.clear();
    for (std::size_t i = 0; input_changed && i < slots_.size(); ++i) {
        if (!engine_.is_input(slots_[i].tag) || std::ranges::find(slots, i) != slots.end()) continue;
        engine_.postpone(slots_[i].tag);
        waiting_inputs_.insert(i);
    }
    return all_taken;
}

void Scan::report_tag(TagId tag, std::span<const std::uint16_t> words, const ReadTime& when) {
    const std::size_t index = index_of(tag);
    take_words(index, words, when);
    for (const Place& place : plan().places_of(index)) rests_.end(plan().blocks[place.block].span);
}

/// The first value of each request, then the requests themselves, then the other values.
std::vector<Span> Scan::test_reads() const {
    std::vector<Span> firsts;
    std::vector<Span> wholes;
    for (const modbus::Block& block : plan().blocks) {
        const Rests::Rest* rest = rests_.find(block.span);
        if (rest != nullptr && rest->outcome == Rests::silence) continue;
        firsts.push_back({block.span.table, block.span.first, block.lengths.first_value});
        if (firsts.back() != block.span) wholes.push_back(block.span);
    }
    firsts.insert(firsts.end(), wholes.begin(), wholes.end());
    // Silent addresses lie together, so the values are taken from both ends.
    const auto& places = plan().places;
    for (std::size_t i = 0; i < places.size(); ++i) {
        const Place& place = places[i % 2 == 1 ? i / 2 : places.size() - 1 - i / 2];
        if (place.offset > 0) firsts.push_back(span_at(place));
    }
    return firsts;
}

}  // namespace pollgate
