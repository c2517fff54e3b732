#include "tests/simulation/assumptions.hpp"

#include <algorithm>

#include "tests/simulation/line.hpp"

namespace pollgate::simulation {
namespace {

/// The frame has the function and the length of a reply to the request, or is an exception to that function.
bool resembles_reply(const Frame& frame, const Octets& request) {
    if (frame.pdu[0] != request[0]) return frame.pdu[0] == (request[0] | 0x80);
    const auto span = span_read_by(request);
    return !span || frame.pdu[1] == (holds_bits(span->table) ? (span->count + 7) / 8 : 2 * span->count);
}

bool was_hit(const Exchange& exchange) {
    return exchange.fault != Injected::none && exchange.fault != Injected::exception;
}

}  // namespace

bool Assumptions::admit(Frame& frame) {
    const Exchange& own = frame.answers;
    Record& unit = units_[own.unit];
    // 1. Nothing comes later than four time-outs after its request, not even the last piece of a frame.
    if (steady_now() + line_.timeout / 50 > own.asked + latest * line_.timeout) return false;
    if (!line_.is_direct()) {
        if (frame.is_copy) return admit_copy(frame);
        // 6. At a start, at most four requests of a unit are still to be answered.
        if (own.run != line_.run && ++unit.inherited[line_.run] > 4) return false;
        const bool under_other_id = line_.kind() == Line::Kind::stamping && all_units_.recent.back().unit != own.unit;
        if (own.number < unit.answered || under_other_id) {
            if (!admit_out_of_order(frame)) return false;
            frame.whole = true;
        }
        if (is_second_late_try(frame)) return false;
        unit.answered_at[own.request] = steady_now();
        unit.answered = std::max(unit.answered, own.number);
        unit.last = own.number;
    }
    // 5. Without a checksum, one fragment is not made up to length by another.
    if (fragment_waits()) {
        frame.whole = true;
        if (damages(frame.fault)) frame.fault = Injected::none;
    }
    if (damages(frame.fault)) fragment_until_ = steady_now() + line_.timeout;
    return true;
}

bool Assumptions::admit_copy(const Frame& copy) {
    const Exchange& own = copy.answers;
    const Record& unit = units_[own.unit];
    // 1. A copy comes before the unit's next reply.
    if (unit.last != own.number) return false;
    // 3. Where ids are overwritten and checked, no copy comes under the id of a later request.
    if (line_.has_ids()) return all_units_.recent.back().number == own.number;
    const Asked& met = unit.recent.back();
    if (met.number == own.number) return true;
    // 7. A unit that answers no sync read gets no copy, and no reply out of order, that could pass for a later one.
    if (line_.ignores_other_tables(own.unit)) return false;
    // 4. Without ids, a copy meets a request identical to its own only in one piece with that request's reply.
    if (met.request == own.request && copy.ahead_of != met.number) return false;
    // 4. After a clean stop, a copy of the previous run's reply comes only if the first request is answered properly.
    return met.run == own.run || line_.after_crash || (met.first_of_run && !was_hit(met) && met.took < line_.timeout);
}

/// 2. A reply that was overtaken, or comes under another unit's id, does not meet an unanswered request with the same
/// function and reply length while a second fault hits the latest request, the two before it or the two after it.
bool Assumptions::admit_out_of_order(const Frame& frame) {
    const Exchange& own = frame.answers;
    Record& record = neighbours(own.unit);
    const Asked& met = record.recent.back();
    const auto is_claimed_by = [&](const Asked& other) {
        const bool waits =
            &other == &met || (other.number != own.number && other.unit == own.unit && other.took >= line_.timeout);
        return waits && resembles_reply(frame, other.request);
    };
    if (std::ranges::none_of(record.recent, is_claimed_by)) return true;
    if (line_.ignores_other_tables(met.unit)) return false;
    const auto has_second_fault = [&](const Asked& other) {
        if (other.number == own.number) return false;
        if (other.first_of_run && other.run != own.run) return true;
        // The requests that wait in one queue with a late reply share its fault.
        if (other.unit == own.unit && met.unit != own.unit) return other.number > own.number && was_hit(other);
        return was_hit(other) || other.took >= line_.timeout;
    };
    if (std::ranges::any_of(record.recent, has_second_fault)) return false;
    record.spared = 2;
    return true;
}

/// 7. Once such a unit has answered one try of a request, it is not late with the next.
bool Assumptions::is_second_late_try(const Frame& frame) {
    const Exchange& own = frame.answers;
    return line_.ignores_other_tables(own.unit) && steady_now() >= own.asked + line_.timeout &&
           units_[own.unit].answered_at[own.request] > own.asked;
}

bool Assumptions::spares(std::uint8_t unit) {
    unsigned& spared = neighbours(unit).spared;
    if (spared == 0) return false;
    --spared;
    return true;
}

void Assumptions::asked(const Exchange& exchange) {
    for (Record* record : {&units_[exchange.unit], &all_units_}) {
        auto& recent = record->recent;
        recent.push_back({exchange, recent.empty() || recent.back().run != exchange.run});
        if (recent.size() > 3) recent.pop_front();
    }
}

bool Assumptions::fragment_waits() const {
    return !line_.has_checksum() && line_.kind() != Line::Kind::udp && steady_now() < fragment_until_;
}

/// The requests that a reply of the unit can meet.
Assumptions::Record& Assumptions::neighbours(std::uint8_t unit) {
    return line_.kind() == Line::Kind::stamping ? all_units_ : units_[unit];
}

}  // namespace pollgate::simulation
