#include "daemon/control/history_text.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include <fmt/core.h>

#include "daemon/control/status_text.hpp"
#include "decode/base/elapsed.hpp"

namespace pollgate::control {
namespace {

/// The units behind one gateway are found to have failed one after the other, and so are found to be back.
constexpr Duration together = 30s;
constexpr std::size_t fewest_grouped_episodes = 3;

std::string length_of(const Value& length) {
    return describe_elapsed(std::chrono::milliseconds(std::llround(as_double(length).value_or(0) * 1000)));
}

bool is_near(const Json& a, const Json& b, std::string_view key) {
    const auto one = parse_time(a.text(key));
    const auto other = parse_time(b.text(key));
    return one && other ? std::chrono::abs(*one - *other) <= together : one == other;
}

struct Entry {
    const Json* first = nullptr;
    std::vector<const Json*> episodes;

    bool takes(const Json& episode) const {
        const auto same_name = [name = episode.text("name")](const Json* each) { return each->text("name") == name; };
        return is_near(*first, episode, "start") && is_near(*first, episode, "end") && !same_name(first) &&
               !same_name(episodes.back());
    }
};

std::vector<Entry> entries_of(std::span<const Json> episodes, bool all) {
    std::vector<Entry> groups;
    std::map<std::string, std::size_t> latest;
    for (const Json& episode : episodes) {
        const auto [place, is_new] = latest.emplace(
            episode.text("kind") + episode.text("state") + episode.text("cause") + to_string(episode["count"]),
            groups.size());
        if (all || is_new || !groups[place->second].takes(episode)) {
            place->second = groups.size();
            groups.push_back({&episode});
        }
        groups[place->second].episodes.push_back(&episode);
    }
    std::vector<Entry> entries;
    for (Entry& group : groups) {
        if (group.episodes.size() >= fewest_grouped_episodes) {
            entries.push_back(std::move(group));
            continue;
        }
        for (const Json* episode : group.episodes) entries.push_back({episode, {episode}});
    }
    std::ranges::sort(entries, {}, &Entry::first);
    return entries;
}

std::string subject_of(const Entry& entry) {
    const std::string kind = entry.first->text("kind");
    return entry.episodes.size() == 1 ? entry.first->text("name") : counted(entry.episodes.size(), kind);
}

std::string what_happened(const Json& episode) {
    std::string text = (episode.text("kind") == "alarm" ? "alarm " : "") + episode.text("state");
    if (episode.find("count") != nullptr && episode.text("kind") != "loss") {
        text += fmt::format(", flapping {} times for {} in total", to_string(episode["count"]),
                            length_of(episode["not_good"]));
    }
    if (!episode.text("cause").empty()) text += ": " + episode.text("cause");
    return printable(episode.find("cut_short") == nullptr ? text : text + " (until the daemon stopped)");
}

}  // namespace

std::string episodes_text(std::span<const Json> episodes, bool all) {
    const auto entries = entries_of(episodes, all);
    std::size_t width = 4;
    for (const Entry& entry : entries) width = std::max(width, subject_of(entry).size());
    constexpr auto row = "{:19}  {:14}  {:{}}  {}\n";
    std::string out = fmt::format(row, "START (UTC)", "LASTED", "NAME", width, "WHAT HAPPENED");
    for (const Entry& entry : entries) {
        const Json& episode = *entry.first;
        const auto lasted = length_of(episode["duration"]) + (episode.find("end") == nullptr ? " so far" : "");
        out += fmt::format(row, date_and_time(episode.text("start")), lasted, printable(subject_of(entry)), width,
                           what_happened(episode));
        if (entry.episodes.size() == 1) continue;
        std::vector<std::string> names;
        names.reserve(entry.episodes.size());
        for (const Json* each : entry.episodes) names.push_back(each->text("name"));
        out += fmt::format(row, "", "", "", width, printable(first_names(names)));
    }
    return out;
}

std::string availability_text(std::span<const Json> devices) {
    std::size_t width = 6;
    for (const Json& device : devices) width = std::max(width, device.text("name").size());
    constexpr auto row = "{:{}}  {:>12}  {:>7}  {:>10}  {:>10}\n";
    std::string out = fmt::format(row, "DEVICE", width, "AVAILABILITY", "OUTAGES", "NOT ONLINE", "WATCHED");
    for (const Json& device : devices) {
        const auto percent = as_double(device["availability"]);
        out += fmt::format(row, printable(device.text("name")), width, percent ? fmt::format("{:.2f}%", *percent) : "-",
                           to_string(device["outages"]), length_of(device["failed"]), length_of(device["watched"]));
    }
    return out;
}

}  // namespace pollgate::control
