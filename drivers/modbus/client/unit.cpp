#include "drivers/modbus/client/unit.hpp"

#include <algorithm>
#include <climits>
#include <tuple>
#include <utility>

namespace pollgate::modbus {
namespace {

/// Enough to use up the unknown entries after a crash. A transaction that needs more waits instead.
constexpr unsigned most_syncs = 2 * reply_window_timeouts;

/// One silence may be a lost frame, so it takes several to give up a kind of sync read, or new lengths.
constexpr unsigned most_strikes = 3;

/// The tables stand in pairs: coils and inputs, then holding and input registers.
Table sibling_of(Table table) { return static_cast<Table>(static_cast<unsigned>(table) ^ 1U); }

bool may_be_ignored(Sync kind) { return is_of_other_table(kind) || kind == Sync::longer; }

/// A read probably gets what it got before, or zeros if it is new. After zeros it may get anything, since a register
/// that clears when it is read rests at zero.
bool is_likely_reply(Bytes pdu, const Transaction& transaction) {
    const auto is_zero = [](auto each) { return each == 0; };
    const auto& words = transaction.reply.words;
    if (words.empty() && pdu[0] < exception_bit) return std::ranges::all_of(pdu.subspan(2), is_zero);
    return says_the_same(pdu, transaction.request, transaction.reply) || std::ranges::all_of(words, is_zero);
}

Span with_count(Span span, unsigned count) {
    span.count = static_cast<std::uint16_t>(count);
    return span;
}

}  // namespace

SentRequest with_read(SentRequest request, const Span& span) {
    request.request = read_request(span);
    request.head = head_of_reply(request.request);
    return request;
}

Unit::Move Unit::next_move(const Batch& batch, const Transaction& transaction, SentRequest planned,
                           const Ledger& ledger) const {
    using enum Clash::Kind;
    if (is_write(planned.request)) return next_write(batch, transaction, planned, ledger);

    const Lengths& lengths = transaction.lengths;
    const bool may_try_lengths =
        !is_silent_ && batch.purpose != Batch::Purpose::probe && planned.at >= no_new_length_before_;
    const unsigned allowed = may_try_lengths ? lengths.longest : transaction.longest_answered;
    SentRequest best = std::move(planned);
    Clash clash = ledger.clash(best);
    const Span span = span_of(best.request);
    const unsigned longest = clash.kind == none || transaction.tries.too_long ? 0 : longest_count(span, allowed);
    for (unsigned count = span.count + lengths.step; clash.kind != none && count <= longest; count += lengths.step) {
        SentRequest longer_read = with_read(best, with_count(span, count));
        const Clash other = ledger.clash(longer_read);
        // On a serial line, three bytes of bits could be another master's request.
        if (other.kind >= clash.kind || longer_read.head.bytes[1] == 3) continue;
        best = std::move(longer_read);
        clash = other;
    }

    // An exception has no length, so one that could not be told apart would fare the same again.
    if (transaction.tries.dropped > (transaction.tries.too_long ? 1U : 0U) &&
        transaction.reply.fault == Fault::exception) {
        if (const Clash refusal = ledger.clash_of_exception(best); refusal.kind == open) clash = refusal;
    }

    // If the read gets the unit's last reply, that will look like a copy.
    const Bytes last = ledger.copy_for(best);
    if (clash.kind != open && (last.empty() || !is_likely_reply(last, transaction))) return {std::move(best)};
    if (transaction.tries.syncs < most_syncs) {
        // Even a kind that was ignored is better than waiting.
        if (auto sync = sync_read(best, lengths, ledger, clash.kind == open)) return {std::move(sync)};
    }
    // A stalled unit ignores sync reads too. One more try of the read that is in the way tells the two apart.
    if (clash.kind == open && may_be_stalled() && transaction.tries.syncs < most_syncs) {
        if (auto again = ledger.answered_read(best.unit)) {
            again->at = best.at;
            again->sync = Sync::same;
            return {std::move(again)};
        }
    }
    return clash.kind == open ? Move{.wait_until = clash.until} : Move{std::move(best)};
}

/// A write cannot be repeated, so nothing must look like its confirmation or its refusal. One sync read also shows that
/// a unit which has missed a request is still there.
Unit::Move Unit::next_write(const Batch& batch, const Transaction& transaction, const SentRequest& write,
                            const Ledger& ledger) const {
    if (!last_) {
        // The unit may answer no read at all. A late confirmation of the same write must then do.
        SentRequest repeated = write;
        repeated.asker = UINT64_MAX;
        return {std::move(repeated)};
    }
    const Clash clash = ledger.clash(write);
    const Clash::Kind refusal = ledger.clash_of_exception(write).kind;
    const bool is_clear = clash.kind != Clash::Kind::open && ledger.copy_for(write).empty() &&
                          refusal != Clash::Kind::open && refusal != Clash::Kind::copy;
    const bool is_in_question = is_silent_ && batch.purpose == Batch::Purpose::command;
    if ((is_clear && !is_in_question) || batch.silences > 0 || transaction.tries.syncs >= most_syncs) return {write};
    if (auto sync = sync_read(write, {}, ledger)) return {std::move(sync)};
    return clash.kind == Clash::Kind::open ? Move{.wait_until = clash.until} : Move{write};
}

unsigned Unit::longest_count(const Span& span, unsigned allowed) const {
    return std::min(allowed, tag_addresses_.next_taken(span.table, span.end()) - span.first);
}

/// It is free in the table's sibling too, since many devices show the same memory in both.
std::optional<Span> Unit::free_address(Table table, unsigned from) const {
    for (unsigned before = UINT_MAX; from != std::exchange(before, from);) {
        from = tag_addresses_.next_free(sibling_of(table), tag_addresses_.next_free(table, from));
    }
    return from > UINT16_MAX ? std::nullopt : std::optional(Span{table, static_cast<std::uint16_t>(from), 1});
}

Unit::Record Unit::record_of(Sync kind, Table table) const {
    const auto found = records_.find({kind, table});
    return found == records_.end() ? Record{} : found->second;
}

std::optional<Span> Unit::sync_span(Sync kind, const Read& base, bool may_read_base, Instant now) const {
    using enum Sync;
    const auto [span, lengths] = base;
    const unsigned first_count = lengths.first_value > 0 ? lengths.first_value : span.count;
    switch (kind) {
        case first_value:
            return may_read_base && first_count < span.count ? std::optional(with_count(span, first_count))
                                                             : std::nullopt;
        case same: return may_read_base ? std::optional(span) : std::nullopt;
        case longer: {
            const unsigned count = span.count + lengths.step;
            const bool is_allowed = now >= no_new_length_before_ && count <= longest_count(span, lengths.longest);
            return is_allowed ? std::optional(with_count(span, count)) : std::nullopt;
        }
        case sibling_table: return free_address(sibling_of(span.table), span.first);
        case earlier: return earlier_;
        default:
            return free_address(holds_bits(span.table) ? Table::input_register : Table::discrete_input, span.first);
    }
}

/// It starts from the last read, since a register that clears when it is read has the least to lose then.
std::optional<SentRequest> Unit::sync_read(const SentRequest& other, const Lengths& lengths, const Ledger& ledger,
                                           bool insists) const {
    using enum Clash::Kind;
    const bool is_read = !is_write(other.request) && !is_raw(other.request.function);
    Read base = last_.value_or(Read{span_of(other.request), lengths});
    base.span.count = std::max<std::uint16_t>(base.span.count, 1);
    SentRequest blank = other;
    blank.number = 0;

    std::optional<SentRequest> best;
    std::tuple<bool, unsigned, bool, bool> least_cost;
    for (const Sync kind :
         {Sync::first_value, Sync::same, Sync::other_table, Sync::earlier, Sync::sibling_table, Sync::longer}) {
        const auto span = sync_span(kind, base, last_ || is_read, other.at);
        if (!span) continue;
        const Record record = record_of(kind, span->table);
        blank.sync = kind;
        const bool is_untried = record.outcome == Record::Outcome::untried;
        const bool is_unlikely = record.strikes > 0 || (is_untried && may_be_ignored(kind));
        const bool rests = other.at < record.rests_until || (is_untried && record.strikes > 0 && ignores_sync_reads());
        if (record.silences >= (is_unlikely ? 1 : most_strikes) || (rests && !insists)) continue;
        SentRequest sync = ledger.as_retry(with_read(blank, *span));
        // A unit that has answered nothing else yet is asked for what it should answer.
        const bool greets = kind == Sync::same && slowest_ == 0s && has_missed_sync_read();
        if (greets) return sync;
        if (other.head.fits(sync.head.known()) || sync.head.bytes[1] == 3) continue;
        const Clash clash = clash_of_sync(sync, ledger);
        const std::tuple cost(clash.kind == copy || clash.lags, record.strikes, clash.kind == overtaken, is_untried);
        if (clash.kind == open || (best && cost >= least_cost)) continue;
        least_cost = cost;
        best = std::move(sync);
    }
    return best;
}

Clash Unit::clash_of_sync(const SentRequest& sync, const Ledger& ledger) const {
    const bool is_refused = record_of(*sync.sync, span_of(sync.request).table).outcome == Record::Outcome::exception;
    return is_refused ? ledger.clash_of_exception(sync) : ledger.clash(sync);
}

/// The last read comes first and at every third try. The other tries go through all values.
std::optional<Span> Unit::test_read(const std::optional<Span>& failed, const std::vector<Span>& values) const {
    std::vector<Span> others = values;
    if (failed) std::erase(others, *failed);
    // Silent addresses lie together, so those of the failed request come last.
    std::ranges::stable_partition(others, [&](const Span& span) { return !failed || !failed->overlaps(span); });
    if (last_ && last_->span != failed) {
        const unsigned count =
            record_of(Sync::first_value, last_->span.table).strikes == 0 ? last_->lengths.first_value : 0;
        if (silent_tests_ % 3 == 0 || others.empty())
            return with_count(last_->span, count > 0 ? count : last_->span.count);
        return others[(silent_tests_ - silent_tests_ / 3 - 1) % others.size()];
    }
    return others.empty() ? std::nullopt : std::optional(others[silent_tests_ % others.size()]);
}

/// A sync read's silence counts against it only if the unit's next request is answered.
void Unit::answered(Duration round_trip, Instant now) {
    slowest_ = std::max(round_trip, slowest_ - slowest_ / 32);
    const bool was_silent = is_silent_ || has_missed_own_tags();
    for (auto& [key, record] : records_) {
        const bool is_excused = may_be_ignored(key.first) ? was_silent : is_silent_;
        if (std::exchange(record.silences, 0) == 0 || is_excused) continue;
        if (++record.strikes >= most_strikes) record = {.strikes = record.strikes, .rests_until = now + 10min};
    }
    is_silent_ = false;
    silent_tests_ = 0;
}

void Unit::gave(const Request& request, Bytes pdu) {
    last_request_ = request;
    last_pdu_.assign(pdu.begin(), pdu.end());
}

bool Unit::gave_to_other(const Request& request, Bytes pdu) const {
    return std::ranges::equal(pdu, last_pdu_) && request != last_request_;
}

void Unit::read(const Span& span, const Lengths& lengths) {
    if (last_ && (last_->span.table != span.table || last_->span.count != span.count)) earlier_ = last_->span;
    last_ = {span, lengths};
}

bool Unit::gave_data_to(const SentRequest& sync) const {
    return sync.sync && record_of(*sync.sync, span_of(sync.request).table).outcome == Record::Outcome::data;
}

void Unit::sync_ended(const SentRequest& sync, const Reply& reply) {
    using enum Record::Outcome;
    const bool has_answer = device_answered(action_for(reply));
    const Span span = span_of(sync.request);
    if (sync.sync == Sync::test) {
        if (!has_answer) ++silent_tests_;
        if (reply.fault == Fault::none && !(last_ && last_->span.contains(span))) read(span, {});
        return;
    }
    Record& record = records_[{*sync.sync, span.table}];
    if (has_answer) {
        record = {reply.fault == Fault::none ? data : exception};
    } else if (reply.fault != Fault::damaged) {
        ++record.silences;
    }
}

Duration Unit::patience(Duration timeout) const {
    return slowest_ == 0s || is_silent_ ? timeout : std::min(timeout, 2 * slowest_ + 50ms);
}

bool Unit::is_experiment(const SentRequest& sent, const Transaction* transaction) const {
    if (transaction != nullptr) {
        return sent.request.count > std::max(transaction->request.count, transaction->longest_answered);
    }
    if (!sent.sync || sent.sync == Sync::test) return false;
    const Record record = record_of(*sent.sync, span_of(sent.request).table);
    return record.outcome == Record::Outcome::untried;
}

bool Unit::has_missed_sync_read() const {
    return std::ranges::any_of(records_, [](const auto& each) { return each.second.silences > 0; });
}

/// Then it is only silent, whatever else it has missed.
bool Unit::has_missed_own_tags() const {
    return std::ranges::any_of(
        records_, [](const auto& each) { return !may_be_ignored(each.first.first) && each.second.silences > 0; });
}

bool Unit::ignores_sync_reads() const { return has_missed_other_tables(false); }

bool Unit::is_known_to_ignore_sync_reads() const { return has_missed_other_tables(true); }

bool Unit::has_missed_other_tables(bool while_awake) const {
    unsigned ignored = 0;
    for (const auto& [key, record] : records_) {
        if (!is_of_other_table(key.first)) continue;
        if (record.outcome != Record::Outcome::untried) return false;
        if (record.strikes > 0 || (record.silences > 0 && !while_awake)) ++ignored;
    }
    return ignored > 1 && !has_missed_own_tags();
}

bool Unit::blames_length(const Batch& batch, Transaction& transaction, const SentRequest& sent) {
    const ReplyAction action = action_for(transaction.reply);
    const bool is_new = is_experiment(sent, &transaction);
    auto& too_long = transaction.tries.too_long;
    if (!device_answered(action) && !is_new) is_silent_ = true;
    if (sent.request.count == transaction.request.count) {
        // The planned length works where the longer one did not.
        if (action == ReplyAction::accept && too_long) {
            const bool is_certain = is_final(*too_long) || ++length_strikes_ == most_strikes || ignores_sync_reads();
            no_new_length_before_ = is_certain ? never : sent.expires();
        }
        return false;
    }
    if (action == ReplyAction::accept) {
        if (is_new) length_strikes_ = 0;
        transaction.longest_answered = std::max(transaction.longest_answered, sent.request.count);
        return false;
    }
    const bool is_refused = is_final(action) || transaction.reply.fault == Fault::bad_reply;
    if (is_refused || transaction.tries.failures >= batch.access.retries) transaction.longest_answered = 0;
    const bool may_be_ignored = is_new && !device_answered(action) && transaction.reply.fault != Fault::damaged &&
                                batch.purpose != Batch::Purpose::probe;
    if (!is_refused && !may_be_ignored) return false;
    too_long = is_refused && transaction.reply.fault == Fault::exception ? ReplyAction::split : ReplyAction::retry;
    return true;
}

}  // namespace pollgate::modbus
