// Requests to one device on their way through a connection, and the rules for retrying them.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "decode/model/plant.hpp"
#include "drivers/modbus/client/counters.hpp"
#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate::modbus {

/// One request and its reply, however often it has to be sent.
struct Transaction {
    enum class Stage : std::uint8_t { left_out, waiting, sent, ended };

    /// What has happened since its batch was submitted.
    struct Tries {
        std::uint64_t number = 0;  ///< unique on the connection; 0 until the request is first sent
        Instant first_sent;
        unsigned failures = 0;
        unsigned excused = 0;                 ///< failures that were not its fault
        unsigned dropped = 0;                 ///< replies that could have been another request's
        unsigned syncs = 0;                   ///< sync reads that went ahead of it
        std::optional<ReplyAction> too_long;  ///< how a lengthened request failed, if its length may be at fault
    };

    Request request;
    Stage stage = Stage::waiting;
    Reply reply;  ///< the latest; it stays when the batch is submitted again
    Lengths lengths;
    bool may_span_hole = false;  ///< it joins several values, so a refusal only teaches the planner, and is no error
    bool holds_guard = false;

    // Kept by the connection.
    Tries tries;
    std::uint64_t identity = 0;          ///< stays when it is submitted again
    std::uint16_t longest_answered = 0;  ///< the count of its longest lengthened read that got data
    bool is_moving = false;              ///< its words had changed when they were last compared

    bool succeeded() const { return stage == Stage::ended && reply.fault == Fault::none; }
    bool has_failed() const { return stage == Stage::ended && reply.fault != Fault::none; }
    /// It was to run, but has failed or has not ended.
    bool lacks_result() const { return stage != Stage::left_out && !succeeded(); }
};

/// What a connection carried just before a request.
enum class Before : std::uint8_t { nothing, same_unit, other_unit };

/// Its transactions run in their order, up to the first that the device does not answer, or that holds a guard and
/// must be split.
struct Batch {
    enum class Purpose : std::uint8_t {
        scan,
        probe,    ///< a scan of a failed device; it has no retries, and becomes a `scan` when the device answers
        command,  ///< goes ahead of scans
        share,    ///< for a share's client, who does its own retrying
        connect,  ///< it ends when the connection is open, and its one request is not sent
    };

    enum class State : std::uint8_t {
        running,
        last_try,        ///< its owner has given up, so there are no more retries
        testing,         ///< a sync read is to show whether the unit is there
        request_failed,  ///< the unit is there, but did not answer `failed`
        unit_failed,
    };

    Access access;
    std::vector<Transaction> transactions;
    std::function<void()> done;
    std::function<void()> delayed;       ///< if set: is told when a fault on the connection has held it up
    std::function<void()> progressed;    ///< if set: is told when `productive` has grown; it must not submit
    std::function<bool()> holds_writes;  ///< if set: whether writes to its unit must now wait until it has ended
    std::function<bool()> may_go;        ///< if set: may stop its request as that goes out; it must not submit
    DeviceCounters* counters = nullptr;
    Purpose purpose = Purpose::scan;
    unsigned window = 1;        ///< how many of its requests may be in flight
    Instant not_after = never;  ///< it fails unsent rather than go out later

    // How it went.
    State state = State::running;
    Transaction* failed = nullptr;   ///< those after it are still waiting
    std::optional<Moment> answered;  ///< when the unit itself first replied, if only to a sync read
    unsigned silences = 0;           ///< its latest requests and sync reads in a row that went unanswered
    Duration occupied{};             ///< how long it held the connection
    /// What the connection has spent on answered requests meanwhile, while no fault of its unit held it up.
    Duration productive{};

    // Kept by the connection.
    std::size_t next = 0;  ///< no transaction before this one is still to be sent
    Instant not_before;
    Instant queued;       ///< when it was due, or when it last failed
    Instant ready_since;  ///< when it was submitted, or when its last request ended

    /// Makes it ready to be submitted, with the transactions that are waiting.
    void rewind();
    bool has_ended() const {
        return state > State::testing || (state != State::testing && next == transactions.size());
    }
    /// Null if there is none, or if one has failed.
    Transaction* first_waiting();
    /// Its owner no longer wants the result.
    void give_up();

    void unit_answered(Moment when);
    /// Counts the reply of a transaction, which then ends or waits for a retry.
    void review(Transaction& transaction, Before before);
    /// Ends the state `testing`.
    void tested(bool unit_is_there);
    /// Ends the batch with this fault, which befell no request of its own.
    void fail(Reply reply);
    /// Takes back the reply of a transaction that had ended.
    void repeat(Transaction& transaction);

private:
    void skip_ended();
};

}  // namespace pollgate::modbus
