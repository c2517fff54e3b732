// Puts the writes to one unit in order, whoever makes them and through whichever [[device]] table.
#pragma once

#include <map>
#include <memory>

#include "decode/model/plant.hpp"
#include "drivers/io/loop.hpp"

namespace pollgate {

/// A unit is a URL with a unit id. Whoever holds its turn can read a register, change it and write it back, and no
/// other write comes between. Callers bound the number of turns that they wait for, and how long they wait.
///
/// A turn stands in a line for each of its registers, and begins when it heads them all. So its cost does not depend on
/// how many others there are. Any two turns stand in the same order in every line, so they never wait for each other.
class WriteTurns {
public:
    enum class Order : std::uint8_t {
        first,        ///< goes ahead of all that still wait, as an unlock code must, and has the unit to itself
        in_sequence,  ///< waits for each earlier turn that is not independent
        independent,  ///< waits only for earlier turns that have some of its registers
    };

    struct Claim {
        std::optional<Span> registers;  ///< that it writes; without any, it has the unit to itself
        Order order = Order::in_sequence;
    };

    using Rank = std::pair<bool, std::uint64_t>;  ///< the lowest goes first
    using Place = std::pair<Table, unsigned>;
    struct Unit;

    /// A place in the order. To destroy it ends the turn, or the wait for it.
    struct Turn {
        ~Turn() { owner.end(*this); }

        WriteTurns& owner;
        Rank rank;
        Task granted;
        std::vector<Place> places;  ///< none if it needs the unit to itself
        std::vector<Unit*> units;
        bool held = false;
        CallbackGuard callbacks;
    };
    using Ticket = std::unique_ptr<Turn>;
    using Line = std::map<Rank, Turn*>;

    struct Unit {
        Line all;
        Line alone;  ///< those that need the unit to themselves
        std::map<Place, Line> lines;
        std::size_t held = 0;
    };

    explicit WriteTurns(Loop& loop) : loop_(loop) {}

    /// For the unit `access.unit_id`, at both the URL and the backup. `granted` is called once, never inside a call of
    /// this class, and not after the ticket is gone. The ticket must not outlive this object.
    [[nodiscard]] Ticket await(const Access& access, const Claim& claim, Task granted);

private:
    void begin_if_due(Turn& turn);
    void end(const Turn& turn);

    Loop& loop_;
    std::map<std::pair<std::string, std::uint8_t>, Unit> units_;
    std::uint64_t arrivals_ = 0;
};

}  // namespace pollgate
