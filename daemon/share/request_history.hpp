// The outcomes of a share's requests, so that unanswered ones cannot take the connection from the polls.
#pragma once

#include <map>
#include <tuple>

#include "daemon/share/refusal.hpp"
#include "drivers/modbus/client/batch.hpp"
#include "drivers/modbus/client/silence_budget.hpp"

namespace pollgate::share {

/// Each unanswered request holds the connection for a time-out. After a few in a row, and until the connection's
/// budget has paid for them, only a request that is likely to be answered goes out.
class RequestHistory {
public:
    static constexpr std::size_t most_requests = 1024;  ///< the oldest makes room

    /// Nothing if the request may go out. `online` says that the unit answers its polls.
    std::optional<modbus::Reply> hold_back(const Access& access, const modbus::Request& request, bool online,
                                           Instant now) const;

    /// For a batch of one transaction that has ended.
    void note(const modbus::Batch& batch, modbus::SilenceBudget& budget, Instant now);
    /// The unit is back after an outage, which explains its silences.
    void forget(std::uint8_t unit);

private:
    using Key = std::tuple<std::uint8_t, modbus::Function, Span>;

    struct LastTry {
        Instant at;
        bool answered = false;
    };
    struct UnitHistory {
        bool has_answered = false;
        unsigned silences_in_a_row = 0;
        Instant suspect_until;
    };

    static Key key_of(std::uint8_t unit, const modbus::Request& request);

    std::map<Key, LastTry> requests_;
    std::map<std::uint8_t, UnitHistory> units_;
    Instant paid_until_;     ///< when the budget will have paid for the last silence
    unsigned silences_ = 0;  ///< since it had last paid for all
};

}  // namespace pollgate::share
