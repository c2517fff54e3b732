// The state folder: its lock, and what is done when its file or its disk fails. Every call blocks.
#pragma once

#include <functional>

#include "drivers/io/descriptor.hpp"
#include "drivers/store/database.hpp"
#include "drivers/store/inventory.hpp"
#include "drivers/store/witness.hpp"

namespace pollgate {

class StateFolder {
public:
    /// Tells the new `spool` what the file holds. Throws if another daemon holds the folder or its format is newer.
    /// `on_damage` gets the log's line whenever the file turns out corrupt or deleted later on.
    StateFolder(const std::string& folder, Spool& spool, std::function<void(const std::string&)> on_damage);

    const Texts& texts() const { return texts_; }
    /// The log's line if the file was missing, empty, corrupt, unreadable or rolled back at the start, or else empty.
    const std::string& loss() const { return loss_; }
    /// Whether the file's write-ahead log was there at the start. Closing the file removes it.
    bool was_left_open() const { return was_left_open_; }
    /// Whether the last commit of an earlier run failed, so that the file may not even know of that run.
    bool was_left_unsaved() const { return was_left_unsaved_; }

    /// False if the commit failed, which is logged once. The texts are then kept, and go with the next commit.
    bool write(Commit commit);
    /// Gives nothing if the disk failed, and it is worth trying again.
    std::optional<std::vector<Chunk>> read(std::uint64_t from);

private:
    bool holds_lock() const;
    void lock();
    void note_unsaved();
    void load(Spool& spool, bool read_only);
    std::string open_file(Spool& spool);
    std::string shortfall(const Spool& spool) const;
    std::string set_aside(const std::string& why);
    std::string log_loss(const std::string& what) const;
    void keep(const std::string& name, std::string text);
    void report(const std::string& why);

    std::string folder_;
    std::string path_;
    std::string witness_path_;
    std::function<void(const std::string&)> on_damage_;
    Witness witness_;  ///< its progress is the number of the latest commit
    Inventory inventory_;
    std::string loss_;
    bool was_left_open_ = false;
    bool was_left_unsaved_ = false;
    Descriptor lock_;
    std::optional<Database> database_;
    bool writable_ = false;
    bool unread_ = false;  ///< there is a file that could not be read, and it must not be written over
    bool failing_ = false;
    unsigned failed_reads_ = 0;
    Texts texts_;  ///< every stored text, to fill a new file if this one turns out damaged
    Texts unwritten_;
};

}  // namespace pollgate
