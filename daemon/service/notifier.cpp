#include "daemon/service/notifier.hpp"

#include <cstdlib>

#include <fmt/core.h>
#include <systemd/sd-daemon.h>

#include "decode/base/text.hpp"

namespace pollgate {

Notifier::Notifier(Loop& loop, std::function<std::string()> status_line)
    : status_line_(std::move(status_line)), watchdog_(loop), refresh_(loop) {
    std::uint64_t microseconds = 0;
    // A third of the time allowed, so that one late ping is not yet fatal.
    if (sd_watchdog_enabled(0, &microseconds) > 0) watchdog_period_ = std::chrono::microseconds(microseconds / 3 + 1);
}

void Notifier::ready() {
    if (std::getenv("NOTIFY_SOCKET") == nullptr) return;
    sd_notify(0, "READY=1");
    refresh_status();
    if (watchdog_period_ > 0s) feed_watchdog();
}

void Notifier::reloading() {
    // systemd compares it with CLOCK_MONOTONIC, which `steady_now` is not.
    const auto time = std::chrono::steady_clock::now().time_since_epoch();
    sd_notify(0, fmt::format("RELOADING=1\nMONOTONIC_USEC={}", time / 1us).c_str());
}

void Notifier::stopping() {
    refresh_.cancel();
    sd_notify(0, "STOPPING=1");
}

/// The ping comes from the loop, so systemd restarts a daemon whose loop hangs.
void Notifier::feed_watchdog() {
    sd_notify(0, "WATCHDOG=1");
    watchdog_.after(watchdog_period_, [this] { feed_watchdog(); });
}

void Notifier::refresh_status() {
    if (auto line = "STATUS=" + printable(status_line_()); line != status_) {
        status_ = std::move(line);
        sd_notify(0, status_.c_str());
    }
    refresh_.after(1s, [this] { refresh_status(); });
}

}  // namespace pollgate
