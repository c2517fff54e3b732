#include "daemon/share/shared_units.hpp"

#include <algorithm>

namespace pollgate::share {

void SharedUnits::follow(const std::string& device) {
    devices_.clear();
    const auto shared = runtime_.engine().find_device(device);
    if (!shared) return;
    devices_.push_back(*shared);
    for (const DeviceId id : runtime_.write_site().map.devices(any_unit())) {
        if (id != *shared) devices_.push_back(id);
    }
}

WriteFootprint SharedUnits::any_unit(const RegisterBits& bits) const {
    WriteFootprint footprint{shared_access(), bits, true};
    footprint.access.unit_id = modbus::any_unit_id;
    return footprint;
}

Route SharedUnits::route(std::uint8_t unit) const {
    if (devices_.empty()) return {};
    const auto own = std::ranges::find_if(devices_, [&](DeviceId id) {
        const Access& access = plant().devices[id].access;
        return access.unit_id == unit && access.url == plant().devices[devices_.front()].access.url &&
               is_polled(runtime_.engine().status(id).state);
    });
    const DeviceId device = own != devices_.end() ? *own : devices_.front();
    Route route{runtime_.poller().lend_client(device), device, plant().devices[device].access};
    route.access.unit_id = unit;
    if (own != devices_.end()) route.state = runtime_.engine().status(device).state;
    return route;
}

}  // namespace pollgate::share
