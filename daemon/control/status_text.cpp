#include "daemon/control/status_text.hpp"

#include <algorithm>
#include <map>
#include <set>
#include <span>

#include <fmt/core.h>

#include "daemon/control/client.hpp"
#include "decode/base/elapsed.hpp"

namespace pollgate::control {
namespace {

constexpr std::size_t most_device_rows = 30;
constexpr std::size_t most_entries = 40;
constexpr std::size_t most_names = 4;
/// Fewer tags with one cause are worth a line each.
constexpr std::size_t fewest_grouped_tags = 3;

using Rows = std::vector<const Json*>;

const std::vector<Json>& items_of(const Json& object, std::string_view key) {
    static const std::vector<Json> none;
    const Json* list = object.find(key);
    return list == nullptr ? none : list->items;
}

std::uint64_t count_in(const Json& object, std::string_view key) {
    return static_cast<std::uint64_t>(as_double(object[key]).value_or(0));
}

/// Keeps the order in which the keys first appear.
template <typename KeyOf>
std::vector<Rows> grouped(const Rows& rows, KeyOf key_of) {
    std::vector<Rows> groups;
    std::map<std::string, std::size_t> places;
    for (const Json* row : rows) {
        const auto [place, is_new] = places.emplace(key_of(*row), groups.size());
        if (is_new) groups.emplace_back();
        groups[place->second].push_back(row);
    }
    return groups;
}

std::vector<std::string> texts_of(const Rows& rows, std::string_view key) {
    std::vector<std::string> texts;
    for (const Json* row : rows) texts.push_back(row->text(key));
    return texts;
}

bool has_failed(const Json& device) { return device.find("failing_since") != nullptr; }

/// The time of the alarm if there is one, else that of the quality or of the limit.
std::string start_of_trouble(const Json& tag) {
    for (const char* key : {"alarm_since", "since", "limit_since"}) {
        if (tag.find(key) != nullptr) return tag.text(key);
    }
    return {};
}

class StatusText {
public:
    StatusText(const Json& report, bool all, WallTime now) : report_(report), all_(all), now_(now) {}

    std::string lay_out() {
        Rows failed;
        for (const Json& device : items_of(report_, "devices")) {
            if (has_failed(device)) failed.push_back(&device);
        }
        const auto outages = grouped(failed, [](const Json& device) {
            return device.text("state") + '\n' + device.text("url") + '\n' + device.text("error");
        });
        add_devices(outages);
        add_broker();
        add_shares();
        add_outages(outages);
        add_tags();
        add_losses();
        add_reload();
        return out_ + '\n' + status_summary(report_) + '\n';
    }

private:
    std::string age(const std::string& time) const {
        return describe_elapsed(
            std::chrono::floor<std::chrono::seconds>(elapsed_between(parse_time(time).value_or(now_), now_)));
    }

    std::string since(const std::string& time) const {
        return time.empty() ? "" : fmt::format(" since {} UTC ({})", date_and_time(time), age(time));
    }

    std::size_t shown(std::size_t count) const { return all_ ? count : std::min(count, most_entries); }

    void add_devices(const std::vector<Rows>& outages) {
        std::set<const Json*> in_a_group;
        for (const Rows& outage : outages) {
            if (outage.size() > 1 && !all_) in_a_group.insert(outage.begin(), outage.end());
        }
        Rows rows;
        for (const Json& device : items_of(report_, "devices")) {
            if (!in_a_group.contains(&device)) rows.push_back(&device);
        }
        if (rows.empty()) return;
        const std::size_t count = rows.size();
        if (!all_ && count > most_device_rows) {
            std::ranges::stable_partition(rows, [](const Json* device) {
                return device->text("state") != "online" || (*device)["backup"] == Value{true};
            });
            rows.resize(most_device_rows);
        }
        std::size_t width = 6;
        for (const Json* device : rows) width = std::max(width, device->text("name").size());
        constexpr auto row = "{:{}}  {:10}  {:33}  {:>10}  {:>9}  {:>6}  {:>7}{}\n";
        out_ += fmt::format(row, "DEVICE", width, "STATE", "SINCE (UTC)", "ROUND TRIP", "REQUESTS", "ERRORS", "SKIPPED",
                            "");
        for (const Json* each : rows) {
            const Json& device = *each;
            const auto round_trip = as_double(device["round_trip_ms"]);
            const auto time = device.text("since");
            out_ += fmt::format(row, device.text("name"), width, device.text("state"),
                                fmt::format("{} ({} ago)", date_and_time(time), age(time)),
                                round_trip && !has_failed(device) ? fmt::format("{:.1f} ms", *round_trip) : "-",
                                to_string(device["requests"]), to_string(device["errors"]),
                                to_string(device["skipped_scans"]),
                                device["backup"] == Value{true} ? "  on its backup" : "");
        }
        if (count > rows.size()) out_ += fmt::format("and {} more; --all lists them\n", count - rows.size());
        out_ += '\n';
    }

    void add_broker() {
        const Json* found = report_.find("broker");
        if (found == nullptr || found->shape != Json::Shape::object) {
            out_ += "broker: none is configured\n";
            return;
        }
        const Json& broker = *found;
        const auto error = broker.text("error").empty() ? "" : ": " + printable(broker.text("error"));
        out_ += fmt::format("broker: {}, {}{}{}\n", broker.text("url"),
                            broker["connected"] == Value{true} ? "connected" : "not connected",
                            since(broker.text("since")), error);
        out_ += fmt::format("spool:  {} waiting ({} bytes), {} delivered, {} dropped\n",
                            to_string(broker["spool_messages"]), to_string(broker["spool_bytes"]),
                            to_string(broker["delivered"]), to_string(broker["dropped"]));
    }

    void add_outages(const std::vector<Rows>& outages) {
        for (const Rows& devices : std::span(outages).first(shown(outages.size()))) {
            const Json& first = *devices.front();
            std::uint64_t tags = 0;
            for (const Json* device : devices) tags += count_in(*device, "tags");
            const auto who = devices.size() == 1 ? first.text("name") : counted(devices.size(), "device");
            out_ += fmt::format("\n{} in {}, failing{}, with {}\n  {}: {}\n", who, first.text("state"),
                                since(std::ranges::min(texts_of(devices, "failing_since"))), counted(tags, "tag"),
                                printable(first.text("url")), printable(first.text("error")));
            if (devices.size() > 1) out_ += "  " + first_names(texts_of(devices, "name")) + '\n';
        }
        if (const auto more = outages.size() - shown(outages.size()); more > 0) {
            out_ += fmt::format("\nand {} more outages; --all lists them\n", more);
        }
    }

    /// A tag of a device that is not online has nothing of its own to say, unless it has an alarm or is forced.
    Rows tags_to_list() const {
        std::set<std::string> away;
        for (const Json& device : items_of(report_, "devices")) {
            if (device.text("state") != "online") away.insert(device.text("name"));
        }
        Rows rows;
        for (const Json& tag : items_of(report_, "attention")) {
            const std::string name = tag.text("tag");
            const bool own = tag.find("alarm") != nullptr || tag.text("quality") == "good";
            if (all_ || own || !away.contains(name.substr(0, name.find('/')))) rows.push_back(&tag);
        }
        return rows;
    }

    void add_tags() {
        const Rows rows = tags_to_list();
        if (count_in(report_, "attention_count") == 0) out_ += "\nAll tags are good, and none is in alarm.\n";
        if (rows.empty()) return;
        Rows single;
        std::vector<Rows> groups;
        for (Rows& group : grouped(rows, [](const Json& tag) { return to_string(tag["code"]) + tag.text("cause"); })) {
            const auto in_alarm =
                std::ranges::stable_partition(group, [](const Json* tag) { return tag->find("alarm") == nullptr; });
            single.insert(single.end(), in_alarm.begin(), in_alarm.end());
            group.erase(in_alarm.begin(), in_alarm.end());
            if (!all_ && group.size() >= fewest_grouped_tags && !group.front()->text("cause").empty()) {
                groups.push_back(std::move(group));
            } else {
                single.insert(single.end(), group.begin(), group.end());
            }
        }
        std::size_t left_out = 0;
        for (std::size_t i = 0; i < groups.size(); ++i) {
            if (i < most_entries) add_tag_group(groups[i]);
            left_out += i < most_entries ? 0 : groups[i].size();
        }
        left_out += add_single_tags(std::move(single));
        if (left_out > 0) out_ += fmt::format("and {} more; --all lists them\n", left_out);
        const auto unlisted = count_in(report_, "attention_count") - items_of(report_, "attention").size();
        if (unlisted > 0) out_ += fmt::format("{} more need attention, and are not counted above\n", unlisted);
    }

    void add_tag_group(const Rows& tags) {
        const Json& first = *tags.front();
        out_ += fmt::format("\n{} {} {}{}\n  {}\n  {}\n", counted(tags.size(), "tag"), first.text("quality"),
                            first.text("reason"), since(std::ranges::min(texts_of(tags, "since"))),
                            printable(first.text("cause")), first_names(texts_of(tags, "tag")));
    }

    /// Gives the number that it left out.
    std::size_t add_single_tags(Rows tags) {
        if (tags.empty()) return 0;
        std::ranges::stable_sort(tags, {}, [](const Json* tag) {
            return std::pair(tag->find("alarm") == nullptr, as_double((*tag)["code"]).value_or(0) / 64 >= 1);
        });
        const std::size_t left_out = tags.size() - shown(tags.size());
        tags.resize(shown(tags.size()));
        std::size_t width = 3;
        for (const Json* tag : tags) width = std::max(width, tag->text("tag").size());
        out_ += fmt::format("\n{:{}}  {:33}  {:>14}  {}\n", "TAG", width, "SINCE (UTC)", "VALUE", "QUALITY");
        for (const Json* tag : tags) {
            const auto time = start_of_trouble(*tag);
            const auto start = time.empty() ? "-" : fmt::format("{} ({} ago)", date_and_time(time), age(time));
            out_ += fmt::format("{:{}}  {:33}  {}\n", tag->text("tag"), width, start, sample_text(*tag));
        }
        return left_out;
    }

    void add_shares() {
        for (const Json& share : items_of(report_, "shares")) {
            const auto some = [&share](const char* key, const char* noun) {
                return counted(count_in(share, key), noun);
            };
            out_ += fmt::format("\nShare of {} on {}: ", share.text("device"), share.text("listen"));
            if (share["listening"] != Value{true}) {
                out_ += "cannot listen on this address; see the log for the cause\n";
                continue;
            }
            out_ += fmt::format("{}, {}, {}, {} refused, {} busy, {} unanswered\n", some("clients", "client"),
                                some("requests", "request"), some("cache_hits", "cache hit"),
                                count_in(share, "refused"), count_in(share, "busy"), count_in(share, "unanswered"));
        }
    }

    void add_losses() {
        for (const Json& loss : items_of(report_, "losses")) {
            out_ += fmt::format("\nLoss at {} UTC ({} ago):\n  {}\n", date_and_time(loss.text("time")),
                                age(loss.text("time")), printable(loss.text("cause")));
        }
    }

    void add_reload() {
        const Json* reload = report_.find("failed_reload");
        if (reload == nullptr) return;
        out_ += fmt::format("\nThe reload at {} UTC ({} ago) failed, so the daemon keeps its previous configuration:\n",
                            date_and_time(reload->text("time")), age(reload->text("time")));
        const auto& errors = items_of(*reload, "errors");
        const std::size_t count = all_ ? errors.size() : std::min(errors.size(), most_names);
        for (const Json& error : std::span(errors).first(count))
            out_ += "  " + printable(std::get<std::string>(error.value)) + '\n';
        if (count < errors.size()) out_ += fmt::format("  and {} more; --all lists them\n", errors.size() - count);
    }

    const Json& report_;
    bool all_;
    WallTime now_;
    std::string out_;
};

}  // namespace

std::string status_text(const Json& report, bool all, WallTime now) { return StatusText(report, all, now).lay_out(); }

std::string status_summary(const Json& report) {
    std::string text = report.text("gateway") + ": " + report.text("summary");
    if (const auto alarms = count_in(report, "alarms"); alarms > 0) text += ", " + counted(alarms, "alarm");
    const auto on_backup = std::ranges::count_if(items_of(report, "devices"),
                                                 [](const Json& device) { return device["backup"] == Value{true}; });
    if (on_backup > 0) text += fmt::format(", {} on a backup", on_backup);
    const auto closed = std::ranges::count_if(items_of(report, "shares"),
                                              [](const Json& share) { return share["listening"] != Value{true}; });
    if (closed > 0) text += fmt::format(", {} not listening", counted(static_cast<std::uint64_t>(closed), "share"));
    const Json* broker = report.find("broker");
    if (broker != nullptr && (*broker)["connected"] == Value{false}) text += ", no broker";
    for (const Json& warning : items_of(report, "warnings"))
        text += "; " + printable(std::get<std::string>(warning.value));
    return report.find("failed_reload") == nullptr ? text : text + "; the last reload failed";
}

std::string date_and_time(const std::string& time) {
    return time.size() < 19 ? time : time.substr(0, 10) + ' ' + time.substr(11, 8);
}

std::string first_names(const std::vector<std::string>& names) {
    const auto shown = std::span(names).first(names.size() <= most_names + 1 ? names.size() : most_names);
    const auto text = join({shown.begin(), shown.end()});
    return shown.size() == names.size() ? text : fmt::format("{} and {} more", text, names.size() - shown.size());
}

}  // namespace pollgate::control
