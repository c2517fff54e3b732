// Chooses requests whose replies the ledger can tell apart, from what a unit has answered so far.
#pragma once

#include <array>

#include "drivers/modbus/client/batch.hpp"
#include "drivers/modbus/client/ledger.hpp"

namespace pollgate::modbus {

/// One unit id on a connection. Its choices decide only the speed, since the ledger judges each reply.
class Unit {
public:
    /// What to do for a transaction that waits.
    struct Move {
        std::optional<SentRequest> request;  ///< its own, perhaps lengthened, or a sync read
        Instant wait_until;                  ///< if there is nothing to send
    };

    /// `planned` is the transaction's request as it stands.
    Move next_move(const Batch& batch, const Transaction& transaction, SentRequest planned, const Ledger& ledger) const;
    /// A short read whose reply cannot be taken for that of `other`, and so closes the entries before it.
    std::optional<SentRequest> sync_read(const SentRequest& other, const Lengths& lengths, const Ledger& ledger) const;
    /// A sync read that the unit should answer with data, though it did not answer `failed`. `values` are its tags'.
    std::optional<Span> test_read(const std::optional<Span>& failed, const std::vector<Span>& values) const;
    /// Every other probe begins with a test read, since the scan's first request may be one that is never answered.
    bool next_probe_tests() { return probes_++ % 2 == 1; }

    void answered();
    void read(const Span& span, const Lengths& lengths);
    void sync_ended(const SentRequest& sync, const Reply& reply, bool blames_silence);
    /// Takes the outcome of a transaction's own request. True if it is to be sent again, since its length may be at
    /// fault.
    bool blames_length(const Batch& batch, Transaction& transaction, const SentRequest& sent);

    /// The last read that got data began at this address.
    bool has_read_last(std::uint16_t address) const { return last_ && last_->span.first == address; }

private:
    struct Read {
        Span span;
        Lengths lengths;
    };

    /// How the unit has taken one kind of sync read.
    struct Record {
        bool refused = false;
        unsigned silences = 0;  ///< in a row
        Instant rests_until;
    };

    std::optional<Span> sync_span(Sync kind, const Read& base, bool may_read_base) const;
    Move next_write(const Batch& batch, const Transaction& transaction, const SentRequest& write, const Ledger& ledger) const;

    std::optional<Read> last_;
    std::optional<Span> earlier_;  ///< the last read of another shape before that
    std::array<Record, static_cast<std::size_t>(Sync::test)> records_;
    bool takes_new_lengths_ = true;
    bool is_silent_ = false;  ///< its last request, sync reads apart, went unanswered

    // Since it last answered.
    unsigned probes_ = 0;
    unsigned silent_tests_ = 0;
};

/// The same unit, times and asker, with a read of this span.
SentRequest with_read(SentRequest request, const Span& span);

}  // namespace pollgate::modbus
