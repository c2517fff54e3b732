#include "daemon/polling/polled_device.hpp"

#include <algorithm>
#include <utility>

#include "daemon/polling/pacing.hpp"
#include "decode/base/text.hpp"
#include "drivers/log/log.hpp"

namespace pollgate {
namespace {

bool same_tags(const std::vector<TagId>& before, const std::vector<TagId>& after, const Reload& reload,
               const Plant& plant) {
    return std::ranges::equal(before, after, [&](TagId old_tag, TagId tag) {
        return reload.tag_kept[tag] && reload.old_tag[tag] == old_tag &&
               spans_of(reload.before->tags[old_tag]) == spans_of(plant.tags[tag]);
    });
}

/// Whether a scan that has kept its tags can keep its requests. A guard's request depends on other scans' tags too.
bool packs_alike(DeviceId id, DeviceId old_id, const Reload& reload, const Plant& plant) {
    const DeviceSpec& device = plant.devices[id];
    bool has_guard = false;
    bool all_kept = true;
    for (TagId tag = device.first_tag; tag < device.end_tag; ++tag) {
        has_guard = has_guard || plant.tags[tag].rules->guard;
        all_kept = all_kept && reload.tag_kept[tag];
    }
    return device.packing == reload.before->devices[old_id].packing && (all_kept || !has_guard);
}

}  // namespace

PolledDevice::PolledDevice(Site& site, DeviceId id)
    : site_(site), id_(id), member_{plant().devices[id].access}, timer_(site.loop), silence_timer_(site.loop) {
    const DeviceSpec& device = plant().devices[id];
    member_.addresses = device.packing.write_only;
    for (TagId tag = device.first_tag; tag < device.end_tag; ++tag) {
        const TagSpec& spec = plant().tags[tag];
        if (is_read(spec)) std::ranges::copy(spans_of(spec), std::back_inserter(member_.addresses));
    }
    member_.values = [this] {
        std::vector<Span> spans;
        for (const auto& [period, group] : groups_)
            std::ranges::copy(group->scan.test_reads(), std::back_inserter(spans));
        return spans;
    };
    member_.silence_changed = [this] { follow_silence(); };
    find_guards();
    member_.take_extra = [this](const modbus::ExtraReply& extra) { return take_extra(extra); };
    for (const auto& [period, tags] : modbus::tags_by_period(plant(), id)) {
        groups_[period] = new_group(period, tags, {});
        keep_period(*groups_[period], period);
    }
}

PolledDevice::~PolledDevice() { stop(); }

std::unique_ptr<PolledDevice::ScanGroup> PolledDevice::new_group(Duration period, const std::vector<TagId>& tags,
                                                                 modbus::Holes holes) {
    // NOLINTNEXTLINE(modernize-make-unique): that cannot build an aggregate whose members do not move
    return std::unique_ptr<ScanGroup>(
        new ScanGroup{Scan(site_.engine, tags, std::move(holes)), period, Timer(site_.loop)});
}

void PolledDevice::outdate_doubted_guards() {
    for (const auto& [period, group] : groups_) {
        if (group->is_in_pass()) group->scan.outdate_doubted_guards();
    }
}

void PolledDevice::reloaded(DeviceId id, const Reload& reload) {
    const DeviceSpec& spec = plant().devices[id];
    const bool same_access = spec.access == member_.access;
    const bool same_requests = same_access && packs_alike(id, id_, reload, plant());
    id_ = id;
    member_.access = spec.access;
    // What the passes have read on a new connection must not be reported without its guards.
    bool changed = guard_reads_.has_value();
    if (changed) cancel_scans();
    cancel_guard_reads();
    find_guards();

    auto old_groups = std::exchange(groups_, {});
    std::map<Duration, Duration> kept_before;
    modbus::Holes no_holes;
    for (const auto& [period, old] : old_groups) {
        kept_before[period] = old->kept_period;
        no_holes.avoids_gaps = old->scan.holes().avoids_gaps;
    }
    for (const auto& [period, tags] : modbus::tags_by_period(plant(), id)) {
        auto& old = old_groups[period];
        auto& group = groups_[period];
        if (old && same_requests && same_tags(old->scan.tags(), tags, reload, plant())) {
            old->scan.renumber(tags);
            group = std::move(old);
        } else {
            group = new_group(period, tags, old ? old->scan.holes() : no_holes);
            // The readings that its tags have were made at their old pace.
            group->kept_period = period;
            for (const TagId tag : tags) {
                if (!reload.tag_kept[tag] || plant().tags[tag].poll != period) continue;
                const Duration kept = kept_before[reload.before->tags[*reload.old_tag[tag]].poll];
                group->kept_period = std::max(group->kept_period, kept);
            }
            changed = true;
        }
        keep_period(*group, group->kept_period);
    }
    for (const auto& [period, old] : old_groups) {
        if (!old || client_ == nullptr) continue;
        cancel(*old);
        changed = true;
    }

    if (client_ == nullptr) return;
    if (groups_.empty() && !has_outputs()) return stop();
    if (!same_access) use_client(on_backup_ && spec.access.backup_url);
    if (changed || groups_.empty()) timer_.after(0s, [this] { scan_all(); });
}

void PolledDevice::enrol(Grid& grid, Instant now) {
    for (const auto& [period, owned] : groups_) {
        grid.add(period, [this, group = owned.get()](std::uint64_t missed) { tick(*group, missed); }, now);
    }
}

void PolledDevice::follow_engine() {
    if (!is_polled(state())) return stop();
    if (client_ != nullptr || (groups_.empty() && !has_outputs())) return;
    use_client(false);
    timer_.after(0s, [this] { scan_all(); });
}

void PolledDevice::use_client(bool backup) {
    cancel_guard_reads();
    if (connection_check_) client_->withdraw(*std::exchange(connection_check_, nullptr));
    if (client_ != nullptr) client_->leave(member_);
    silence_timer_.cancel();
    on_backup_ = backup;
    client_ = &site_.client(backup ? *access().backup_url : access().url, access());
    client_->join(member_);
}

void PolledDevice::stop() {
    if (client_ == nullptr) return;
    cancel_scans();
    cancel_guard_reads();
    if (connection_check_) client_->withdraw(*std::exchange(connection_check_, nullptr));
    timer_.cancel();
    silence_timer_.cancel();
    std::exchange(client_, nullptr)->leave(member_);
    member_.failing = false;
    failed_scans_ = 0;
    causes_ = {};
    backoff_.reset();
}

/// What the group has read so far is older than what ends it, so it is never reported.
void PolledDevice::cancel(ScanGroup& group) {
    client_->withdraw(group.batch());
    if (group.is_in_pass()) {
        for (const modbus::Transaction& each : group.scan.batch().transactions) {
            if (each.succeeded() && group.scan.holds_unreported(span_of(each.request))) {
                client_->drop(extra_of(each, "its scan was given up"));
            }
        }
    }
    for (const modbus::ExtraReply& extra : std::exchange(group.extras, {})) client_->drop(extra);
    group.side.reset();
    group.gap_check.reset();
    group.activity = Activity::idle;
    group.trial_timer.cancel();
    group.scan.end_rests();
}

void PolledDevice::cancel_scans() {
    for (const auto& [period, group] : groups_) cancel(*group);
}

void PolledDevice::keep_period(ScanGroup& group, Duration kept) {
    group.kept_period = kept;
    const Duration max_age = default_max_age(kept, access());
    for (const TagId tag : group.scan.tags()) {
        if (plant().tags[tag].poll == group.period) site_.engine.set_default_max_age(tag, max_age);
    }
}

/// The period that the scan under way keeps, if only requests that succeeded are counted, its neighbours' included.
Duration PolledDevice::period_so_far(const ScanGroup& group, Duration under_way) {
    return ((group.productive + under_way) / group.period + 1) * group.period;
}

/// Scans with a guard come first. While the device is failing, the first scan stands for all.
void PolledDevice::scan_all() {
    if (client_ == nullptr) return;
    if (groups_.empty()) return check_connection();
    for (const bool guards : {true, false}) {
        for (const auto& [period, group] : groups_) {
            if (group->scan.has_guard() != guards) continue;
            if (group->activity == Activity::idle && !waits_for_guard(*group)) begin_scan(*group, Activity::extra_scan);
            if (member_.failing) return;
        }
    }
}

/// Its readings would be of no use yet, since another scan is about to read a guard for the first time.
bool PolledDevice::waits_for_guard(const ScanGroup& group) const {
    if (group.scan.has_guard() || site_.engine.guard_state(id_) != GuardState::unread) return false;
    return std::ranges::any_of(groups_, [](const auto& each) {
        return each.second->scan.has_guard() && each.second->activity != Activity::idle;
    });
}

/// Once a guard has been read or has recovered, the tags of other periods need not wait for their turn.
void PolledDevice::follow_guard(ScanGroup& ended) {
    if (!ended.scan.has_guard()) return;
    // A guard may also be forced between two scans, or lapse and recover within one.
    const WallTime trouble = ended.scan.last_guard_trouble();
    const bool lapsed = std::exchange(ended.guard_trouble, trouble) != trouble;
    const GuardState guards = site_.engine.guard_state(id_);
    if (guards == ended.guards_at_start && !(lapsed && guards == GuardState::good)) return;
    for (const auto& [period, group] : groups_) {
        if (group.get() != &ended && group->activity == Activity::idle) begin_scan(*group, Activity::extra_scan);
    }
}

void PolledDevice::note_write(const std::vector<TagId>& tags) {
    if (client_ == nullptr) return;
    // The write may have gone through the unit's other URL, which this connection does not see.
    client_->connection().empty_cache(access().unit_id);
    if (member_.failing || tags.empty()) return;
    for (const TagId tag : tags) scan_of(tag).want(tag);
    for (const auto& [period, group] : groups_) {
        if (group->activity == Activity::idle) end_activity(*group);
    }
}

modbus::Client* PolledDevice::lend_client() {
    if (!is_polled(state())) return nullptr;
    if (client_ == nullptr && groups_.empty() && !access().url.host.empty()) use_client(false);
    return client_;
}

void PolledDevice::tick(ScanGroup& group, std::uint64_t missed) {
    if (client_ == nullptr || member_.failing || waits_for_guard(group)) return;
    counters.skipped_scans += missed;
    if (group.activity == Activity::idle) return begin_scan(group, Activity::timed_scan);
    group.ticked = steady_now();
    if (group.activity == Activity::timed_scan) ++counters.skipped_scans;
}

/// The readings of the last scan must not go stale while this one is merely slow.
void PolledDevice::follow_progress(ScanGroup& group) {
    const Duration period = period_so_far(group, group.batch().productive);
    if (group.is_measured() && period > group.kept_period) keep_period(group, period);
}

void PolledDevice::begin_scan(ScanGroup& group, Activity activity, Instant due) {
    if (!group.scan.choose_all()) return end_activity(group);
    group.all_chosen = steady_now();
    if (group.scan.has_guard()) group.guards_at_start = site_.engine.guard_state(id_);
    group.productive = {};
    begin(group, activity, due);
}

void PolledDevice::begin(ScanGroup& group, Activity activity, Instant due) {
    group.started = steady_now();
    group.activity = activity;
    submit(group, due);
}

void PolledDevice::submit(ScanGroup& group, Instant due) {
    modbus::Batch& batch = group.batch();
    batch.counters = &counters;
    batch.purpose = member_.failing ? modbus::Batch::Purpose::probe : modbus::Batch::Purpose::scan;
    batch.done = [this, &group] { batch_ended(group); };
    batch.delayed = [this, &group] { report_so_far(group); };
    batch.progressed = [this, &group] { follow_progress(group); };
    // The engine learns that a guard has failed only when the pass ends, so writes wait for that.
    if (group.is_in_pass() && group.scan.has_guard())
        batch.holds_writes = [&group] { return group.scan.doubts_a_guard(); };
    client_->submit(batch, due);
}

/// What a pass has read must not wait behind a time-out, or it would be old before it is published.
void PolledDevice::report_so_far(ScanGroup& group) {
    if (!group.is_in_pass() || guard_reads_) return;
    if (const auto when = group.batch().answered) answered(*when);
    drop_old_replies(group, steady_now());
    report_closed_guards(&group);
    group.scan.report_so_far();
    site_.settle();
}

void PolledDevice::batch_ended(ScanGroup& group) {
    const modbus::Batch& batch = group.batch();
    group.productive += batch.productive;
    if (batch.answered) answered(*batch.answered);
    if (batch.state == modbus::Batch::State::unit_failed) {
        give_up(group);
    } else {
        group.activity == Activity::trial ? trial_ended(group) : check_gaps(group);
    }
    site_.settle();
}

/// The device is known to be there, though one request of the pass may have gone unanswered.
void PolledDevice::pass_ended(ScanGroup& group) {
    const Instant now = steady_now();
    const bool had_failure = group.scan.batch().failed != nullptr;
    const bool is_measured = group.is_measured();
    const Duration period = period_so_far(group, {});
    warn_of_overrun(group, now);
    drop_old_replies(group, now);
    report_closed_guards(&group);
    group.scan.report(now);
    report_extras(group);
    const auto next = group.scan.choose_next(now);
    if (next == Scan::NextPass::search) {
        // The search for holes can be long, and the tags that are fine must not go stale over it.
        const bool is_due =
            had_failure || (now - group.all_chosen >= group.period && group.activity == Activity::search);
        if (is_due && group.scan.choose_all()) group.all_chosen = now;
        group.activity = Activity::search;
    } else if (next == Scan::NextPass::repeat && is_measured) {
        group.activity = Activity::repeat;
    }
    if (next != Scan::NextPass::none) return submit(group);
    if (is_measured && period < group.kept_period) keep_period(group, period);
    // A tick that came meanwhile must not be lost, or a client that keeps writing would stop the scans.
    if (group.activity == Activity::reread)
        return group.has_overrun() ? begin_scan(group, Activity::extra_scan) : end_activity(group);
    ++counters.scans;
    failed_scans_ = 0;
    causes_ = {};
    backoff_.reset();
    // A scan that a time-out has made miss its tick is made up for, ahead of the next time-out. But such scans
    // must not follow each other for ever while a trial waits.
    const bool trial_waits = group.activity == Activity::extra_scan && group.scan.rests().next_due() <= now;
    const bool is_behind = !trial_waits && group.has_overrun() && client_->connection().last_trouble() > group.started;
    group.activity = Activity::idle;
    follow_guard(group);
    is_behind ? begin_scan(group, Activity::extra_scan, group.started) : end_activity(group);
}

/// Reads the tags that are wanted. If there are none, the group is idle until its next scan or trial.
void PolledDevice::end_activity(ScanGroup& group) {
    if (!member_.failing && group.scan.choose_wanted()) return begin(group, Activity::reread);
    group.activity = Activity::idle;
    const Instant due = group.scan.rests().next_due();
    if (due == never) return group.trial_timer.cancel();
    group.trial_timer.at(due, [this, &group] { begin_trial(group); });
}

/// A first scan, or a wait behind a dead neighbour, says nothing about the period that would fit.
void PolledDevice::warn_of_overrun(ScanGroup& group, Instant now) {
    const Duration took = now - group.started;
    if (group.activity != Activity::timed_scan || took <= group.period) return;
    if (client_->connection().last_trouble() >= group.started || group.warned != never) return;
    group.warned = now;
    const std::string& name = plant().devices[id_].name;
    log::write(LogLevel::warning, {.device = name},
               fmt::format("{}: a scan of {} took {}, longer than its period of {}, so scans are skipped; "
                           "poll = \"{}\" would fit",
                           name, counted(group.scan.batch().transactions.size(), "request"),
                           to_string(std::chrono::ceil<std::chrono::milliseconds>(took)), to_string(group.period),
                           to_string(fitting_period(took))));
}

}  // namespace pollgate
