// The part of a connection that ends a request, with its reply or with a fault.
#include <algorithm>
#include <utility>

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
        if (std::exchange(closes_after_, session_.replies) != session_.replies) last_surprise_ = now.steady;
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
    if (doubt_ && flights_.empty() &&
        (doubt_->state == Doubt::State::contradicted || now.steady >= doubt_->flight.deadline)) {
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
    session_.before = !last_unit                      ? Before::nothing
                      : last_unit == flight.sent.unit ? Before::same_unit
                                                      : Before::other_unit;
    session_.idle_bytes = 0;
    last_heard_ = now.steady;
    if (flight.batch == nullptr) return flight;
    quiet_until_ = now.steady + gap_for(flight.batch->access);
    if (flight.transaction != nullptr) flight.batch->ready_since = now.steady;
    if (!flights_.empty()) return flight;
    flight.batch->occupied += now.steady - flight.sent.at;
    const auto turn = std::ranges::find(queue_, flight.batch);
    // What only prepares a request keeps its turn, unless it takes the whole time-out.
    const bool keeps_turn =
        (flight.is_experiment || flight.transaction == nullptr) && now.steady < flight.sent.at + flight.sent.timeout;
    if (flight.batch->purpose != Batch::Purpose::command && !keeps_turn) std::rotate(turn, turn + 1, queue_.end());
    return flight;
}

void Connection::give_turn(const Batch& batch) {
    const auto place = std::ranges::find(queue_, &batch);
    std::rotate(queue_.begin(), place, place + 1);
}

void Connection::accept(const Flight& flight, Bytes pdu, Moment arrived, Instant now) {
    Reply unused;
    Transaction* transaction = flight.transaction;
    Reply& reply = transaction != nullptr ? transaction->reply : unused;
    read_pdu(pdu, transaction != nullptr ? transaction->request : flight.sent.request, reply);
    reply.asked = flight.sent.asked;
    reply.arrived = arrived;
    reply.round_trip = arrived.steady - flight.sent.at;
    conclude(flight, reply, now);
}

/// The frame may be another request's. A read is sent again, and the outcome of a write stays unknown.
void Connection::reject(const Flight& flight, Bytes pdu, Moment arrived) {
    ledger_.timed_out(flight.sent);
    Transaction& transaction = *flight.transaction;
    Reply& reply = transaction.reply;
    pass_on(flight.sent, pdu, {.reply = {.arrived = arrived}, .why = not_told_apart}, false);
    read_pdu(pdu, transaction.request, reply);
    last_trouble_ = arrived.steady;
    if (reply.fault == Fault::exception && flight.sent.request != transaction.request) {
        transaction.tries.too_long = action_for(reply);
    }
    if (!is_write(transaction.request) && ++transaction.tries.dropped <= free_drops) {
        transaction.stage = Transaction::Stage::waiting;
        transaction.tries.syncs = 0;
        // Its true reply may be under way, and must not meet another unit's request.
        give_turn(*flight.batch);
        return;
    }
    const std::string what = reply.fault == Fault::none ? "a reply came" : reply.cause;
    fail(reply, Fault::damaged, what + ", but this may be a late reply to an earlier request");
    reply.arrived = arrived;
    conclude(flight, reply, arrived.steady);
}

void Connection::end_doubt(Instant now) {
    const Doubt doubt = *std::exchange(doubt_, std::nullopt);
    news_.delayed = true;
    // So many stray bytes may have been the true reply.
    const bool is_unsure = framing_->stray_bytes() >= doubt.stray_bytes + doubt.pdu.size() + 2;
    if (doubt.state == Doubt::State::contradicted || is_unsure) return reject(doubt.flight, doubt.pdu, doubt.arrived);
    ledger_.settle(doubt.flight.sent, doubt.pdu);
    accept(doubt.flight, doubt.pdu, doubt.arrived, now);
}

void Connection::fail_flights(Reply reply, Moment now) {
    if (flights_.empty()) return;
    // A reply that was cut short is filled up by the one behind it, and only the trouble after it shows that.
    if (Transaction* last = std::exchange(answered_last_, nullptr); last != nullptr && last->succeeded()) {
        flights_.front().batch->repeat(*last);
    }
    reply.arrived = now;
    reply.asked = flights_.front().sent.asked;
    reply.round_trip = now.steady - flights_.front().sent.at;
    if (must_reconnect(reply.fault, flights_.front())) state_ = State::closing;
    // The true reply may have been the damaged one, or have gone with the connection.
    if (doubt_ && (is_garbled(reply) || reply.fault == Fault::closed)) doubt_->state = Doubt::State::contradicted;
    while (!flights_.empty()) {
        const Flight flight = land(flights_.begin(), now);
        if (flight.matching != Matching::by_id && (may_be_answered_later(reply) || !is_write(flight.sent.request)))
            ledger_.timed_out(flight.sent);
        if (flight.transaction == nullptr) {
            conclude(flight, reply, now.steady);
            continue;
        }
        // Once a request has got a damaged reply, silence does not make it one that is never answered.
        Reply& own = flight.transaction->reply;
        ledger_.expect_words(flight.sent.number, own.words);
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
    if (reply.fault == Fault::none || reply.fault == Fault::exception) session_.timeouts_in_a_row = 0;
    // A reply that was in doubt is older than the silence of its sync read.
    const bool is_alive = has_answer && reply.arrived.steady >= last_.ended;
    // On a unit that ignores sync reads, waiting for them is part of a healthy scan.
    const bool was_routine = (has_answer ? !is_alive : flight.is_experiment && is_of_other_table(flight.sent.sync)) &&
                             unit.is_known_to_ignore_sync_reads();
    if (was_routine && flight.batch != nullptr) count_work(*flight.batch, now);
    // The short wait for a lengthened read counts with the reply to the planned one, if that comes.
    const bool was_ignored = reply.fault == Fault::timeout && flight.is_experiment && flight.transaction != nullptr;
    if (!was_ignored || now >= flight.sent.at + flight.sent.timeout) working_since_ = now;
    if (is_alive) end_silence(flight);
    if (!has_answer) note_silence(flight, reply);
    if (action >= ReplyAction::retry) {
        news_.notes.push_back(
            {LogLevel::debug, fmt::format("{} unit {}: {}: {}", to_string(endpoint_), flight.sent.unit,
                                          subject_of(flight.sent.request), reply.cause)});
        if (reply.fault != Fault::closed && !flight.is_experiment) last_trouble_ = now;
    }
    if (flight.sent.sync) conclude_sync(flight, reply);
    Batch* batch = flight.batch;
    if (batch == nullptr) return;
    if (is_alive) batch->silences = 0;
    if (has_answer) batch->unit_answered(reply.arrived);
    if (flight.transaction == nullptr) return;

    Transaction& transaction = *flight.transaction;
    if (reply.fault == Fault::none && !reply.words.empty())
        unit.read(span_of(transaction.request), transaction.lengths);
    if (transaction.tries.failures > 0 && reply.fault == Fault::none)
        ledger_.expect_words(flight.sent.number, reply.words);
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
    const bool was_ignored = reply.fault == Fault::timeout && flight.is_experiment;
    units_[flight.sent.unit].sync_ended(flight.sent, reply);
    if (doubt_ && was_ignored && doubt_->state == Doubt::State::waiting) doubt_->state = Doubt::State::needs_sync;
    if (batch == nullptr || doubt_) return;
    const bool is_test = batch->state == Batch::State::testing;
    if (device_answered(action_for(reply))) {
        if (is_test) batch->tested(true);
        return;
    }
    // A device that closes idle connections has not refused this read.
    if (reply.fault == Fault::closed && session_.before != Before::nothing) return;
    // Any other batch goes on, since the device may ignore only this kind of sync read.
    const bool is_clients_read =
        batch->purpose == Batch::Purpose::share && !is_write(batch->transactions.front().request);
    const bool may_be_there = was_ignored && failures_[flight.sent.unit] == 0;
    if (is_test || is_probe || (is_clients_read && !may_be_there)) batch->fail(reply);
}

void Connection::note_silence(const Flight& flight, const Reply& reply) {
    const Moment now = reply.arrived;
    news_.delayed = true;
    if (flight.batch == nullptr) return;
    ++flight.batch->silences;
    if (flight.is_experiment) return;
    std::uint8_t& failures = failures_[party_of(*flight.batch)];
    if (failures < UINT8_MAX) ++failures;
    flight.batch->queued = now.steady;
    // Its tags are the oldest now, and those of the other units can still bear two more time-outs.
    if (flight.batch->purpose == Batch::Purpose::scan && failures < flight.batch->access.retries)
        give_turn(*flight.batch);
    if (flight.batch->purpose == Batch::Purpose::share) return;
    if (silences_++ == 0) {
        const auto waited = std::chrono::floor<std::chrono::milliseconds>(now.steady - flight.sent.at);
        silence_.since = {flight.sent.at, now.wall - waited};
    }
    silence_.cause = reply.cause;
    news_.silence_changed = news_.silence_changed || silences_ == 2;
}

void Connection::end_silence(const Flight& flight) {
    news_.silence_changed = news_.silence_changed || silence() != nullptr;
    silences_ = 0;
    if (flight.batch != nullptr) failures_[party_of(*flight.batch)] = 0;
}

/// The device counts a reply whether or not it is used.
void Connection::count_reply(Instant now) {
    if (++session_.replies == closes_after_) session_.hang_up_due = now + hang_up_wait;
}

/// For a frame from the unit that ends the flight. The time is productive if the frame is the flight's own, and is no
/// part of a search for holes.
void Connection::note_answer(const Flight& flight, Bytes pdu, bool is_own, Instant now) {
    count_reply(now);
    units_[flight.sent.unit].answered(now - flight.sent.at, now);
    // The next request may take a whole time-out.
    const auto is_failing = [this](const Batch* batch) { return failures_[party_of(*batch)] > 0; };
    news_.delayed = news_.delayed || std::ranges::any_of(queue_, is_failing);
    if (flight.batch != nullptr && is_own && (pdu[0] < exception_bit || flight.sent.sync))
        count_work(*flight.batch, now);
    working_since_ = now;
}

/// The time is bounded, since a stalled process is no sign of a slow bus.
void Connection::count_work(const Batch& served, Instant now) {
    const auto is_troubled = [&](const Batch& batch) {
        if (batch.silences == 0 || units_[batch.access.unit_id].is_known_to_ignore_sync_reads()) return false;
        return &batch != &served || failures_[party_of(batch)] > 0;
    };
    if (is_troubled(served)) return;
    const Access& access = served.access;
    const Duration worked =
        std::clamp(now - working_since_, Duration{}, access.timeout + gap_for(access) + access.connect_delay);
    for (Batch* batch : queue_) {
        if (failures_[party_of(*batch)] > 0 || is_troubled(*batch) || batch->not_before > now) continue;
        batch->productive += worked;
        if (batch->progressed) batch->progressed();
    }
}

bool Connection::must_reconnect(Fault fault, const Flight& flight) {
    // Opening a serial port again would not stop what is on the wire.
    if (fault == Fault::exception || is_serial(endpoint_.transport)) return fault == Fault::closed;
    // A checksum finds the next frame, whatever came before it.
    if (fault == Fault::damaged) return frame_format(endpoint_.transport) == FrameFormat::mbap;
    if (fault != Fault::timeout) return true;
    if (flight.is_experiment) return false;
    // One silent unit need not cost its neighbours their connection, as long as its late reply can be told from theirs.
    const auto has_ids = [this](const Member* member) { return has_transaction_ids(endpoint_, member->access); };
    const bool has_neighbours =
        members_.size() > 1 || (flight.batch != nullptr && flight.batch->purpose == Batch::Purpose::share);
    const bool harmless =
        has_neighbours && flight.matching != Matching::by_shape && std::ranges::all_of(members_, has_ids);
    return !harmless || ++session_.timeouts_in_a_row > 1;
}

}  // namespace pollgate::modbus
