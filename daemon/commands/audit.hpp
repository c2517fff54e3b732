// The log line that every command and every client's write leaves, carried out or not.
#pragma once

#include "decode/model/command.hpp"
#include "drivers/log/throttle.hpp"
#include "drivers/modbus/server/request_pdu.hpp"

namespace pollgate {

/// A command whose value is null is logged without one.
void audit(const Command& command, const CommandResult& result, bool repeated = false);

struct ClientWrite {
    const std::string& client;
    const std::string& device;  ///< that is shared
    std::uint8_t unit = 0;
    const modbus::ParsedRequest& parsed;
    bool is_secret = false;  ///< only its addresses are logged
};

/// The line is left out if there is a throttle, and that says so.
void audit(const ClientWrite& write, const CommandResult& result, log::Throttle* throttle);

}  // namespace pollgate
