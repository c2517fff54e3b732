#include "daemon/share/forwarder.hpp"

#include <algorithm>

namespace pollgate::share {
namespace {

using modbus::Exception;

modbus::Reply waited_too_long() { return refuse(Exception::busy, "the request waited too long in the queue"); }

bool has_expired(const modbus::Batch& batch) {
    const modbus::Reply& reply = batch.transactions.front().reply;
    return reply.fault == modbus::Fault::unreachable && reply.arrived.steady >= batch.not_after;
}

}  // namespace

Forwarder::~Forwarder() {
    if (!current_) return;
    current_->client->withdraw(current_->batch);
    for (const Waiter& waiter : current_->waiters) waiter.done({.fault = modbus::Fault::closed, .arrived = now()});
}

bool Forwarder::Current::answers(const Order& order) const {
    return order.unit == batch.access.unit_id && order.request == request() && !is_write(order.request);
}

std::optional<modbus::Reply> Forwarder::from_cache(const Order& order) {
    if (order.max_age == 0s || is_raw(order.request.function) || is_write(order.request)) return std::nullopt;
    modbus::Client* client = units_.route(order.unit).client;
    if (client == nullptr) return std::nullopt;
    const auto words =
        client->connection().cache().find(order.unit, span_of(order.request), steady_now() - order.max_age);
    if (!words) return std::nullopt;
    ++status_.cache_hits;
    return modbus::Reply{.words = {words->begin(), words->end()}};
}

Forwarder::Ticket Forwarder::send(Order order, Done done) {
    std::uint64_t turn = turn_;
    for (const Waiter& other : waiting_) {
        if (other.order.client == order.client) turn = std::max(turn, other.turn);
    }
    // After a reload or a switch to the backup, the read on the wire is one to another device.
    const bool joins = current_ && current_->answers(order) && units_.route(order.unit).client == current_->client;
    if (!joins) expire_at(order.not_after);
    Waiters& place = joins ? current_->waiters : waiting_;
    place.push_back({std::move(order), std::move(done), ++last_ticket_, turn + 1, steady_now()});
    advance_soon();
    return last_ticket_;
}

void Forwarder::recall(Ticket ticket) {
    const auto has_it = [ticket](const Waiter& waiter) { return waiter.ticket == ticket; };
    waiting_.remove_if(has_it);
    if (!current_ || current_->waiters.remove_if(has_it) == 0) return;
    // A read on the wire runs to its end, so that its silence is counted.
    if (current_->waiters.empty() && !current_->has_gone_out()) take_back();
}

void Forwarder::recheck() {
    if (!current_ || current_->has_gone_out()) return;
    if (units_.route(current_->batch.access.unit_id).client != current_->client) take_back();
}

void Forwarder::take_back() {
    const auto current = std::move(current_);
    current->client->withdraw(current->batch);
    waiting_.splice(waiting_.begin(), current->waiters);
    advance_soon();
}

void Forwarder::advance_soon() {
    if (current_ || std::exchange(advance_is_due_, true)) return;
    loop_.post(callbacks_.guard([this] {
        advance_is_due_ = false;
        advance();
    }));
}

/// The timer is only ever moved earlier, so most orders never touch it.
void Forwarder::expire_at(Instant when) {
    if (when < expiry_.due()) expiry_.at(when, [this] { expire(); });
}

/// An order that may no longer go out does not wait for its turn to be told so.
void Forwarder::expire() {
    while (!waiting_.empty()) {
        const auto oldest =
            std::ranges::min_element(waiting_, {}, [](const Waiter& each) { return each.order.not_after; });
        if (oldest->order.not_after > steady_now()) return expire_at(oldest->order.not_after);
        answer(oldest, from_cache(oldest->order).value_or(waited_too_long()));
    }
}

void Forwarder::answer(Waiters::iterator waiter, const modbus::Reply& reply) {
    const Done done = std::move(waiter->done);
    waiting_.erase(waiter);
    done(reply);
}

void Forwarder::advance() {
    expire();
    while (!current_ && !waiting_.empty()) {
        const auto next = std::ranges::min_element(waiting_, {}, &Waiter::turn);
        turn_ = std::max(turn_, next->turn);
        const Route route = units_.route(next->order.unit);
        const auto reply = reply_without_asking(next->order, route);
        if (!reply) return submit(next, route);
        answer(next, *reply);
    }
}

std::optional<modbus::Reply> Forwarder::reply_without_asking(const Order& order, const Route& route) {
    if (auto cached = from_cache(order)) return cached;
    const Instant now = steady_now();
    if (route.client == nullptr) return no_route();
    if (now >= order.not_after) return waited_too_long();
    return history_.hold_back(route.access, order.request, route.state == DeviceState::online, now);
}

void Forwarder::submit(Waiters::iterator first, const Route& route) {
    current_ = std::make_unique<Current>(Current{route.client,
                                                 {.access = route.access,
                                                  .transactions = {{first->order.request}},
                                                  .done = [this] { ended(); },
                                                  .purpose = modbus::Batch::Purpose::share,
                                                  .not_after = first->order.not_after}});
    if (first->order.may_go) {
        current_->batch.may_go = [this, may_go = first->order.may_go] {
            current_->was_stopped = !may_go();
            return !current_->was_stopped;
        };
    }
    current_->waiters.splice(current_->waiters.end(), waiting_, first);
    for (auto next = waiting_.begin(); next != waiting_.end();) {
        const auto other = next++;
        if (current_->answers(other->order)) current_->waiters.splice(current_->waiters.end(), waiting_, other);
    }
    route.client->submit(current_->batch);
}

void Forwarder::ended() {
    const auto current = std::move(current_);
    history_.note(current->batch, current->client->connection().silence_budget(), steady_now());
    const modbus::Reply& reply = current->batch.transactions.front().reply;
    const bool was_answered = reply.fault == modbus::Fault::none || reply.fault == modbus::Fault::exception;
    if (reply.fault != modbus::Fault::unreachable) {
        ++status_.forwarded;
        if (is_write(current->request())) ++status_.writes;
    }
    // The reply to a read that was sent more than once may be that to its first try, with a write since. That will not
    // do for an order that came later. Nor will a reply that was in doubt when the order came.
    const bool was_repeated = reply.asked + reply.round_trip < reply.arrived.steady;
    for (auto next = current->waiters.begin(); next != current->waiters.end();) {
        const auto waiter = next++;
        const bool has_time_left = has_expired(current->batch) && waiter->order.not_after > current->batch.not_after;
        if (has_time_left || (was_answered && !is_write(current->request()) &&
                              waiter->since > (was_repeated ? reply.asked : reply.arrived.steady))) {
            waiting_.splice(waiting_.end(), current->waiters, waiter);
        }
    }
    // One failed attempt to connect counts for all that wait, or each would wait for an attempt of its own.
    if (reply.fault == modbus::Fault::unreachable && !has_expired(current->batch) && !current->was_stopped) {
        for (auto next = waiting_.begin(); next != waiting_.end();) {
            const auto other = next++;
            if (units_.route(other->order.unit).client != current->client) continue;
            current->waiters.splice(current->waiters.end(), waiting_, other);
        }
    }
    for (const Waiter& waiter : current->waiters) waiter.done(has_expired(current->batch) ? waited_too_long() : reply);
    advance();
}

}  // namespace pollgate::share
