// Counts and logs what the broker refuses, and logs the end of a backlog.
#pragma once

#include <map>

#include "drivers/mqtt/client.hpp"
#include "drivers/store/spool.hpp"

namespace pollgate::mqtt {

class DeliveryReport {
public:
    explicit DeliveryReport(Spool& spool) : spool_(spool) {}

    /// What waits in the spool now is the connection's backlog.
    void connected(Instant now);
    /// Call it when messages have left the spool.
    void progressed();
    /// Each reason is logged once a minute at most.
    void refused(const Packet& packet, const Answer& answer);
    /// The messages refused so far, by the reason's label.
    const std::map<std::string, std::uint64_t>& refusals() const { return refusals_; }

private:
    struct Backlog {
        std::uint64_t messages = 0;
        std::uint64_t end = 0;
        std::uint64_t dropped_before = 0;
        Instant since;
    };

    Spool& spool_;
    Backlog backlog_;
    std::map<std::string, std::uint64_t> refusals_;
    std::map<std::uint8_t, Instant> next_line_;
};

}  // namespace pollgate::mqtt
