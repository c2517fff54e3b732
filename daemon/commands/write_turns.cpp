#include "daemon/commands/write_turns.hpp"

#include <algorithm>

#include "daemon/polling/write_footprint.hpp"

namespace pollgate {

WriteTurns::Ticket WriteTurns::await(const Access& access, const Claim& claim, Task granted) {
    // The turns that are in sequence share one more line, as if they all wrote an address beyond the last.
    constexpr Place sequence{Table::coil, 0x10000};
    // NOLINTNEXTLINE(modernize-make-unique): that cannot build an aggregate whose members do not move
    Ticket turn(new Turn{*this, {claim.order != Order::first, ++arrivals_}, std::move(granted)});
    if (const auto& span = claim.registers; span && claim.order != Order::first) {
        for (unsigned at = span->first; at < span->end(); ++at) turn->places.emplace_back(span->table, at);
        if (claim.order == Order::in_sequence) turn->places.push_back(sequence);
    }
    for (const std::string& url : urls_of(access)) {
        Unit& unit = *turn->units.emplace_back(&units_[{url, access.unit_id}]);
        unit.all[turn->rank] = turn.get();
        if (turn->places.empty()) unit.alone[turn->rank] = turn.get();
        for (const Place& place : turn->places) unit.lines[place][turn->rank] = turn.get();
    }
    begin_if_due(*turn);
    return turn;
}

void WriteTurns::begin_if_due(Turn& turn) {
    const auto is_ahead_of = [&turn](const Line& line) { return line.empty() || turn.rank <= line.begin()->first; };
    const auto is_due_at = [&](const Unit* unit) {
        if (turn.places.empty()) return unit->held == 0 && is_ahead_of(unit->all);
        const auto heads = [&](const Place& place) { return is_ahead_of(unit->lines.at(place)); };
        return is_ahead_of(unit->alone) && std::ranges::all_of(turn.places, heads);
    };
    if (turn.held || !std::ranges::all_of(turn.units, is_due_at)) return;
    turn.held = true;
    for (Unit* unit : turn.units) ++unit->held;
    loop_.post(turn.callbacks.guard(std::move(turn.granted)));
}

void WriteTurns::end(const Turn& turn) {
    Line next;
    for (Unit* unit : turn.units) {
        unit->all.erase(turn.rank);
        unit->alone.erase(turn.rank);
        if (turn.held) --unit->held;
        for (const Place& place : turn.places) {
            Line& line = unit->lines.at(place);
            line.erase(turn.rank);
            if (!line.empty()) next.insert(*line.begin());
            if (line.empty()) unit->lines.erase(place);
        }
        // A turn that had the unit to itself held up all others as far as the next such turn.
        for (const auto& other : unit->all) {
            next.insert(other);
            if (!turn.places.empty() || other.second->places.empty()) break;
        }
    }
    for (const auto& [rank, other] : next) begin_if_due(*other);
}

}  // namespace pollgate
