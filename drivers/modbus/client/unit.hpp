// Chooses requests whose replies the ledger can tell apart, from what a unit has answered so far.
#pragma once

#include <map>

#include "drivers/modbus/client/batch.hpp"
#include "drivers/modbus/client/ledger.hpp"
#include "drivers/modbus/client/tag_addresses.hpp"

namespace pollgate::modbus {

/// One unit id on a connection. Its choices decide only the speed, since the ledger judges each reply.
class Unit {
public:
    /// What to do for a transaction that waits.
    struct Move {
        std::optional<SentRequest> request;  ///< its own, perhaps lengthened, or a sync read
        Instant wait_until;                  ///< if there is nothing to send
    };

    /// Of all devices that use this unit.
    void keep_off(TagAddresses addresses) { tag_addresses_ = std::move(addresses); }

    /// `planned` is the transaction's request as it stands.
    Move next_move(const Batch& batch, const Transaction& transaction, SentRequest planned, const Ledger& ledger) const;
    /// A short read whose reply cannot be taken for that of `other`, and so closes the entries before it. `insists`
    /// also allows the kinds that the unit has ignored.
    std::optional<SentRequest> sync_read(const SentRequest& other, const Lengths& lengths, const Ledger& ledger,
                                         bool insists = false) const;
    /// A sync read that the unit should answer with data, though it did not answer `failed`. `values` are its tags'.
    std::optional<Span> test_read(const std::optional<Span>& failed, const std::vector<Span>& values) const;
    /// Every other probe begins with a test read, since the scan's first request may be one that is never answered.
    bool next_probe_tests() { return probes_++ % 2 == 1; }
    void scan_begins() { probes_ = 0; }

    void answered(Duration round_trip, Instant now);
    void gave(const Request& request, Bytes pdu);
    /// The frame equals its last reply, which was to another request.
    bool gave_to_other(const Request& request, Bytes pdu) const;
    void read(const Span& span, const Lengths& lengths);
    bool was_read() const { return last_.has_value(); }
    /// It answered the last sync read of this kind with data.
    bool gave_data_to(const SentRequest& sync) const;
    void sync_ended(const SentRequest& sync, const Reply& reply);
    /// Takes the outcome of a transaction's own request. True if it is to be sent again, since its length may be at
    /// fault.
    bool blames_length(const Batch& batch, Transaction& transaction, const SentRequest& sent);

    /// It has ignored every read of another table, of both kinds, so there may be no sync read to be had.
    bool ignores_sync_reads() const;
    /// It has also answered the request that followed them, so it was not merely stalled.
    bool is_known_to_ignore_sync_reads() const;
    bool may_be_stalled() const { return ignores_sync_reads() && !is_known_to_ignore_sync_reads(); }
    /// Nothing shows that the unit answers such a request at all, so its silence says little.
    bool is_experiment(const SentRequest& sent, const Transaction* transaction) const;
    /// How long to wait for a reply that is not owed. The ledger still expects it afterwards.
    Duration patience(Duration timeout) const;

private:
    struct Read {
        Span span;
        Lengths lengths;
    };

    /// How the unit has taken one kind of sync read in one table.
    struct Record {
        enum class Outcome : std::uint8_t { untried, data, exception };

        Outcome outcome = Outcome::untried;  ///< of the last one that it answered
        unsigned silences = 0;               ///< since the unit last answered
        unsigned strikes = 0;                ///< silences in a row after which the unit answered its next request
        Instant rests_until;
    };

    unsigned longest_count(const Span& span, unsigned allowed) const;
    std::optional<Span> free_address(Table table, unsigned from) const;
    bool has_missed_sync_read() const;
    bool has_missed_own_tags() const;
    bool has_missed_other_tables(bool while_awake) const;
    /// Of the reply that the unit last gave to this kind of sync read.
    Clash clash_of_sync(const SentRequest& sync, const Ledger& ledger) const;
    Record record_of(Sync kind, Table table) const;
    std::optional<Span> sync_span(Sync kind, const Read& base, bool may_read_base, Instant now) const;
    Move next_write(const Batch& batch, const Transaction& transaction, const SentRequest& write,
                    const Ledger& ledger) const;

    TagAddresses tag_addresses_;
    Request last_request_;  ///< that it answered
    std::vector<std::uint8_t> last_pdu_;
    std::optional<Read> last_;
    std::optional<Span> earlier_;  ///< the last read of another shape before that
    std::map<std::pair<Sync, Table>, Record> records_;
    unsigned length_strikes_ = 0;  ///< new lengths in a row that it did not answer
    Instant no_new_length_before_;
    Duration slowest_{};      ///< of its round trips, slowly forgotten
    bool is_silent_ = false;  ///< its last request, sync reads apart, went unanswered

    unsigned probes_ = 0;        ///< since its last scan
    unsigned silent_tests_ = 0;  ///< since it last answered
};

/// The same unit, times and asker, with a read of this span.
SentRequest with_read(SentRequest request, const Span& span);

}  // namespace pollgate::modbus
