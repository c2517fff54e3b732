// The period at which a line really reads each tag, counting the time of answered requests and ignored sync reads.
#pragma once

#include <vector>

#include "tests/simulation/exchange.hpp"

namespace pollgate::simulation {

class PeriodMeter {
public:
    explicit PeriodMeter(Duration timeout) : timeout_(timeout) {}

    /// At each start and reload. Gives the place by which to ask for the period.
    std::size_t follow(std::uint8_t unit, const Span& span, Duration poll);
    void note(const Exchange& exchange, bool ignores_other_tables);
    /// The longest so far, as a multiple of `poll`.
    Duration period(std::size_t place) const { return tags_[place].period; }
    /// The daemon has stopped.
    void forget() { tags_.clear(); }

private:
    struct Followed {
        std::uint8_t unit;
        Span span;
        Duration poll{};
        Duration period{};
        Duration waited{};    ///< for answered requests, since it was last read
        bool silent = false;  ///< its unit did not answer the last request
    };

    Duration timeout_;
    std::vector<Followed> tags_;
};

}  // namespace pollgate::simulation
