#include "drivers/modbus/protocol/planner.hpp"

#include <algorithm>
#include <utility>

#include "decode/registers/reading.hpp"

namespace pollgate::modbus {
namespace {

Span span_between(Table table, unsigned first, unsigned end) {
    return {table, static_cast<std::uint16_t>(first), static_cast<std::uint16_t>(end - first)};
}

unsigned longest_request(Table table, const Packing& packing) {
    return holds_bits(table) ? packing.max_bits : packing.max_registers;
}

class Planner {
public:
    Planner(const Packing& packing, const Holes& holes) : packing_(packing), holes_(holes) {}

    Plan plan(const Needs& needs, const Guards& guards) {
        for (const auto& spans : needs) add_tag(spans);
        for (const std::size_t guard : guards.indexes) guards_.insert(wanted_[plan_.tag_starts[guard]].piece);
        spared_ = guards.spared;
        plan_.tag_starts.push_back(static_cast<std::uint32_t>(wanted_.size()));
        for (const Span& guard : guards_) {
            for (const auto piece = pieces_.find(guard); !piece->second;) add_block(first_around(piece));
        }
        for (auto piece = pieces_.begin(); piece != pieces_.end(); ++piece) {
            if (!piece->second) add_block(piece);
        }
        plan_.places.reserve(wanted_.size());
        for (const auto& [span, piece] : wanted_) {
            const std::uint32_t block = *pieces_.at(piece);
            const auto offset = static_cast<std::uint16_t>(span.first - plan_.blocks[block].span.first);
            plan_.places.push_back({block, offset, span.count});
        }
        return std::move(plan_);
    }

private:
    /// A piece is a span that no request may split. It maps to its block, once it has one.
    using Pieces = std::map<Span, std::optional<std::uint32_t>>;
    using Piece = Pieces::iterator;

    struct Wanted {
        Span span;
        Span piece;
    };

    unsigned longest_end(Table table, unsigned first) const { return first + longest_request(table, packing_); }

    /// Whether a write-only register lies in a gap, which is from `first` up to, but without, `end`.
    bool hides_write_only(Table table, unsigned first, unsigned end) const {
        return first < end &&
               std::ranges::any_of(
                   packing_.write_only,
                   [&](const Span& span) { return span.table == table && span.first < end && first < span.end(); });
    }

    /// One span over both, if a request may cover it.
    std::optional<Span> joined(const Span& a, const Span& b, const Holes& holes) const {
        const std::uint16_t first = std::min(a.first, b.first);
        const unsigned end = std::max(a.end(), b.end());
        if (a.table != b.table || end > std::min(longest_end(a.table, first), holes.possible_end(a.table, first))) {
            return std::nullopt;
        }
        const unsigned gap_first = std::min(a.end(), b.end());
        const unsigned gap_end = std::max(a.first, b.first);
        if ((holes_.avoids_gaps && gap_first < gap_end) || hides_write_only(a.table, gap_first, gap_end)) {
            return std::nullopt;
        }
        return span_between(a.table, first, end);
    }

    void add_tag(const std::vector<Span>& spans) {
        const std::size_t start = wanted_.size();
        plan_.tag_starts.push_back(static_cast<std::uint32_t>(start));
        Span together = spans.front();
        Span undivided = together;
        for (const Span& span : spans) {
            together = joined(together, span, holes_).value_or(together);
            undivided = joined(undivided, span, {}).value_or(undivided);
        }
        if (undivided != together) plan_.parted.push_back(undivided);
        for (const Span& span : spans) {
            wanted_.push_back({span, joined(together, span, holes_) == together ? together : span});
            pieces_.try_emplace(wanted_.back().piece);
        }
    }

    /// Whether any request, even a guard's, may cover a gap, which is from `first` up to, but without, `end`.
    bool may_bridge(Table table, unsigned first, unsigned end) const {
        if (hides_write_only(table, first, end)) return false;
        const unsigned gap = widest_gap(table, packing_, holes_);
        if (end <= first + gap) return true;
        const Span wide = span_between(table, first, end);
        const auto next = spared_.lower_bound(span_between(table, first, first));
        return gap > 0 && (next == spared_.end() || !next->overlaps(wide)) &&
               (next == spared_.begin() || !std::prev(next)->overlaps(wide));
    }

    /// Where a request starts that takes in the free pieces around a guard, the nearest first.
    Piece first_around(Piece guard) {
        const Table table = guard->first.table;
        Piece first = guard;
        auto next = std::next(guard);
        unsigned end = guard->first.end();
        const auto joins = [&](Piece piece) {
            const Span& span = piece->first;
            const unsigned gap_first = std::min(end, span.end());
            const unsigned gap_end = std::max(first->first.first, span.first);
            return packing_.merge && span.table == table && !piece->second &&
                   std::max(end, span.end()) <= longest_end(table, std::min(first->first.first, span.first)) &&
                   may_bridge(table, gap_first, gap_end);
        };
        while (true) {
            const bool below = first != pieces_.begin() && joins(std::prev(first));
            const bool above = next != pieces_.end() && joins(next);
            if (!below && !above) return first;
            const int middle = guard->first.first;
            if (above && (!below || next->first.first - middle < middle - std::prev(first)->first.first)) {
                end = std::max(end, next++->first.end());
            } else {
                --first;
            }
        }
    }

    /// `first`, and the free pieces after it that can share a request which ends by `limit`.
    std::vector<Piece> gather(Piece first, unsigned limit) {
        if (!guards_.empty()) {
            auto members = gather(first, limit, limit);
            if (std::ranges::any_of(members, [this](Piece each) { return guards_.contains(each->first); }))
                return members;
        }
        return gather(first, limit, widest_gap(first->first.table, packing_, holes_));
    }

    std::vector<Piece> gather(Piece first, unsigned limit, unsigned gap) {
        const Table table = first->first.table;
        std::vector<Piece> members{first};
        unsigned end = first->first.end();
        if (!packing_.merge || end > limit) return members;
        const unsigned starts_before = std::min(limit, holes_.next_cut(table, first->first.first));
        for (auto piece = std::next(first); piece != pieces_.end(); ++piece) {
            const Span& span = piece->first;
            if (span.table != table || span.first > end + gap || span.first >= starts_before) break;
            if (!may_bridge(table, end, span.first)) break;
            if (piece->second || span.end() > limit) continue;
            members.push_back(piece);
            end = std::max(end, span.end());
        }
        return members;
    }

    /// Halfway from what is known to work to the end of `members`, if there is room to halve.
    std::optional<unsigned> trial_end(const std::vector<Piece>& members) const {
        const Span& first = members.front()->first;
        const unsigned proven = std::max(holes_.proven_end(first.table, first.first), first.end() - 1);
        std::set<unsigned> ends;
        for (const Piece& member : members) {
            if (member->first.end() > proven) ends.insert(member->first.end());
        }
        if (ends.size() < 2) return std::nullopt;
        return *std::next(ends.begin(), static_cast<std::ptrdiff_t>(ends.size() - 1) / 2);
    }

    static Span cover(const std::vector<Piece>& members) {
        unsigned end = 0;
        for (const Piece& member : members) end = std::max(end, member->first.end());
        return span_between(members.front()->first.table, members.front()->first.first, end);
    }

    void add_block(Piece first) {
        const Span& start = first->first;
        Block block{.refused = holes_.was_refused(start)};
        auto members = gather(first, longest_end(start.table, start.first));
        const unsigned possible = holes_.possible_end(start.table, start.first);
        if (cover(members).end() > possible) {
            members = gather(first, possible);
            if (const auto halfway = trial_end(members)) {
                auto fewer = gather(first, *halfway);
                // Overlapping pieces can make it fall back to what is proven, which would teach nothing.
                block.trial = cover(fewer).end() > holes_.proven_end(start.table, start.first);
                if (block.trial) members = std::move(fewer);
            }
        }
        block.span = cover(members);
        for (const Piece& member : std::span(members).subspan(members.size() / 2)) {
            if (!block.middle && member->first.first > start.first) block.middle = member->first.first;
        }
        for (const Piece& member : members) member->second = static_cast<std::uint32_t>(plan_.blocks.size());
        plan_.blocks.push_back(block);
    }

    const Packing& packing_;
    const Holes& holes_;
    std::vector<Wanted> wanted_;
    Pieces pieces_;
    std::set<Span> guards_;  ///< the pieces that hold one
    std::set<Span> spared_;
    Plan plan_;
};

/// Whether one request may read the guard together with one of these spans.
bool fits_with(const Span& guard, const std::set<Span>& spans, const Packing& packing) {
    const auto fits = [&](const Span& other) {
        const unsigned count = std::max(guard.end(), other.end()) - std::min(guard.first, other.first);
        return other.table == guard.table && count <= longest_request(guard.table, packing);
    };
    const auto next = spans.lower_bound(guard);
    return (next != spans.end() && fits(*next)) || (next != spans.begin() && fits(*std::prev(next)));
}

}  // namespace

void Plan::add_tag_of(const Plan& other, std::size_t tag) {
    if (tag_starts.empty()) tag_starts.push_back(0);
    for (Place place : other.places_of(tag)) {
        const Block& block = other.blocks[place.block];
        const auto known = std::ranges::find(blocks, block.span, &Block::span);
        place.block = static_cast<std::uint32_t>(known - blocks.begin());
        if (known == blocks.end()) blocks.push_back(block);
        places.push_back(place);
    }
    tag_starts.push_back(static_cast<std::uint32_t>(places.size()));
}

Needs needs_of(const Plant& plant, std::span<const TagId> tags) {
    Needs needs;
    needs.reserve(tags.size());
    for (const TagId tag : tags) needs.push_back(spans_of(plant.tags[tag]));
    return needs;
}

std::map<Duration, std::vector<TagId>> tags_by_period(const Plant& plant, DeviceId device) {
    std::map<Duration, std::vector<TagId>> groups;
    std::vector<TagId> guards;
    for (TagId tag = plant.devices[device].first_tag; tag < plant.devices[device].end_tag; ++tag) {
        if (is_read(plant.tags[tag])) groups[plant.tags[tag].poll].push_back(tag);
        if (plant.tags[tag].rules->guard) guards.push_back(tag);
    }
    const Packing& packing = plant.devices[device].packing;
    if (guards.empty() || !packing.merge || packing.max_gap == 0) return groups;
    for (auto& [period, tags] : groups) {
        std::set<Span> spans;
        for (const TagId tag : tags) {
            if (!plant.tags[tag].rules->guard) spans.insert(spans_of(plant.tags[tag]).front());
        }
        for (const TagId guard : guards) {
            const TagSpec& spec = plant.tags[guard];
            if (spec.poll != period && fits_with(spans_of(spec).front(), spans, packing)) tags.push_back(guard);
        }
        std::ranges::sort(tags);
    }
    return groups;
}

Plan plan_requests(const Needs& needs, const Packing& packing, const Holes& holes, const Guards& guards) {
    return Planner(packing, holes).plan(needs, guards);
}

unsigned widest_gap(Table table, const Packing& packing, const Holes& holes) {
    constexpr unsigned bits_per_register = 16;
    return holes.avoids_gaps ? 0 : packing.max_gap * (holds_bits(table) ? bits_per_register : 1);
}

}  // namespace pollgate::modbus
