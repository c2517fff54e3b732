#include "decode/history/record_text.hpp"

#include <algorithm>
#include <iterator>

#include <fmt/core.h>

namespace pollgate::history {
namespace {

constexpr std::string_view magic = "pollgate-history";
constexpr std::size_t longest_cause = 400;
/// The end of the year 9999.
constexpr std::uint64_t latest_stamp = 253'402'300'799'999;

std::int64_t stamp(WallTime time) { return std::max<std::int64_t>(time.time_since_epoch().count(), 0); }

std::optional<WallTime> take_time(std::string_view& line) {
    const auto number = parse_unsigned(take_until(line, '\t'));
    if (!number || *number > latest_stamp) return std::nullopt;
    return WallTime(std::chrono::milliseconds(*number));
}

/// False if the line is damaged.
bool take_episode(Record& record, std::string_view line, WallTime from) {
    const auto field = [&line] { return take_until(line, '\t'); };
    const auto id = parse_unsigned(field());
    if (!id || *id > latest_stamp) return false;
    if (line.empty()) {
        record.episodes.erase(*id);
        return true;
    }
    const auto kind = from_name<EpisodeKind>(field());
    const auto subject = field();
    const auto start = take_time(line);
    const bool lasts = line.starts_with('\t');
    const auto end = take_time(line);
    if (end && *end < from) {
        record.episodes.erase(*id);
        return true;
    }
    const auto worst = from_name<Quality>(field());
    const auto count = parse_unsigned(field());
    const auto good = parse_unsigned(field());
    const bool cut_short = field() == "1";
    const auto state = field();
    if (!kind || !start || (!end && !lasts) || !worst || !count || !good || *good > latest_stamp / 100) return false;
    record.episodes.insert_or_assign(*id, Episode{*kind,
                                                  std::string(subject),
                                                  *start,
                                                  end,
                                                  {*worst, std::string(state), std::string(line)},
                                                  *count,
                                                  std::chrono::milliseconds(*good),
                                                  cut_short});
    return true;
}

/// False if the line is damaged.
bool take_device(Record& record, std::string_view line) {
    const std::string device(take_until(line, '\t'));
    if (line.empty()) {
        record.devices.erase(device);
        return true;
    }
    const auto since = take_time(line);
    if (since) record.devices[device] = *since;
    return since && line.empty();
}

}  // namespace

std::string head_line(const Record& record) {
    return fmt::format("{}\t{}\t{:015}\t{:015}\t{}\n", magic, file_format, stamp(record.from), stamp(record.alive),
                       record.stopped ? "stopped" : "running");
}

void append_device_line(std::string& out, const std::string& name, std::optional<WallTime> since) {
    out += fmt::format("D\t{}\t{}\n", printable(name), since ? std::to_string(stamp(*since)) : "");
}

void append_episode_line(std::string& out, EpisodeId id, const Episode* episode) {
    if (episode == nullptr) {
        out += fmt::format("E\t{}\n", id);
        return;
    }
    const Trouble& trouble = episode->trouble;
    out += fmt::format("E\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{:d}\t{}\t{}\n", id, name(episode->kind),
                       printable(episode->name), stamp(episode->start),
                       episode->end ? std::to_string(stamp(*episode->end)) : "", name(trouble.worst), episode->count,
                       episode->good_time / 1ms, episode->cut_short, printable(trouble.state),
                       printable(std::string_view(trouble.cause).substr(0, longest_cause)));
}

std::optional<std::uint64_t> format_of(std::string_view text) {
    std::string_view head = take_until(text, '\n');
    return take_until(head, '\t') == magic ? parse_unsigned(take_until(head, '\t')) : std::nullopt;
}

std::optional<Record> parse_record(std::string_view text, WallTime from) {
    if (format_of(text) != file_format) return std::nullopt;
    text = text.substr(0, text.rfind('\n') + 1);
    std::string_view head = take_until(text, '\n');
    const std::size_t head_size = head.size() + 1;
    take_until(head, '\t');
    take_until(head, '\t');
    const auto complete_from = take_time(head);
    const auto alive = take_time(head);
    if (!complete_from || !alive || head_size != head_line({}).size()) return std::nullopt;

    Record record{*complete_from, *alive, head == "stopped"};
    while (!text.empty()) {
        std::string_view line = take_until(text, '\n');
        if (line.empty()) continue;
        const auto type = take_until(line, '\t');
        const bool whole = type == "E" ? take_episode(record, line, from) : type == "D" && take_device(record, line);
        if (!whole) ++record.damaged_lines;
    }
    return record;
}

std::string record_text(Record& record, std::size_t size) {
    std::string lines;
    const std::size_t room = size - std::min(size, head_line(record).size());
    for (const auto& [device, since] : record.devices) append_device_line(lines, device, since);

    std::vector<std::pair<WallTime, EpisodeId>> latest_first;
    latest_first.reserve(record.episodes.size());
    for (const auto& [id, episode] : record.episodes)
        latest_first.emplace_back(episode.end.value_or(WallTime::max()), id);
    std::ranges::sort(latest_first, std::greater{});
    for (const auto& [end, id] : latest_first) {
        const std::size_t before = lines.size();
        append_episode_line(lines, id, &record.episodes.at(id));
        if (lines.size() <= room) continue;
        lines.resize(before);
        record.from = std::max(record.from, std::min(end, record.alive));
        break;
    }
    if (lines.size() > room) lines.resize(lines.rfind('\n', room - std::min<std::size_t>(room, 1)) + 1);
    return head_line(record) + lines;
}

}  // namespace pollgate::history
