#include "daemon/commands/write_site.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate {

std::optional<CommandResult> WriteSite::refusal(DeviceId device, const WriteFootprint& footprint) {
    const Plant& plant = engine.plant();
    const bool is_broadcast = footprint.access.unit_id == 0 && !is_modbus_tcp(footprint.access);
    for (const DeviceId id : is_broadcast ? map.devices({footprint.access, {}, true}) : std::set<DeviceId>{}) {
        const DeviceSpec& other = plant.devices[id];
        if (other.access.unit_id == 0) continue;
        return CommandResult{
            Outcome::rejected,
            fmt::format("on RTU and ASCII, unit 0 is a broadcast to every device on the line, so \"{}\" "
                        "(unit {}) would carry the write out too; give this device its own unit_id",
                        other.name, other.access.unit_id)};
    }
    std::set<DeviceId> tables = footprint.any_alias ? map.devices(footprint) : std::set{device};
    for (const TagId id : map.tags(footprint)) {
        const TagSpec& tag = plant.tags[id];
        if (tag.rules->write && written_bits(tag).meets(footprint.bits)) tables.insert(tag.device);
    }
    // A device that has nothing to poll never comes online, and a client may write to it all the same.
    const DeviceStatus& status = engine.status(device);
    const bool is_ready = footprint.any_alias ? !is_failing(status.state) : status.state == DeviceState::online;
    if (!is_ready && tables.contains(device)) {
        return CommandResult{Outcome::failed, fmt::format("not written: the device is not online (its state is {})",
                                                          name(status.state))};
    }
    const Access& access = plant.devices[device].access;
    for (const DeviceId table : tables) {
        const GuardState guards = engine.guard_state(table);
        if (guards == GuardState::good) continue;
        // The guards of a table that only ever reads the other half of a redundant pair say nothing about this half.
        const Endpoint& url = status.backup ? access.backup_url.value_or(access.url) : access.url;
        if (std::ranges::count(urls_of(plant.devices[table].access), to_string(url)) == 0) continue;
        const bool is_silent = guards == GuardState::too_old || is_failing(engine.status(table).state);
        return CommandResult{is_silent ? Outcome::failed : Outcome::rejected,
                             "not written: " + engine.guard_cause(table)};
    }
    return std::nullopt;
}

void WriteSite::sent(const WriteFootprint& footprint) {
    for (const TagId tag : map.tags(footprint)) {
        if (!is_read(engine.plant().tags[tag])) continue;
        engine.outdate_by_write(tag, steady_now());
        if (!settle_soon.pending()) settle_soon.after(0s, settle);
    }
}

void WriteSite::ended(const WriteFootprint& footprint, const modbus::Reply& reply, std::optional<TagId> own) {
    std::map<DeviceId, std::vector<TagId>> to_read;
    for (const DeviceId device : map.devices(footprint)) to_read.try_emplace(device);
    for (const TagId tag : map.tags(footprint)) {
        if (tag == own) continue;
        const TagSpec& spec = engine.plant().tags[tag];
        if (may_be_carried_out(reply)) engine.outdate(tag, unread_since_write, reply.arrived.steady);
        if (is_read(spec)) to_read[spec.device].push_back(tag);
    }
    for (const auto& [device, tags] : to_read) poller.note_write(device, tags);
}

bool WriteSite::touches_secret(const WriteFootprint& footprint) {
    return std::ranges::any_of(map.tags(footprint),
                               [this](TagId tag) { return has_secret(*engine.plant().tags[tag].rules); });
}

}  // namespace pollgate
