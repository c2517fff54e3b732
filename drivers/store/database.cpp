#include "drivers/store/database.hpp"

#include <array>
#include <filesystem>
#include <fstream>

#include <fmt/core.h>

namespace pollgate {
namespace {

void refuse_newer(const std::string& path, std::uint64_t version) {
    if (version <= Database::version) return;
    throw std::runtime_error(
        fmt::format("{} has format version {}, which is newer than this pollgate's {}; upgrade pollgate, or move the "
                    "file away to start with an empty one",
                    path, version, Database::version));
}

/// Reads the version from SQLite's header, since merely opening the database would create files beside it.
std::string unless_newer(const std::string& path) {
    std::array<char, 64> header{};
    std::ifstream(path, std::ios::binary).read(header.data(), header.size());
    if (!std::string_view(header.data(), header.size()).starts_with("SQLite format 3")) return path;
    std::uint64_t version = 0;
    for (std::size_t at = 60; at < 64; ++at) version = version << 8 | static_cast<std::uint8_t>(header.at(at));
    refuse_newer(path, version);
    return path;
}

bool is_gone(const std::string& path) {
    std::error_code error;
    return std::filesystem::file_size(path, error) == 0 || error == std::errc::no_such_file_or_directory;
}

/// FNV-1a. SQLite checks its own structure, but not the bytes of a value.
std::uint32_t checksum(std::string_view bytes) {
    std::uint32_t sum = 2166136261U;
    for (const char byte : bytes) sum = (sum ^ static_cast<std::uint8_t>(byte)) * 16777619U;
    return sum;
}

}  // namespace

Database::Database(const std::string& path, bool read_only) : path_(path), connection_(unless_newer(path), read_only) {
    // With exclusive locking the log needs no shared-memory file, so a full disk can still be read.
    if (!read_only) connection_.execute("PRAGMA locking_mode = EXCLUSIVE");
    found_version_ = connection_.number("PRAGMA user_version");
    if (found_version_ > version) leave_untouched();
    refuse_newer(path, found_version_);
    connection_.execute(
        "PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF; PRAGMA cache_size = -256;"
        "PRAGMA temp_store = MEMORY");
}

void Database::create_tables() {
    connection_.execute(fmt::format(R"(
        PRAGMA page_size = {}; PRAGMA journal_mode = WAL;
        BEGIN;
        CREATE TABLE saved (name TEXT PRIMARY KEY, text TEXT NOT NULL) WITHOUT ROWID;
        CREATE TABLE spool (next INTEGER PRIMARY KEY, first INTEGER NOT NULL, checksum INTEGER NOT NULL,
                            messages BLOB NOT NULL);
        PRAGMA user_version = {};
        COMMIT;
        PRAGMA wal_checkpoint(TRUNCATE))",
                                    store_page_size, version));
    found_version_ = version;
}

Texts Database::texts() {
    Texts texts;
    if (found_version_ == 0) return texts;
    auto rows = connection_.prepare("SELECT name, text FROM saved");
    while (rows.step()) texts.emplace(rows.bytes(0), rows.bytes(1));
    return texts;
}

void Database::describe(Spool& spool) {
    if (found_version_ == 0) return;
    spool.start_at(connection_.number("SELECT text FROM saved WHERE name = '#oldest'"));
    auto rows = connection_.prepare("SELECT first, next, length(messages) FROM spool ORDER BY next");
    while (rows.step()) spool.found(rows.number(0), rows.number(1), rows.number(2));
}

std::vector<Chunk> Database::read(std::uint64_t from, std::size_t bytes) {
    std::vector<Chunk> chunks;
    if (found_version_ == 0) return chunks;
    auto rows = connection_.prepare("SELECT first, next, checksum, messages FROM spool WHERE next > ? ORDER BY next");
    rows.bind(from);
    for (std::size_t total = 0; total < bytes && rows.step();) {
        const std::string_view messages = rows.bytes(3);
        if (checksum(messages) != rows.number(2)) continue;
        chunks.push_back({rows.number(0), rows.number(1), std::make_shared<std::string>(messages)});
        total += messages.size();
    }
    return chunks;
}

void Database::write_texts(const Texts& texts) {
    auto insert = connection_.prepare("INSERT OR REPLACE INTO saved VALUES (CAST(? AS TEXT), CAST(? AS TEXT))");
    auto remove = connection_.prepare("DELETE FROM saved WHERE name = CAST(? AS TEXT)");
    for (const auto& [name, text] : texts) (text.empty() ? remove.bind(name) : insert.bind(name).bind(text)).step();
}

/// A transaction lies whole in the log, so a large one is split to keep the log within its share.
void Database::write_chunks(const std::vector<Chunk>& chunks, const SpoolBudget& budget) {
    auto insert = connection_.prepare("INSERT OR REPLACE INTO spool VALUES (?, ?, ?, ?)");
    std::uint64_t room = 0;
    for (const Chunk& chunk : chunks) {
        if (room > budget.log() / 4) {
            connection_.execute("COMMIT; BEGIN");
            room = 0;
        }
        insert.bind(chunk.end).bind(chunk.first).bind(checksum(*chunk.bytes)).bind(*chunk.bytes).step();
        room += room_for(chunk.bytes->size());
    }
}

/// Gives free pages back once the backlog is gone, or when `spool_size` was lowered. VACUUM copies what is left through
/// memory, so it waits until that is little. (An incremental one takes time in the square of the free pages.)
void Database::shrink(const SpoolBudget& budget) {
    const std::uint64_t unused = connection_.number("PRAGMA freelist_count") * store_page_size;
    const std::uint64_t size = connection_.number("PRAGMA page_count") * store_page_size;
    if (unused < std::max<std::uint64_t>(size / 2, 16 << 10)) return;
    const bool too_large = size > budget.files && size - unused < 8 << 20;
    if (!too_large && connection_.number("SELECT EXISTS (SELECT 1 FROM spool)") != 0) return;
    connection_.execute("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)");
}

void Database::write(const Commit& commit) try {
    if (found_version_ == 0) create_tables();
    // SQLite would go on writing to its log, which is useless without the file.
    if (is_gone(path_)) throw sqlite::Error("it was emptied", true);
    if (log_size_ != commit.budget.log()) {
        log_size_ = commit.budget.log();
        connection_.execute(fmt::format("PRAGMA wal_autocheckpoint = {}; PRAGMA journal_size_limit = {}",
                                        log_size_ / 4 / store_page_size + 1, log_size_));
    }
    if (commit.last) connection_.execute("PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0");
    connection_.execute("BEGIN");
    if (found_version_ != version) connection_.execute(fmt::format("PRAGMA user_version = {}", version));
    if (commit.oldest) {
        write_texts({{"#oldest", std::to_string(*commit.oldest)}});
        connection_.prepare("DELETE FROM spool WHERE next <= ?").bind(*commit.oldest).step();
    }
    write_chunks(commit.chunks, commit.budget);
    // The texts come last, so that the commit's number among them vouches for all its parts.
    write_texts(commit.texts);
    connection_.execute("COMMIT");
    found_version_ = version;
    if (commit.oldest && !commit.last) shrink(commit.budget);
} catch (const sqlite::Error&) {
    connection_.roll_back();
    throw;
}

}  // namespace pollgate
