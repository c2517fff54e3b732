// The one connection to a URL, as a state machine: it is given bytes, hang-ups and the time, and says what to do next.
#pragma once

#include <array>
#include <memory>
#include <utility>

#include "config/settings/log.hpp"
#include "drivers/io/backoff.hpp"
#include "drivers/modbus/client/dropped_replies.hpp"
#include "drivers/modbus/client/reply_cache.hpp"
#include "drivers/modbus/client/silence_budget.hpp"
#include "drivers/modbus/client/unit.hpp"
#include "drivers/modbus/protocol/framing.hpp"

namespace pollgate::modbus {

/// What a read gave outside any batch's result, since it was a sync read or came late.
struct ExtraReply {
    std::uint8_t unit = 0;
    Span span;
    Reply reply;
    std::string_view why;                ///< a literal that completes "it was not used, since"
    LogLevel level = LogLevel::warning;  ///< for saying so
};

/// No unit has answered the latest requests, of which there are several.
struct Silence {
    Moment since;       ///< when the first of them went out
    std::string cause;  ///< of the last
};

/// A device that uses a connection. Each of its functions may be unset.
struct Member {
    Access access;
    std::vector<Span> addresses;  ///< all that its tags read or write
    bool failing = false;
    std::function<std::vector<Span>()> values;          ///< where its tags are, for test reads
    std::function<void()> silence_changed;              ///< see `Connection::silence`; it must not submit or leave
    std::function<bool(const ExtraReply&)> take_extra;  ///< false if it has no use for the reply
    /// Is asked before each request to its unit. If a guard has not been read since that time, it gives a batch for
    /// that once, which the connection submits.
    std::function<Batch*(const Batch& next, Instant since)> guard_reads;
};

/// What a connection wants done with its socket or port.
struct Step {
    enum class Kind : std::uint8_t { wait, open, send, close };

    Kind kind = Kind::wait;
    Instant until = never;  ///< `wait`: or until something else happens
    Duration timeout{};     ///< `open`
    Bytes bytes;            ///< `send`
};

/// A line for the log.
struct Note {
    LogLevel level;
    std::string text;
};

/// What a connection's owner has to pass on, besides the batches that have ended.
struct News {
    std::vector<Note> notes;
    std::vector<ExtraReply> extra_replies;  ///< each is certain to be its request's
    bool delayed = false;                   ///< a fault has held the waiting batches up
    bool silence_changed = false;
};

/// Batches take turns request by request, so that none starves another. The queue is bounded by its users: a scan or a
/// share is in it at most once, and commands are limited where they arrive.
class Connection {
public:
    explicit Connection(const Endpoint& endpoint) { configure(endpoint); }

    /// For the same URL with other settings. What it knows of late replies stays.
    void configure(const Endpoint& endpoint);
    const Endpoint& endpoint() const { return endpoint_; }

    /// The member must stay where it is until it leaves. When the last has left, the connection is closed.
    void join(const Member& member);
    void leave(const Member& member);

    /// The batch must have a waiting transaction, and stay where it is until it is taken back or withdrawn. It goes
    /// ahead of the units that have failed since it was `due`.
    void submit(Batch& batch, Instant now, Instant due = never);
    void withdraw(const Batch& batch);
    /// A batch that has ended, or null.
    Batch* take_ended();
    News take_news() { return std::exchange(news_, {}); }

    // What happened.

    void opened(Instant now);
    void open_failed(const std::string& cause, Moment now);
    void received(Bytes bytes, Moment now);
    void closed(const std::string& cause, Moment now);
    /// Ends what has waited too long. Whatever has arrived must have been given to `received` first.
    void check_deadlines(Moment now);
    /// Expects frames for the daemon's previous run, or for a connection that a reload has replaced.
    void inherit(Legacy legacy, Instant until) { ledger_.inherit(legacy, until); }
    /// Logs that a read's words were not used. Zeros need no line, since they lose nothing.
    void drop(const ExtraReply& dropped);

    /// Is called again after each step other than `wait`.
    Step next_step(Instant now);

    /// The first call switches the cache on.
    const ReplyCache& cache();
    /// The unit's registers may have changed, so no reply to a request that has been sent so far is used again.
    void empty_cache(std::uint8_t unit) { cache_.empty(unit, last_number_); }
    SilenceBudget& silence_budget() { return silence_budget_; }

    // Questions.

    const std::vector<const Member*>& members() const { return members_; }
    const std::vector<Batch*>& queue() const { return queue_; }
    /// One of its own requests has gone out, and its outcome is not known yet.
    bool is_on_the_wire(const Batch& batch) const;
    /// The oldest request on the wire, or null. It may be a sync read.
    const SentRequest* in_flight() const { return flights_.empty() ? nullptr : &flights_.front().sent; }
    bool has_ended_batches() const { return first_ended() != nullptr; }
    /// When the socket or port was opened, while it is open.
    Instant opened_at() const { return session_.opened; }
    /// Nobody uses it, and nothing is under way.
    bool is_abandoned() const { return members_.empty() && queue_.empty() && flights_.empty(); }
    bool expects_reply(Instant now) const { return !flights_.empty() || ledger_.expects_reply(now); }
    const Silence* silence() const { return silences_ > 1 ? &silence_ : nullptr; }
    /// When a request or a connection last failed or was in doubt, for whichever device.
    Instant last_trouble() const { return last_trouble_; }

private:
    enum class State : std::uint8_t { closed, opening, open, closing };

    /// How the replies to a batch's requests are told apart.
    enum class Matching : std::uint8_t {
        by_shape,
        by_id_and_shape,
        by_id,  ///< several may be in flight, so the ledger is not used
    };

    /// A request on the wire.
    struct Flight {
        SentRequest sent;
        Matching matching = Matching::by_shape;
        bool check_unit = true;
        bool is_experiment = false;  ///< see `Unit::is_experiment`
        Instant deadline;
        Batch* batch = nullptr;              ///< null once it is withdrawn
        Transaction* transaction = nullptr;  ///< null then too, and for a sync read
        std::string misfit;                  ///< why a frame that came was not its reply
    };
    using Flights = std::vector<Flight>;

    /// A reply that may be another request's. Then the true one follows it, ahead of the reply to a sync read.
    struct Doubt {
        enum class State : std::uint8_t { needs_sync, waiting, contradicted };

        Flight flight;
        std::vector<std::uint8_t> pdu;
        Moment arrived;
        std::size_t stray_bytes = 0;  ///< `Framing::stray_bytes` at that time
        bool may_be_copy = false;     ///< then it is used only if the unit answers no sync read
        bool is_first = false;        ///< the unit's first reading, and no overdue request looks like it
        State state = State::needs_sync;
        unsigned syncs = 0;
        std::size_t sync_replies = 0;  ///< to the latest sync read, which is sent again while they prove nothing
    };

    static constexpr std::string_view not_told_apart = "it could not be told from another request's";

    /// A unit id, or one more for the requests of all shares, whose failures are not held against a unit's polls.
    static std::size_t party_of(const Batch& batch) {
        return batch.purpose == Batch::Purpose::share ? 256 : batch.access.unit_id;
    }

    // connection.cpp: what goes out
    void collect_addresses(std::uint8_t unit_id);
    Batch& choose(Instant now) const;
    bool are_writes_held(std::uint8_t unit_id) const;
    Instant ready_at(const Batch& batch, Instant now) const;
    Duration gap_for(const Access& access) const;
    Instant next_deadline() const;
    std::optional<Span> test_read_for(const Batch& batch);
    Batch* first_ended() const;
    Step check_doubt(Batch& batch, Instant now);
    Step send_next(Batch& batch, Instant now);
    Step fill_window(Batch& batch, Instant now);
    Step send(Batch& batch, Transaction* transaction, SentRequest request);
    Step close();

    // connection_guards.cpp: what waits for the guards
    void submit_guard_reads(const Batch& next, Instant now);
    bool waits_for_guards(const Batch& batch) const;

    // connection_frames.cpp: which request a frame answers
    void take_frames(bool overdue, Moment now);
    void take_frame(const Frame& frame, Moment now);
    void take_other_id(const Frame& frame, Moment now);
    void match_frame(const Frame& frame, Moment now);
    void take_gateway_exception(Bytes pdu, Moment now);
    bool is_suspect(const Flight& flight, Bytes pdu, bool repeats_last);
    void match_by_id(Flights::iterator flight, const Frame& frame, Moment now);
    void answer_flight(Receipt::Kind kind, Bytes pdu, Moment now);
    void take_unawaited(const Receipt& receipt, Bytes pdu, Moment now);
    void overhear(const Frame& frame, Instant now);
    void note_reply_to_other(std::uint8_t unit, Instant now);
    void refuse_frame(Flight& flight, const Frame& frame, Moment now);
    void refuse_frame(Flight& flight, std::string cause, Moment now);
    void answer_sync(Receipt::Kind kind, Bytes pdu, Moment now);
    void pass_on(const SentRequest& sent, Bytes pdu, ExtraReply extra, bool is_certain);

    // connection_outcomes.cpp: what becomes of a request
    Flight land(Flights::iterator place, Moment now);
    void give_turn(const Batch& batch);
    void accept(const Flight& flight, Bytes pdu, Moment arrived, Instant now);
    void reject(const Flight& flight, Bytes pdu, Moment arrived);
    void end_doubt(Instant now);
    void fail_flights(Reply reply, Moment now);
    void conclude(const Flight& flight, const Reply& reply, Instant now);
    void conclude_sync(const Flight& flight, const Reply& reply);
    void note_silence(const Flight& flight, const Reply& reply);
    void end_silence(const Flight& flight);
    void count_reply(Instant now);
    void note_answer(const Flight& flight, Bytes pdu, bool is_own, Instant now);
    void count_work(const Batch& served, Instant now);
    bool must_reconnect(Fault fault, const Flight& flight);

    Endpoint endpoint_;
    std::unique_ptr<Framing> framing_;
    std::vector<const Member*> members_;
    std::map<std::uint8_t, Unit> units_;
    Ledger ledger_;
    ReplyCache cache_;
    SilenceBudget silence_budget_;
    DroppedReplies dropped_;
    News news_;
    bool has_second_master_ = false;

    std::vector<Batch*> queue_;
    std::vector<const Batch*> guard_reads_;  ///< those of `queue_` that members gave for their guards
    unsigned commands_in_a_row_ = 0;
    std::array<std::uint8_t, 257> failures_{};  ///< by `party_of`: its latest requests in a row that went unanswered
    std::uint64_t last_number_ = 0;

    Flights flights_;  ///< oldest first; all of one batch
    std::optional<Doubt> doubt_;
    Transaction* answered_last_ = nullptr;  ///< null unless other requests were on the wire when it was answered
    std::vector<std::uint8_t> outbox_;
    std::uint16_t last_id_ = 0;

    /// The last request that has ended, and the last frame that ended one.
    struct Last {
        Flight flight;
        Instant ended;
        std::vector<std::uint8_t> pdu;
        bool may_lag = false;  ///< the frame may have been a copy, or one of the replies that a copy has pushed back
    } last_;

    State state_ = State::closed;
    Backoff backoff_{50ms, 1s};
    std::uint64_t closes_after_ = 0;  ///< after how many replies the device last closed the connection

    /// What is known of the socket or port since it was opened.
    struct Session {
        Instant opened;
        std::uint16_t ids_sent = 0;  ///< up to a limit
        std::uint64_t replies = 0;
        std::optional<std::uint8_t> last_unit;
        Before before = Before::nothing;  ///< the latest request
        unsigned timeouts_in_a_row = 0;
        std::size_t idle_bytes = 0;  ///< that came since the last request ended
        Instant hang_up_due;         ///< of a device that closes after a number of replies
    } session_;

    unsigned silences_ = 0;  ///< requests since a unit last answered, those of shares apart
    Silence silence_;
    Duration timeout_ = 1s;  ///< of the latest request
    Instant last_received_;
    Instant last_heard_;   ///< when bytes last arrived, or a request last ended
    Instant quiet_until_;  ///< for a gap, a connect delay or a back-off
    Instant last_trouble_;
    Instant last_surprise_;  ///< a hang-up after another number of replies than the one before it
    Instant working_since_;  ///< when work began on the request that is next to end
};

}  // namespace pollgate::modbus
