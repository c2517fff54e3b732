// The topics set/, cmd/ and result/.
#pragma once

#include "drivers/mqtt/format.hpp"

namespace pollgate::mqtt {

/// Nothing if commands are off, if the topic is another, or if the broker had stored the message.
std::optional<Command> command_from(const Incoming& message, const MqttSettings& settings);

}  // namespace pollgate::mqtt
