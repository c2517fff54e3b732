#include "daemon/share/forwarder.hpp"

#include <algorithm>

namespace pollgate::share {
namespace {

using modbus::Exception;

Refusal waited_too_long() { return {Exception::busy, "the request waited too long in the queue"}; }

bool has_expired(const modbus::Batch& batch) {
    const modbus::Reply& reply = batch.transactions.front().reply;
    return reply.fault == modbus::Fault::unreachable && reply.arrived.steady >= batch.not_after;
}

Outcome outcome_of(const modbus::Batch& batch) {
    const modbus::Reply& reply = batch.transactions.front().reply;
    if (reply.fault == modbus::Fault::none || reply.fault == modbus::Fault::exception) return {reply};
    return {reply, has_expired(batch) ? waited_too_long() : Refusal{Exception::target_did_not_respond, reply.cause}};
}

}  // namespace

Forwarder::~Forwarder() {
    if (current_) current_->client->withdraw(current_->batch);
}

bool Forwarder::Current::answers(const Order& order) const {
    return order.unit == batch.access.unit_id && order.request == request() && !is_write(order.request);
}

std::optional<Outcome> Forwarder::from_cache(const Order& order) {
    if (order.max_age == 0s || is_raw(order.request.function) || is_write(order.request)) return std::nullopt;
    modbus::Client* client = units_.route(order.unit).client;
    if (client == nullptr) return std::nullopt;
    const auto words =
        client->connection().cache().find(order.unit, span_of(order.request), steady_now() - order.max_age);
    if (!words) return std::nullopt;
    ++status_.cache_hits;
    return Outcome{{.words = {words->begin(), words->end()}}};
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

bool Forwarder::recall(Ticket ticket) {
    const auto has_it = [ticket](const Waiter& waiter) { return waiter.ticket == ticket; };
    if (!current_ || std::ranges::none_of(current_->waiters, has_it)) {
        waiting_.remove_if(has_it);
        return true;
    }
    if (current_->has_gone_out() && is_write(current_->request())) return false;
    current_->waiters.remove_if(has_it);
    // A read on the wire runs to its end, so that its silence is counted.
    if (current_->waiters.empty() && !current_->has_gone_out()) take_back();
    return true;
}

void Forwarder::recheck() {
    if (!current_ || current_->has_gone_out()) return;
    const Route route = units_.route(current_->batch.access.unit_id);
    if (route.client != current_->client || write_refusal(current_->request(), route)) take_back();
}

/// Why a write must not go out at present. Nothing for a read.
std::optional<Refusal> Forwarder::write_refusal(const modbus::Request& request, const Route& route) const {
    if (!is_write(request)) return std::nullopt;
    // What answers after an outage may be the standby of a pair, or a device that has not finished starting.
    if (route.state && is_failing(*route.state)) {
        return Refusal{Exception::target_did_not_respond, "the device is not online"};
    }
    return units_.guard_refusal(route);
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
        answer(oldest, from_cache(oldest->order).value_or(Outcome{.refusal = waited_too_long()}));
    }
}

void Forwarder::answer(Waiters::iterator waiter, const Outcome& outcome) {
    const Done done = std::move(waiter->done);
    waiting_.erase(waiter);
    done(outcome);
}

void Forwarder::advance() {
    expire();
    while (!current_ && !waiting_.empty()) {
        const auto next = std::ranges::min_element(waiting_, {}, &Waiter::turn);
        turn_ = std::max(turn_, next->turn);
        const Route route = units_.route(next->order.unit);
        const auto outcome = outcome_without_asking(next->order, route);
        if (!outcome) return submit(next, route);
        answer(next, *outcome);
    }
}

std::optional<Outcome> Forwarder::outcome_without_asking(const Order& order, const Route& route) {
    if (auto cached = from_cache(order)) return cached;
    const Instant now = steady_now();
    std::optional<Refusal> refusal;
    if (route.client == nullptr) {
        refusal = {Exception::path_unavailable, "the device is stopped or simulated"};
    } else if (now >= order.not_after) {
        refusal = waited_too_long();
    } else if (auto barred = write_refusal(order.request, route)) {
        refusal = std::move(barred);
    } else {
        refusal = history_.hold_back(route.access, order.request, route.state == DeviceState::online, now);
    }
    return refusal ? std::optional(Outcome{.refusal = std::move(refusal)}) : std::nullopt;
}

void Forwarder::submit(Waiters::iterator first, const Route& route) {
    current_ = std::make_unique<Current>(Current{route.client,
                                                 {.access = route.access,
                                                  .transactions = {{first->order.request}},
                                                  .done = [this] { ended(); },
                                                  .purpose = modbus::Batch::Purpose::share,
                                                  .not_after = first->order.not_after}});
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
    const Outcome outcome = outcome_of(current->batch);
    const modbus::Reply& reply = outcome.reply;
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
        if (has_time_left || (!outcome.refusal && !is_write(current->request()) &&
                              waiter->since > (was_repeated ? reply.asked : reply.arrived.steady))) {
            waiting_.splice(waiting_.end(), current->waiters, waiter);
        }
    }
    // One failed attempt to connect counts for all that wait, or each would wait for an attempt of its own.
    if (reply.fault == modbus::Fault::unreachable && !has_expired(current->batch)) {
        for (auto next = waiting_.begin(); next != waiting_.end();) {
            const auto other = next++;
            if (units_.route(other->order.unit).client != current->client) continue;
            current->waiters.splice(current->waiters.end(), waiting_, other);
        }
    }
    for (const Waiter& waiter : current->waiters) waiter.done(outcome);
    advance();
}

}  // namespace pollgate::share
