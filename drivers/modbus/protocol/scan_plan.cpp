// What a scan's plan has beyond its blocks: their order, their gaps, and the other lengths that they may have.
#include <algorithm>
#include <deque>
#include <utility>

#include "decode/registers/reading.hpp"
#include "drivers/modbus/protocol/planner.hpp"

namespace pollgate::modbus {
namespace {

unsigned longest_count(const Block& block, const Packing& packing, const Holes& holes) {
    // One length for each reply that can be overdue, and one for a neighbour.
    constexpr unsigned most_steps = 5;
    const Span& span = block.span;
    const unsigned spare = packing.merge ? widest_gap(span.table, packing, holes) : 0;
    const unsigned end =
        std::min({span.end() + std::min(spare, most_steps * block.lengths.step),
                  span.first + unsigned{holds_bits(span.table) ? packing.max_bits : packing.max_registers},
                  holes.possible_end(span.table, span.first), holes.next_cut(span.table, span.first)});
    return std::max(end, span.end()) - span.first;
}

/// For each block, how many tags have a place in it.
std::vector<unsigned> tag_counts(const Plan& plan) {
    std::vector<unsigned> counts(plan.blocks.size());
    for (std::size_t tag = 0; tag + 1 < plan.tag_starts.size(); ++tag) {
        const auto places = plan.places_of(tag);
        for (auto place = places.begin(); place != places.end(); ++place) {
            if (std::ranges::find(places, place->block, &Place::block) == place) ++counts[place->block];
        }
    }
    return counts;
}

void describe_blocks(Plan& plan, const DeviceSpec& device, const Holes& holes) {
    std::vector<std::vector<bool>> needed;
    needed.reserve(plan.blocks.size());
    for (const Block& block : plan.blocks) needed.emplace_back(block.span.count);
    for (const Place& place : plan.places) {
        Block& block = plan.blocks[place.block];
        std::fill_n(needed[place.block].begin() + place.offset, place.count, true);
        if (place.offset == 0) block.lengths.first_value = std::max(block.lengths.first_value, place.count);
        // A device whose values take two registers may refuse half of one.
        if (place.offset + place.count == block.span.count && place.count > 1) block.lengths.step = 2;
    }
    const std::vector<unsigned> tags = tag_counts(plan);
    for (std::size_t i = 0; i < plan.blocks.size(); ++i) {
        Block& block = plan.blocks[i];
        const auto run =
            static_cast<std::uint16_t>(std::find(needed[i].rbegin(), needed[i].rend(), false) - needed[i].rbegin());
        // Bits are left alone, since some relay boards give the same byte for any address.
        if (holds_bits(block.span.table)) {
            block.lengths.step = 8;
        } else if (run < block.span.count && tags[i] > 1) {
            block.last_run = Span{block.span.table, static_cast<std::uint16_t>(block.span.end() - run), run};
        }
        block.lengths.longest = static_cast<std::uint16_t>(longest_count(block, device.packing, holes));
    }
}

/// A block that has the shape of the one before it waits until another has gone between.
std::vector<std::uint32_t> order_of(const Plan& plan, bool alternates) {
    std::vector<std::uint32_t> order;
    for (std::uint32_t i = 0; i < plan.blocks.size(); ++i) {
        if (plan.blocks[i].holds_guard) order.push_back(i);
    }
    const auto shape = [&plan](std::uint32_t i) { return head_of_reply(read_request(plan.blocks[i].span)).bytes; };
    std::deque<std::uint32_t> waiting;
    for (std::uint32_t i = 0; i < plan.blocks.size(); ++i) {
        if (plan.blocks[i].holds_guard) continue;
        if (alternates && !order.empty() && shape(i) == shape(order.back())) {
            waiting.push_back(i);
            continue;
        }
        order.push_back(i);
        if (waiting.empty()) continue;
        order.push_back(waiting.front());
        waiting.pop_front();
    }
    order.insert(order.end(), waiting.begin(), waiting.end());
    return order;
}

Guards guards_among(std::span<const TagId> tags, const Plant& plant, const DeviceSpec& device) {
    Guards guards;
    for (std::size_t i = 0; i < tags.size(); ++i) {
        if (plant.tags[tags[i]].rules->guard) guards.indexes.push_back(i);
    }
    for (TagId tag = device.first_tag; !guards.indexes.empty() && tag < device.end_tag; ++tag) {
        if (!is_read(plant.tags[tag]) || std::ranges::binary_search(tags, tag)) continue;
        for (const Span& span : spans_of(plant.tags[tag])) guards.spared.insert(span);
    }
    return guards;
}

}  // namespace

Plan plan_scan(const Plant& plant, std::span<const TagId> tags, const Holes& holes) {
    const DeviceSpec& device = plant.devices[plant.tags[tags.front()].device];
    const Guards guards = guards_among(tags, plant, device);
    Plan plan = plan_requests(needs_of(plant, tags), device.packing, holes, guards);
    describe_blocks(plan, device, holes);
    for (const std::size_t guard : guards.indexes) {
        for (const Place& place : plan.places_of(guard)) plan.blocks[place.block].holds_guard = true;
    }
    const auto order = order_of(plan, !has_transaction_ids(device.access.url, device.access));
    const std::vector<Block> by_address = std::exchange(plan.blocks, {});
    std::vector<std::uint32_t> moved_to(by_address.size());
    for (const std::uint32_t i : order) {
        moved_to[i] = static_cast<std::uint32_t>(plan.blocks.size());
        plan.blocks.push_back(by_address[i]);
    }
    for (Place& place : plan.places) place.block = moved_to[place.block];
    return plan;
}

}  // namespace pollgate::modbus
