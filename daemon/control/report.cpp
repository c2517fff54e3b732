#include "daemon/control/report.hpp"

#include <algorithm>
#include <ranges>

#include "decode/base/json.hpp"
#include "decode/engine/quality_counts.hpp"
#include "decode/engine/sample_json.hpp"
#include "decode/history/plant_episodes.hpp"

namespace pollgate::control {
namespace {

constexpr std::size_t most_listed = 10'000;

void append_device(std::string& out, const DeviceSpec& spec, const DeviceStatus& status,
                   const DeviceCounters& counters) {
    JsonObject object(out);
    object.text("name", spec.name).text("state", name(status.state)).text("since", to_string(status.since.wall));
    if (is_failing(status.state)) object.text("failing_since", to_string(status.outage_began.wall));
    object.text("url", to_string(status.backup ? spec.access.backup_url.value_or(spec.access.url) : spec.access.url));
    object.count("unit_id", spec.access.unit_id);
    object.flag("backup", status.backup).count("tags", spec.end_tag - spec.first_tag);
    if (counters.round_trip > 0s) {
        object.milliseconds("round_trip_ms", counters.round_trip);
    } else {
        object.json("round_trip_ms", "null");
    }
    object.count("requests", counters.requests).count("errors", counters.errors());
    object.count("skipped_scans", counters.skipped_scans).text("error", status.error).close();
}

void append_broker(std::string& out, const std::optional<BrokerCounters>& broker) {
    if (!broker) return append_json(out, {});
    JsonObject object(out);
    object.text("url", broker->url).flag("connected", broker->connected).count("delivered", broker->delivered);
    object.count("spool_messages", broker->spool_messages).count("spool_bytes", broker->spool_bytes);
    object.count("dropped", broker->dropped).text("since", to_string(broker->since));
    object.text("error", broker->error).close();
}

bool needs_attention(const Sample& sample) {
    return sample.code != Code::good || sample.alarm || sample.limit != Limit::none ||
           sample.flags.has(Flag::alarm_blocked);
}

Health health_of(Quality quality) {
    if (quality == Quality::good) return Health::ok;
    return quality == Quality::bad ? Health::critical : Health::warning;
}

Health health_of(const Sample& sample, bool quality_counts) {
    Health health = Health::ok;
    if (quality_counts) health = sample.code == Code::waiting ? Health::warning : health_of(quality_of(sample.code));
    if (!sample.alarm) return health;
    return std::max(health, sample.alarm->active && sample.alarm->critical ? Health::critical : Health::warning);
}

void append_loss(std::string& out, const history::Loss& loss) {
    JsonObject(out).text("name", loss.name).text("time", to_string(loss.time)).text("cause", loss.cause).close();
}

/// What is wrong although no tag's quality and no alarm shows it.
std::vector<std::string> warnings_of(const Engine& engine, const StatusSources& sources) {
    const Plant& plant = engine.plant();
    std::uint64_t polled = 0;
    std::uint64_t stopped = 0;
    std::uint64_t blocked = 0;
    for (DeviceId id = 0; id < plant.devices.size(); ++id) {
        if (is_polled(engine.status(id).state)) ++polled;
        if (engine.status(id).state == DeviceState::off && plant.devices[id].enabled) ++stopped;
    }
    for (TagId tag = 0; tag < plant.tags.size(); ++tag) {
        if (engine.published(tag).sample.flags.has(Flag::alarm_blocked)) ++blocked;
    }
    std::vector<std::string_view> lost;
    lost.reserve(sources.losses.size());
    for (const history::Loss& loss : sources.losses) lost.push_back(loss.name);

    std::vector<std::string> warnings;
    if (!lost.empty()) warnings.push_back("data lost in the last hour (" + join(lost) + ')');
    if (sources.cannot_write) warnings.emplace_back("the disk cannot be written");
    if (sources.broker && sources.broker->behind) warnings.emplace_back("the sending to the broker is behind");
    if (stopped > 0) warnings.push_back(counted(stopped, "device") + " stopped by a command");
    if (blocked > 0) warnings.push_back("alarms of " + counted(blocked, "tag") + " blocked by a command");
    if (polled + stopped == 0) warnings.emplace_back("no device is polled");
    return warnings;
}

/// A device that is not polled counts for nothing here.
Health health_of(const Engine& engine, const StatusSources& sources) {
    Health health = sources.failed_reload ? Health::warning : Health::ok;
    if (!std::ranges::all_of(sources.shares, &ShareStatus::listening)) health = Health::warning;
    if (sources.broker && !sources.broker->connected) health = Health::critical;
    for (DeviceId id = 0; id < engine.plant().devices.size(); ++id) {
        const DeviceStatus& status = engine.status(id);
        if (!is_polled(status.state)) continue;
        if (status.backup || status.state != DeviceState::online) health = std::max(health, Health::warning);
        if (status.state == DeviceState::hard_error) health = Health::critical;
        const DeviceSpec& device = engine.plant().devices[id];
        for (TagId tag = device.first_tag; tag < device.end_tag; ++tag) {
            const Sample& sample = engine.published(tag).sample;
            const bool fine = history::is_as_good_as_it_gets(engine, tag);
            health = std::max(health, health_of(sample, !fine && status.state == DeviceState::online));
        }
    }
    return health;
}

/// When the list has to be cut, the tags of devices that are not online go first, since they tell the least.
std::vector<TagId> tags_needing_attention(const Engine& engine) {
    std::vector<TagId> tags;
    for (TagId tag = 0; tag < engine.plant().tags.size(); ++tag) {
        if (needs_attention(engine.published(tag).sample)) tags.push_back(tag);
    }
    if (tags.size() <= most_listed) return tags;
    std::ranges::stable_partition(tags, [&engine](TagId tag) {
        return engine.published(tag).sample.alarm ||
               engine.status(engine.plant().tags[tag].device).state == DeviceState::online;
    });
    return tags;
}

}  // namespace

void append_tag(std::string& out, const Engine& engine, TagId tag) {
    out += '{';
    append_named_sample(out, engine, tag);
    out += '}';
}

std::string status_report(const Engine& engine, const StatusSources& sources) {
    const Plant& plant = engine.plant();
    const QualityCounts counts = count_qualities(engine);
    const std::vector<TagId> attention = tags_needing_attention(engine);
    const auto alarms =
        std::ranges::count_if(attention, [&](TagId tag) { return engine.published(tag).sample.alarm.has_value(); });
    const std::vector<std::string> warnings = warnings_of(engine, sources);
    const Health health = std::max(health_of(engine, sources), warnings.empty() ? Health::ok : Health::warning);

    std::string out;
    JsonObject report(out);
    report.text("gateway", sources.gateway_name).text("version", POLLGATE_VERSION).text("summary", to_string(counts));
    report.text("health", name(health)).text("started", to_string(sources.started));
    report.array("warnings", warnings, append_json_string).array("losses", sources.losses, append_loss);
    report.count("alarms", static_cast<std::uint64_t>(alarms));
    if (const auto& reload = sources.failed_reload) {
        JsonObject(report.key("failed_reload"))
            .text("time", to_string(reload->time))
            .array("errors", reload->errors, append_json_string)
            .close();
    }
    JsonObject tags(report.key("tags"));
    for (const Quality quality : {Quality::good, Quality::uncertain, Quality::bad})
        tags.count(name(quality), counts.of(quality));
    tags.close();
    append_broker(report.key("broker"), sources.broker);
    report.array("shares", sources.shares, append_share);
    report.array("devices", std::views::iota(DeviceId{0}, static_cast<DeviceId>(plant.devices.size())),
                 [&](std::string& to, DeviceId id) {
                     append_device(to, plant.devices[id], engine.status(id), sources.counters(id));
                 });
    report.array("attention", std::span(attention).first(std::min(attention.size(), most_listed)),
                 [&engine](std::string& to, TagId tag) { append_tag(to, engine, tag); });
    report.count("attention_count", attention.size()).close();
    return out;
}

}  // namespace pollgate::control
