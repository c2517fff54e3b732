#include <algorithm>
#include <charconv>
#include <set>
#include <utility>

#include "tests/simulation/bus.hpp"
#include "tests/simulation/checkers.hpp"
#include "tests/simulation/faults.hpp"
#include "tests/simulation/log_lines.hpp"
#include "tests/simulation/runs.hpp"

namespace pollgate::simulation {
namespace {

/// The text has the point's address, as in "hr:40", or a range with it, as in "hr:38..41".
bool names_point(std::string_view text, const Point& point) {
    const std::string table = fmt::format("{}:", name(point.table));
    const char* const end = text.data() + text.size();
    for (auto at = text.find(table); at != std::string_view::npos; at = text.find(table, at + 1)) {
        unsigned first = 0;
        const char* const rest = std::from_chars(text.data() + at + table.size(), end, first).ptr;
        unsigned last = first;
        if (std::string_view(rest, end).starts_with("..")) std::from_chars(rest + 2, end, last);
        if (first <= point.address && point.address <= last) return true;
    }
    return false;
}

}  // namespace

std::uint64_t run_counts(std::uint64_t seed) {
    Bus bus(seed, {1, 1, 3});
    bus.vary_units();
    for (const Bus::Tag& tag : bus.tags) {
        if (!bus.random.one_in(3)) continue;
        tag.point->clears = true;
        tag.point->step = bus.random.pick<Duration>({5ms, 700ms, 4s});
    }
    if (bus.random.one_in(2)) roughen(bus.line, bus.random, bus.random.pick({10U, 30U}));

    // No register gives the same count twice.
    std::set<std::pair<TagId, double>> unpublished;
    // Only such a reply can look like a copy on a faultless line.
    std::set<std::pair<TagId, double>> equal_to_last;
    std::map<std::uint8_t, Octets> last_replies;
    bus.line.on_reply = [&](const Frame& frame) {
        const bool repeats = std::exchange(last_replies[frame.answers.unit], frame.pdu) == frame.pdu;
        const auto read = span_read_by(frame.answers.request);
        for (TagId tag = 0; read && frame.pdu[0] < 0x80 && tag < bus.tags.size(); ++tag) {
            const auto& [unit, point, leads] = bus.tags[tag];
            if (!point->clears || unit->id != frame.answers.unit || !read->contains(point->span())) continue;
            const auto count = modbus::word_at(frame.pdu, 2U + 2U * (point->address - read->first));
            if (count != 0) unpublished.emplace(tag, count);
            if (repeats && !bus.line.has_ids()) equal_to_last.emplace(tag, count);
        }
    };
    bool all_answered = true;
    bus.line.on_request = [&](const Exchange& exchange) {
        all_answered = all_answered && exchange.fault == Injected::none && exchange.took < bus.line.timeout;
    };
    bus.world.on_sample = [&](TagId tag) { unpublished.erase({tag, as_double(bus.sample(tag).value).value_or(0)}); };
    bus.start(bus.random.pick<Duration>({200ms, 1s}), 1);
    bus.world.run_for(1min);
    stop_faults(bus.line);
    bus.line.on_reply = [](const Frame&) {};
    bus.world.run_for(15s);

    for (const auto& [tag, count] : unpublished) {
        const Point& point = *bus.tags[tag].point;
        const bool faultless = all_answered && !equal_to_last.contains({tag, count});
        if (!faultless && std::ranges::any_of(warnings(), [&](auto& text) { return names_point(text, point); }))
            continue;
        throw Violation(fmt::format("the count {} of {} was not published, {}", count, to_string(point.span()),
                                    faultless ? "on a faultless line" : "and no warning names its address"));
    }
    return bus.line.faults;
}

}  // namespace pollgate::simulation
