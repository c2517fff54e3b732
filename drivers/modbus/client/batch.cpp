#include "drivers/modbus/client/batch.hpp"

#include <algorithm>
#include <utility>

namespace pollgate::modbus {
namespace {

constexpr Duration busy_pause = 100ms;

void count(DeviceCounters& counters, const Reply& reply) {
    switch (reply.fault) {
        case Fault::none: break;
        case Fault::exception: ++counters.exceptions; break;
        case Fault::timeout: ++counters.timeouts; return;
        case Fault::damaged:
        case Fault::bad_reply: ++counters.bad_replies; return;
        case Fault::closed:
        case Fault::unreachable: ++counters.connection_errors; return;
    }
    counters.round_trip = reply.round_trip;
    counters.round_trip_sum += reply.round_trip;
    const auto bucket = std::ranges::lower_bound(round_trip_buckets, reply.round_trip) - round_trip_buckets.begin();
    ++counters.round_trips[static_cast<std::size_t>(bucket)];
}

/// Devices close idle connections, and stray bytes from one unit spoil the next reply. The request caused neither.
bool is_blameless(const Reply& reply, Before before) {
    if (reply.fault == Fault::closed) return before != Before::nothing;
    return is_garbled(reply) && before == Before::other_unit;
}

}  // namespace

void Batch::rewind() {
    state = State::running;
    failed = nullptr;
    answered.reset();
    silences = 0;
    occupied = productive = {};
    next = 0;
    not_before = {};
    for (Transaction& transaction : transactions) transaction.tries = {};
    skip_ended();
}

Transaction* Batch::first_waiting() {
    for (std::size_t i = next; i < transactions.size() && failed == nullptr; ++i) {
        if (transactions[i].stage == Transaction::Stage::waiting) return &transactions[i];
    }
    return nullptr;
}

void Batch::give_up() {
    if (state == State::running) state = State::last_try;
}

void Batch::unit_answered(Moment when) {
    if (!answered) answered = when;
    if (purpose == Purpose::probe) purpose = Purpose::scan;
}

void Batch::review(Transaction& transaction, Before before) {
    const Reply& reply = transaction.reply;
    const ReplyAction action = action_for(reply);
    // Whatever came back, a write that reached the wire may have been carried out.
    const bool repeatable =
        state != State::last_try && (!is_write(transaction.request) || reply.fault == Fault::unreachable);
    const bool excused = repeatable && is_blameless(reply, before) && transaction.tries.excused++ == 0;
    const bool found_hole = transaction.may_span_hole && action == ReplyAction::split;
    if (counters != nullptr && !excused && !found_hole) count(*counters, reply);

    unsigned retries = purpose == Purpose::probe || action == ReplyAction::fail_unit ? 0 : access.retries;
    if (action == ReplyAction::busy) retries = std::max(retries, 1U);
    if (purpose == Purpose::share) retries = 0;
    if (excused || (repeatable && !is_final(action) && transaction.tries.failures++ < retries)) {
        transaction.stage = Transaction::Stage::waiting;
        if (action == ReplyAction::busy) not_before = reply.arrived.steady + busy_pause;
        return;
    }
    transaction.stage = Transaction::Stage::ended;
    if (!device_answered(action) && failed == nullptr) {
        failed = &transaction;
        state = purpose == Purpose::scan && may_be_answered_later(reply) ? State::testing : State::unit_failed;
    }
    // Replies without their guard would be thrown away, and reading may clear a register.
    if (found_hole && transaction.holds_guard) next = transactions.size();
    skip_ended();
}

/// Noise says nothing about the addresses, so the scan goes on after a damaged reply.
void Batch::tested(bool unit_is_there) {
    if (!unit_is_there) {
        state = State::unit_failed;
    } else if (failed != nullptr && failed->reply.fault != Fault::damaged) {
        state = State::request_failed;
    } else {
        state = State::running;
        failed = nullptr;
    }
}

void Batch::fail(Reply reply) {
    if (Transaction* transaction = first_waiting()) {
        if (counters != nullptr && purpose != Purpose::command) count(*counters, reply);
        transaction->reply = std::move(reply);
        transaction->stage = Transaction::Stage::ended;
        failed = transaction;
    }
    state = State::unit_failed;
}

void Batch::repeat(Transaction& transaction) {
    if (failed == &transaction) {
        failed = nullptr;
        state = State::running;
    }
    transaction.stage = Transaction::Stage::waiting;
    next = 0;
    skip_ended();
}

void Batch::skip_ended() {
    using enum Transaction::Stage;
    while (next < transactions.size() && (transactions[next].stage == ended || transactions[next].stage == left_out)) {
        ++next;
    }
}

}  // namespace pollgate::modbus
