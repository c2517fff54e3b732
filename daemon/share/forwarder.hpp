// Passes the requests of a share's clients to the connection, one at a time.
#pragma once

#include <list>

#include "daemon/share/request_history.hpp"
#include "daemon/share/shared_units.hpp"
#include "drivers/modbus/server/share_status.hpp"

namespace pollgate::share {

/// The connection takes turns between its batches, and the share has one there at most. So all its clients together
/// weigh as much as one scan. They take turns among themselves too, and equal reads go out once.
class Forwarder {
public:
    using Ticket = std::uint64_t;
    using Done = Poller::Done;

    struct Order {
        std::uint64_t client = 0;
        std::uint8_t unit = 0;
        modbus::Request request;
        Instant not_after;     ///< it is refused rather than go out later
        Duration max_age{};    ///< of a cached reply that will do
        Poller::MayGo may_go;  ///< of a write
    };

    Forwarder(Loop& loop, const SharedUnits& units, ShareStatus& status)
        : loop_(loop), units_(units), status_(status), expiry_(loop) {}
    Forwarder(const Forwarder&) = delete;
    Forwarder& operator=(const Forwarder&) = delete;
    /// Ends the orders that are on the wire as failed.
    ~Forwarder();

    /// The reply, if the connection's cache has it.
    std::optional<modbus::Reply> from_cache(const Order& order);

    /// `done` is called once, and never inside a call of this class.
    Ticket send(Order order, Done done);
    /// Takes an order back, so that its `done` is never called.
    void recall(Ticket ticket);

    /// Takes an unsent request back from the connection if its route has changed.
    void recheck();
    void unit_is_back(std::uint8_t unit) { history_.forget(unit); }

private:
    struct Waiter {
        Order order;
        Done done;
        Ticket ticket = 0;
        std::uint64_t turn = 0;  ///< the lowest goes next
        Instant since;
    };
    using Waiters = std::list<Waiter>;

    /// The request that has been handed to the connection, and the orders that wait for its reply.
    struct Current {
        modbus::Client* client;
        modbus::Batch batch;
        Waiters waiters;
        bool was_stopped = false;  ///< by its `may_go`

        const modbus::Request& request() const { return batch.transactions.front().request; }
        bool has_gone_out() const { return client->connection().is_on_the_wire(batch) || batch.has_ended(); }
        bool answers(const Order& order) const;
    };

    void expire_at(Instant when);
    void expire();
    void answer(Waiters::iterator waiter, const modbus::Reply& reply);
    void advance_soon();
    void advance();
    std::optional<modbus::Reply> reply_without_asking(const Order& order, const Route& route);
    void submit(Waiters::iterator first, const Route& route);
    void ended();
    void take_back();

    Loop& loop_;
    const SharedUnits& units_;
    ShareStatus& status_;
    RequestHistory history_;
    Waiters waiting_;  ///< bounded by the share
    std::unique_ptr<Current> current_;
    Timer expiry_;  ///< no later than the first `not_after` of those that wait
    Ticket last_ticket_ = 0;
    std::uint64_t turn_ = 0;  ///< of the order that went last
    bool advance_is_due_ = false;
    CallbackGuard callbacks_;
};

}  // namespace pollgate::share
