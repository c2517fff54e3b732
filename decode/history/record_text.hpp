// The record as the lines of its file. Fields are separated by tabs, and times are milliseconds since 1970.
//
//   pollgate-history  FORMAT  FROM  ALIVE  running|stopped                 the head, which always has the same length
//   D  NAME  SINCE                                                         a device; without SINCE it was removed
//   E  ID  KIND  NAME  START  END  WORST  COUNT  GOOD  CUT  STATE  CAUSE   an episode; with ID alone it was folded
//
// A later line replaces an earlier one with the same name or id, so the file is only ever added to.
#pragma once

#include "decode/history/episode.hpp"

namespace pollgate::history {

inline constexpr std::uint64_t file_format = 1;

std::string head_line(const Record& record);
void append_device_line(std::string& out, const std::string& name, std::optional<WallTime> since);
void append_episode_line(std::string& out, EpisodeId id, const Episode* episode);

/// The format that the head names. None if the text is no history.
std::optional<std::uint64_t> format_of(std::string_view text);

/// Skips and counts each damaged line. Skips a last line that is cut off, and episodes that ended before `from`. None
/// if the head is damaged.
std::optional<Record> parse_record(std::string_view text, WallTime from = WallTime::min());

/// The whole file. To stay within `size` it drops the episodes that ended first, and moves `record.from` past them.
std::string record_text(Record& record, std::size_t size);

}  // namespace pollgate::history
