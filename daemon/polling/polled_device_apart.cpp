// The reads of a device that lie outside the passes of its scans: trials, checks of gaps, read-backs and extra replies.
#include <algorithm>

#include "daemon/polling/polled_device.hpp"
#include "drivers/log/log.hpp"

namespace pollgate {

std::unique_ptr<modbus::Batch> PolledDevice::reads_of(const std::vector<Span>& spans, unsigned retries) {
    auto batch = std::make_unique<modbus::Batch>(modbus::Batch{.access = access(), .counters = &counters});
    batch->access.retries = retries;
    for (const Span& span : spans) batch->transactions.push_back({modbus::read_request(span)});
    return batch;
}

modbus::ExtraReply PolledDevice::extra_of(const modbus::Transaction& read, std::string_view why) const {
    return {access().unit_id, span_of(read.request), read.reply, why};
}

void PolledDevice::begin_trial(ScanGroup& group) {
    if (group.activity != Activity::idle || member_.failing) return;
    const auto spans = group.scan.choose_trial(steady_now());
    if (spans.empty()) return end_activity(group);
    group.side = reads_of(spans, 0);
    for (modbus::Transaction& each : group.side->transactions) {
        each.may_span_hole = group.scan.was_split(span_of(each.request));
    }
    begin(group, Activity::trial);
}

void PolledDevice::trial_ended(ScanGroup& group) {
    const auto trial = std::move(group.side);
    const Instant now = steady_now();
    const Instant next_try =
        trial->failed != nullptr ? client_->connection().silence_budget().charge(trial->occupied, now) : now;
    const bool news = group.scan.learn_from_trial(*trial, now, next_try);
    for (const modbus::Transaction& each : trial->transactions) {
        if (!each.succeeded()) continue;
        // The device may have a new program, and its guard is to be read first.
        if (group.scan.has_guard() || !group.scan.report_extra(span_of(each.request), each.reply)) {
            client_->drop(extra_of(each, "it only showed that the request works again"));
        }
    }
    news || group.has_overrun() ? begin_scan(group, Activity::extra_scan) : end_activity(group);
}

/// Checks the gaps of the pass that has just ended, one read at a time, and then ends the pass.
void PolledDevice::check_gaps(ScanGroup& group) {
    if (const auto read = std::move(group.side)) {
        const modbus::Transaction& transaction = read->transactions.front();
        const auto verdict = group.gap_check->take(transaction.reply);
        if (transaction.succeeded()) group.extras.push_back(extra_of(transaction, "it only served to check a gap"));
        if (verdict == GapCheck::Verdict::shifted) return stop_bridging_gaps(group);
        if (verdict == GapCheck::Verdict::unproven) {
            group.scan.gap_was_checked(std::exchange(group.gap_check, std::nullopt)->block());
        } else if (verdict == GapCheck::Verdict::put_off) {
            const Span block = std::exchange(group.gap_check, std::nullopt)->block();
            client_->drop(
                extra_of(group.scan.put_off_gap_check(block, transaction.reply), "its gap could not be checked"));
        }
    }
    if (!group.gap_check) group.gap_check = group.scan.next_gap_check();
    if (!group.gap_check) return pass_ended(group);
    // A lost frame must not pass for a refusal.
    group.side = reads_of({group.gap_check->next_read()}, std::max(access().retries, 2U));
    group.side->transactions.front().may_span_hole = true;
    submit(group);
}

void PolledDevice::stop_bridging_gaps(ScanGroup& checked) {
    const std::string& name = plant().devices[id_].name;
    log::write(
        LogLevel::warning, {.device = name},
        fmt::format("{}: {} differs when it is read as part of {}, so the device leaves missing addresses out of "
                    "a long read; requests no longer bridge gaps",
                    name, to_string(checked.gap_check->run()), to_string(checked.gap_check->block())));
    for (const auto& [period, group] : groups_) {
        report_so_far(*group);
        cancel(*group);
        group->scan.stop_bridging_gaps(steady_now());
    }
    scan_all();
}

void PolledDevice::report_read_back(TagId tag, const PlannedReads& reads, const modbus::Reply& reading) {
    ScanGroup& group = *groups_.at(plant().tags[tag].poll);
    report_so_far(group);
    report_closed_guards();
    const auto& blocks = reads.plan().blocks;
    bool has_tag = false;
    for (std::size_t i = 0; i < blocks.size(); ++i) {
        has_tag = group.scan.report_extra(blocks[i].span, reads.of_block(i).reply) && blocks.size() == 1;
        group.scan.want_inputs();
    }
    if (!has_tag) group.scan.report_tag(tag, reading.words, {reading.asked, reading.arrived});
    if (group.activity == Activity::idle) end_activity(group);
}

bool PolledDevice::take_extra(const modbus::ExtraReply& extra) {
    constexpr std::size_t most_waiting = 1024;
    if (client_ == nullptr || member_.failing) return false;
    for (const auto& [period, group] : groups_) {
        if (!group->scan.has_use_for(extra.span)) continue;
        if (group->is_in_pass() &&
            (!group->extras.empty() || group->scan.holds_unreported(extra.span) || !are_guards_known())) {
            if (group->extras.size() == most_waiting) return false;
            group->extras.push_back(extra);
            return true;
        }
        const bool is_usable = is_online() && are_guards_known() && site_.engine.guard_state(id_) != GuardState::unread;
        if (!is_usable || !group->scan.report_extra(extra.span, extra.reply)) return false;
        site_.settle();
        return true;
    }
    return false;
}

/// Names the replies that have waited so long for a guard, a companion or the check of a gap that they are of no use.
void PolledDevice::drop_old_replies(ScanGroup& group, Instant now) {
    constexpr std::string_view why = "it had to wait too long for other requests";
    const Scan& scan = group.scan;
    for (const modbus::Transaction& each : group.scan.batch().transactions) {
        if (!each.succeeded()) continue;
        const Span span = span_of(each.request);
        if (scan.is_too_old(span, now - each.reply.asked) && scan.holds_unreported(span)) {
            client_->drop(extra_of(each, why));
        }
    }
    for (const modbus::ExtraReply& extra : group.extras) {
        if (scan.is_too_old(extra.span, now - extra.reply.asked)) {
            client_->drop({extra.unit, extra.span, extra.reply, why});
        }
    }
}

/// A tag takes one reading at a time, so the engine is settled before each.
void PolledDevice::report_extras(ScanGroup& group) {
    std::ranges::stable_sort(group.extras, {}, [](const auto& each) { return each.reply.arrived.steady; });
    for (const modbus::ExtraReply& extra : std::exchange(group.extras, {})) {
        site_.settle();
        if (!group.scan.report_extra(extra.span, extra.reply)) client_->drop(extra);
    }
}

}  // namespace pollgate
