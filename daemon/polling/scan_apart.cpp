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
    modbus::Plan own{.tag_starts = {0, static_cast<std::uint32_t>(places.size())}};
    for (Place place : places) {
        const modbus::Block& block = plan().blocks[place.block];
        const auto known = std::ranges::find(own.blocks, block.span, &modbus::Block::span);
        place.block = static_cast<std::uint32_t>(known - own.blocks.begin());
        if (known == own.blocks.end()) own.blocks.push_back(block);
        own.places.push_back(place);
    }
    return own;
}

bool Scan::report_block(const Span& span, const modbus::Reply& reply) {
    const auto& blocks = plan().blocks;
    const auto found = std::ranges::find_if(
        blocks, [&span](const modbus::Block& each) { return each.span.first == span.first && span.contains(each.span); });
    const auto block = static_cast<std::size_t>(found - blocks.begin());
    if (found == blocks.end() || has_unchecked_gap(block)) return false;

    const auto lies_inside = [&](std::size_t i) {
        return std::ranges::all_of(plan().places_of(i), [block](const Place& place) { return place.block == block; });
    };
    bool input_changed = false;
    guards_first([&](std::size_t i) {
        if (!lies_inside(i)) return;
        std::vector<std::uint16_t> own;
        for (const Place& place : plan().places_of(i)) {
            std::copy_n(reply.words.begin() + place.offset, place.count, std::back_inserter(own));
        }
        input_changed = input_changed || (engine_.is_input(slots_[i].tag) && own != words(slots_[i].tag));
        take_words(i, own, {reply.asked, reply.arrived});
    });
    // Its tags show values now, which would go stale while the request rests.
    rests_.end(found->span);
    // A computed tag must not mix these readings with those of the last scan.
    for (std::size_t i = 0; input_changed && i < slots_.size(); ++i) {
        if (!engine_.is_input(slots_[i].tag) || lies_inside(i)) continue;
        engine_.postpone(slots_[i].tag);
        wanted_.insert(i);
    }
    return true;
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
        const Span& span = plan().blocks[place.block].span;
        if (place.offset > 0) firsts.push_back({span.table, static_cast<std::uint16_t>(span.first + place.offset), place.count});
    }
    return firsts;
}

}  // namespace pollgate
