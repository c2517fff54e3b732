// The units on a shared connection: the way to each.
#pragma once

#include "daemon/runtime.hpp"
#include "drivers/modbus/client/client.hpp"

namespace pollgate::share {

struct Route {
    modbus::Client* client = nullptr;  ///< null while the device is stopped or simulated
    DeviceId device = 0;               ///< whose connection and settings are used
    Access access;                     ///< with the unit id that the client named
    std::optional<DeviceState> state;  ///< of the device with that unit id, if there is one
};

class SharedUnits {
public:
    explicit SharedUnits(Runtime& runtime) : runtime_(runtime) {}

    /// Is called again after each reload. If the plant has no such device, no unit has a route.
    void follow(const std::string& device);

    /// A unit that has a device of its own is reached with that device's settings, and follows its backup.
    Route route(std::uint8_t unit) const;

    /// That of the shared device.
    Access shared_access() const { return devices_.empty() ? Access{} : plant().devices[devices_.front()].access; }
    /// These bits, in whichever unit of the connection.
    WriteFootprint any_unit(const RegisterBits& bits = {}) const;
    /// All devices that use the connection, the shared one first.
    const std::vector<DeviceId>& devices() const { return devices_; }

    Runtime& runtime() const { return runtime_; }
    const Plant& plant() const { return runtime_.engine().plant(); }

private:
    Runtime& runtime_;
    std::vector<DeviceId> devices_;
};

}  // namespace pollgate::share
