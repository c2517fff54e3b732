// Names the replies that were not used, since a register that clears when it is read has lost its value with them.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "drivers/modbus/protocol/pdu.hpp"

namespace pollgate::modbus {

/// The same addresses are named at most once in ten minutes. When the list is full, the oldest make room.
class DroppedReplies {
public:
    /// The line for the log, if one is due. `why` completes "it was not used, since".
    std::optional<std::string> describe(std::uint8_t unit, const Span& span, std::string_view why, Instant now);

private:
    struct Entry {
        Instant named;
        unsigned since = 0;  ///< drops that have had no line
    };

    std::map<std::pair<std::uint8_t, Span>, Entry> entries_;
};

}  // namespace pollgate::modbus
