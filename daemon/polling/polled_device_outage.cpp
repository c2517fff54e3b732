// How a device is found to have failed, and to be back.
#include <algorithm>
#include <utility>

#include "daemon/polling/pacing.hpp"
#include "daemon/polling/polled_device.hpp"

namespace pollgate {
namespace {

/// The first probes come soon, or every hiccup on a shared line would become a hard error.
constexpr unsigned free_probes = 2;

/// This leaves room to wait for a turn within the promised 30 s.
constexpr Duration longest_probe_cycle = 28s;

}  // namespace

void PolledDevice::answered(Moment when) {
    site_.engine.device_uses_backup(id_, on_backup_, when);
    site_.engine.device_answered(id_, when);
    if (std::exchange(member_.failing, false)) scan_all();
}

/// The group's batch has failed, and nothing shows that the device is there.
void PolledDevice::give_up(ScanGroup& group) {
    const modbus::Batch& batch = group.batch();
    const bool names_request = batch.answered && batch.failed->reply.fault == modbus::Fault::timeout;
    std::string cause = names_request ? cause_with_span(*batch.failed) : batch.failed->reply.cause;
    const Duration occupied = batch.occupied;
    report_so_far(group);
    if (client_ != nullptr) failed(group.started, std::move(cause), occupied);
}

void PolledDevice::failed(Instant started, std::string cause, Duration occupied) {
    modbus::Connection& connection = client_->connection();
    const auto& members = connection.members();
    const Instant now = steady_now();
    const modbus::Silence* silence = connection.silence();
    std::optional<Moment> began;
    if (silence != nullptr && now >= silence->since.steady + max_age()) {
        began = silence->since;
        if (members.size() > 1 || occupied == 0s) cause += "; no unit answers at " + to_string(connection.endpoint());
    }
    member_.failing = true;
    ++failed_scans_;
    causes_[on_backup_ ? 1 : 0] = std::move(cause);
    const auto& [at_url, at_backup] = causes_;
    std::string both = at_url;
    if (!at_backup.empty()) both += (both.empty() ? "backup: " : "; backup: ") + at_backup;
    site_.engine.device_failed(id_, std::move(both), pollgate::now(), began);

    Instant next_try = started + backoff_.next();
    const bool has_working_neighbour = !std::ranges::all_of(members, &modbus::Member::failing);
    if (has_working_neighbour && (failed_scans_ > free_probes || state() == DeviceState::hard_error)) {
        const Instant latest = now + longest_probe_cycle - std::min(occupied, longest_probe_cycle);
        next_try = std::max(next_try, connection.silence_budget().charge(occupied, now, latest));
    }
    cancel_scans();
    cancel_guard_reads();
    if (access().backup_url) {
        use_client(!on_backup_);
        if (failed_scans_ == 1) next_try = now;
    }
    timer_.at(next_try, [this] { scan_all(); });
}

/// That of its fastest tags, unless the device has its own.
Duration PolledDevice::max_age() const {
    const DeviceSpec& spec = plant().devices[id_];
    if (spec.max_age > 0s) return spec.max_age;
    return default_max_age(groups_.empty() ? spec.poll : groups_.begin()->second->kept_period, access());
}

/// The devices of a silent connection fail together, and are tried together, rather than each in its turn.
void PolledDevice::follow_silence() {
    if (const modbus::Silence* silence = client_->connection().silence()) {
        silent_from_ = silence->since.steady + max_age();
        if (groups_.empty()) return;
        return silence_timer_.at(silent_from_, [this] {
            const modbus::Silence* lasting = client_->connection().silence();
            if (member_.failing || lasting == nullptr) return;
            failed(steady_now(), lasting->cause, {});
            site_.settle();
        });
    }
    silence_timer_.cancel();
    if (member_.failing && std::exchange(silent_from_, never) <= steady_now()) timer_.after(0s, [this] { scan_all(); });
}

}  // namespace pollgate
