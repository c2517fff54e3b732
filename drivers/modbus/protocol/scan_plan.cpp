// What a scan's plan has beyond its blocks: their order, their gaps, and the other lengths that they may have.
#include <algorithm>
#include <deque>
#include <utility>

#include "decode/registers/reading.hpp"
#include "drivers/modbus/protocol/planner.hpp"

namespace pollgate::modbus {
namespace {

/// All that the device's tags read or must not read, of any period, in order.
std::vector<Span> spans_in_use(const Plant& plant, const DeviceSpec& device) {
    std::vector<Span> spans = device.packing.write_only;
    for (TagId tag = device.first_tag; tag < device.end_tag; ++tag) {
        if (is_read(plant.tags[tag])) std::ranges::copy(spans_of(plant.tags[tag]), std::back_inserter(spans));
    }
    std::ranges::sort(spans);
    return spans;
}

/// A longer read stops short of other tags' addresses, since those may clear when they are read.
unsigned longest_count(const Block& block, const std::vector<Span>& in_use, const Packing& packing, const Holes& holes) {
    // One length for each reply that can be overdue, and one for a neighbour.
    constexpr unsigned most_steps = 5;
    constexpr unsigned longest_value = 125;
    const Span& span = block.span;
    const unsigned spare = packing.merge ? widest_gap(span.table, packing, holes) : 0;
    unsigned end = std::min({span.end() + std::min(spare, most_steps * block.lengths.step),
                             span.first + unsigned{holds_bits(span.table) ? packing.max_bits : packing.max_registers},
                             holes.possible_end(span.table, span.first), holes.next_cut(span.table, span.first)});
    const Span from{span.table, static_cast<std::uint16_t>(std::max(span.end(), longest_value) - longest_value)};
    for (auto other = std::ranges::lower_bound(in_use, from);
         other != in_use.end() && other->table == span.table && other->first < end; ++other) {
        if (other->end() > span.end()) end = std::max<unsigned>(other->first, span.end());
    }
    return std::max(end, span.end()) - span.first;
}

void describe_blocks(Plan& plan, const Plant& plant, const DeviceSpec& device, const Holes& holes) {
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
    const std::vector<Span> in_use = spans_in_use(plant, device);
    for (std::size_t i = 0; i < plan.blocks.size(); ++i) {
        Block& block = plan.blocks[i];
        const auto run = static_cast<std::uint16_t>(std::find(needed[i].rbegin(), needed[i].rend(), false) - needed[i].rbegin());
        // Bits are left alone, since some relay boards give the same byte for any address.
        if (holds_bits(block.span.table)) {
            block.lengths.step = 8;
        } else if (run < block.span.count) {
            block.last_run = Span{block.span.table, static_cast<std::uint16_t>(block.span.end() - run), run};
        }
        block.lengths.longest = static_cast<std::uint16_t>(longest_count(block, in_use, device.packing, holes));
    }
}

/// A block that has the shape of the one before it waits until another has gone between.
std::vector<std::uint32_t> order_of(const Plan& plan, const std::vector<bool>& holds_guard, bool alternates) {
    std::vector<std::uint32_t> order;
    for (std::uint32_t i = 0; i < plan.blocks.size(); ++i) {
        if (holds_guard[i]) order.push_back(i);
    }
    const auto shape = [&plan](std::uint32_t i) { return head_of_reply(read_request(plan.blocks[i].span)).bytes; };
    std::deque<std::uint32_t> waiting;
    for (std::uint32_t i = 0; i < plan.blocks.size(); ++i) {
        if (holds_guard[i]) continue;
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

}  // namespace

Plan plan_scan(const Plant& plant, std::span<const TagId> tags, const Holes& holes) {
    const DeviceSpec& device = plant.devices[plant.tags[tags.front()].device];
    Plan plan = plan_requests(needs_of(plant, tags), device.packing, holes);
    describe_blocks(plan, plant, device, holes);
    std::vector<bool> holds_guard(plan.blocks.size());
    for (std::size_t i = 0; i < tags.size(); ++i) {
        if (!plant.tags[tags[i]].rules->guard) continue;
        for (const Place& place : plan.places_of(i)) holds_guard[place.block] = true;
    }
    const auto order = order_of(plan, holds_guard, !has_transaction_ids(device.access.url, device.access));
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
