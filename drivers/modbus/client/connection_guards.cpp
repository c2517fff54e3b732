// The part of a connection that has a unit's guards read before the unit is trusted.
#include <algorithm>

#include "drivers/modbus/client/connection.hpp"

namespace pollgate::modbus {

/// Another device may answer a new connection, so its guards are read on it first. A device that hangs up after each
/// reply cannot be asked twice on one connection. So if it has hung up as it did before, a reply also counts for the
/// one request that was waiting for it.
void Connection::submit_guard_reads(const Batch& next, Instant now) {
    if (std::ranges::count(guard_reads_, &next) > 0) return;
    const Instant since = std::min(session_.opened, std::max({next.ready_since, last_trouble_, last_surprise_}));
    for (const Member* member : members_) {
        if (!member->guard_reads || !may_be_same_unit(member->access.unit_id, next.access.unit_id)) continue;
        Batch* reads = member->guard_reads(next, since);
        if (reads == nullptr) continue;
        submit(*reads, now);
        give_turn(*reads);
        guard_reads_.push_back(reads);
    }
}

/// Until its guards are read, a unit gets no other request, and none of its scans ends. Only a scan that the unit has
/// left unanswered goes on first, so that a lost frame or a dead unit costs no more time-outs than without guards.
bool Connection::waits_for_guards(const Batch& batch) const {
    const auto has_its_unit = [&](const Batch* other) {
        return may_be_same_unit(other->access.unit_id, batch.access.unit_id);
    };
    if (std::ranges::none_of(guard_reads_, has_its_unit)) return false;
    const auto reads_guards = [this](const Batch* other) { return std::ranges::count(guard_reads_, other) > 0; };
    const auto goes_first = [&](const Batch* other) {
        return other->purpose == Batch::Purpose::scan && other->silences > 0 && !other->has_ended() &&
               !reads_guards(other);
    };
    if (batch.has_ended()) {
        return batch.purpose == Batch::Purpose::scan && batch.state != Batch::State::unit_failed &&
               !reads_guards(&batch);
    }
    if (!reads_guards(&batch)) return !goes_first(&batch);
    return std::ranges::any_of(queue_, [&](const Batch* other) { return has_its_unit(other) && goes_first(other); });
}

}  // namespace pollgate::modbus
