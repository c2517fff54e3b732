#include "drivers/history/history_file.hpp"

#include <algorithm>
#include <array>
#include <set>
#include <system_error>

#include <fcntl.h>
#include <sys/stat.h>

#include "decode/history/record_text.hpp"
#include "drivers/io/descriptor.hpp"
#include "drivers/log/log.hpp"

namespace pollgate::history {
namespace {

void require(bool done) {
    if (!done) throw std::system_error(errno, std::generic_category());
}

/// Empty if there is no such file.
Result<std::string> contents_of(const std::string& path) {
    const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    if (!file && errno == ENOENT) return std::string();
    struct stat status{};
    if (!file || fstat(file.get(), &status) != 0) return Error{error_text(errno)};
    if (!S_ISREG(status.st_mode)) return Error{"it is not a file"};
    std::string text(static_cast<std::size_t>(status.st_size), '\0');
    for (std::size_t done = 0; done < text.size();) {
        const auto count = read(file.get(), text.data() + done, text.size() - done);
        if (count < 0 && errno != EINTR) return Error{error_text(errno)};
        if (count == 0) text.resize(done);
        if (count > 0) done += static_cast<std::size_t>(count);
    }
    return text;
}

void write_at(const Descriptor& file, std::size_t offset, std::string_view text) {
    while (!text.empty()) {
        const auto count = pwrite(file.get(), text.data(), text.size(), static_cast<off_t>(offset));
        if (count < 0 && errno == EINTR) continue;
        require(count > 0);
        offset += static_cast<std::size_t>(count);
        text.remove_prefix(static_cast<std::size_t>(count));
    }
}

/// An editor or a copy from Windows may have ended each line with CR LF. No field contains a CR of its own.
std::optional<Record> parse_file(std::string text, WallTime from = WallTime::min()) {
    std::erase(text, '\r');
    return parse_record(text, from);
}

constexpr const char* too_new = "a newer pollgate wrote it";

std::string witness_path(const std::string& folder) { return folder + "/history.witness"; }

}  // namespace

Result<Record> read_left_behind(const std::string& folder, WallTime from, WallTime now) {
    const auto path = folder + '/' + file_name;
    const auto text = contents_of(path);
    if (!text) return Error{fmt::format("cannot read {}: {}", path, text.why())};
    if (text->empty()) return Record{now, now};
    auto record = parse_file(*text, from);
    if (!record)
        return Error{
            fmt::format("cannot read {}: {}", path, format_of(*text) > file_format ? too_new : "it is damaged")};
    record->apply(record->downtime(std::nullopt));
    return std::move(*record);
}

void remove_history(const std::string& folder) {
    unlink(witness_path(folder).c_str());
    unlink((folder + '/' + file_name).c_str());
}

HistoryFile::HistoryFile(const std::string& folder, WallTime now, std::function<void(const std::string&)> on_loss)
    : folder_(folder),
      path_(folder + '/' + file_name),
      on_loss_(std::move(on_loss)),
      witness_(Witness::read(witness_path(folder))),
      head_{now, now} {
    open(now);
}

void HistoryFile::lose(const std::string& what) {
    const std::string line = fmt::format("{} {}; it held {}", path_, what, witness_.held);
    log::error("{}", line);
    on_loss_(line);
}

void HistoryFile::note_damage(const Record& record) {
    if (record.damaged_lines == 0 || std::exchange(damaged_, true)) return;
    lose("has lost " + counted(record.damaged_lines, "damaged line"));
}

/// Call it only when the whole file has reached the disk.
void HistoryFile::testify() {
    witness_ = {length_, fmt::format("the episodes from {} to {}", to_string(head_.from), to_string(head_.alive))};
    witness_.write(witness_path(folder_));
}

void HistoryFile::open(WallTime now) {
    const auto text = contents_of(path_);
    if (!text || format_of(*text) > file_format) {
        untouchable_ = true;
        return log::error("cannot read {}: {}; the file is left unchanged, and new history is kept in memory only",
                          path_, text ? too_new : text.why());
    }
    if (text->empty()) {
        if (witness_.progress > 0) lose("is missing or empty");
        return;
    }
    auto record = parse_file(*text);
    if (!record) {
        untouchable_ = std::rename(path_.c_str(), (path_ + ".corrupt").c_str()) != 0;
        return lose(untouchable_ ? "is corrupt: it cannot be renamed, so new history is kept in memory only"
                                 : "is corrupt: it was renamed to " + path_ + ".corrupt, and a new history is started");
    }
    if (text->size() < witness_.progress) lose("is cut short or rolled back");
    note_damage(*record);
    length_ = text->rfind('\n') + 1;
    unwritten_ = record->downtime(now);
    first_id_ = record->next_id() + 1;
    previous_run_end_ = record->alive;
    head_.from = std::min(record->from, now);
    head_.devices = std::move(record->devices);
}

void HistoryFile::set_devices(const std::vector<std::string>& names, WallTime now) {
    const std::set<std::string> configured(names.begin(), names.end());
    std::erase_if(head_.devices, [&](const auto& known) {
        if (configured.contains(known.first)) return false;
        append_device_line(device_lines_, known.first, std::nullopt);
        return true;
    });
    for (const std::string& name : names) {
        if (head_.devices.emplace(name, now).second) append_device_line(device_lines_, name, now);
    }
}

void HistoryFile::add(Revisions revisions) {
    for (auto& revision : revisions)
        unwritten_.insert_or_assign(first_id_ + revision.first, std::move(revision.second));
}

void HistoryFile::clock_was_set(WallTime before, WallTime after, EpisodeId id) {
    if (after > before) {
        // A board with no clock of its own may start in 1970, and the time of its earlier runs is accounted for.
        const WallTime start = std::max(before, previous_run_end_);
        const Trouble trouble{Quality::bad, "not watching", "the clock was set forward, or the machine slept"};
        if (start < after) unwritten_[first_id_ + id] = Episode{EpisodeKind::daemon, "daemon", start, after, trouble};
        return;
    }
    const auto set_back = [before, after](WallTime& time) {
        if (time <= after) return false;
        time = std::min(time - (before - after), after);
        return true;
    };
    set_back(head_.from);
    set_back(previous_run_end_);
    for (auto& [name, since] : head_.devices) {
        if (set_back(since)) append_device_line(device_lines_, name, since);
    }
}

void HistoryFile::write(std::uint64_t size, WallTime now, Flush flush) {
    head_.alive = now;
    head_.stopped = flush == Flush::stop;
    std::string lines = device_lines_;
    for (const auto& [id, episode] : unwritten_) append_episode_line(lines, id, episode ? &*episode : nullptr);
    try {
        if (untouchable_) return report({});
        if (length_ == 0 || length_ + lines.size() > size) {
            replace(size / 2);
        } else if (damaged_) {
            replace(size);
        } else {
            append(lines, size, flush);
        }
    } catch (const std::runtime_error& error) {
        return report(error.what());
    }
    device_lines_.clear();
    unwritten_.clear();
    if (!std::exchange(failing_, false)) return;
    const auto lost = std::exchange(dropped_, 0);
    log::info("{} can be written again{}", path_,
              lost == 0 ? "" : "; " + counted(lost, "episode") + " did not fit in memory");
    if (lost > 0) on_loss_(counted(lost, "episode") + " did not fit in memory while the disk could not be written");
}

void HistoryFile::append(const std::string& lines, std::uint64_t size, Flush flush) {
    const Descriptor file(::open(path_.c_str(), O_WRONLY | O_CLOEXEC));
    struct stat status{};
    require(file || errno == ENOENT);
    if (!file || fstat(file.get(), &status) != 0 || std::cmp_less(status.st_size, length_)) {
        lose("was deleted or cut short");
        head_.from = head_.alive;
        length_ = 0;
        return replace(size / 2);
    }
    // A line that a power cut or a full disk left unfinished must not run into the next.
    if (std::cmp_greater(status.st_size, length_)) require(ftruncate(file.get(), static_cast<off_t>(length_)) == 0);
    write_at(file, length_, lines);
    write_at(file, 0, head_line(head_));
    require(flush == Flush::write || fdatasync(file.get()) == 0);
    length_ += lines.size();
    if (flush != Flush::write) testify();
}

void HistoryFile::replace(std::uint64_t size) {
    Record record = read(WallTime::min());
    note_damage(record);
    const std::string text = record_text(record, size);
    const std::string draft = path_ + ".new";
    // The file is about to shrink, so until then the witness may claim only that there is one.
    if (length_ > 0) require(Witness{1, witness_.held}.write(witness_path(folder_), true));
    try {
        const Descriptor file(::open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0640));
        require(static_cast<bool>(file));
        // Whatever the umask, the group may read the history of a daemon that has stopped.
        fchmod(file.get(), 0640);
        write_at(file, 0, text);
        require(fdatasync(file.get()) == 0 && std::rename(draft.c_str(), path_.c_str()) == 0);
    } catch (const std::system_error&) {
        unlink(draft.c_str());
        throw;
    }
    length_ = text.size();
    damaged_ = false;
    head_.from = record.from;
    const Descriptor folder(::open(folder_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (fsync(folder.get()) == 0) testify();
}

void HistoryFile::report(const std::string& why) {
    for (; unwritten_.size() > most_unwritten; ++dropped_) unwritten_.erase(unwritten_.begin());
    if (std::exchange(failing_, true) || untouchable_) return;
    log::error("cannot write the history to {}: {}; its latest episodes are kept in memory", path_, why);
}

Record HistoryFile::read(WallTime from) const {
    Record record = head_;
    if (length_ > 0) {
        const auto text = contents_of(path_);
        if (!text) throw std::runtime_error(fmt::format("cannot read {}: {}", path_, text.why()));
        auto stored = parse_file(text->substr(0, length_), from);
        if (stored) {
            record.episodes = std::move(stored->episodes);
            record.damaged_lines = stored->damaged_lines;
        }
    }
    record.apply(unwritten_);
    return record;
}

}  // namespace pollgate::history
