// Sends and receives through the libmodbus library, wherever that neither blocks nor changes a byte.
#pragma once

#include <memory>
#include <span>

#include <modbus.h>
#include <sys/types.h>

#include "decode/model/plant.hpp"
#include "drivers/io/descriptor.hpp"
#include "drivers/modbus/protocol/pdu.hpp"

namespace pollgate::modbus {

/// The library is lent a descriptor for each call, and never opens or closes one. It would sleep and reconnect only
/// with error recovery or RTS switching, and both stay off.
class Libmodbus {
public:
    explicit Libmodbus(Transport transport);

    /// Whether the library would build exactly these bytes from their unit id, PDU and transaction id.
    bool can_send(Bytes frame) const;
    /// Like `write`. An RTU frame on a broken socket raises SIGPIPE, which the program must ignore.
    ssize_t send(const Descriptor& descriptor, Bytes frame);

    bool can_receive(const Descriptor& descriptor) const;
    /// Like `read`. The buffer holds at least `largest_frame` bytes.
    ssize_t receive(const Descriptor& descriptor, std::span<std::uint8_t> buffer);

private:
    Transport transport_;
    std::unique_ptr<modbus_t, void (*)(modbus_t*)> context_;
};

}  // namespace pollgate::modbus
