#include "daemon/polling/site.hpp"

#include <algorithm>

namespace pollgate {

modbus::Client& Site::client(const Endpoint& endpoint, const Access& access) {
    const Driver driver = endpoint.transport == Transport::tcp ? access.driver : Driver::libmodbus;
    const auto [entry, is_new] = clients_.try_emplace(to_string(endpoint), loop, endpoint, driver);
    modbus::Client& client = entry->second;
    if (is_new) client.connection().inherit(modbus::Legacy::replies, left_behind_until_);
    // For each device, since the longest time-out on a line decides.
    client.connection().inherit(legacy_, started_ + modbus::reply_window_timeouts * access.timeout);
    client.configure(endpoint, driver);
    return client;
}

void Site::retire(modbus::Client& client, const Access& access) {
    const Instant now = steady_now();
    if (!client.connection().expects_reply(now)) return;
    left_behind_until_ = std::max(left_behind_until_, now + modbus::reply_window_timeouts * access.timeout);
}

void Site::forget_abandoned_clients() {
    for (auto entry = clients_.begin(); entry != clients_.end();) {
        const modbus::Connection& connection = entry->second.connection();
        const bool unwanted = connection.is_abandoned() && !connection.expects_reply(steady_now());
        entry = unwanted ? clients_.erase(entry) : std::next(entry);
    }
}

bool Site::has_request_in_flight() const {
    return std::ranges::any_of(clients_,
                               [](const auto& each) { return each.second.connection().in_flight() != nullptr; });
}

bool Site::expects_reply() const {
    return std::ranges::any_of(clients_,
                               [](const auto& each) { return each.second.connection().expects_reply(steady_now()); });
}

}  // namespace pollgate
