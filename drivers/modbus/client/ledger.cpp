#include "drivers/modbus/client/ledger.hpp"

#include <algorithm>

namespace pollgate::modbus {
namespace {

bool may_answer(const SentRequest& request, std::uint8_t unit, Bytes pdu) {
    return (request.any_unit || request.unit == unit) && request.head.fits(pdu);
}

bool is_confirmation(Bytes pdu) { return pdu[0] == 5 || pdu[0] == 6 || pdu[0] == 15 || pdu[0] == 16 || pdu[0] == 22; }

}  // namespace

/// A confirmation repeats its address, so the requests of an earlier run can hardly claim it.
bool Ledger::Entry::is_in_order_with(std::uint8_t unit, Bytes pdu) const {
    return sent.unit == unit && !(is_unknown() && is_confirmation(pdu));
}

bool Ledger::Entry::fits(Bytes pdu) const {
    return state == State::answered ? std::ranges::equal(reply, pdu) : sent.head.fits(pdu);
}

void Ledger::inherit(Legacy legacy, Instant until) {
    Instant& end = legacy == Legacy::copy ? copy_until_ : replies_until_;
    end = std::max(end, until);
}

void Ledger::advance(std::uint8_t unit, Instant now) {
    now_ = now;
    std::erase_if(entries_, [this](const Entry& entry) { return now_ >= expiry_of(entry); });
    std::erase_if(overdue_, [now](const SentRequest& each) { return now >= each.expires(); });
    if (now >= replies_until_ || seeded_[unit]) return;
    seeded_[unit] = true;
    // One request may have timed out in each time-out of the reply window.
    entries_.insert(entries_.begin(), reply_window_timeouts, Entry{{.unit = unit}});
}

/// A retry shares the entry of the try before it. So does a question that was answered on time and is asked again,
/// since a copy of that answer can only say that nothing has changed.
const Ledger::Entry* Ledger::shared_entry(const SentRequest& request) const {
    const auto last = std::find_if(entries_.rbegin(), entries_.rend(),
                                   [&](const Entry& entry) { return entry.sent.unit == request.unit; });
    if (last == entries_.rend() || last->sent.number == 0 || last->sent.request != request.request) return nullptr;
    const bool is_settled = (!last->owed && !last->late) || (is_write(request.request) && request.asker != 0);
    // The copy of a refusal would deny a write that is carried out this time.
    const bool was_refused = is_write(request.request) && !last->reply.empty() && last->reply[0] >= exception_bit;
    const bool asked_again =
        !request.sync && is_settled && (!was_refused || request.asker != 0) && last->sent.asker == request.asker;
    return asked_again || last->sent.number == request.number ? &*last : nullptr;
}

void Ledger::sent(const SentRequest& request) {
    latest_ = request.number;
    // If the late reply to an earlier try answers this one, its own becomes the late one.
    const auto is_earlier_try = [&](const Overdue& each) {
        return each.number == request.number && each.request == request.request;
    };
    const auto earlier = std::ranges::find_if(overdue_, is_earlier_try);
    const bool is_retry = earlier != overdue_.end();
    if (is_retry) overdue_.push_back({request, earlier->is_mixed_up});
    const Entry* shared = shared_entry(request);
    if (shared == nullptr) {
        return entries_.push_back({request, is_retry ? State::repeated : State::open, {}, true, is_retry});
    }
    Entry& entry = entries_[static_cast<std::size_t>(shared - entries_.data())];
    entry.sent = request;
    entry.state = State::repeated;
    entry.owed = true;
}

void Ledger::timed_out(const SentRequest& request) {
    for (Entry& entry : entries_) entry.late = entry.late || entry.sent.number == request.number;
    if (overdue_.empty() || overdue_.back().id != request.id) overdue_.push_back({request});
}

void Ledger::expect_words(std::uint64_t number, const std::vector<std::uint16_t>& words) {
    const auto latest =
        std::find_if(overdue_.rbegin(), overdue_.rend(), [&](const Overdue& each) { return each.number == number; });
    if (latest != overdue_.rend()) latest->words = words;
}

/// Between two requests of ours, the other master's of one shape share an entry, so they cannot fill the ledger.
void Ledger::overheard(const SentRequest& request) {
    const auto is_ours = [&](const Entry& entry) { return entry.sent.unit == request.unit && !entry.is_overheard(); };
    const auto is_alike = [&](const Entry& entry) {
        return entry.sent.unit == request.unit && entry.sent.head.fits(request.head.known());
    };
    const auto since_ours = std::find_if(entries_.rbegin(), entries_.rend(), is_ours).base();
    const bool is_late =
        std::any_of(since_ours, entries_.end(), [&](const Entry& entry) { return is_alike(entry) && entry.owed; });
    entries_.erase(std::remove_if(since_ours, entries_.end(), is_alike), entries_.end());
    entries_.push_back({request, State::repeated, {}, true, is_late});
}

const SentRequest* Ledger::find_overdue(std::uint8_t unit, Bytes pdu, std::uint64_t except) const {
    const auto found = std::ranges::find_if(overdue_, [&](const Overdue& each) {
        return (each.number != except || except == 0) && may_answer(each, unit, pdu);
    });
    return found == overdue_.end() ? nullptr : &*found;
}

Receipt Ledger::received(std::uint8_t unit, Bytes pdu, bool has_ids, bool suspect) {
    using enum Receipt::Kind;
    const bool may_be_inherited =
        !is_confirmation(pdu) && (now_ < replies_until_ || (now_ < copy_until_ && !has_ids && !heard_[unit]));
    heard_[unit] = true;
    const auto fits = [&](const Entry& entry) { return entry.is_in_order_with(unit, pdu) && entry.fits(pdu); };
    const auto first = std::ranges::find_if(entries_, fits);
    if (first == entries_.end()) {
        if (const SentRequest* overdue = find_overdue(unit, pdu, 0)) return {late, *overdue};
        return {now_ < replies_until_ ? late : stray};
    }

    const bool is_copy = first->state == State::answered;
    const auto is_rival = [&](const Entry& entry) {
        return fits(entry) &&
               (is_copy || entry.sent.number != first->sent.number || entry.sent.request != first->sent.request);
    };
    const auto rival = std::find_if(first + 1, entries_.end(), is_rival);
    const bool is_claimed = std::ranges::any_of(overdue_, [&](const Overdue& each) {
        return (each.number != first->sent.number || each.is_mixed_up) && may_answer(each, unit, pdu);
    });
    Receipt receipt{ambiguous, first->sent, !std::ranges::equal(first->reply, pdu)};
    if (rival == entries_.end()) {
        const bool is_doubtful = suspect || may_be_inherited || is_claimed;
        receipt.kind = is_doubtful ? doubtful : certain;
        if (is_copy || first->sent.number == 0) receipt.kind = spare;
    } else if (is_copy && std::none_of(rival + 1, entries_.end(), is_rival)) {
        receipt = {repeated, rival->sent};
    }
    // Another master's request may have reached the unit ahead of ours, though it was seen later.
    if (first->is_overheard()) {
        const auto owed =
            std::find_if(first, entries_.end(), [&](const Entry& each) { return each.owed && fits(each); });
        if (receipt.kind != spare || owed == entries_.end()) return receipt;
        owed->owed = false;
        owed->reply.assign(pdu.begin(), pdu.end());
        return receipt;
    }

    if (receipt.kind == certain) discharge(first);
    if (receipt.kind != doubtful || note_doubt(first, pdu, is_claimed)) credit(first, pdu, has_ids);
    return receipt;
}

/// False if the frame closes no entry: no sync read will check one that nobody waits for.
bool Ledger::note_doubt(Entries::iterator entry, Bytes pdu, bool is_claimed) {
    const std::uint8_t unit = entry->sent.unit;
    for (Overdue& each : overdue_) each.is_mixed_up = each.is_mixed_up || may_answer(each, unit, pdu);
    if (entry->sent.number != latest_) return false;
    // Its own reply may follow. But the sync reads after a crash are all doubtful, and have to close their entries.
    if (!entry->sent.sync || is_claimed) entry->state = State::repeated;
    for (auto passed = entries_.begin(); passed != entry; ++passed) {
        if (passed->sent.unit == unit && passed->is_overheard()) overdue_.push_back({passed->sent});
    }
    return true;
}

/// The transaction has its reply, so its later tries are owed none either.
void Ledger::discharge(Entries::iterator entry) {
    for (auto each = entry; each != entries_.end(); ++each) {
        if (each->sent.number == entry->sent.number) each->owed = false;
    }
    for (Overdue& each : overdue_) {
        if (each.unit == entry->sent.unit && each.number < entry->sent.number && each.at < entry->sent.asked)
            each.is_passed = true;
    }
}

/// The entry has had its reply, and those before it can give nothing more.
void Ledger::credit(Entries::iterator entry, Bytes pdu, bool has_ids) {
    if (entry->state == State::open) entry->state = State::answered;
    const bool is_closed = has_ids && entry->state == State::answered;
    if (!is_closed) entry->reply.assign(pdu.begin(), pdu.end());
    const auto end = is_closed ? entry + 1 : entry;
    const auto is_passed = [&, unit = entry->sent.unit](const Entry& each) { return each.is_in_order_with(unit, pdu); };
    entries_.erase(std::remove_if(entries_.begin(), end, is_passed), end);
}

void Ledger::settle(const SentRequest& request, Bytes pdu) {
    const auto own = std::ranges::find_if(
        entries_, [&](const Entry& entry) { return entry.sent.number == request.number && entry.fits(pdu); });
    if (own == entries_.end()) return;
    discharge(own);
    if (!own->late) *own = {own->sent, State::answered, {pdu.begin(), pdu.end()}, false};
    const auto is_passed = [&](const Entry& entry) { return entry.sent.unit == request.unit; };
    entries_.erase(std::remove_if(entries_.begin(), own, is_passed), own);
}

SentRequest Ledger::as_retry(SentRequest sync) const {
    const auto is_other_request = [&](const Entry& entry) { return entry.sent.unit == sync.unit && !entry.sent.sync; };
    const auto is_missed = [&](const Entry& entry) {
        return entry.sent.unit == sync.unit && entry.sent.sync == sync.sync && entry.late &&
               entry.sent.head.fits(sync.head.known());
    };
    const auto end = std::find_if(entries_.rbegin(), entries_.rend(), is_other_request);
    const auto missed = std::find_if(entries_.rbegin(), end, is_missed);
    if (missed == end) return sync;
    SentRequest retry = missed->sent;
    retry.at = sync.at;
    return retry;
}

std::optional<SentRequest> Ledger::answered_read(std::uint8_t unit) const {
    const auto entry = std::ranges::find_if(entries_, [unit](const Entry& each) { return each.lingers_for(unit); });
    const bool is_read = entry != entries_.end() && !entry->is_overheard() &&
                         entry->sent.request.function <= Function::read_input_registers;
    return is_read ? std::optional(entry->sent) : std::nullopt;
}

void Ledger::trust_punctual(std::uint8_t unit) {
    for (Entry& entry : entries_) {
        if (entry.lingers_for(unit) && !entry.late && !entry.reply.empty()) entry.state = State::answered;
    }
}

Instant Ledger::wait_out(std::uint8_t unit) {
    const auto entry = std::ranges::find_if(entries_, [unit](const Entry& each) { return each.lingers_for(unit); });
    if (entry == entries_.end()) return never;
    const Instant end = entry->sent.at + entry->sent.timeout;
    if (now_ < end) return end;
    entries_.erase(entry);
    return now_;
}

Receipt Ledger::received_late(std::uint16_t id, std::uint8_t unit, Bytes pdu) const {
    const auto own = std::ranges::find_if(overdue_, [&](const SentRequest& each) {
        return each.id == id && each.unit == unit && may_answer(each, unit, pdu);
    });
    if (own == overdue_.end()) return {Receipt::Kind::spare};
    const bool alone = now_ >= replies_until_ && find_overdue(unit, pdu, own->number) == nullptr;
    Receipt receipt{alone ? Receipt::Kind::certain : Receipt::Kind::late, *own};
    // All tries have the time of the first, but this reply must not replace that to a later one.
    const auto is_later_try = [&](const Overdue& each) { return each.number == own->number && each.at > own->at; };
    if (std::ranges::any_of(overdue_, is_later_try)) receipt.request.asked -= 1ns;
    return receipt;
}

Clash Ledger::clash_with_entries(const SentRequest& request, Bytes start) const {
    using enum Clash::Kind;
    Clash worst;
    const Entry* shared = shared_entry(request);
    for (const Entry& entry : entries_) {
        if (entry.sent.unit != request.unit || &entry == shared) continue;
        if (entry.state == State::answered) {
            const bool is_alike = start[0] >= exception_bit || request.head.fits(entry.reply);
            if (entry.reply[0] == start[0] && is_alike) worst.add(copy, expiry_of(entry));
            continue;
        }
        const bool is_own_try =
            entry.sent.number == request.number && request.number != 0 && entry.sent.request == request.request;
        if (is_own_try || !entry.sent.head.fits(start) || !entry.is_in_order_with(request.unit, start)) continue;
        // It is the job of a sync read to use up unknown entries, and other sync reads have nothing to lose. But behind
        // a copy, its reply would close nothing.
        const bool is_behind_sync = request.sync && entry.sent.sync && worst.kind != copy;
        // Behind unknown entries, every kind lags.
        worst.lags = worst.lags || (is_behind_sync && now_ >= replies_until_);
        if (!is_behind_sync && !(request.sync && entry.is_unknown())) worst.add(open, expiry_of(entry));
    }
    return worst;
}

/// `start` is how the reply begins.
Clash Ledger::clash_with(const SentRequest& request, Bytes start) const {
    Clash worst = clash_with_entries(request, start);
    for (const Overdue& each : overdue_) {
        if ((each.number == request.number && request.number != 0) || !may_answer(each, request.unit, start)) continue;
        worst.add(Clash::Kind::overtaken, each.expires());
    }
    return worst;
}

Clash Ledger::clash(const SentRequest& request) const { return clash_with(request, request.head.known()); }

Clash Ledger::clash_of_exception(const SentRequest& request) const {
    const std::array<std::uint8_t, 2> exception{static_cast<std::uint8_t>(request.head.bytes[0] | exception_bit)};
    return clash_with(request, exception);
}

Bytes Ledger::copy_for(const SentRequest& request) const {
    const auto found = std::ranges::find_if(entries_, [&](const Entry& entry) {
        return entry.sent.unit == request.unit && entry.state == State::answered && request.head.fits(entry.reply);
    });
    return found == entries_.end() || &*found == shared_entry(request) ? Bytes{} : Bytes(found->reply);
}

std::vector<SentRequest> Ledger::overdue_like(std::uint8_t unit, Bytes pdu) const {
    std::vector<SentRequest> requests;
    for (const SentRequest& each : overdue_) {
        if (may_answer(each, unit, pdu)) requests.push_back(each);
    }
    return requests;
}

std::size_t Ledger::stalled_like(std::uint8_t unit, Bytes pdu) const {
    const auto is_stalled = [&](const Overdue& each) {
        return (each.unit == unit || !each.is_passed) && may_answer(each, unit, pdu);
    };
    return static_cast<std::size_t>(std::ranges::count_if(overdue_, is_stalled));
}

bool Ledger::looks_overdue(const SentRequest& request, Bytes pdu) const {
    bool found = false;
    for (const Overdue& each : overdue_) {
        if (!begins_with(pdu, each.words)) continue;
        if (each.number == request.number || (each.unit == request.unit && each.request == request.request))
            return false;
        found = found || may_answer(each, request.unit, pdu);
    }
    return found;
}

bool Ledger::expects_reply(Instant now) const {
    const auto is_owed = [&](const Entry& entry) {
        return entry.owed && entry.state != State::answered && now < expiry_of(entry);
    };
    return now < replies_until_ || std::ranges::any_of(entries_, is_owed) ||
           std::ranges::any_of(overdue_, [now](const SentRequest& each) { return now < each.expires(); });
}

}  // namespace pollgate::modbus
