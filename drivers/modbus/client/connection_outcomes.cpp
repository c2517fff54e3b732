// The part of a connection that ends a request, with its reply or with a fault.
#include <algorithm>

#include <fmt/core.h>

#include "drivers/modbus/client/connection.hpp"
#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate::modbus {
namespace {

/// How long to wait for the hang-up of a device that limits the replies on a connection. A request that crossed
/// the hang-up would be lost.
constexpr Duration hang_up_wait = 100ms;

/// A read whose replies are dropped more often than this uses up its retries.
constexpr unsigned free_drops = 2;

}  // namespace

void Connection::closed(const std::string& cause, Moment now) {
    if (state_ == State::open) {
        check_deadlines(now);
        closes_after_ = session_.replies;
        fail_flights({.fault = Fault::closed, .cause = cause}, now);
    }
    state_ = State::closing;
}

void Connection::check_deadlines(Moment now) {
    const auto overdue = [&] { return !flights_.empty() && now.steady >= flights_.front().deadline; };
    if (overdue()) take_frames(true, now);
    if (overdue()) {
        const Flight& flight = flights_.front();
        fail_flights(flight.misfit.empty() ? framing_->explain_timeout(flight.sent.timeout)
                                           : Reply{.fault = Fault::bad_reply, .cause = flight.misfit},
                     now);
    }
    if (doubt_ && flights_.empty() && doubt_->state == Doubt::State::contradicted) end_doubt(now.steady);
    if (doubt_ && flights_.empty() && now.steady >= doubt_->flight.deadline) {
        ledger_.settle(doubt_->flight.sent, doubt_->pdu);
        end_doubt(now.steady);
    }
    for (Batch* batch : queue_) {
        if (now.steady < batch->not_after || is_on_the_wire(*batch) || batch->has_ended()) continue;
        batch->fail({.fault = Fault::unreachable, .arrived = now, .cause = "the request waited too long in the queue"});
    }
}

/// Takes a flight off the wire, whatever has ended it. Its batch goes to the back of the queue.
Connection::Flight Connection::land(Flights::iterator place, Moment now) {
    Flight flight = std::move(*place);
    flights_.erase(place);
    last_.flight = {flight.sent, flight.matching, flight.check_unit};
    last_.ended = now.steady;
    const auto last_unit = std::exchange(session_.last_unit, flight.sent.unit);
    session_.before = !last_unit ? Before::nothing : last_unit == flight.sent.unit ? Before::same_unit : Before::other_unit;
    session_.idle_bytes = 0;
    last_heard_ = now.steady;
    if (flight.batch == nullptr) return flight;
    quiet_until_ = now.steady + gap_for(flight.batch->access);
    if (!flights_.empty()) return flight;
    flight.batch->occupied += now.steady - flight.sent.at;
    const auto turn = std::ranges::find(queue_, flight.batch);
    if (flight.batch->purpose != Batch::Purpose::command) std::rotate(turn, turn + 1, queue_.end());
    return flight;
}

void Connection::accept(const Flight& flight, Bytes pdu, Moment arrived, Instant now) {
    Reply unused;
    Transaction* transaction = flight.transaction;
    Reply& reply = transaction != nullptr ? transaction->reply : unused;
    read_pdu(pdu, transaction != nullptr ? transaction->request : flight.sent.request, reply);
    reply.asked = flight.sent.asked;
    reply.arrived = arrived;
    reply.round_trip = arrived.steady - flight.sent.at;
    if (flight.batch != nullptr && (reply.fault == Fault::none || flight.sent.sync)) {
        count_as_productive(flight.batch->access, now);
    }
    conclude(flight, reply, now);
}

/// The frame may be another request's. A read is sent again, and the outcome of a write stays unknown.
void Connection::reject(const Flight& flight, Bytes pdu, Moment arrived) {
    Transaction& transaction = *flight.transaction;
    Reply& reply = transaction.reply;
    drop(LogLevel::warning, flight.sent, pdu, arrived, "it could not be told from the reply to another request");
    read_pdu(pdu, transaction.request, reply);
    last_trouble_ = arrived.steady;
    if (!is_write(transaction.request) && ++transaction.tries.dropped <= free_drops) {
        transaction.stage = Transaction::Stage::waiting;
        return count_as_productive(flight.batch->access, arrived.steady);
    }
    const std::string what = reply.fault == Fault::none ? "a reply came" : reply.cause;
    fail(reply, Fault::damaged, what + ", but this may be a late reply to an earlier request");
    reply.arrived = arrived;
    conclude(flight, reply, arrived.steady);
}

void Connection::end_doubt(Instant now) {
    const Doubt doubt = *std::exchange(doubt_, std::nullopt);
    if (doubt.state == Doubt::State::contradicted) return reject(doubt.flight, doubt.pdu, doubt.arrived);
    accept(doubt.flight, doubt.pdu, doubt.arrived, now);
}

void Connection::fail_flights(Reply reply, Moment now) {
    if (flights_.empty()) return;
    // A reply that was cut short is filled up by the one behind it, and only the trouble after it shows that.
    if (Transaction* last = std::exchange(answered_last_, nullptr); last != nullptr && last->succeeded()) {
        flights_.front().batch->repeat(*last);
    }
    reply.arrived = now;
    reply.round_trip = now.steady - flights_.front().sent.at;
    if (must_reconnect(reply.fault, flights_.front())) state_ = State::closing;
    const bool has_checksum = frame_format(endpoint_.transport) != FrameFormat::mbap;
    if (has_checksum && reply.fault != Fault::exception) framing_->clear();
    while (!flights_.empty()) {
        const Flight flight = land(flights_.begin(), now);
        // A converter may overwrite the unit id of a late reply, but a gateway that reports a silent unit looks at it.
        const bool any_unit = !flight.check_unit || (!has_checksum && reply.fault != Fault::exception);
        if (flight.matching != Matching::by_id) ledger_.timed_out(flight.sent, any_unit);
        if (flight.transaction == nullptr) {
            conclude(flight, reply, now.steady);
            continue;
        }
        // Once a request has got a damaged reply, silence does not make it one that is never answered.
        Reply& own = flight.transaction->reply;
        const bool was_damaged = flight.transaction->tries.failures > 0 && own.fault == Fault::damaged;
        own = reply;
        if (was_damaged && reply.fault == Fault::timeout) own.fault = Fault::damaged;
        conclude(flight, own, now.steady);
    }
}

/// Every outcome passes through here. For a transaction, `reply` is its own.
void Connection::conclude(const Flight& flight, const Reply& reply, Instant now) {
    const ReplyAction action = action_for(reply);
    const bool has_answer = device_answered(action);
    Unit& unit = units_[flight.sent.unit];
    working_since_ = now;
    if (reply.fault == Fault::none || reply.fault == Fault::exception) {
        session_.timeouts_in_a_row = 0;
        if (++session_.replies == closes_after_) session_.hang_up_due = now + hang_up_wait;
    }
    if (has_answer) {
        unit.answered();
        news_.silence_changed = news_.silence_changed || silent_since();
        silences_ = 0;
    } else {
        note_silence(flight, reply.arrived);
    }
    if (action >= ReplyAction::retry) {
        news_.notes.push_back({LogLevel::debug, fmt::format("{} unit {}: {}: {}", to_string(endpoint_), flight.sent.unit,
                                                            subject_of(flight.sent.request), reply.cause)});
        if (reply.fault != Fault::closed) last_trouble_ = now;
    }
    if (flight.sent.sync) conclude_sync(flight, reply);
    Batch* batch = flight.batch;
    if (batch == nullptr) return;
    party_failed_[party_of(*batch)] = !has_answer;
    if (has_answer) batch->unit_answered(reply.arrived);
    if (flight.transaction == nullptr) return;

    Transaction& transaction = *flight.transaction;
    if (reply.fault == Fault::none && !reply.words.empty()) unit.read(span_of(transaction.request), transaction.lengths);
    if (unit.blames_length(*batch, transaction, flight.sent)) {
        transaction.stage = Transaction::Stage::waiting;
        return;
    }
    batch->review(transaction, session_.before);
    if (batch->state == Batch::State::testing && flights_.empty() && !test_read_for(*batch)) batch->tested(false);
}

void Connection::conclude_sync(const Flight& flight, const Reply& reply) {
    Batch* batch = flight.batch;
    const bool is_probe = batch != nullptr && batch->purpose == Batch::Purpose::probe;
    units_[flight.sent.unit].sync_ended(flight.sent, reply, !is_probe && reply.fault != Fault::closed);
    if (batch == nullptr || doubt_) return;
    const bool is_test = batch->state == Batch::State::testing;
    if (device_answered(action_for(reply))) {
        if (is_test) batch->tested(true);
        return;
    }
    // A device that closes idle connections has not refused this read.
    if (reply.fault == Fault::closed && session_.before != Before::nothing) return;
    // Any other batch goes on, since the device may ignore only this kind of sync read.
    const bool is_clients_read = batch->purpose == Batch::Purpose::share && !is_write(batch->transactions.front().request);
    if (is_test || is_probe || is_clients_read) batch->fail(reply);
}

void Connection::note_silence(const Flight& flight, Moment now) {
    news_.delayed = true;
    if (flight.batch == nullptr) return;
    ++flight.batch->silences;
    flight.batch->queued = now.steady;
    if (flight.batch->purpose == Batch::Purpose::share) return;
    if (silences_++ == 0) {
        const auto waited = std::chrono::floor<std::chrono::milliseconds>(now.steady - flight.sent.at);
        first_silence_ = {flight.sent.at, now.wall - waited};
    }
    news_.silence_changed = news_.silence_changed || silences_ == 2;
}

/// Bounded, since a stalled process is no sign of a slow bus.
void Connection::count_as_productive(const Access& access, Instant now) {
    const Duration most = access.timeout + gap_for(access) + access.connect_delay;
    productive_time_ += std::clamp(now - working_since_, Duration{}, most);
    working_since_ = now;
}

bool Connection::must_reconnect(Fault fault, const Flight& flight) {
    // Opening a serial port again would not stop what is on the wire.
    if (fault == Fault::exception || is_serial(endpoint_.transport)) return fault == Fault::closed;
    // A checksum finds the next frame, whatever came before it.
    if (fault == Fault::damaged) return frame_format(endpoint_.transport) == FrameFormat::mbap;
    if (fault != Fault::timeout) return true;
    // One silent unit need not cost its neighbours their connection, as long as its late reply can be told from theirs.
    const auto has_ids = [this](const Member* member) { return has_transaction_ids(endpoint_, member->access); };
    const bool has_neighbours =
        members_.size() > 1 || (flight.batch != nullptr && flight.batch->purpose == Batch::Purpose::share);
    const bool harmless = has_neighbours && flight.matching != Matching::by_shape && std::ranges::all_of(members_, has_ids);
    return !harmless || ++session_.timeouts_in_a_row > 1;
}

}  // namespace pollgate::modbus
