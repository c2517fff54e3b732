// The requests of a connection whose replies may still come, and the rule that says which of them a frame answers.
#pragma once

#include <algorithm>
#include <bitset>
#include <optional>
#include <tuple>
#include <vector>

#include "drivers/modbus/protocol/pdu.hpp"

namespace pollgate::modbus {

/// No reply comes later than this many time-outs after its request.
inline constexpr unsigned reply_window_timeouts = 4;

/// The kinds of sync read, best first. All but `test` are made from the unit's last read.
enum class Sync : std::uint8_t {
    first_value,
    same,
    other_table,    ///< an input bit for a register, and the reverse; an exception will do
    earlier,        ///< the read before it that had another shape
    sibling_table,  ///< function 4 for 3, and so on
    longer,
    test,  ///< of a tag's address, to show whether the unit is there
};

inline bool is_of_other_table(std::optional<Sync> kind) {
    return kind == Sync::other_table || kind == Sync::sibling_table;
}

/// A request as it went on the wire.
struct SentRequest {
    std::uint64_t number = 0;  ///< of its transaction, which its retries share; 0 if it is not ours
    std::uint8_t unit = 0;
    Request request;
    ReplyHead head;
    Instant asked;  ///< when its transaction was first sent
    Instant at;
    Duration timeout{};
    std::uint16_t id = 0;
    bool any_unit = false;  ///< a late reply may come under the id of another unit
    std::optional<Sync> sync;
    std::uint64_t asker = 0;  ///< an equal request of the same asker is the same question again

    Instant expires() const { return at + reply_window_timeouts * timeout; }
};

/// What the line may still carry from before this connection existed.
enum class Legacy : std::uint8_t {
    copy,     ///< at most the copy of each unit's last reply
    replies,  ///< the replies to unknown requests
};

/// What a request's reply could be taken for, from the cheapest to the dearest.
struct Clash {
    enum class Kind : std::uint8_t {
        none,
        copy,       ///< the copy of the unit's last reply, if the two are identical
        overtaken,  ///< a late reply that comes out of order
        open,       ///< a reply that is still to come in order
    };

    Kind kind = Kind::none;
    Instant until;
    bool lags = false;  ///< it is a sync read, and its reply will be taken for that of an earlier one

    /// Keeps the dearest, and of those the longest.
    void add(Kind other, Instant end) {
        std::tie(kind, until) = std::max(std::pair(kind, until), std::pair(other, end));
    }
};

/// Whose reply a frame is.
struct Receipt {
    enum class Kind : std::uint8_t {
        stray,      ///< nobody's
        spare,      ///< a copy, or a reply to a request that is not ours
        late,       ///< perhaps that of `request`, which timed out
        ambiguous,  ///< that of `request`, or of a later one
        repeated,   ///< a copy, or the identical reply to `request`
        doubtful,   ///< that of `request`, unless it came out of order
        certain,    ///< that of `request`
    };

    Kind kind = Kind::stray;
    SentRequest request;
    bool is_new = true;  ///< it differs from the frame that this request got before
};

/// A reply names no address, but it has a shape: its unit, function and byte count. The ledger assumes that a unit
/// answers in the order of its requests, and that a copy equals its original and comes before the unit's next reply.
///
/// Every reply that can still come fits its own entry. A frame belongs to the first entry that it fits or to a later
/// one, so the entries before that can give nothing more, and are erased. A frame that fits only one request is
/// therefore that request's.
///
/// A request that timed out is also remembered apart from the order, since a converter can deliver its reply out of
/// turn. A frame that fits such a request too is only `doubtful`.
class Ledger {
public:
    /// Several calls describe the same past, so the latest end applies.
    void inherit(Legacy legacy, Instant until);
    /// Drops what can no longer come, and prepares the unit for the calls below.
    void advance(std::uint8_t unit, Instant now);

    void sent(const SentRequest& request);
    /// Its reply may now be late.
    void timed_out(const SentRequest& request);
    /// A request that timed out got these words before or after, so its late reply probably holds them too.
    void expect_words(std::uint64_t number, const std::vector<std::uint16_t>& words);
    /// Another master has sent this request.
    void overheard(const SentRequest& request);

    /// `has_ids` rules copies out, so an answered entry is erased at once. `suspect` makes a certain frame doubtful.
    Receipt received(std::uint8_t unit, Bytes pdu, bool has_ids, bool suspect);
    /// A frame that was not certain is taken as the request's own. If no later reply has closed its entry, this does.
    void settle(const SentRequest& request, Bytes pdu);
    /// If the unit has just missed a sync read of this kind and shape, gives a retry of that one. A new one's reply
    /// would be taken for the missed one's, and so on for ever.
    SentRequest as_retry(SentRequest sync) const;
    /// A read that was sent several times and has got a reply, and whose entry is still open.
    std::optional<SentRequest> answered_read(std::uint8_t unit) const;
    /// For a unit that answers no sync read: a question that was asked again and answered on time is over.
    void trust_punctual(std::uint8_t unit);
    /// For such a unit too: closes the entry of a request that was sent several times and has got a reply,
    /// once the time-out of its last try has passed. Returns when to look at the clashes again.
    Instant wait_out(std::uint8_t unit);
    /// For a frame under an earlier transaction id. It leaves the ledger as it is.
    Receipt received_late(std::uint16_t id, std::uint8_t unit, Bytes pdu) const;

    /// For a request that is about to be sent, if it gets data or a confirmation.
    Clash clash(const SentRequest& request) const;
    /// The same if it gets an exception.
    Clash clash_of_exception(const SentRequest& request) const;
    /// The unit's last reply, if its copy could be taken for the reply to this request. Otherwise empty.
    Bytes copy_for(const SentRequest& request) const;

    /// The requests that timed out, and whose reply this frame may be.
    std::vector<SentRequest> overdue_like(std::uint8_t unit, Bytes pdu) const;
    /// How many of those are this unit's own, or may wait in the queue of another that has answered nothing since.
    std::size_t stalled_like(std::uint8_t unit, Bytes pdu) const;
    /// The frame holds the words that are expected of another request's late reply, and not those of this one's.
    bool looks_overdue(const SentRequest& request, Bytes pdu) const;
    /// A request has timed out or got no frame of its own, and its reply may yet come.
    bool expects_reply(Instant now) const;

private:
    enum class State : std::uint8_t {
        open,      ///< one reply may come
        repeated,  ///< several different replies may come
        answered,  ///< only the copy of `reply` may come
    };

    struct Entry {
        SentRequest sent;
        State state = State::open;
        std::vector<std::uint8_t> reply;  ///< the last frame that it got
        bool owed = true;                 ///< no frame has been certain to answer its latest try
        bool late = false;                ///< one of its tries timed out

        bool is_unknown() const { return sent.head.size == 0; }
        bool is_overheard() const { return sent.number == 0 && !is_unknown(); }
        /// It has had its reply, and is open only for that to another try.
        bool lingers_for(std::uint8_t unit) const { return sent.unit == unit && state == State::repeated && !owed; }
        bool is_in_order_with(std::uint8_t unit, Bytes pdu) const;
        bool fits(Bytes pdu) const;
    };

    struct Overdue : SentRequest {
        /// Its reply may have been taken for another request's, so a frame like it may be that request's reply.
        bool is_mixed_up = false;
        bool is_passed = false;            ///< its unit has answered a later request
        std::vector<std::uint16_t> words;  ///< that its transaction got at another try, if any
    };

    using Entries = std::vector<Entry>;

    bool note_doubt(Entries::iterator entry, Bytes pdu, bool is_claimed);
    void discharge(Entries::iterator entry);
    void credit(Entries::iterator entry, Bytes pdu, bool has_ids);
    Clash clash_with_entries(const SentRequest& request, Bytes start) const;
    const Entry* shared_entry(const SentRequest& request) const;
    const SentRequest* find_overdue(std::uint8_t unit, Bytes pdu, std::uint64_t except) const;
    Instant expiry_of(const Entry& entry) const { return entry.is_unknown() ? replies_until_ : entry.sent.expires(); }
    Clash clash_with(const SentRequest& request, Bytes start) const;

    Entries entries_;               ///< oldest first
    std::vector<Overdue> overdue_;  ///< at most the requests of one reply window
    std::uint64_t latest_ = 0;      ///< the number of the request that was sent last
    Instant now_;

    // The legacy.
    Instant replies_until_;
    Instant copy_until_;
    std::bitset<256> seeded_;  ///< the units that have been given their unknown entries
    std::bitset<256> heard_;   ///< the units that have sent a frame
};

}  // namespace pollgate::modbus
