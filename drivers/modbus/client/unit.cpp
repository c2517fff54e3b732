#include "drivers/modbus/client/unit.hpp"

#include <algorithm>
#include <utility>

#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate::modbus {
namespace {

/// Enough to use up the unknown entries after a crash. A transaction that needs more waits instead.
constexpr unsigned most_syncs = 2 * reply_window_timeouts;

/// One silence may be a lost frame, so it takes two to blame a length or a sync read.
constexpr unsigned silences_to_blame = 2;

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
    unsigned longest = takes_new_lengths_ ? lengths.longest : transaction.longest_answered;
    if (transaction.tries.too_long >= silences_to_blame) longest = 0;
    SentRequest best = std::move(planned);
    Clash clash = ledger.clash(best);
    const Span span = span_of(best.request);
    for (unsigned count = span.count + lengths.step; clash.kind != none && count <= longest; count += lengths.step) {
        SentRequest longer_read = with_read(best, with_count(span, count));
        const Clash other = ledger.clash(longer_read);
        if (other.kind >= clash.kind) continue;
        best = std::move(longer_read);
        clash = other;
    }

    // A read that got the unit's last reply before will probably get it again, and that would look like a copy.
    const Bytes last = ledger.copy_for(best);
    const bool repeats = !last.empty() && says_the_same(last, transaction.request, transaction.reply);
    if (clash.kind != open && !repeats) return {std::move(best)};
    if (transaction.tries.syncs < most_syncs) {
        if (auto sync = sync_read(best, lengths, ledger)) return {std::move(sync)};
    }
    return clash.kind == open ? Move{.wait_until = clash.until} : Move{std::move(best)};
}

/// A write cannot be repeated, so nothing must look like its confirmation or its refusal. One sync read also shows that
/// a unit which has missed a request is still there.
Unit::Move Unit::next_write(const Batch& batch, const Transaction& transaction, const SentRequest& write,
                            const Ledger& ledger) const {
    const Clash clash = ledger.clash(write);
    const bool is_clear = clash.kind != Clash::Kind::open && ledger.copy_for(write).empty() &&
                          ledger.clash_of_exception(write).kind != Clash::Kind::open;
    const bool is_in_question = is_silent_ && last_ && batch.purpose == Batch::Purpose::command;
    if ((is_clear && !is_in_question) || batch.silences > 0 || transaction.tries.syncs >= most_syncs) return {write};
    if (auto sync = sync_read(write, {}, ledger)) return {std::move(sync)};
    return clash.kind == Clash::Kind::open ? Move{.wait_until = clash.until} : Move{write};
}

std::optional<Span> Unit::sync_span(Sync kind, const Read& base, bool may_read_base) const {
    using enum Sync;
    const auto [span, lengths] = base;
    const unsigned first_count = lengths.first_value > 0 ? lengths.first_value : span.count;
    switch (kind) {
        case first_value:
            return may_read_base && first_count < span.count ? std::optional(with_count(span, first_count))
                                                             : std::nullopt;
        case same: return may_read_base ? std::optional(span) : std::nullopt;
        case longer:
            return span.count + lengths.step <= lengths.longest ? std::optional(with_count(span, span.count + lengths.step))
                                                                : std::nullopt;
        // The tables stand in pairs: coils and inputs, then holding and input registers.
        case sibling_table: return Span{static_cast<Table>(static_cast<unsigned>(span.table) ^ 1U), span.first, 1};
        case earlier: return earlier_;
        default: return Span{holds_bits(span.table) ? Table::input_register : Table::discrete_input, span.first, 1};
    }
}

/// It starts from the last read, since a register that clears when it is read has the least to lose then.
std::optional<SentRequest> Unit::sync_read(const SentRequest& other, const Lengths& lengths, const Ledger& ledger) const {
    using enum Clash::Kind;
    const bool is_read = !is_write(other.request) && !is_raw(other.request.function);
    Read base = last_.value_or(Read{span_of(other.request), lengths});
    base.span.count = std::max<std::uint16_t>(base.span.count, 1);
    SentRequest blank = other;
    blank.number = 0;

    std::optional<SentRequest> best;
    int least_cost = 3;
    for (std::size_t kind = 0; kind < records_.size(); ++kind) {
        const Record& record = records_.at(kind);
        blank.sync = static_cast<Sync>(kind);
        const auto span = sync_span(*blank.sync, base, last_ || is_read);
        if (!span || other.at < record.rests_until) continue;
        SentRequest sync = with_read(blank, *span);
        if (other.head.fits(sync.head.known())) continue;
        const Clash::Kind clash = (record.refused ? ledger.clash_of_exception(sync) : ledger.clash(sync)).kind;
        const int cost = clash == none ? 0 : clash == overtaken ? 1 : clash == copy ? 2 : 3;
        if (cost >= least_cost) continue;
        least_cost = cost;
        best = std::move(sync);
    }
    return best;
}

/// The last read comes first and at every third try. The other tries go through all values.
std::optional<Span> Unit::test_read(const std::optional<Span>& failed, const std::vector<Span>& values) const {
    std::vector<Span> others = values;
    if (failed) std::erase(others, *failed);
    // Silent addresses lie together, so those of the failed request come last.
    std::ranges::stable_partition(others, [&](const Span& span) { return !failed || !failed->overlaps(span); });
    if (last_ && last_->span != failed) {
        const unsigned count = records_.front().silences == 0 ? last_->lengths.first_value : 0;
        if (silent_tests_ % 3 == 0 || others.empty()) return with_count(last_->span, count > 0 ? count : last_->span.count);
        return others[(silent_tests_ - silent_tests_ / 3 - 1) % others.size()];
    }
    return others.empty() ? std::nullopt : std::optional(others[silent_tests_ % others.size()]);
}

void Unit::answered() {
    is_silent_ = false;
    probes_ = silent_tests_ = 0;
}

void Unit::read(const Span& span, const Lengths& lengths) {
    if (last_ && (last_->span.table != span.table || last_->span.count != span.count)) earlier_ = last_->span;
    last_ = {span, lengths};
}

void Unit::sync_ended(const SentRequest& sync, const Reply& reply, bool blames_silence) {
    const bool has_answer = device_answered(action_for(reply));
    if (sync.sync == Sync::test) {
        if (!has_answer) ++silent_tests_;
        if (reply.fault == Fault::none && !has_read_last(sync.request.address)) read(span_of(sync.request), {});
        return;
    }
    Record& record = records_.at(static_cast<std::size_t>(*sync.sync));
    if (has_answer) {
        record = {reply.fault == Fault::exception};
    } else if (blames_silence && ++record.silences >= silences_to_blame) {
        constexpr unsigned most_minutes = 60;
        record.rests_until = sync.at + std::min(record.silences * record.silences, most_minutes) * 1min;
    }
}

bool Unit::blames_length(const Batch& batch, Transaction& transaction, const SentRequest& sent) {
    const ReplyAction action = action_for(transaction.reply);
    if (!device_answered(action)) is_silent_ = true;
    unsigned& too_long = transaction.tries.too_long;
    if (sent.request.count == transaction.request.count) {
        if (action == ReplyAction::accept && too_long >= silences_to_blame) takes_new_lengths_ = false;
        return false;
    }
    if (action == ReplyAction::accept) {
        transaction.longest_answered = std::max(transaction.longest_answered, sent.request.count);
        return false;
    }
    const bool is_new = sent.request.count > transaction.longest_answered;
    if (is_final(action)) {
        too_long = silences_to_blame;
        transaction.longest_answered = 0;
        return true;
    }
    if (!is_new || action == ReplyAction::busy || batch.purpose == Batch::Purpose::probe) return false;
    ++too_long;
    ++transaction.tries.failures;
    return true;
}

}  // namespace pollgate::modbus
