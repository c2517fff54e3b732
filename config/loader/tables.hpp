// The loader's parts. Each records its errors at their lines and goes on.
#pragma once

#include "config/config.hpp"
#include "config/loader/files.hpp"

namespace pollgate::loader {

/// The plant, with the table that each device and tag came from.
struct LoadedPlant {
    Plant plant;
    std::vector<Field> device_tables;
    std::vector<Field> tag_tables;
};

// gateway_tables.cpp
GatewaySettings read_gateway(const std::vector<Field>& roots, const std::optional<Shard>& shard);
/// The `name` of a device, a tag or the gateway.
std::optional<std::string> read_name(const Field& field);

// mqtt_table.cpp
MqttSettings read_mqtt(const Field& table, const std::string& gateway_name, const std::optional<Shard>& shard);

// device_table.cpp
LoadedPlant read_devices(Files& files);
/// False if the device is simulated, or has only computed tags and totals.
bool needs_url(const LoadedPlant& loaded, const DeviceSpec& device);

// tag_table.cpp
struct TagDefaults {
    Duration poll;
    Duration max_age;
    Order order;
    unsigned max_registers;

    auto operator<=>(const TagDefaults&) const = default;
};
/// Fills in `tag` except for its device and rules, and returns the latter.
Rules read_tag(const Field& table, const TagDefaults& defaults, TagSpec& tag);
std::optional<Address> read_address(const Field& field);
/// One register, or `count` in a row.
std::optional<Address> read_register(const Field& field, unsigned count = 1);
/// A number may be in quotes, since TOML's own stop at 63 bits.
std::optional<Value> read_exact_number(const Field& field);

// tag_encoding.cpp
/// One address, or the first of a list of words, which goes into `rules`.
std::optional<Address> read_value_address(const Field& field, Rules& rules);
void read_encoding(const Field& table, Order device_order, const Address& address, Rules& rules);

// tag_meaning.cpp
void read_meaning(const Field& table, Rules& rules);
/// Refuses `states` and a `frozen_after` that cannot work as meant. The tag's other keys have been read.
void check_meaning(const Field& table, const TagSpec& tag, const Rules& rules);
/// Makes a counter of each tag that Home Assistant is told only rises, unless the tag has the key `counter`.
void imply_counters(LoadedPlant& loaded);
/// A value for the tag as it is written, which may be the label of a state. It is not yet checked against the tag.
std::optional<Value> read_operand(const Field& field, const Rules& rules);

// repeats.cpp
/// The tags that `count` makes of this one. The rules of a field of bits are still those of the first.
std::vector<TagSpec> repeat_tag(const Field& table, const TagSpec& tag);
/// The devices that a list as `unit_id` makes of this one.
std::vector<DeviceSpec> repeat_device(const Field& table, const DeviceSpec& device);

// tag_steps.cpp: steps 1 to 7
void read_steps(const Field& table, Rules& rules);

// tag_display.cpp: steps 8 to 10
void read_display(const Field& table, Rules& rules);

// tag_write.cpp
void read_write(const Field& table, TagSpec& tag, Rules& rules);
/// Tells each device's `Packing` about those of its unit, whichever device table has them.
void note_write_only_registers(Plant& plant);

// references.cpp
/// Checks the names in limits, inputs and totals, and that no tag is computed from itself.
void check_references(const LoadedPlant& loaded);

// overlaps.cpp
/// Gives warnings, each as "FILE:LINE: warning: ...".
std::vector<std::string> find_overlaps(const LoadedPlant& loaded);

// share_table.cpp
std::vector<ShareSettings> read_shares(const std::vector<Field>& roots, const LoadedPlant& loaded,
                                       const std::optional<HttpSettings>& http);

// connections.cpp
/// Checks that devices which share a connection agree about it.
void check_connections(const LoadedPlant& loaded);
/// Keeps the devices that this shard polls.
LoadedPlant take_shard(const LoadedPlant& loaded, const Shard& shard);

}  // namespace pollgate::loader
