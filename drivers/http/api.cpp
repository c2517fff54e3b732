#include "drivers/http/api.hpp"

#include <cmath>

#include "decode/base/json.hpp"
#include "decode/engine/sample_json.hpp"

namespace pollgate::http {
namespace {

JsonObject open_sample(std::string& out, const Engine& engine, TagId id) {
    JsonObject object(out);
    append_named_sample(out, engine, id);
    if (engine.published(id).seq != 0) object.text("changed", to_string(engine.last_changed(id)));
    return object;
}

JsonObject open_tag(std::string& out, const Engine& engine, TagId id) {
    const auto& tag = engine.plant().tags[id];
    auto object = open_sample(out, engine, id);
    object.text("device", engine.plant().devices[tag.device].name);
    object.text("name", tag.name);
    object.text("kind", name(tag.rules->kind));
    object.text("description", tag.description);
    if (tag.address) object.text("address", address_text(tag));
    if (const auto read = engine.last_read(id)) object.text("read", to_string(*read));
    return object;
}

struct Register {
    Address address;
    std::uint16_t word = 0;
};

/// A scale factor or a status need not lie beside the value. Empty before the first reading.
std::vector<Register> registers_of(const TagSpec& tag, const std::vector<std::uint16_t>& words) {
    std::vector<Register> registers;
    for (const auto& span : spans_of(tag)) {
        for (unsigned offset = span.first; offset < span.end() && registers.size() < words.size(); ++offset) {
            registers.push_back({{span.table, static_cast<std::uint16_t>(offset)}, words[registers.size()]});
        }
    }
    return registers;
}

void append_register(std::string& out, const Register& read) {
    JsonObject object(out);
    object.text("address", to_string(read.address));
    object.count("word", read.word);
    object.close();
}

/// A limit that is another tag has that tag's present value, and is left out while there is none.
void append_limits(std::string& out, const Engine& engine, TagId id) {
    JsonObject object(out);
    const Thresholds thresholds = engine.thresholds(id);
    for (std::size_t i = 0; i < thresholds.size(); ++i) {
        if (thresholds[i] && std::isfinite(*thresholds[i])) object.number(name(limit_levels.at(i)), *thresholds[i]);
    }
    object.close();
}

void append_step(std::string& out, const StepNote& note) {
    JsonObject object(out);
    object.text("step", note.step);
    object.text("text", note.text);
    object.close();
}

}  // namespace

void append_device(std::string& out, const Sources& sources, DeviceId id) {
    const auto& device = sources.engine.plant().devices[id];
    const auto& status = sources.engine.status(id);
    const auto counters = sources.device_counters(id);
    const auto& access = device.access;
    JsonObject object(out);
    object.text("name", device.name);
    object.text("state", name(status.state));
    object.text("time", to_string(status.since.wall));
    if (is_failing(status.state)) object.text("failing_since", to_string(status.outage_began.wall));
    object.text("error", status.error);
    if (status.backup) object.flag("backup", true);
    object.text("url", to_string(status.backup ? access.backup_url.value_or(access.url) : access.url));
    object.count("unit_id", access.unit_id);
    object.count("tags", device.end_tag - device.first_tag);
    if (counters.round_trip > 0ns) object.milliseconds("round_trip_ms", counters.round_trip);
    object.count("requests", counters.requests);
    object.count("errors", counters.errors());
    object.count("scans", counters.scans);
    object.count("skipped_scans", counters.skipped_scans);
    object.close();
}

void append_sample(std::string& out, const Sources& sources, TagId id) { open_sample(out, sources.engine, id).close(); }

void append_tag(std::string& out, const Sources& sources, TagId id) { open_tag(out, sources.engine, id).close(); }

void append_explained_tag(std::string& out, const Sources& sources, TagId id) {
    const auto& tag = sources.engine.plant().tags[id];
    auto object = open_tag(out, sources.engine, id);
    if (tag.address) {
        object.text("type", name(tag.rules->encoding.type));
        object.text("order", name(tag.rules->encoding.order));
        object.text("poll", to_string(tag.poll));
        const auto words = has_secret(*tag.rules) ? std::vector<std::uint16_t>{} : sources.words(id);
        object.array("registers", registers_of(tag, words), append_register);
        if (!sources.engine.has_current_reading(id)) object.flag("registers_old", true);
    }
    if (tag.rules->limits) append_limits(object.key("limits"), sources.engine, id);
    object.array("steps", sources.engine.explain(id), append_step);
    object.close();
}

void append_gateway(std::string& out, const Sources& sources, Moment now) {
    JsonObject object(out);
    object.text("name", sources.gateway_name);
    object.text("time", to_string(now.wall));
    object.milliseconds("monotonic_ms", now.steady.time_since_epoch());
    if (const auto counters = sources.broker()) {
        JsonObject broker(object.key("broker"));
        broker.flag("connected", counters->connected);
        broker.text("url", counters->url);
        broker.text("since", to_string(counters->since));
        broker.text("error", counters->error);
        broker.count("spooled", counters->spool_messages);
        broker.count("dropped", counters->dropped);
        broker.close();
    }
    if (const auto shares = sources.shares(); !shares.empty()) object.array("shares", shares, append_share);
    object.close();
}

std::string describe_change(std::string_view kind, std::string_view subject, WallTime time, std::string_view before,
                            std::string_view after, std::string_view cause) {
    std::string out;
    JsonObject object(out);
    object.text(kind, subject);
    object.text("time", to_string(time));
    object.text("from", before);
    object.text("to", after);
    object.text("cause", cause);
    object.close();
    return out;
}

}  // namespace pollgate::http
