// The part of a connection that decides what goes out next.
#include "drivers/modbus/client/connection.hpp"

#include <algorithm>
#include <tuple>

namespace pollgate::modbus {
namespace {

using Purpose = Batch::Purpose;

/// After so many requests for commands a poll gets a turn, so that a flood of writes does not stop polling.
constexpr unsigned most_commands_in_a_row = 8;

/// A reply under one of so many latest transaction ids is a late or doubled one. Any other id is an error.
constexpr std::uint16_t most_ids_remembered = 1024;

/// Shared by all connections, since a batch may move to its backup's.
thread_local std::uint64_t last_identity = 0;

/// The silence that separates RTU frames: 3.5 characters of 11 bits, and at least 1.75 ms.
Duration frame_gap(const Endpoint& endpoint) {
    constexpr Duration shortest = 1750us;
    return is_serial(endpoint.transport) ? std::max(shortest, Duration(38500ms) / endpoint.baud) : shortest;
}

Step end_unsent(Batch& batch, Instant now) {
    Transaction& transaction = *batch.first_waiting();
    transaction.reply = {};
    batch.review(transaction, Before::nothing);
    return {.until = now};
}

SentRequest as_planned(const Batch& batch, const Transaction& transaction, Instant now) {
    // Only a poll comes again as the same transaction.
    const bool is_anonymous = batch.purpose == Purpose::share || is_write(transaction.request);
    return {.number = transaction.tries.number,
            .unit = batch.access.unit_id,
            .request = transaction.request,
            .head = head_of_reply(transaction.request),
            .at = now,
            .timeout = batch.access.timeout,
            .asker = is_anonymous ? 0 : transaction.identity};
}

}  // namespace

void Connection::configure(const Endpoint& endpoint) {
    endpoint_ = endpoint;
    framing_ = make_framing(endpoint);
    close();
}

/// A device that comes back from its other URL may have been written there, and so may the other units behind it.
void Connection::join(const Member& member) {
    members_.push_back(&member);
    collect_addresses(member.access.unit_id);
    empty_cache(any_unit_id);
}

void Connection::leave(const Member& member) {
    std::erase(members_, &member);
    collect_addresses(member.access.unit_id);
}

void Connection::collect_addresses(std::uint8_t unit_id) {
    std::vector<Span> spans;
    for (const Member* member : members_) {
        if (member->access.unit_id == unit_id) std::ranges::copy(member->addresses, std::back_inserter(spans));
    }
    units_[unit_id].keep_off(TagAddresses(std::move(spans)));
}

void Connection::submit(Batch& batch, Instant now, Instant due) {
    batch.rewind();
    for (Transaction& transaction : batch.transactions) {
        if (transaction.identity == 0) transaction.identity = ++last_identity;
    }
    batch.queued = std::min(now, due);
    batch.ready_since = now;
    if (batch.purpose == Purpose::scan) units_[batch.access.unit_id].scan_begins();
    if (batch.purpose == Purpose::probe && units_[batch.access.unit_id].next_probe_tests() && test_read_for(batch)) {
        batch.state = Batch::State::testing;
    }
    if (queue_.empty() && flights_.empty()) working_since_ = std::max(working_since_, now);
    queue_.push_back(&batch);
}

void Connection::withdraw(const Batch& batch) {
    std::erase(queue_, &batch);
    std::erase(guard_reads_, &batch);
    if (doubt_ && doubt_->flight.batch == &batch) {
        pass_on(doubt_->flight.sent, doubt_->pdu,
                {.reply = {.arrived = doubt_->arrived}, .why = "its scan was given up"}, false);
        doubt_.reset();
    }
    if (flights_.empty() || flights_.front().batch != &batch) return;
    for (Flight& flight : flights_) {
        flight.batch = nullptr;
        flight.transaction = nullptr;
    }
    answered_last_ = nullptr;
}

Batch* Connection::take_ended() {
    Batch* batch = first_ended();
    if (batch == nullptr) return nullptr;
    withdraw(*batch);
    cache_.add(*batch);
    if (batch->failed != nullptr) empty_cache(batch->access.unit_id);
    return batch;
}

const ReplyCache& Connection::cache() {
    if (!cache_.is_on()) cache_.switch_on(last_number_);
    return cache_;
}

Batch* Connection::first_ended() const {
    const auto found = std::ranges::find_if(
        queue_, [this](const Batch* batch) { return batch->has_ended() && !waits_for_guards(*batch); });
    return found == queue_.end() ? nullptr : *found;
}

bool Connection::is_on_the_wire(const Batch& batch) const {
    if (doubt_) return doubt_->flight.batch == &batch;
    return !flights_.empty() && flights_.front().batch == &batch && !flights_.front().sent.sync;
}

void Connection::opened(Instant now) {
    state_ = State::open;
    session_.opened = now;
    framing_->clear();
    backoff_.reset();
    for (const Member* member : members_) quiet_until_ = std::max(quiet_until_, now + member->access.connect_delay);
}

/// Counts as a try for every batch that waits.
void Connection::open_failed(const std::string& cause, Moment now) {
    state_ = State::closed;
    news_.notes.push_back({LogLevel::debug, cause});
    last_trouble_ = now.steady;
    working_since_ = quiet_until_ = now.steady + backoff_.next();
    const Reply unreachable{.fault = Fault::unreachable, .arrived = now, .cause = cause};
    for (Batch* batch : queue_) {
        if (is_on_the_wire(*batch)) continue;
        if (batch->state == Batch::State::testing) {
            batch->fail(unreachable);
        } else if (Transaction* transaction = batch->first_waiting()) {
            transaction->reply = unreachable;
            batch->review(*transaction, Before::nothing);
        }
    }
}

Step Connection::next_step(Instant now) {
    if (state_ == State::closing) return close();
    if (!flights_.empty()) {
        Batch* batch = flights_.front().batch;
        const bool has_room = batch != nullptr && flights_.size() < batch->window && batch->purpose == Purpose::scan &&
                              !flights_.front().sent.sync && queue_.size() == 1 && batch->not_before <= now &&
                              batch->first_waiting() != nullptr;
        return has_room ? fill_window(*batch, now) : Step{.until = next_deadline()};
    }
    if (queue_.empty()) {
        const auto closes = [](const Member* member) { return !member->access.keep_open; };
        const bool unwanted = members_.empty() || std::ranges::any_of(members_, closes);
        return state_ == State::open && unwanted ? close() : Step{};
    }
    if (state_ == State::opening || (doubt_ && doubt_->state != Doubt::State::needs_sync)) {
        return {.until = next_deadline()};
    }

    Batch& batch = doubt_ ? *doubt_->flight.batch : choose(now);
    if (!doubt_ && batch.not_after <= now) return {.until = now};
    const Instant held_until = doubt_ ? now : ready_at(batch, now);
    working_since_ = std::max(working_since_, held_until > now ? held_until : Instant{});
    const Instant ready =
        std::max({held_until, quiet_until_, session_.hang_up_due, last_heard_ + gap_for(batch.access)});
    if (ready > now) return {.until = std::min(ready, next_deadline())};
    if (session_.hang_up_due != Instant{}) {
        // The device has not hung up, so it has no such limit.
        working_since_ = std::exchange(session_.hang_up_due, {});
        closes_after_ = 0;
    }
    if (state_ != State::open) {
        state_ = State::opening;
        return {.kind = Step::Kind::open, .timeout = batch.access.timeout};
    }
    if (batch.purpose == Purpose::connect) return end_unsent(batch, now);
    if (!doubt_) submit_guard_reads(batch, now);
    return doubt_ || !waits_for_guards(batch) ? send_next(batch, now) : Step{.until = now};
}

Batch& Connection::choose(Instant now) const {
    if (queue_.size() == 1) return *queue_.front();
    const bool commands_first = commands_in_a_row_ < most_commands_in_a_row;
    // The default `max_age` allows for the time-outs of one request, and all units that are failing share these.
    unsigned unanswered = 0;
    for (const Batch* batch : queue_)
        unanswered += batch->purpose == Purpose::scan && batch->silences > 0 ? failures_[party_of(*batch)] : 0;
    const auto has_failed = [&](const Batch& batch) {
        const unsigned failures = failures_[party_of(batch)];
        return failures > 0 &&
               (batch.purpose != Purpose::scan || std::max(failures, unanswered) > batch.access.retries);
    };
    Instant oldest_healthy = never;
    for (const Batch* batch : queue_) {
        if (!has_failed(*batch)) oldest_healthy = std::min(oldest_healthy, batch->queued);
    }
    // A unit that has failed lets the batches which were waiting finish, or each of their requests would wait for one
    // of its time-outs. A command that it has left unanswered too waits for the poll that decides its state.
    const auto handicap = [&](const Batch& batch) {
        if (!has_failed(batch)) return 0;
        if (batch.purpose == Purpose::command) return batch.silences > 0 && failures_[party_of(batch)] > 1 ? 2 : 0;
        return batch.queued >= oldest_healthy ? 1 : 0;
    };
    return **std::ranges::min_element(queue_, {}, [&](const Batch* batch) {
        return std::tuple(ready_at(*batch, now), handicap(*batch),
                          (batch->purpose == Purpose::command) != commands_first);
    });
}

bool Connection::are_writes_held(std::uint8_t unit_id) const {
    return std::ranges::any_of(queue_, [unit_id](const Batch* batch) {
        return batch->holds_writes && may_be_same_unit(batch->access.unit_id, unit_id) && batch->holds_writes();
    });
}

Instant Connection::ready_at(const Batch& batch, Instant now) const {
    if (is_write(batch.transactions.front().request) && are_writes_held(batch.access.unit_id)) return never;
    return waits_for_guards(batch) ? never : std::max(batch.not_before, now);
}

/// Without transaction ids, the pause also lets a doubled reply arrive before the next request goes out.
Duration Connection::gap_for(const Access& access) const {
    if (has_transaction_ids(endpoint_, access)) return access.request_gap;
    return std::max(access.request_gap, frame_gap(endpoint_));
}

Instant Connection::next_deadline() const {
    Instant deadline = doubt_ ? doubt_->flight.deadline : never;
    if (!flights_.empty()) deadline = flights_.front().deadline;
    for (const Batch* batch : queue_) {
        if (!is_on_the_wire(*batch)) deadline = std::min(deadline, batch->not_after);
    }
    return deadline;
}

std::optional<Span> Connection::test_read_for(const Batch& batch) {
    std::vector<Span> values;
    for (const Member* member : members_) {
        if (!member->values || member->access.unit_id != batch.access.unit_id) continue;
        std::ranges::copy(member->values(), std::back_inserter(values));
    }
    const Transaction& failed = batch.failed != nullptr ? *batch.failed : batch.transactions[batch.next];
    return units_[batch.access.unit_id].test_read(span_of(failed.request), values);
}

/// Without a sync read, the doubt lasts until its deadline.
Step Connection::check_doubt(Batch& batch, Instant now) {
    const Unit& unit = units_[batch.access.unit_id];
    SentRequest doubted = doubt_->flight.sent;
    doubted.at = now;
    const auto& lengths = doubt_->flight.transaction->lengths;
    auto sync =
        doubt_->sync_replies > 0 ? last_.flight.sent : unit.sync_read(doubted, lengths, ledger_, doubt_->syncs == 0);
    doubt_->state = Doubt::State::waiting;
    // A unit that is only slow misses sync reads too. A second try tells the two apart, but a start does not wait for
    // it.
    if (doubt_->is_first ? unit.ignores_sync_reads() : unit.is_known_to_ignore_sync_reads()) {
        doubt_->flight.deadline = doubt_->arrived.steady + unit.patience(batch.access.timeout);
    }
    if (unit.may_be_stalled() && (doubt_->is_first ? now >= doubt_->flight.deadline : !sync)) {
        if (!doubt_->is_first) doubt_->state = Doubt::State::contradicted;
        end_doubt(now);
        return {.until = now};
    }
    if (!sync) return {.until = next_deadline()};
    ++doubt_->syncs;
    sync->at = now;
    return send(batch, nullptr, std::move(*sync));
}

Step Connection::send_next(Batch& batch, Instant now) {
    outbox_.clear();
    ledger_.advance(batch.access.unit_id, now);
    Unit& unit = units_[batch.access.unit_id];
    if (doubt_) return check_doubt(batch, now);
    if (batch.state == Batch::State::testing) {
        const SentRequest blank{
            .unit = batch.access.unit_id, .at = now, .timeout = batch.access.timeout, .sync = Sync::test};
        if (const auto span = test_read_for(batch)) return send(batch, nullptr, with_read(blank, *span));
        batch.tested(batch.failed == nullptr);
        return {.until = now};
    }
    if (batch.access.max_in_flight > 1) return fill_window(batch, now);

    Transaction& transaction = *batch.first_waiting();
    if (unit.is_known_to_ignore_sync_reads()) ledger_.trust_punctual(batch.access.unit_id);
    auto [request, wait_until] = unit.next_move(batch, transaction, as_planned(batch, transaction, now), ledger_);
    if (!request) {
        batch.not_before =
            std::min(wait_until, unit.is_known_to_ignore_sync_reads() ? ledger_.wait_out(batch.access.unit_id) : never);
        news_.delayed = true;
        return {.until = now};
    }
    if (!request->sync) return send(batch, &transaction, std::move(*request));
    ++transaction.tries.syncs;
    return send(batch, nullptr, std::move(*request));
}

Step Connection::fill_window(Batch& batch, Instant now) {
    outbox_.clear();
    const std::size_t window = batch.purpose == Purpose::scan ? batch.window : 1;
    while (flights_.size() < window) {
        Transaction* transaction = batch.first_waiting();
        if (transaction == nullptr) break;
        send(batch, transaction, as_planned(batch, *transaction, now));
    }
    return outbox_.empty() ? Step{.until = now} : Step{.kind = Step::Kind::send, .bytes = outbox_};
}

/// Adds the request to the outbox. A sync read has no transaction.
Step Connection::send(Batch& batch, Transaction* transaction, SentRequest request) {
    if (transaction != nullptr && batch.may_go && !batch.may_go()) {
        batch.fail({.fault = Fault::unreachable, .cause = "the request was taken back"});
        return {.until = request.at};
    }
    const Access& access = batch.access;
    if (flights_.empty()) {
        commands_in_a_row_ = batch.purpose == Purpose::command && queue_.size() > 1 ? commands_in_a_row_ + 1 : 0;
    }
    const bool is_first_try = request.number == 0;
    if (is_first_try) request.number = ++last_number_;
    // What a sync read gives must not count as newer than the reply to the request that it prepares.
    const Transaction* prepared = doubt_ ? doubt_->flight.transaction : batch.first_waiting();
    const bool was_sent = request.sync && prepared != nullptr && prepared->tries.number != 0;
    if (is_first_try) request.asked = was_sent ? prepared->tries.first_sent : request.at;
    request.id = ++last_id_;
    timeout_ = request.timeout;
    // A converter may overwrite the unit id, as it does the transaction id.
    request.any_unit = !access.check_unit_id || frame_format(endpoint_.transport) == FrameFormat::mbap;
    if (transaction != nullptr) {
        if (std::exchange(transaction->tries.number, request.number) == 0) transaction->tries.first_sent = request.at;
        request.asked = transaction->tries.first_sent;
        transaction->stage = Transaction::Stage::sent;
    }

    Matching matching = has_transaction_ids(endpoint_, access) ? Matching::by_id_and_shape : Matching::by_shape;
    if (matching == Matching::by_id_and_shape && access.max_in_flight > 1) matching = Matching::by_id;
    if (matching != Matching::by_id) ledger_.sent(request);
    if (is_write(request.request)) empty_cache(access.unit_id);
    framing_->append_request(outbox_, {last_id_, access.unit_id, access.check_length, flights_.empty()},
                             request.request);
    if (session_.ids_sent < most_ids_remembered) ++session_.ids_sent;
    if (batch.counters != nullptr) ++batch.counters->requests;

    // Unit 255 stands for the TCP server itself, whose reply may carry any id (Modbus/TCP guide V1.0b, 4.4.1.3).
    const bool direct = frame_format(endpoint_.transport) == FrameFormat::mbap && access.unit_id == 0xFF;
    const Unit& unit = units_[access.unit_id];
    const bool is_experiment = batch.purpose != Purpose::probe && unit.is_experiment(request, transaction);
    const Instant deadline = request.at + (is_experiment ? unit.patience(access.timeout) : access.timeout);
    flights_.push_back(
        {std::move(request), matching, access.check_unit_id && !direct, is_experiment, deadline, &batch, transaction});
    return {.kind = Step::Kind::send, .bytes = outbox_};
}

Step Connection::close() {
    state_ = State::closed;
    session_ = {};
    return {Step::Kind::close};
}

}  // namespace pollgate::modbus
