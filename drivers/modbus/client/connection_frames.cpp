// The part of a connection that finds out which request a frame answers.
#include <algorithm>

#include <fmt/core.h>

#include "drivers/modbus/client/connection.hpp"
#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate::modbus {
namespace {

using enum Receipt::Kind;

/// A gateway makes exceptions 0A and 0B itself, so they say nothing about the unit's own replies.
bool is_from_gateway(Bytes pdu) {
    return pdu[0] >= exception_bit && !device_answered(action_for({Fault::exception, pdu[1]}));
}

}  // namespace

void Connection::received(Bytes bytes, Moment now) {
    if (state_ != State::open) return;
    if (flights_.empty()) session_.idle_bytes += bytes.size();
    // No frame pauses for a whole time-out, so what is left of an earlier one must not be made up to length.
    if (now.steady - std::exchange(last_received_, now.steady) >= timeout_) framing_->clear();
    // Stray bytes that never pause must not keep the line from being used.
    if (session_.idle_bytes <= framing_->longest_frame()) last_heard_ = now.steady;
    framing_->add(bytes);
    take_frames(false, now);
    // A read need not wait for more than the line to fall quiet. A write has no retry, so it waits in case its true
    // confirmation follows.
    if (!flights_.empty() && framing_->holds_damaged_reply() && !is_write(flights_.front().sent.request)) {
        const SentRequest& sent = flights_.front().sent;
        flights_.front().deadline = std::min(now.steady + sent.timeout / 20, sent.at + sent.timeout);
    }
}

void Connection::take_frames(bool overdue, Moment now) {
    while (state_ == State::open) {
        const auto frame = framing_->take_frame(overdue);
        if (!frame) return;
        take_frame(*frame, now);
    }
}

void Connection::take_frame(const Frame& frame, Moment now) {
    if (!frame.damage.empty()) {
        if (flights_.empty()) state_ = State::closing;
        return fail_flights({.fault = Fault::damaged, .cause = frame.damage}, now);
    }
    if (frame.sender != Sender::unit) return overhear(frame, now.steady);
    const Flight& latest = flights_.empty() ? last_.flight : flights_.front();
    if (latest.matching == Matching::by_shape) return match_frame(frame, now);
    const auto flight = std::ranges::find(flights_, frame.transaction, [](const Flight& each) { return each.sent.id; });
    if (flight != flights_.end() && flight->matching == Matching::by_id) return match_by_id(flight, frame, now);
    // A converter may put the latest id on any frame, also when no request is waiting.
    if (frame.transaction == last_id_ && latest.matching != Matching::by_id) return match_frame(frame, now);
    take_other_id(frame, now);
}

void Connection::take_other_id(const Frame& frame, Moment now) {
    const std::uint16_t id = *frame.transaction;
    if (flights_.empty() || static_cast<std::uint16_t>(last_id_ - id) < session_.ids_sent) {
        if (!is_from_gateway(frame.pdu))
            take_unawaited(ledger_.received_late(id, frame.unit, frame.pdu), frame.pdu, now);
        return;
    }
    std::string cause =
        fmt::format("the reply has transaction id {}, not {}; check_transaction_id = false accepts that", id,
                    flights_.front().sent.id);
    // A converter may forward a late reply on the next connection. But the device's ids may also be off by one.
    const Receipt receipt = ledger_.received_late(id, frame.unit, frame.pdu);
    if (receipt.kind == spare) return refuse_frame(flights_.front(), std::move(cause), now);
    flights_.front().misfit = std::move(cause);
    take_unawaited({late, receipt.request}, frame.pdu, now);
}

void Connection::match_by_id(Flights::iterator flight, const Frame& frame, Moment now) {
    if ((flight->check_unit && frame.unit != flight->sent.unit) || !flight->sent.head.fits(frame.pdu)) {
        return refuse_frame(*flight, frame, now);
    }
    note_answer(*flight, frame.pdu, true, now.steady);
    const Flight landed = land(flight, now);
    answered_last_ = flights_.empty() ? nullptr : landed.transaction;
    accept(landed, frame.pdu, now, now.steady);
}

void Connection::match_frame(const Frame& frame, Moment now) {
    const Flight& latest = flights_.empty() ? last_.flight : flights_.front();
    const std::uint8_t unit = latest.check_unit ? frame.unit : latest.sent.unit;
    const Bytes pdu = frame.pdu;
    const bool fits = !flights_.empty() && unit == latest.sent.unit && latest.sent.head.fits(pdu);
    if (is_from_gateway(pdu)) return fits ? take_gateway_exception(pdu, now) : void();

    const bool has_ids = latest.matching != Matching::by_shape;
    const bool repeats_last = std::ranges::equal(pdu, last_.pdu);
    const bool suspect = fits && is_suspect(latest, pdu, repeats_last);
    ledger_.advance(latest.sent.unit, now.steady);
    const bool may_be_others_request = has_second_master_ && pdu[0] <= 2 && may_be_request(pdu);
    Receipt receipt = ledger_.received(unit, pdu, has_ids, suspect || may_be_others_request);
    // A converter that overwrites a unit id puts in that of the latest request.
    if (receipt.kind == late && unit != receipt.request.unit && unit != latest.sent.unit) receipt = {};

    const bool is_rival = doubt_ && unit == doubt_->flight.sent.unit && doubt_->flight.sent.head.fits(pdu) &&
                          !(fits && receipt.request.sync) && !std::ranges::equal(pdu, doubt_->pdu);
    if (is_rival) doubt_->state = Doubt::State::contradicted;
    if (doubt_ && receipt.request.number == doubt_->flight.sent.number) {
        if (!std::ranges::equal(pdu, doubt_->pdu)) {
            pass_on(receipt.request, pdu, {.reply = {.arrived = now}, .why = not_told_apart}, false);
        }
    } else if (!fits || receipt.request.number != latest.sent.number) {
        take_unawaited(receipt, pdu, now);
    }
    if (receipt.kind == spare && receipt.request.number == 0 && receipt.request.head.size > 0) {
        note_reply_to_other(unit, now.steady);
    }
    if (fits) return answer_flight(receipt.request.number == latest.sent.number ? receipt.kind : ambiguous, pdu, now);
    if (!frame.transaction && receipt.request.number == 0 && may_be_request(pdu)) overhear(frame, now.steady);
    if (receipt.kind == stray && !repeats_last && !flights_.empty()) refuse_frame(flights_.front(), frame, now);
}

/// A late one must not pass for the proof that a write was not carried out.
void Connection::take_gateway_exception(Bytes pdu, Moment now) {
    count_reply(now.steady);
    const Flight& flight = flights_.front();
    const bool is_own_write = flight.transaction != nullptr && is_write(flight.sent.request);
    if (is_own_write && !ledger_.overdue_like(flight.sent.unit, pdu).empty()) {
        return reject(land(flights_.begin(), now), pdu, now);
    }
    Reply reply;
    read_pdu(pdu, flight.sent.request, reply);
    fail_flights(std::move(reply), now);
}

/// The ledger leaves copies to the ids, which a converter may overwrite. So a frame that equals the line's or the
/// unit's last one is not trusted to change a value. If it changes none it is used, and the true reply may then meet
/// the next request: the frames of that shape which follow are not trusted to change a steady value either.
bool Connection::is_suspect(const Flight& flight, Bytes pdu, bool repeats_last) {
    const SentRequest& before = last_.flight.sent;
    const bool is_unchecked = flight.matching != Matching::by_shape || !flight.check_unit;
    const bool repeats_other =
        repeats_last && (before.unit != flight.sent.unit || before.request != flight.sent.request);
    const bool repeats_own = units_[flight.sent.unit].gave_to_other(flight.sent.request, pdu);
    const bool may_be_copy = is_unchecked && (repeats_other || repeats_own);
    const bool follows = last_.may_lag && pdu.size() == last_.pdu.size() && pdu[0] == last_.pdu[0] &&
                         flight.sent.at < last_.ended + units_[before.unit].patience(before.timeout);
    Transaction* transaction = flight.transaction;
    last_.may_lag = transaction != nullptr && (may_be_copy || follows);
    if (!last_.may_lag || transaction->reply.words.empty()) return false;
    const bool changes = !says_the_same(pdu, transaction->request, transaction->reply);
    const bool was_moving = std::exchange(transaction->is_moving, changes);
    return changes && (may_be_copy || !was_moving);
}

/// The frame fits the request in flight.
void Connection::answer_flight(Receipt::Kind kind, Bytes pdu, Moment now) {
    Unit& unit = units_[flights_.front().sent.unit];
    unit.gave(flights_.front().sent.request, pdu);
    note_answer(flights_.front(), pdu, kind != ambiguous, now.steady);
    if (flights_.front().transaction == nullptr) return answer_sync(kind, pdu, now);
    const Flight flight = land(flights_.begin(), now);
    last_.pdu.assign(pdu.begin(), pdu.end());
    if (kind == certain) return accept(flight, pdu, now, now.steady);

    const Transaction& transaction = *flight.transaction;
    const bool has_no_sync =
        unit.is_known_to_ignore_sync_reads() && !unit.sync_read(flight.sent, transaction.lengths, ledger_);
    if (kind != doubtful && !(kind == repeated && has_no_sync)) return reject(flight, pdu, now);
    // The refusal of a lengthened read is not worth a proof, since the planned one follows either way.
    if (pdu[0] >= exception_bit && flight.sent.request != transaction.request) return reject(flight, pdu, now);
    if (!says_the_same(pdu, transaction.request, transaction.reply)) {
        // A sync read would not show it up if the true reply were lost, so the request goes out once more.
        if (transaction.tries.dropped == 0 && ledger_.looks_overdue(flight.sent, pdu)) return reject(flight, pdu, now);
    } else if (has_no_sync && transaction.reply.arrived.steady > last_trouble_) {
        // Nothing could prove it. As with ids, a frame is used if it changes nothing.
        last_.may_lag = true;
        ledger_.settle(flight.sent, pdu);
        return accept(flight, pdu, now, now.steady);
    }
    end_silence(flight);
    const bool is_first = !unit.was_read() && ledger_.overdue_like(flight.sent.unit, pdu).empty();
    doubt_ = Doubt{flight, last_.pdu, now, framing_->stray_bytes(), kind == repeated, is_first};
    if (pdu[0] < exception_bit && !is_write(flight.sent.request)) {
        unit.read(span_of(transaction.request), transaction.lengths);
    }
}

/// Also for a request that was withdrawn.
void Connection::answer_sync(Receipt::Kind kind, Bytes pdu, Moment now) {
    const SentRequest& sent = flights_.front().sent;
    // The words that were read a moment ago are no loss, and another table is seldom the same memory.
    LogLevel level = is_of_other_table(sent.sync) ? LogLevel::info : LogLevel::warning;
    if (sent.sync && now.steady < last_.ended + sent.timeout &&
        last_.flight.sent.request.address == sent.request.address && pdu.size() <= last_.pdu.size() &&
        std::equal(pdu.begin() + 2, pdu.end(), last_.pdu.begin() + 2)) {
        level = LogLevel::debug;
    }
    const std::string_view why = sent.sync ? "it only served to put the replies in order" : "its scan was given up";
    pass_on(sent, pdu, {.reply = {.arrived = now}, .why = why, .level = level}, kind == certain);
    const std::size_t claims = doubt_ ? ledger_.stalled_like(sent.unit, pdu) : 0;
    // Its own reply may be still to come.
    const bool is_foreign = kind == doubtful && pdu[0] >= exception_bit && units_[sent.unit].gave_data_to(sent);
    if (kind == ambiguous || is_foreign) ledger_.timed_out(sent);
    if (doubt_ && doubt_->may_be_copy) doubt_->state = Doubt::State::contradicted;

    const Flight flight = land(flights_.begin(), now);
    last_.pdu.assign(pdu.begin(), pdu.end());
    accept(flight, pdu, now, now.steady);
    if (!doubt_) return;
    // Each request that timed out gives at most one frame, so one more of that shape is a sync read's.
    constexpr std::size_t most_claims = 2;
    const bool is_proof = kind == certain || ++doubt_->sync_replies > std::min(claims, most_claims);
    if (is_proof || doubt_->state == Doubt::State::contradicted) return end_doubt(now.steady);
    doubt_->state = Doubt::State::needs_sync;
}

/// For a frame that is not the reply to the request in flight, or need not be.
void Connection::take_unawaited(const Receipt& receipt, Bytes pdu, Moment now) {
    const SentRequest& sent = receipt.request;
    // The unit was only slow to answer this kind of sync read.
    if (is_of_other_table(sent.sync) && receipt.kind >= late) {
        Reply reply;
        read_pdu(pdu, sent.request, reply);
        units_[sent.unit].sync_ended(sent, reply);
    }
    if (receipt.kind < late || sent.number == 0 || !receipt.is_new || is_write(sent.request)) return;
    for (Batch* batch : queue_) {
        const auto own = std::ranges::find(batch->transactions, sent.number,
                                           [](const Transaction& each) { return each.tries.number; });
        if (receipt.kind != certain || own == batch->transactions.end() || batch->has_ended()) continue;
        if (own->stage != Transaction::Stage::waiting && &*own != batch->failed) continue;
        batch->repeat(*own);
        units_[sent.unit].answered({}, now.steady);
        return accept({.sent = sent, .batch = batch, .transaction = &*own}, pdu, now, now.steady);
    }
    pass_on(sent, pdu, {.reply = {.arrived = now}, .why = "it came too late"}, receipt.kind == certain);
}

void Connection::overhear(const Frame& frame, Instant now) {
    if (frame.sender == Sender::second_master && !std::exchange(has_second_master_, true)) {
        news_.notes.push_back({LogLevel::warning,
                               fmt::format("{}: a second master is on the line, and has sent a request to unit {}; its "
                                           "replies are not used, but its frames can collide with ours",
                                           to_string(endpoint_), frame.unit)});
    }
    if (!units_.contains(frame.unit)) return;
    if (units_[frame.unit].is_known_to_ignore_sync_reads()) ledger_.trust_punctual(frame.unit);
    ledger_.overheard({.unit = frame.unit, .head = head_of_reply_to(frame.pdu), .at = now, .timeout = timeout_});
}

/// A unit that answers another master is awake, and the requests that waited for that reply may go.
void Connection::note_reply_to_other(std::uint8_t unit, Instant now) {
    units_[unit].answered({}, now);
    for (Batch* batch : queue_) {
        if (batch->access.unit_id == unit) batch->not_before = std::min(batch->not_before, now);
    }
}

void Connection::refuse_frame(Flight& flight, const Frame& frame, Moment now) {
    const SentRequest& sent = flight.sent;
    refuse_frame(
        flight,
        flight.check_unit && frame.unit != sent.unit
            ? fmt::format("the reply has unit id {}, not {}; check_unit_id = false accepts that", frame.unit, sent.unit)
            : explain_misfit(frame.pdu, sent.request),
        now);
}

/// A Modbus/TCP stream can no longer be trusted. With any other framing, the true reply may still follow.
void Connection::refuse_frame(Flight& flight, std::string cause, Moment now) {
    if (endpoint_.transport == Transport::tcp) return fail_flights({.fault = Fault::bad_reply, .cause = cause}, now);
    flight.misfit = std::move(cause);
}

/// Words that no batch takes are offered to the devices if they are certain to be the read's own, and dropped if not.
void Connection::pass_on(const SentRequest& sent, Bytes pdu, ExtraReply extra, bool is_certain) {
    if (is_write(sent.request) || is_raw(sent.request.function) || pdu[0] >= exception_bit) return;
    extra.unit = sent.unit;
    extra.span = span_of(sent.request);
    extra.reply.asked = sent.asked;
    read_pdu(pdu, sent.request, extra.reply);
    if (is_certain) return news_.extra_replies.push_back(std::move(extra));
    drop(extra);
    for (const SentRequest& other : ledger_.overdue_like(sent.unit, pdu)) {
        if (other.number == 0 || is_raw(other.request.function)) continue;
        extra.unit = other.unit;
        extra.span = span_of(other.request);
        drop(extra);
    }
}

void Connection::drop(const ExtraReply& dropped) {
    const Reply& reply = dropped.reply;
    if (dropped.level == LogLevel::debug || std::ranges::all_of(reply.words, [](auto word) { return word == 0; }))
        return;
    if (const auto text = dropped_.describe(dropped.unit, dropped.span, dropped.why, reply.arrived.steady)) {
        news_.notes.push_back({dropped.level, to_string(endpoint_) + ' ' + *text});
    }
}

}  // namespace pollgate::modbus
