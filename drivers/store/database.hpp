// The store's file and its format. Every call blocks.
#pragma once

#include <map>
#include <vector>

#include "drivers/store/spool.hpp"
#include "drivers/store/sqlite.hpp"

namespace pollgate {

using Texts = std::map<std::string, std::string>;

struct Commit {
    Texts texts;  ///< an empty one is removed
    std::vector<Chunk> chunks;
    std::optional<std::uint64_t> oldest;  ///< chunks that end at or below it are removed
    SpoolBudget budget;
    std::uint64_t messages = 0;  ///< how many the file holds afterwards
    bool last = false;           ///< it reaches the disk only when the file is closed, which must follow
};

/// Throws `sqlite::Error` for a disk or a file that fails, and `std::runtime_error` for a newer format.
class Database {
public:
    /// Version 1 is the same without the kinds of message from `counter` on, so only its number has to change.
    static constexpr std::uint64_t version = 2;

    Database(const std::string& path, bool read_only);

    Texts texts();
    /// Tells a new spool what the file holds.
    void describe(Spool& spool);
    /// About `bytes` of the chunks that end after `from`. One that fails its checksum is left out.
    std::vector<Chunk> read(std::uint64_t from, std::size_t bytes);
    void write(const Commit& commit);

    /// Keeps closing from changing the file, so that a damaged one is set aside as it was found.
    void leave_untouched() { connection_.leave_untouched(); }

private:
    void create_tables();
    void write_texts(const Texts& texts);
    void write_chunks(const std::vector<Chunk>& chunks, const SpoolBudget& budget);
    void shrink(const SpoolBudget& budget);

    std::string path_;
    sqlite::Connection connection_;
    std::uint64_t found_version_ = 0;  ///< 0 while the file has no tables
    std::uint64_t log_size_ = 0;
};

}  // namespace pollgate
