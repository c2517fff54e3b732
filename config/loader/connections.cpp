// What follows from devices sharing connections: agreement, and the split into shards.
#include <algorithm>
#include <numeric>

#include <fmt/core.h>

#include "config/loader/tables.hpp"
#include "decode/model/directory.hpp"

namespace pollgate::loader {
namespace {

std::vector<Endpoint> endpoints_of(const DeviceSpec& device) {
    std::vector<Endpoint> endpoints;
    if (!device.access.url.host.empty()) endpoints.push_back(device.access.url);
    if (device.access.backup_url) endpoints.push_back(*device.access.backup_url);
    return endpoints;
}

/// Devices that must stay together.
class Groups {
public:
    explicit Groups(std::size_t devices) : parent_(devices) { std::iota(parent_.begin(), parent_.end(), 0); }

    DeviceId of(DeviceId device) {
        while (parent_[device] != device) device = parent_[device] = parent_[parent_[device]];
        return device;
    }

    void join(DeviceId a, DeviceId b) { parent_[of(a)] = of(b); }

private:
    std::vector<DeviceId> parent_;
};

Groups group_devices(const Plant& plant) {
    Groups groups(plant.devices.size());
    std::map<std::string, DeviceId> first_user;
    for (DeviceId id = 0; id < plant.devices.size(); ++id) {
        for (const auto& endpoint : endpoints_of(plant.devices[id])) {
            groups.join(id, first_user.try_emplace(to_string(endpoint), id).first->second);
        }
    }
    const Directory directory(plant);
    for (TagId tag = 0; tag < plant.tags.size(); ++tag) {
        for (const TagId other : directory.named_by(tag)) groups.join(plant.tags[tag].device, plant.tags[other].device);
    }
    return groups;
}

/// FNV-1a, then a mix that spreads URLs which differ in one digit. It must never change: shards of different releases
/// have to agree, and each shard's stored state belongs to its devices.
std::uint64_t stable_hash(std::string_view text) {
    std::uint64_t hash = 0xCBF29CE484222325;
    for (const char c : text) hash = (hash ^ static_cast<unsigned char>(c)) * 0x100000001B3;
    hash = (hash ^ hash >> 33) * 0xFF51AFD7ED558CCD;
    return hash ^ hash >> 33;
}

}  // namespace

void check_connections(const LoadedPlant& loaded) {
    std::map<std::string, std::pair<const DeviceSpec*, Endpoint>> first_user;
    for (DeviceId id = 0; id < loaded.plant.devices.size(); ++id) {
        const DeviceSpec& device = loaded.plant.devices[id];
        for (const auto& endpoint : endpoints_of(device)) {
            const auto place = is_serial(endpoint.transport) ? endpoint.host : to_string(endpoint);
            const auto& [other, as_other] = first_user.try_emplace(place, &device, endpoint).first->second;
            const bool same_driver =
                endpoint.transport != Transport::tcp || other->access.driver == device.access.driver;
            if (as_other == endpoint && same_driver) continue;
            const char* setting = same_driver ? "baud, parity, stop_bits, data_bits, rs485 and echo" : "driver";
            if (as_other.transport != endpoint.transport) setting = "framing, RTU or ASCII";
            loaded.device_tables[id][endpoint == device.access.url ? "url" : "backup_url"].refuse(
                fmt::format("is shared with the device \"{}\", so both need the same {}", other->name, setting));
        }
    }
}

LoadedPlant take_shard(const LoadedPlant& loaded, const Shard& shard) {
    const auto& [devices, tags] = loaded.plant;
    Groups groups = group_devices(loaded.plant);
    // The least URL names a group, so the order of the file does not matter.
    std::vector<std::string> names(devices.size());
    for (DeviceId id = 0; id < devices.size(); ++id) {
        const auto& url = devices[id].access.url;
        const auto name = url.host.empty() ? '~' + devices[id].name : to_string(url);
        auto& least = names[groups.of(id)];
        if (least.empty() || name < least) least = name;
    }
    LoadedPlant part;
    for (DeviceId id = 0; id < devices.size(); ++id) {
        if (stable_hash(names[groups.of(id)]) % shard.count != shard.index) continue;
        DeviceSpec device = devices[id];
        device.first_tag = static_cast<TagId>(part.plant.tags.size());
        for (TagId tag = devices[id].first_tag; tag < devices[id].end_tag; ++tag) {
            part.plant.tags.emplace_back(tags[tag]).device = static_cast<DeviceId>(part.plant.devices.size());
            part.tag_tables.push_back(loaded.tag_tables[tag]);
        }
        device.end_tag = static_cast<TagId>(part.plant.tags.size());
        part.plant.devices.push_back(std::move(device));
        part.device_tables.push_back(loaded.device_tables[id]);
    }
    return part;
}

}  // namespace pollgate::loader
