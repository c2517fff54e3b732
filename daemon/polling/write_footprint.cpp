#include "daemon/polling/write_footprint.hpp"

#include "decode/registers/reading.hpp"
#include "drivers/modbus/client/reply_cache.hpp"

namespace pollgate {
namespace {

/// The value first. Of a companion that is one bit, the rest of the register does not count.
std::vector<RegisterBits> used_bits(const TagSpec& tag) {
    if (!tag.address) return {};
    std::vector<RegisterBits> all;
    for (const Span& span : spans_of(tag)) all.push_back({span});
    all.front().mask = own_bits(tag);
    const Rules& rules = *tag.rules;
    if (rules.address_off) all[1].mask = rules.address_off->mask();
    if (rules.status && !rules.status->extended) all.back().mask = rules.status->address.mask();
    if (rules.write && rules.write->address) all.push_back(written_bits(tag));
    return all;
}

}  // namespace

RegisterBits written_bits(const TagSpec& output) {
    const Address& address = write_address(output);
    return {written_span(output), address.is_bit() ? address.mask() : own_bits(output)};
}

std::vector<std::string> urls_of(const Access& access) {
    std::vector<std::string> urls{to_string(access.url)};
    if (access.backup_url && to_string(*access.backup_url) != urls[0]) urls.push_back(to_string(*access.backup_url));
    return urls;
}

bool is_modbus_tcp(const Access& access) {
    return frame_format(access.url.transport) == FrameFormat::mbap &&
           frame_format(access.backup_url.value_or(access.url).transport) == FrameFormat::mbap;
}

WriteMap::WriteMap(const Plant& plant) : plant_(&plant) {
    for (DeviceId id = 0; id < plant.devices.size(); ++id) {
        const Access& access = plant.devices[id].access;
        for (const std::string& url : urls_of(access)) units_[url][access.unit_id].devices.push_back(id);
    }
}

std::vector<WriteMap::Unit*> WriteMap::units(const WriteFootprint& footprint) {
    const std::uint8_t written = footprint.access.unit_id;
    std::vector<Unit*> reached;
    for (const std::string& url : urls_of(footprint.access)) {
        for (auto& [id, unit] : units_[url]) {
            if (footprint.any_alias ? modbus::may_be_same_unit(id, written) : id == written) reached.push_back(&unit);
        }
    }
    return reached;
}

std::set<DeviceId> WriteMap::devices(const WriteFootprint& footprint) {
    std::set<DeviceId> found;
    for (const Unit* unit : units(footprint)) found.insert(unit->devices.begin(), unit->devices.end());
    return found;
}

std::set<TagId> WriteMap::tags(const WriteFootprint& footprint) {
    const std::vector<Unit*> reached = units(footprint);
    std::set<TagId> found;
    for (Unit* unit : reached) collect(*unit, footprint.bits, found);
    for (const TagId id : std::set(found)) {
        const TagSpec& tag = plant_->tags[id];
        if (!tag.rules->write || !tag.rules->write->address || !written_bits(tag).meets(footprint.bits)) continue;
        for (Unit* unit : reached) collect(*unit, used_bits(tag).front(), found);
    }
    return found;
}

void WriteMap::collect(Unit& unit, const RegisterBits& bits, std::set<TagId>& found) const {
    if (unit.uses.empty()) {
        for (const DeviceId device : unit.devices) {
            for (TagId id = plant_->devices[device].first_tag; id < plant_->devices[device].end_tag; ++id) {
                for (const auto& [span, mask] : used_bits(plant_->tags[id])) {
                    for (unsigned at = span.first; at < span.end(); ++at)
                        unit.uses.insert({{span.table, at}, {id, mask}});
                }
            }
        }
    }
    const auto end = unit.uses.lower_bound({bits.span.table, bits.span.end()});
    for (auto use = unit.uses.lower_bound({bits.span.table, bits.span.first}); use != end; ++use) {
        if ((use->second.mask & bits.mask) != 0) found.insert(use->second.tag);
    }
}

}  // namespace pollgate
