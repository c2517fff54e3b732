// The history's file in the state folder, and what is done when it or its disk fails. Every call blocks.
#pragma once

#include <functional>

#include "decode/history/episode.hpp"
#include "drivers/store/witness.hpp"

namespace pollgate::history {

inline constexpr const char* file_name = "history.tsv";

/// What a daemon that no longer runs has left, with the time since then as an episode that lasts.
/// An empty file is a history that begins `now`.
Result<Record> read_left_behind(const std::string& folder, WallTime from, WallTime now);

/// Deletes the history on purpose, so that the next start does not miss it.
void remove_history(const std::string& folder);

/// `write` returns when the lines are in the file, which is enough for a crash. The others wait for the disk too.
enum class Flush : std::uint8_t { write, sync, stop };

class HistoryFile {
public:
    /// While the disk fails, so many revisions are kept in memory. Beyond it the oldest are dropped and counted.
    static constexpr std::size_t most_unwritten = 20'000;

    /// Closes what the previous run left open, and adds the time since then. Trouble is logged, and never thrown.
    /// `on_loss` gets the log's line whenever history is lost.
    HistoryFile(const std::string& folder, WallTime now, std::function<void(const std::string&)> on_loss);

    // These three change only what is in memory.
    void set_devices(const std::vector<std::string>& names, WallTime now);
    /// Their ids count from 0 in each run.
    void add(Revisions revisions);
    /// Time that the clock skipped was not watched, and becomes the episode `id`. If the clock went back, so does the
    /// start of the history.
    void clock_was_set(WallTime before, WallTime after, EpisodeId id);

    /// Adds all that is new with one write. If the file would outgrow `size`, it is replaced by its newer half.
    void write(std::uint64_t size, WallTime now, Flush flush);
    /// Whether the latest `write` failed.
    bool failing() const { return failing_; }

    /// With what is not written yet.
    Record read(WallTime from) const;

private:
    void open(WallTime now);
    void append(const std::string& lines, std::uint64_t size, Flush flush);
    void replace(std::uint64_t size);
    void note_damage(const Record& record);
    void report(const std::string& why);
    void testify();
    void lose(const std::string& what);

    std::string folder_;
    std::string path_;
    std::function<void(const std::string&)> on_loss_;
    Witness witness_;         ///< its progress is the number of the file's bytes that have reached the disk
    Record head_;             ///< without its episodes
    std::size_t length_ = 0;  ///< of the file's whole lines; 0 if it is yet to be made
    EpisodeId first_id_ = 1;
    WallTime previous_run_end_;
    std::string device_lines_;  ///< not written yet
    Revisions unwritten_;
    std::uint64_t dropped_ = 0;
    bool failing_ = false;
    bool damaged_ = false;      ///< the file has damaged lines, which were reported, and is to be written anew
    bool untouchable_ = false;  ///< there is a file that could not be read, and it must not be written over
};

}  // namespace pollgate::history
