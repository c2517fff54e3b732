// What the daemon keeps in its state folder: one SQLite file, written in group commits off the loop.
#pragma once

#include <map>
#include <memory>
#include <string>

#include "decode/base/names.hpp"
#include "drivers/io/loop.hpp"
#include "drivers/store/spool.hpp"

namespace pollgate {

/// How the run before this one ended. `none` is a first start. With `state_lost`, the file that it left is missing,
/// empty, corrupt, unreadable or rolled back.
enum class PreviousEnd : std::uint8_t { none, stopped, crashed, state_lost };

constexpr auto spellings(PreviousEnd) {
    using enum PreviousEnd;
    return std::to_array<Spelling<PreviousEnd>>(
        {{none, "none"}, {stopped, "stopped"}, {crashed, "crashed"}, {state_lost, "state_lost"}});
}

class Store {
public:
    /// Opens or creates the folder. Throws `std::runtime_error` if another daemon holds it or its format is newer.
    /// Any other trouble is logged, and the store works from memory.
    Store(Loop& loop, const std::string& folder);
    /// Commits what is pending.
    ~Store();

    /// Begins a normal stop. All that is stored from now on goes into one last commit, which the destructor makes.
    void stop();

    /// A run that could not store everything at its stop counts as `crashed`.
    PreviousEnd previous_end() const;
    /// `handler` gets the log's line for each loss of the file, and at once for a loss that the start has found.
    void on_loss(std::function<void(const std::string&)> handler);
    /// Whether the latest commit failed.
    bool cannot_write() const;

    /// The named texts that were stored when the folder was opened. Moves them out.
    std::map<std::string, std::string> take_saved();
    /// Stores a named text within a second, or at once if `urgent`. An empty one is removed.
    void save(std::string name, std::string text, bool urgent);

    /// The first `seq` of this run, which is above every one that an earlier run gave out.
    std::uint64_t first_seq() const;
    /// Records the highest `seq` in use. It writes only when the reserved block of numbers runs low.
    void seq_reached(std::uint64_t seq);

    // For the MQTT publisher.

    /// Metadata is named text that belongs to no tag, such as bdSeq. It is stored at once; `take_saved` leaves it out.
    std::string metadata(const std::string& name) const;
    void set_metadata(const std::string& name, std::string text);

    Spool& spool();
    /// Call it after using the spool: it starts the writes and reads that this calls for.
    void schedule_spool_io();
    /// Set while a broker is connected. A new message then has one tick to be acknowledged before it is written.
    void spool_is_draining(bool draining);
    /// Sets the task that runs when the spool has messages to hand out again after a read, or has dropped some.
    void on_spool_change(Task task);

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace pollgate
