// The queue of messages that the broker has not acknowledged. It decides what to write, read and drop; `Store` does it.
#pragma once

#include <deque>
#include <set>
#include <vector>

#include "drivers/store/budget.hpp"
#include "drivers/store/message.hpp"

namespace pollgate {

class Spool {
public:
    // `start_at` and `found` restore what an earlier run left in the file.

    /// Messages below `number` are done with. Call it first.
    void start_at(std::uint64_t number);
    /// Registers a chunk that is in the file. Call it for each chunk, oldest first.
    void found(std::uint64_t first, std::uint64_t end, std::uint64_t bytes);

    // For the MQTT publisher.

    /// Gives the message's number.
    std::uint64_t append(const Message& message);
    /// The oldest message not yet handed out, valid until the next call of any kind. Gives nothing when there is none,
    /// or when it must be read first: see `wanted`.
    std::optional<Message> next();
    /// Records that every message below `number` has reached the broker.
    void acknowledge(std::uint64_t number);
    /// Hands out again all that is not acknowledged.
    void rewind();
    /// Counts samples that were handed out but cannot be sent.
    void count_dropped(std::uint64_t count) { dropped_ += count; }
    /// Counts a message that was handed out and refused. Its acknowledgement will not count as a delivery.
    /// False if it is counted already, having been refused before a `rewind` or dropped for lack of room.
    bool count_refused(std::uint64_t number);

    std::uint64_t oldest() const { return oldest_; }
    /// The number after that of the message handed out last.
    std::uint64_t position() const { return position_; }
    std::uint64_t end() const { return end_; }
    bool caught_up() const { return position_ == end_; }
    bool empty() const { return oldest_ == end_; }

    std::uint64_t messages() const { return messages_up_to(end_); }
    std::uint64_t bytes() const { return bytes_; }
    std::uint64_t delivered() const { return delivered_; }
    std::uint64_t dropped() const { return dropped_; }
    /// Messages dropped for lack of room, or lost in a damaged file. Those are part of `dropped`.
    std::uint64_t lost() const { return lost_; }

    // For the store.

    void resize(SpoolBudget budget) { budget_ = budget; }
    const SpoolBudget& budget() const { return budget_; }

    /// Marks for writing what has waited since the tick before, or `everything`, and drops the oldest to make room.
    void tick(bool everything);
    /// The chunks that `tick` marked for writing. Call `written` before asking again.
    std::vector<Chunk> take_unwritten();
    void written(bool success);
    /// How many messages the file holds once the marked chunks are written.
    std::uint64_t messages_on_disk() const { return messages_up_to(marked_end_); }
    /// Whether any message is in memory only.
    bool has_unwritten() const { return !fresh_.empty(); }

    /// The number from which chunks must be read before `next` can go on.
    std::optional<std::uint64_t> wanted() const;
    /// The chunks that end after `from`, in order. Messages that should be among them and are not count as lost.
    void loaded(std::uint64_t from, std::vector<Chunk> chunks);

private:
    /// Neighbouring chunks in the file. Small ones are joined, so that this index stays small.
    struct Extent {
        std::uint64_t first = 0;
        std::uint64_t end = 0;
        std::uint64_t bytes = 0;
        std::uint64_t room = 0;
    };

    void index(std::uint64_t first, std::uint64_t end, std::uint64_t bytes);
    bool find_chunk();
    std::uint64_t messages_up_to(std::uint64_t fresh_end) const;
    std::uint64_t release(std::uint64_t number);
    void lose(std::uint64_t count);
    void pass_over(std::uint64_t end);
    void make_room();

    SpoolBudget budget_;
    std::deque<Extent> stored_;  ///< all older than `fresh_`
    std::deque<Chunk> fresh_;
    std::deque<Chunk> loaded_;
    bool last_is_open_ = false;

    Chunk reading_;
    std::size_t offset_ = 0;  ///< of the message at `position_`, while that lies within `reading_`

    std::uint64_t oldest_ = 1;
    std::uint64_t position_ = 1;
    std::uint64_t end_ = 1;
    std::uint64_t end_at_tick_ = 0;
    std::uint64_t marked_end_ = 0;
    std::uint64_t writing_end_ = 0;

    std::uint64_t bytes_ = 0;
    std::uint64_t stored_room_ = 0;
    std::uint64_t delivered_ = 0;
    std::uint64_t dropped_ = 0;
    std::uint64_t lost_ = 0;
    std::uint64_t undelivered_ = 0;  ///< counted as dropped, but not yet released
    std::set<std::uint64_t> refused_;
};

}  // namespace pollgate
