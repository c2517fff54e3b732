#include "drivers/store/state_folder.hpp"

#include <filesystem>

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "decode/base/text.hpp"
#include "drivers/log/log.hpp"
#include "drivers/store/privacy.hpp"

namespace pollgate {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t bytes_per_read = 256 << 10;
/// After this many failed reads, the backlog goes on without what cannot be read.
constexpr unsigned most_failed_reads = 5;

constexpr const char* commit_record = "#commit";

std::uint64_t commit_number(const Texts& texts) {
    const auto found = texts.find(commit_record);
    return found == texts.end() ? 0 : parse_unsigned(found->second).value_or(0);
}

bool is_there(const std::string& path) {
    std::error_code ignored;
    return fs::exists(path, ignored);
}

}  // namespace

StateFolder::StateFolder(const std::string& folder, Spool& spool, std::function<void(const std::string&)> on_damage)
    : folder_(folder),
      path_((fs::absolute(folder) / "pollgate.db").string()),
      witness_path_((fs::absolute(folder) / "pollgate.witness").string()),
      on_damage_(std::move(on_damage)),
      witness_(Witness::read(witness_path_)),
      was_left_open_(is_there(path_ + "-wal")),
      was_left_unsaved_(witness_.unsaved) {
    const bool was_there = is_there(path_);
    std::string what = open_file(spool);
    for (const auto& [name, text] : texts_) inventory_.count(text, 1);
    if (what.empty()) what = shortfall(spool);
    if (!what.empty()) loss_ = log_loss(was_there ? what : "is missing");
    witness_.progress = std::max(witness_.progress, commit_number(texts_));
}

/// Gives what is wrong with the file, if it cannot be loaded.
std::string StateFolder::open_file(Spool& spool) {
    for (const bool read_only : {false, true}) {
        try {
            lock();
            load(spool, read_only);
            return {};
        } catch (const sqlite::Error& error) {
            spool = {};
            texts_.clear();
            if (error.damage && !read_only) return set_aside(error.what());
            database_.reset();
            report(error.what());
        }
    }
    unread_ = is_there(path_);
    return unread_ ? "cannot be read" : "";
}

/// Gives what is wrong with the file, if it is behind its witness.
std::string StateFolder::shortfall(const Spool& spool) const {
    // A history is begun only after the first commit, so it is a witness for a folder that has no other.
    if (texts_.empty()) return witness_.progress > 0 || is_there(folder_ + "/history.tsv") ? "is empty" : "";
    if (commit_number(texts_) >= witness_.progress) return {};
    return "is rolled back to an earlier state with " + inventory_.describe(spool.messages());
}

/// A lock on a folder that was deleted or moved away is none.
bool StateFolder::holds_lock() const {
    struct stat locked{};
    struct stat named{};
    return lock_ && fstat(lock_.get(), &locked) == 0 && stat(folder_.c_str(), &named) == 0 &&
           locked.st_dev == named.st_dev && locked.st_ino == named.st_ino;
}

void StateFolder::lock() {
    if (holds_lock()) return;
    std::error_code error;
    // The group must reach the control socket, whatever the umask.
    if (fs::create_directories(folder_, error)) {
        fs::permissions(folder_, fs::perms::group_read | fs::perms::group_exec, fs::perm_options::add, error);
    }
    Descriptor folder(open(folder_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!folder) throw sqlite::Error(error ? error.message() : error_text(errno), false);
    if (flock(folder.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        throw std::runtime_error(
            fmt::format("another pollgate is already using the state folder {}; give each its own state_dir", folder_));
    }
    lock_ = std::move(folder);
    close_to_others(folder_);
}

void StateFolder::load(Spool& spool, bool read_only) {
    database_.emplace(path_, read_only);
    texts_ = database_->texts();
    database_->describe(spool);
    writable_ = !read_only;
}

/// Gives what happened, for `log_loss`.
std::string StateFolder::set_aside(const std::string& why) {
    if (database_) database_->leave_untouched();
    database_.reset();
    writable_ = false;
    unwritten_ = texts_;
    if (!is_there(path_)) return "was deleted, and a new file is started";
    std::string aside = path_ + ".corrupt";
    for (int copy = 2; is_there(aside); ++copy) aside = fmt::format("{}.corrupt-{}", path_, copy);
    std::error_code error;
    fs::rename(path_, aside, error);
    if (error) {
        unread_ = true;
        report("the corrupt file cannot be renamed: " + error.message());
        return fmt::format("is corrupt ({})", why);
    }
    fs::rename(path_ + "-wal", aside + "-wal", error);
    return fmt::format("is corrupt ({}): it was renamed to {}, and a new file is started", why, aside);
}

std::string StateFolder::log_loss(const std::string& what) const {
    std::string line = fmt::format("{} {}; it held {}", path_, what, witness_.held);
    log::error("{}", line);
    return line;
}

void StateFolder::report(const std::string& why) {
    if (std::exchange(failing_, true)) return;
    log::error(
        "cannot write to the state folder {}: {}; polling and publishing continue, but the spool and saved state are "
        "in memory only",
        folder_, why);
}

void StateFolder::keep(const std::string& name, std::string text) {
    unwritten_[name] = text;
    inventory_.count(texts_[name], -1);
    inventory_.count(text, 1);
    if (text.empty()) {
        texts_.erase(name);
    } else {
        texts_[name] = std::move(text);
    }
}

/// The witness needs no free space, so it can tell the next start what the file cannot.
void StateFolder::note_unsaved() {
    if (!holds_lock()) return;
    // The number in `witness_` counts the commits that failed too.
    Witness stored = Witness::read(witness_path_);
    if (!std::exchange(stored.unsaved, true)) stored.write(witness_path_, true);
}

bool StateFolder::write(Commit commit) {
    for (auto& [name, text] : commit.texts) keep(name, std::move(text));
    if (unread_) {
        note_unsaved();
        return false;
    }
    try {
        if (!writable_) {
            lock();
            Database reopened(path_, false);
            database_ = std::move(reopened);
            writable_ = true;
        }
        commit.texts = unwritten_;
        commit.texts[commit_record] = std::to_string(++witness_.progress);
        database_->write(commit);
        unwritten_.clear();
        if (commit.last) database_.reset();
        witness_.unsaved = false;
        witness_.held = inventory_.describe(commit.messages);
        // The last commit is certain to be on the disk only if closing has folded the log into the file.
        if (!commit.last || !is_there(path_ + "-wal")) witness_.write(witness_path_);
        if (std::exchange(failing_, false)) log::info("the state folder {} can be written again", folder_);
        return true;
    } catch (const std::runtime_error& error) {
        const auto* failure = dynamic_cast<const sqlite::Error*>(&error);
        if (failure != nullptr && failure->damage) {
            on_damage_(log_loss(set_aside(error.what())));
        } else {
            report(error.what());
        }
        note_unsaved();
        return false;
    }
}

std::optional<std::vector<Chunk>> StateFolder::read(std::uint64_t from) {
    try {
        if (database_) {
            auto chunks = database_->read(from, bytes_per_read);
            failed_reads_ = 0;
            return chunks;
        }
    } catch (const sqlite::Error& error) {
        if (error.damage) {
            on_damage_(log_loss(set_aside(error.what())));
        } else if (++failed_reads_ <= most_failed_reads) {
            if (failed_reads_ == 1) log::error("cannot read the spool in {}: {}", path_, error.what());
            return std::nullopt;
        }
    }
    return std::vector<Chunk>{};
}

}  // namespace pollgate
