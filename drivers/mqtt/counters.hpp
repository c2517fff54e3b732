// The state of the broker and the spool, for `pollgate status`, the live page and the metrics.
#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "decode/base/time.hpp"

namespace pollgate {

struct BrokerCounters {
    bool connected = false;
    bool behind = false;  ///< the sending has not caught up for longer than `keepalive`
    std::string url;      ///< of the broker in use, or the one tried last
    std::string error;    ///< why it is not connected
    std::uint64_t delivered = 0;
    std::uint64_t spool_messages = 0;  ///< not yet acknowledged
    std::uint64_t spool_bytes = 0;
    std::uint64_t dropped = 0;
    std::map<std::string, std::uint64_t> refused;  ///< messages by reason, such as "not_authorized"
    unsigned rate_limit = 0;                       ///< messages a second, or 0 for none
    WallTime since;                                ///< when it was last connected or lost
};

}  // namespace pollgate
