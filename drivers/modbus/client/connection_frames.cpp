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
    // Stray bytes that never pause must not keep the line from being used.
    if (session_.idle_bytes <= framing_->longest_frame()) last_heard_ = now.steady;
    framing_->add(bytes);
    take_frames(false, now);
    // A write has no retry, so it waits in case its true confirmation follows.
    if (!flights_.empty() && framing_->holds_damaged_reply() && !is_write(flights_.front().sent.request)) {
        flights_.front().deadline = now.steady;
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
    if (frame.is_request) return overhear(frame, now.steady);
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
        if (!is_from_gateway(frame.pdu)) take_unawaited(ledger_.received_late(id, frame.unit, frame.pdu), frame.pdu, now);
        return;
    }
    refuse_frame(flights_.front(),
                 fmt::format("the reply has transaction id {}, not {}; check_transaction_id = false accepts that", id,
                             flights_.front().sent.id),
                 now);
}

void Connection::match_by_id(Flights::iterator flight, const Frame& frame, Moment now) {
    if ((flight->check_unit && frame.unit != flight->sent.unit) || !flight->sent.head.fits(frame.pdu)) {
        return refuse_frame(*flight, frame, now);
    }
    const Flight landed = land(flight, now);
    answered_last_ = flights_.empty() ? nullptr : landed.transaction;
    accept(landed, frame.pdu, now, now.steady);
}

void Connection::match_frame(const Frame& frame, Moment now) {
    const Flight& latest = flights_.empty() ? last_.flight : flights_.front();
    const std::uint8_t unit = latest.check_unit ? frame.unit : latest.sent.unit;
    const Bytes pdu = frame.pdu;
    const bool fits = !flights_.empty() && unit == latest.sent.unit && latest.sent.head.fits(pdu);
    if (is_from_gateway(pdu)) {
        if (!fits) return;
        Reply reply;
        read_pdu(pdu, latest.sent.request, reply);
        return fail_flights(std::move(reply), now);
    }

    // The ledger leaves copies to the ids, which a converter may overwrite. So a frame that equals the one before it is
    // not trusted to change a value.
    const bool has_ids = latest.matching != Matching::by_shape;
    const bool repeats_last = std::ranges::equal(pdu, last_.pdu);
    const Transaction* waiting = fits ? latest.transaction : nullptr;
    const SentRequest& before = last_.flight.sent;
    const bool suspect = repeats_last && (has_ids || !latest.check_unit) && waiting != nullptr &&
                         (before.unit != unit || before.request != latest.sent.request) &&
                         !waiting->reply.words.empty() && !says_the_same(pdu, waiting->request, waiting->reply);
    ledger_.advance(latest.sent.unit, now.steady);
    const Receipt receipt = ledger_.received(unit, pdu, has_ids, suspect);

    if (doubt_ && receipt.request.number == doubt_->flight.sent.number) {
        if (!std::ranges::equal(pdu, doubt_->pdu)) doubt_->state = Doubt::State::contradicted;
    } else if (!fits || receipt.request.number != latest.sent.number) {
        take_unawaited(receipt, pdu, now);
    }
    if (fits) return answer_flight(receipt.request.number == latest.sent.number ? receipt.kind : ambiguous, pdu, now);
    if (receipt.kind != stray || repeats_last) return;
    if (!frame.transaction && may_be_request(pdu)) overhear(frame, now.steady);
    if (!flights_.empty()) refuse_frame(flights_.front(), frame, now);
}

/// The frame fits the request in flight.
void Connection::answer_flight(Receipt::Kind kind, Bytes pdu, Moment now) {
    const bool repeats_last = pdu.size() > 2 && pdu.size() <= last_.pdu.size() &&
                              std::equal(pdu.begin() + 2, pdu.end(), last_.pdu.begin() + 2);
    const bool follows_at_once = now.steady < last_.ended + last_.flight.sent.timeout;
    const Flight flight = land(flights_.begin(), now);
    last_.pdu.assign(pdu.begin(), pdu.end());
    Unit& unit = units_[flight.sent.unit];

    if (flight.transaction == nullptr) {
        // Registers that were read a moment ago have had little time to count anything.
        const Span span = span_of(flight.sent.request);
        const bool was_just_read = follows_at_once && unit.has_read_last(span.first);
        const LogLevel level = !was_just_read ? LogLevel::warning : repeats_last ? LogLevel::debug : LogLevel::info;
        if (flight.sent.sync) drop(level, flight.sent, pdu, now, "it only served to put the replies in order");
        accept(flight, pdu, now, now.steady);
        if (doubt_) end_doubt(now.steady);
        return;
    }
    if (kind == certain) return accept(flight, pdu, now, now.steady);
    // Without a sync read, a second try would look like a copy too.
    if (kind != doubtful && (kind != repeated || unit.sync_read(flight.sent, flight.transaction->lengths, ledger_))) {
        return reject(flight, pdu, now);
    }
    if (pdu[0] < exception_bit && !is_write(flight.sent.request)) {
        unit.read(span_of(flight.transaction->request), flight.transaction->lengths);
    }
    doubt_ = Doubt{flight, last_.pdu, now};
}

/// For a frame that is not the reply to the request in flight, or need not be.
void Connection::take_unawaited(const Receipt& receipt, Bytes pdu, Moment now) {
    const SentRequest& sent = receipt.request;
    if (receipt.kind < late || sent.number == 0 || !receipt.is_new || is_write(sent.request)) return;
    if (receipt.kind != certain || sent.sync) return drop(LogLevel::warning, sent, pdu, now, "it came too late");

    for (Batch* batch : queue_) {
        const auto own = std::ranges::find(batch->transactions, sent.number,
                                           [](const Transaction& each) { return each.tries.number; });
        if (own == batch->transactions.end() || batch->has_ended()) continue;
        if (own->stage != Transaction::Stage::waiting && &*own != batch->failed) continue;
        batch->repeat(*own);
        return accept({.sent = sent, .batch = batch, .transaction = &*own}, pdu, now, now.steady);
    }
    if (pdu[0] >= exception_bit || is_raw(sent.request.function)) return;
    LateReply late_reply{sent.unit, span_of(sent.request), {.asked = sent.asked, .arrived = now}};
    read_pdu(pdu, sent.request, late_reply.reply);
    news_.late_replies.push_back(std::move(late_reply));
}

void Connection::overhear(const Frame& frame, Instant now) {
    // A write of one value cannot be told from its confirmation, so it proves no second master.
    if (frame.is_request && !std::exchange(has_second_master_, true)) {
        news_.notes.push_back({LogLevel::warning,
                               fmt::format("{}: a second master is on the line, and has sent a request to unit {}; its "
                                           "replies are not used, but its frames can collide with ours",
                                           to_string(endpoint_), frame.unit)});
    }
    if (!units_.contains(frame.unit)) return;
    const Duration timeout = (flights_.empty() ? last_.flight : flights_.front()).sent.timeout;
    ledger_.overheard({.unit = frame.unit, .head = head_of_reply_to(frame.pdu), .at = now, .timeout = timeout});
}

void Connection::refuse_frame(Flight& flight, const Frame& frame, Moment now) {
    const SentRequest& sent = flight.sent;
    refuse_frame(flight,
                 flight.check_unit && frame.unit != sent.unit
                     ? fmt::format("the reply has unit id {}, not {}; check_unit_id = false accepts that", frame.unit,
                                   sent.unit)
                     : explain_misfit(frame.pdu, sent.request),
                 now);
}

/// A Modbus/TCP stream can no longer be trusted. With any other framing, the true reply may still follow.
void Connection::refuse_frame(Flight& flight, std::string cause, Moment now) {
    if (endpoint_.transport == Transport::tcp) return fail_flights({.fault = Fault::bad_reply, .cause = cause}, now);
    flight.misfit = std::move(cause);
}

void Connection::drop(LogLevel level, const SentRequest& sent, Bytes pdu, Moment now, std::string_view why) {
    if (is_write(sent.request) || is_raw(sent.request.function)) return;
    LateReply dropped{sent.unit, span_of(sent.request), {.arrived = now}};
    read_pdu(pdu, sent.request, dropped.reply);
    drop(level, dropped, why);
}

void Connection::drop(LogLevel level, const LateReply& dropped, std::string_view why) {
    const Reply& reply = dropped.reply;
    if (level == LogLevel::debug || std::ranges::all_of(reply.words, [](auto word) { return word == 0; })) return;
    if (const auto text = dropped_.describe(dropped.unit, dropped.span, why, reply.arrived.steady)) {
        news_.notes.push_back({level, to_string(endpoint_) + ' ' + *text});
    }
}

}  // namespace pollgate::modbus
