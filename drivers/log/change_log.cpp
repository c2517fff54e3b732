#include "drivers/log/change_log.hpp"

#include <algorithm>

#include "decode/base/elapsed.hpp"

namespace pollgate::log {
namespace {

/// Fewer tags than this are worth a line each, even if they are all that a device has.
constexpr std::size_t fewest_for_device_wide_line = 20;

std::string effect_on_tags(DeviceState state, bool never_answered, std::size_t count) {
    auto tags = counted(count, "tag");
    switch (state) {
        case DeviceState::comm_error:
            return never_answered ? "it has not answered yet, so " + tags + " bad comm_failure"
                                  : tags + " no longer good";
        case DeviceState::hard_error: return tags + " now bad comm_failure";
        case DeviceState::off: return tags + " now bad out_of_service";
        case DeviceState::simulated: return tags + " now uncertain simulated";
        default: return tags;
    }
}

std::string with_cause(const std::string& text, const std::string& cause) {
    return cause.empty() ? text : text + ": " + cause;
}

std::string old_state(const TagChange& change, Code logged) {
    return change.code_before == Code::waiting && logged == Code::good ? "waiting" : to_string(logged);
}

std::string describe_or_none(const std::optional<Alarm>& alarm) { return alarm ? describe(*alarm) : "none"; }

std::string after(std::optional<Duration> lasted) { return lasted ? " after " + describe_elapsed(*lasted) : ""; }

}  // namespace

ChangeLog::ChangeLog(Loop& loop, const Engine& engine)
    : engine_(engine), logged_(engine.plant().tags.size()), flapping_(loop, engine) {}

void ChangeLog::deliver(const Changes& changes) {
    const Plant& plant = engine_.plant();
    // A reading has the time of its reply, which may be earlier than that of the changes before it.
    const Instant now = latest_ = std::max(latest_, changes.when.steady);
    for (const auto& change : changes.devices) device_changed(change, now);
    for (std::span rest(changes.tags); !rest.empty();) {
        const TagId end = plant.devices[plant.tags[rest.front().tag].device].end_tag;
        const std::span own(rest.begin(), std::ranges::lower_bound(rest, end, {}, &TagChange::tag));
        rest = rest.subspan(own.size());
        if (log_device_wide_change(own, now)) continue;
        const auto aged = [this](const TagChange& change) { return is_about_age(change); };
        const bool together = std::ranges::count_if(own, aged) > 1;
        for (const auto& change : own) {
            if (!together || !aged(change)) tag_changed(change, now);
        }
        if (together) ages_changed(own, now);
    }
    for (const auto& [tag, text] : changes.remarks) {
        write(LogLevel::info, subject_of(engine_, tag), plant.full_name(tag) + ": " + text);
    }
    if (!values_ || !enabled(LogLevel::info)) return;
    for (const auto& change : changes.tags) {
        const auto text = describe(engine_.published(change.tag).sample, *plant.tags[change.tag].rules);
        write(LogLevel::info, subject_of(engine_, change.tag), plant.full_name(change.tag) + " = " + text);
    }
}

void ChangeLog::reloaded(const Reload& reload) {
    const auto before = std::exchange(logged_, std::vector<Logged>(reload.old_tag.size()));
    for (TagId tag = 0; tag < logged_.size(); ++tag) {
        if (reload.old_tag[tag]) logged_[tag] = before[*reload.old_tag[tag]];
    }
    for (const DeviceId device : reload.removed_devices) failing_since_.erase(reload.before->devices[device].name);
}

void ChangeLog::device_changed(const DeviceChange& change, Instant now) {
    using enum DeviceState;
    const DeviceSpec& device = engine_.plant().devices[change.device];
    const DeviceStatus& status = engine_.status(change.device);
    if (!change.before && status.state == connecting) return;
    const auto lasted = follow_device(device.name, status, now);
    if (!flapping_.admits(device.name, {quality_of(status.state), false, status.error}, now)) return;

    std::string text = fmt::format("{}: {}", device.name, name(status.state));
    if (change.before && change.before != status.state) {
        text = fmt::format("{}: {} → {}{}", device.name, name(*change.before), name(status.state), after(lasted));
    }
    if (status.backup != change.backup_before) {
        text += status.backup ? ", switched to the backup " + to_string(*device.access.backup_url)
                              : ", switched back to " + to_string(device.access.url);
    }
    const bool failed = is_failing(status.state);
    auto effect = effect_on_tags(status.state, change.before == connecting, device.end_tag - device.first_tag);
    if (failed) {
        const Endpoint& url = status.backup ? *device.access.backup_url : device.access.url;
        effect = fmt::format("{}, unit id {}; {}", to_string(url), device.access.unit_id, effect);
    }
    const LogLevel level = failed || status.backup ? LogLevel::warning : LogLevel::info;
    write(status.state == hard_error ? LogLevel::error : level,
          {device.name, {}, name(quality_of(status.state)), lasted},
          fmt::format("{} ({})", with_cause(text, status.error), effect));
}

/// Notes since when a trouble holds. Gives its length when it ends.
std::optional<Duration> ChangeLog::follow(Instant& since, bool holds, Instant now) {
    if (holds) since = std::min(since, now);
    if (holds || since == never) return std::nullopt;
    return now - std::exchange(since, never);
}

/// Gives the length of the outage when the device is back.
std::optional<Duration> ChangeLog::follow_device(const std::string& name, const DeviceStatus& status, Instant now) {
    if (is_failing(status.state)) failing_since_.emplace(name, status.outage_began.steady);
    if (is_failing(status.state) || status.state == DeviceState::connecting) return std::nullopt;
    const auto outage = failing_since_.extract(name);
    if (!outage || status.state != DeviceState::online) return std::nullopt;
    return now - outage.mapped();
}

/// `moved` says that the tag's quality or limit changed for a reason of its own.
ChangeLog::Ended ChangeLog::follow_tag(TagId tag, bool moved, Instant now) {
    const Sample& sample = engine_.published(tag).sample;
    Logged& logged = logged_[tag];
    const bool alarming = sample.alarm && (sample.alarm->active || sample.alarm->type.transition);
    Ended ended{.alarm = follow(logged.alarm_since, alarming, now)};
    if (!moved) return ended;
    ended.quality = follow(logged.not_good_since, quality_of(sample.code) != Quality::good, now);
    ended.limit = follow(logged.beyond_since, sample.limit != Limit::none, now);
    logged.code = sample.code;
    logged.limit = sample.limit;
    logged.too_old = false;
    return ended;
}

/// One line for a change that hits all of a device's many tags alike, as when it answers only with exceptions.
bool ChangeLog::log_device_wide_change(std::span<const TagChange> changes, Instant now) {
    if (changes.size() < fewest_for_device_wide_line) return false;
    const TagId first = changes.front().tag;
    const DeviceSpec& device = engine_.plant().devices[engine_.plant().tags[first].device];
    const Code from = logged_[first].code;
    const Code to = engine_.published(first).sample.code;
    const auto alike = [&](const TagChange& change) {
        const Sample& sample = engine_.published(change.tag).sample;
        return !change.with_device && change.code_before != to && sample.code == to &&
               !engine_.holds_secret(change.tag) && logged_[change.tag].code == from &&
               sample.alarm == change.alarm_before && sample.limit == Limit::none;
    };
    const bool whole = !is_about_age(changes.front()) && changes.size() == device.end_tag - device.first_tag;
    if (from == to || !whole || !std::ranges::all_of(changes, alike)) return false;
    std::optional<Duration> lasted;
    for (const auto& change : changes) lasted = std::max(lasted, follow_tag(change.tag, true, now).quality);
    const auto cause = engine_.cause(first);
    if (!flapping_.admits(device.name, {quality_of(to), false, cause}, now, many_tags)) return true;
    const auto text = fmt::format("{}: all {} {} → {}{}", device.name, counted(changes.size(), "tag"),
                                  old_state(changes.front(), from), to_string(to), after(lasted));
    write(level_of({{}, to}), {device.name, {}, name(quality_of(to)), lasted}, with_cause(text, cause));
    return true;
}

/// Whether the tag's reading has just become too old, or has just been replaced after that.
bool ChangeLog::is_about_age(const TagChange& change) const {
    const Sample& sample = engine_.published(change.tag).sample;
    if (change.with_device || sample.code == change.code_before || sample.alarm != change.alarm_before) return false;
    const Logged& logged = logged_[change.tag];
    return engine_.is_too_old(change.tag) ||
           (logged.too_old && sample.code == logged.code && sample.limit == logged.limit);
}

/// One line for the tags of a device whose readings got too old together, and one when they are read again.
void ChangeLog::ages_changed(std::span<const TagChange> changes, Instant now) {
    const DeviceId id = engine_.plant().tags[changes.front().tag].device;
    const bool online = engine_.status(id).state == DeviceState::online;
    std::map<Code, std::vector<TagId>> by_code;
    std::optional<Duration> lasted;
    for (const auto& change : changes) {
        if (!is_about_age(change)) continue;
        const Code code = engine_.published(change.tag).sample.code;
        logged_[change.tag].too_old = engine_.is_too_old(change.tag);
        if (online)
            lasted =
                std::max(lasted, follow(logged_[change.tag].not_good_since, quality_of(code) != Quality::good, now));
        by_code[code].push_back(change.tag);
    }
    // The lines of a device that has failed speak for its tags.
    if (!online) return;
    const std::string& device = engine_.plant().devices[id].name;
    const auto& [worst, worst_tags] = *by_code.begin();
    if (!flapping_.admits(device, {quality_of(worst), false, engine_.cause(worst_tags.front())}, now, many_tags))
        return;
    for (const auto& [code, tags] : by_code) {
        const auto cause = engine_.is_too_old(tags.front()) ? engine_.cause(tags.front()) : "they were read again";
        const auto own = quality_of(code) == Quality::good ? lasted : std::nullopt;
        write(level_of({{}, code}), {device, {}, name(quality_of(code)), own},
              fmt::format("{}: {} now {}{}: {}", device, counted(tags.size(), "tag"), to_string(code), after(own),
                          cause));
    }
}

std::string ChangeLog::cause_of_change(TagId tag, bool recoded, bool alarmed) const {
    const Sample& sample = engine_.published(tag).sample;
    if (alarmed && sample.flags.has(Flag::alarm_blocked)) return "an operator blocked its alarms";
    std::string cause = recoded || is_bad(sample.code) ? engine_.cause(tag) : "";
    if (cause.empty() && sample.limit != Limit::none) cause = engine_.limit_cause(tag);
    if (cause.empty()) cause = "the value is " + describe(sample.value, *engine_.plant().tags[tag].rules);
    return cause;
}

void ChangeLog::tag_changed(const TagChange& change, Instant now) {
    const Sample& sample = engine_.published(change.tag).sample;
    const DeviceState device = engine_.status(engine_.plant().tags[change.tag].device).state;
    const bool with_device = change.with_device || (device != DeviceState::online && engine_.is_too_old(change.tag));
    if (with_device) logged_[change.tag].too_old = false;
    const bool is_only_hidden = logged_[change.tag].code == Code::good && engine_.holds_secret(change.tag);
    const bool moved =
        !with_device && !is_only_hidden && (sample.code != change.code_before || sample.limit != change.limit_before);
    const bool alarmed = sample.alarm != change.alarm_before;
    if (!moved && !alarmed) return;
    Logged before = logged_[change.tag];
    if (before.too_old) before.code = change.code_before;
    const Ended ended = follow_tag(change.tag, moved, now);
    const bool recoded = moved && sample.code != before.code;
    // A sample with no value of its own has no limit, which needs no saying.
    const bool limited = moved && sample.limit != before.limit && !(recoded && is_bad(sample.code));
    if (!recoded && !limited && !alarmed) return;

    Subject subject = subject_of(engine_, change.tag);
    const auto cause = cause_of_change(change.tag, recoded, alarmed);
    const bool beyond = sample.limit != Limit::none || (sample.alarm && sample.alarm->active);
    const Flapping::State state{quality_of(sample.code), beyond, level_of(sample) == LogLevel::info ? "" : cause};
    const auto alarm = sample.alarm ? sample.alarm : change.alarm_before;
    if (!flapping_.admits(subject.tag, state, now, alarmed ? to_string(alarm->type) : "")) return;

    std::vector<std::string> parts;
    const auto add = [&](std::string_view what, std::string_view from, std::string_view to,
                         std::optional<Duration> lasted) {
        parts.push_back(fmt::format("{}{} → {}{}", what, from, to, after(lasted)));
        if (!subject.duration) subject.duration = lasted;
    };
    if (recoded) add("", old_state(change, before.code), to_string(sample.code), ended.quality);
    if (limited) add("limit ", name(before.limit), name(sample.limit), ended.limit);
    if (alarmed) add("alarm ", describe_or_none(change.alarm_before), describe_or_none(sample.alarm), ended.alarm);
    const auto text = fmt::format("{}: {}: {}", subject.tag, join({parts.begin(), parts.end()}), cause);
    write(level_of(sample), std::move(subject), text);
}

}  // namespace pollgate::log
