// How a device's guards are read again on a new connection, and reach the engine before the values beside them.
#include <algorithm>

#include "daemon/polling/polled_device.hpp"

namespace pollgate {

void PolledDevice::find_guards() {
    guards_.clear();
    for (TagId tag = plant().devices[id_].first_tag; tag < plant().devices[id_].end_tag; ++tag) {
        if (plant().tags[tag].rules->guard) guards_.push_back(tag);
    }
    member_.guard_reads = nullptr;
    if (!guards_.empty()) member_.guard_reads = std::bind_front(&PolledDevice::guard_reads_before, this);
}

/// A guard without a reading vouches for nothing, so it is left to its own scan.
std::set<TagId> PolledDevice::guards_read_before(Instant since) const {
    std::map<TagId, Instant> read_at;
    for (const TagId guard : guards_) {
        if (const auto time = site_.engine.guard_read_at(guard)) read_at[guard] = *time;
    }
    for (const auto& [period, group] : groups_) {
        if (!group->is_in_pass()) continue;
        for (const auto& [guard, time] : group->scan.guard_replies()) {
            if (time) read_at[guard] = std::max(read_at[guard], *time);
        }
    }
    std::set<TagId> guards;
    for (const auto& [guard, time] : read_at) {
        if (time < since) guards.insert(guard);
    }
    return guards;
}

/// Whether it is a pass that has yet to read all these guards. It reports nothing before them.
bool PolledDevice::will_read(const modbus::Batch& batch, std::set<TagId> guards) const {
    for (const auto& [period, group] : groups_) {
        if (&batch != &group->scan.batch()) continue;
        for (const auto& [guard, time] : group->scan.guard_replies()) {
            if (!time) guards.erase(guard);
        }
    }
    return guards.empty();
}

modbus::Batch* PolledDevice::guard_reads_before(const modbus::Batch& next, Instant since) {
    if (guard_reads_ || member_.failing || guards_read_since_ >= since) return nullptr;
    std::set<TagId> guards = guards_read_before(since);
    if (guards.empty()) guards_read_since_ = since;
    if (will_read(next, guards)) return nullptr;

    modbus::Plan plan;
    for (const TagId guard : guards) plan.add_tag_of(scan_of(guard).plan_for(guard), 0);
    guard_reads_ = GuardReads{std::move(guards), since, steady_now(), {access(), std::move(plan)}};
    modbus::Batch& batch = guard_reads_->reads.batch();
    batch.counters = &counters;
    batch.done = [this] {
        guard_reads_ended(*std::exchange(guard_reads_, std::nullopt));
        site_.settle();
    };
    return &batch;
}

void PolledDevice::guard_reads_ended(const GuardReads& ended) {
    const PlannedReads& reads = ended.reads;
    const modbus::Batch& batch = reads.batch();
    if (batch.answered) answered(*batch.answered);
    if (batch.state == modbus::Batch::State::unit_failed) {
        return failed(ended.started, batch.failed->reply.cause, batch.occupied);
    }
    report_closed_guards();
    guards_read_since_ = ended.since;
    for (std::size_t i = 0; const TagId guard : ended.guards) {
        if (std::ranges::all_of(reads.transactions_of(i), &modbus::Transaction::succeeded) &&
            reads.is_whole(i, plant().tags[guard])) {
            scan_of(guard).report_tag(guard, reads.words_of(i), reads.time_of(i));
        } else {
            site_.engine.outdate(guard, "it could not be read on the new connection", steady_now());
            scan_of(guard).want(guard);
        }
        ++i;
    }
    site_.settle();
    for (std::size_t i = 0; i < reads.plan().blocks.size(); ++i) {
        if (!reads.of_block(i).succeeded() || !reads.plan().blocks[i].middle) continue;
        const modbus::ExtraReply others = extra_of(reads.of_block(i), "it only served to read a guard");
        if (!take_extra(others) && client_ != nullptr) client_->drop(others);
    }
    for (const auto& [period, group] : groups_) {
        if (client_ != nullptr && group->activity == Activity::idle) end_activity(*group);
    }
}

/// Goes before any other reading of a guard. The engine would pass over the older reply, and so take the values beside
/// it for good.
void PolledDevice::report_closed_guards(const ScanGroup* except) {
    for (const auto& [period, group] : groups_) {
        if (group.get() == except || !group->is_in_pass() || !group->scan.closes_a_guard()) continue;
        if (const auto when = group->batch().answered) answered(*when);
        group->scan.report_closed_guard();
        site_.settle();
    }
}

/// Whether the engine knows what the guards say on this connection.
bool PolledDevice::are_guards_known() const {
    const auto doubts = [](const auto& each) {
        return each.second->is_in_pass() && each.second->scan.doubts_a_guard();
    };
    const Instant opened = client_->connection().opened_at();
    return !guard_reads_ && (guards_read_since_ >= opened || guards_read_before(opened).empty()) &&
           std::ranges::none_of(groups_, doubts);
}

void PolledDevice::cancel_guard_reads() {
    if (guard_reads_) client_->withdraw(guard_reads_->reads.batch());
    guard_reads_.reset();
}

}  // namespace pollgate
