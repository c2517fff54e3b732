// What the daemon assumes of a line. A rough line leaves out what breaks an assumption, and nothing else.
#pragma once

#include <deque>
#include <map>

#include "tests/simulation/exchange.hpp"

namespace pollgate::simulation {

class Line;

class Assumptions {
public:
    /// Nothing comes later than so many time-outs after its request.
    static constexpr int latest = 4;

    explicit Assumptions(const Line& line) : line_(line) {}

    /// The request that the unit is now sent must meet no fault, since it follows a reply that came out of order.
    bool spares(std::uint8_t unit);
    void asked(const Exchange& exchange);
    /// False if the frame, which is due now, is withheld. It may also have to come whole, or undamaged.
    bool admit(Frame& frame);
    /// The daemon may hold a part of a Modbus/TCP frame.
    bool fragment_waits() const;

private:
    struct Asked : Exchange {
        bool first_of_run = false;
    };
    struct Record {
        std::deque<Asked> recent;    ///< the daemon's last three requests
        std::uint64_t answered = 0;  ///< the highest number of a request whose reply has come
        std::uint64_t last = 0;      ///< the number of the request whose reply came last
        unsigned spared = 0;
        std::map<Octets, Instant> answered_at;        ///< by request: when a reply to it last came
        std::map<std::uint64_t, unsigned> inherited;  ///< the replies to earlier runs that have come, by run
    };

    Record& neighbours(std::uint8_t unit);
    bool is_second_late_try(const Frame& frame);
    bool admit_copy(const Frame& copy);
    bool admit_out_of_order(const Frame& frame);

    const Line& line_;
    std::map<std::uint8_t, Record> units_;
    Record all_units_;
    Instant fragment_until_;
};

}  // namespace pollgate::simulation
