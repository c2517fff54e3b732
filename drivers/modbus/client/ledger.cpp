#include "drivers/modbus/client/ledger.hpp"

#include <algorithm>

namespace pollgate::modbus {

bool Ledger::Entry::fits(std::uint8_t unit, Bytes pdu) const {
    return sent.unit == unit && (state == State::answered ? std::ranges::equal(reply, pdu) : sent.head.fits(pdu));
}

void Ledger::inherit(Legacy legacy, Instant until) {
    Instant& end = legacy == Legacy::copy ? copy_until_ : replies_until_;
    end = std::max(end, until);
}

void Ledger::advance(std::uint8_t unit, Instant now) {
    now_ = now;
    std::erase_if(entries_, [this](const Entry& entry) { return now_ >= expiry_of(entry); });
    std::erase_if(overdue_, [now](const Overdue& each) { return now >= each.sent.expires(); });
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
    const bool asked_again = !request.sync && !last->owed && !last->late && last->sent.asker == request.asker;
    return asked_again || last->sent.number == request.number ? &*last : nullptr;
}

void Ledger::sent(const SentRequest& request) {
    const Entry* shared = shared_entry(request);
    if (shared == nullptr) return entries_.push_back({request});
    Entry& entry = entries_[static_cast<std::size_t>(shared - entries_.data())];
    entry.sent = request;
    entry.state = State::repeated;
    entry.owed = true;
}

void Ledger::timed_out(const SentRequest& request, bool any_unit) {
    for (Entry& entry : entries_) entry.late = entry.late || entry.sent.number == request.number;
    overdue_.push_back({request, any_unit});
}

/// The other master's requests of one shape share an entry, so they cannot fill the ledger.
void Ledger::overheard(const SentRequest& request) {
    std::erase_if(entries_, [&](const Entry& entry) {
        return entry.is_overheard() && entry.sent.unit == request.unit && entry.sent.head.fits(request.head.known());
    });
    entries_.push_back({request, State::repeated});
}

const Ledger::Overdue* Ledger::find_overdue(std::uint8_t unit, Bytes pdu, std::uint64_t except) const {
    const auto found = std::ranges::find_if(
        overdue_, [&](const Overdue& each) { return each.sent.number != except && each.fits(unit, pdu); });
    return found == overdue_.end() ? nullptr : &*found;
}

Receipt Ledger::received(std::uint8_t unit, Bytes pdu, bool has_ids, bool suspect) {
    using enum Receipt::Kind;
    const bool may_be_inherited = now_ < replies_until_ || (now_ < copy_until_ && !has_ids && !heard_[unit]);
    heard_[unit] = true;
    const auto fits = [&](const Entry& entry) { return entry.fits(unit, pdu); };
    const auto first = std::ranges::find_if(entries_, fits);
    if (first == entries_.end()) {
        if (const Overdue* overdue = find_overdue(unit, pdu, 0)) return {late, overdue->sent};
        return {now_ < replies_until_ ? late : stray};
    }

    const bool is_copy = first->state == State::answered;
    const auto is_rival = [&](const Entry& entry) {
        return fits(entry) && (is_copy || entry.sent.number != first->sent.number);
    };
    const auto rival = std::find_if(first + 1, entries_.end(), is_rival);
    Receipt receipt{ambiguous, first->sent, !std::ranges::equal(first->reply, pdu)};
    if (rival == entries_.end()) {
        const bool is_doubtful = suspect || may_be_inherited || find_overdue(unit, pdu, first->sent.number) != nullptr;
        receipt.kind = is_doubtful ? doubtful : certain;
        if (is_copy || first->sent.number == 0) receipt.kind = spare;
    } else if (is_copy && std::none_of(rival + 1, entries_.end(), is_rival)) {
        receipt = {repeated, rival->sent};
    }
    // Another master's request may have reached the unit ahead of ours, though it was seen later.
    if (first->is_overheard()) return receipt;

    if (receipt.kind == certain) first->owed = false;
    if (receipt.kind == doubtful) first->state = State::repeated;
    if (first->state == State::open) first->state = State::answered;
    const bool is_closed = has_ids && first->state == State::answered;
    if (!is_closed) first->reply.assign(pdu.begin(), pdu.end());
    const auto end = is_closed ? first + 1 : first;
    const auto is_passed = [unit](const Entry& entry) { return entry.sent.unit == unit; };
    entries_.erase(std::remove_if(entries_.begin(), end, is_passed), end);
    return receipt;
}

void Ledger::settle(const SentRequest& request, Bytes pdu) {
    std::erase_if(entries_, [&](const Entry& entry) {
        return entry.sent.unit == request.unit && entry.state == State::answered && entry.sent.number != request.number;
    });
    for (Entry& entry : entries_) {
        if (entry.sent.number != request.number || entry.late) continue;
        entry = {entry.sent, State::answered, {pdu.begin(), pdu.end()}, false};
    }
}

Receipt Ledger::received_late(std::uint16_t id, std::uint8_t unit, Bytes pdu) const {
    const auto own = std::ranges::find_if(
        overdue_, [&](const Overdue& each) { return each.sent.id == id && each.sent.unit == unit && each.fits(unit, pdu); });
    if (own == overdue_.end()) return {Receipt::Kind::spare};
    const bool alone = now_ >= replies_until_ && find_overdue(unit, pdu, own->sent.number) == nullptr;
    return {alone ? Receipt::Kind::certain : Receipt::Kind::late, own->sent};
}

/// `start` is how the reply begins.
Clash Ledger::clash_with(const SentRequest& request, Bytes start) const {
    using enum Clash::Kind;
    Clash worst;
    const auto note = [&worst](Clash::Kind kind, Instant until) {
        if (kind > worst.kind || (kind == worst.kind && until > worst.until)) worst = {kind, until};
    };
    const Entry* shared = shared_entry(request);
    for (const Entry& entry : entries_) {
        if (entry.sent.unit != request.unit || &entry == shared) continue;
        if (entry.state == State::answered) {
            const bool is_exception = start[0] >= exception_bit;
            if (entry.reply[0] == start[0] && (is_exception || request.head.fits(entry.reply)))
                note(copy, expiry_of(entry));
        } else if (entry.sent.head.fits(start) && (entry.sent.number != request.number || request.number == 0)) {
            // It is the job of a sync read to use up unknown entries, and other sync reads have nothing to lose.
            if (request.sync && (entry.is_unknown() || entry.sent.sync)) continue;
            note(open, expiry_of(entry));
        }
    }
    if (const Overdue* overdue = find_overdue(request.unit, start, request.number))
        note(overtaken, overdue->sent.expires());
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

bool Ledger::expects_reply(Instant now) const {
    const auto is_owed = [&](const Entry& entry) {
        return entry.owed && entry.state != State::answered && now < expiry_of(entry);
    };
    return now < replies_until_ || std::ranges::any_of(entries_, is_owed) ||
           std::ranges::any_of(overdue_, [now](const Overdue& each) { return now < each.sent.expires(); });
}

}  // namespace pollgate::modbus
