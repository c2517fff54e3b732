// The state of a device whose tags are all write-only. It is online while its connection can be opened, and fails when
// it leaves a write unanswered.
#include <algorithm>

#include "daemon/polling/polled_device.hpp"

namespace pollgate {

bool PolledDevice::has_outputs() const {
    const DeviceSpec& spec = plant().devices[id_];
    return std::any_of(plant().tags.begin() + spec.first_tag, plant().tags.begin() + spec.end_tag,
                       [](const TagSpec& tag) { return tag.rules->write.has_value(); });
}

void PolledDevice::request_ended(const modbus::Reply& reply) {
    if (!groups_.empty() || reply.fault == modbus::Fault::unreachable) {
        if (reply.fault != modbus::Fault::none) scan_all();
    } else if (device_answered(action_for(reply))) {
        failed_scans_ = 0;
        backoff_.reset();
    } else {
        failed(reply.arrived.steady, reply.cause, access().timeout);
    }
}

void PolledDevice::check_connection() {
    if (connection_check_) return;
    connection_check_ = reads_of({{Table::holding_register, 0, 1}}, 0);
    connection_check_->purpose = modbus::Batch::Purpose::connect;
    connection_check_->counters = nullptr;
    connection_check_->done = [this] {
        connection_checked();
        site_.settle();
    };
    client_->submit(*connection_check_);
}

void PolledDevice::connection_checked() {
    const std::unique_ptr<modbus::Batch> check = std::move(connection_check_);
    // A reload has given it tags to read, or a write has failed meanwhile and the next check is due later.
    if (!groups_.empty() || (member_.failing && timer_.pending())) return;
    if (check->failed != nullptr) {
        ++counters.connection_errors;
        return failed(steady_now(), check->failed->reply.cause, {});
    }
    member_.failing = false;
    causes_ = {};
    answered(now());
    timer_.after(plant().devices[id_].poll, [this] { scan_all(); });
}

}  // namespace pollgate
