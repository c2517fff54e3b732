// Packs what tags need into the fewest requests.
#pragma once

#include <map>
#include <set>
#include <span>
#include <vector>

#include "decode/model/plant.hpp"
#include "drivers/modbus/protocol/holes.hpp"
#include "drivers/modbus/protocol/pdu.hpp"

namespace pollgate::modbus {

/// One read request.
struct Block {
    Span span;
    bool refused = false;                 ///< a single value that the device has refused
    bool trial = false;                   ///< cut short in the search for a hole; if it is accepted, plan again
    std::optional<std::uint16_t> middle;  ///< where a cut would halve its values, if it has several

    // Set by `plan_scan`.
    std::optional<Span> last_run;  ///< the adjacent registers behind its last gap, if it has one
    Lengths lengths;
    bool holds_guard = false;
};

/// Where one of a tag's spans lies in the replies.
struct Place {
    std::uint32_t block = 0;
    std::uint16_t offset = 0;
    std::uint16_t count = 0;
};

struct Plan {
    std::vector<Block> blocks;
    std::vector<Place> places;              ///< of all tags, one after the other
    std::vector<std::uint32_t> tag_starts;  ///< into `places`, with one more for the end
    std::vector<Span> parted;               ///< refused requests that would join a value and its companions

    std::span<const Place> places_of(std::size_t tag) const {
        return {places.data() + tag_starts[tag], places.data() + tag_starts[tag + 1]};
    }
    /// Adds a tag of another plan, with those of its blocks that this one lacks.
    void add_tag_of(const Plan& other, std::size_t tag);
};

/// For each tag its value's span, and then those of the companions that should travel with it.
using Needs = std::vector<std::vector<Span>>;

Needs needs_of(const Plant& plant, std::span<const TagId> tags);

/// The device's tags that are read from it, by their period. Each period is planned and scanned on its own. A guard is
/// also in each other period that has a tag which fits in one request with it.
std::map<Duration, std::vector<TagId>> tags_by_period(const Plant& plant, DeviceId device);

/// A request with a guard bridges gaps of any width, but none beyond `max_gap` that holds one of `spared`.
struct Guards {
    std::vector<std::size_t> indexes;  ///< into the needs
    std::set<Span> spared;             ///< what other scans read, since a register may clear itself when it is read
};

/// Telling `holes` how each block fared and planning again finds the holes by bisection, and ends at the fewest
/// requests that work.
Plan plan_requests(const Needs& needs, const Packing& packing, const Holes& holes = {}, const Guards& guards = {});

/// How many registers or bits that no tag needs may be read in a row.
unsigned widest_gap(Table table, const Packing& packing, const Holes& holes);

/// The plan for these tags of one device. The requests that hold a guard come first. Without transaction ids, the
/// others are ordered so that neighbours differ in shape where they can.
Plan plan_scan(const Plant& plant, std::span<const TagId> tags, const Holes& holes = {});

}  // namespace pollgate::modbus
