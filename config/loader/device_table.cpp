// [[device]], with its profile and its own tags.
#include <algorithm>
#include <span>
#include <unordered_map>

#include <fmt/core.h>

#include "config/loader/tables.hpp"
#include "config/spelling.hpp"

namespace pollgate::loader {
namespace {

constexpr std::size_t most_tags = 1'000'000;

/// A profile, a count or a list of unit ids repeats its text, so the size of the files is no bound on it.
constexpr std::size_t most_text = std::size_t{128} << 20;

/// Of the members that most often tell tags apart.
std::size_t fingerprint(const Rules& rules) {
    std::size_t hash = 0;
    const auto mix = [&hash]<typename T>(const T& part) { hash = hash * 31 + std::hash<T>{}(part); };
    mix(rules.unit);
    mix(rules.encoding.type);
    mix(rules.deadband);
    if (!rules.states.empty()) mix(rules.states.back().label);
    if (!rules.words.empty()) mix(rules.words.back().offset);
    if (rules.linear) mix(rules.linear->rise + rules.linear->offset);
    if (rules.scale_factor) mix(rules.scale_factor->offset);
    if (rules.status) mix(rules.status->address.offset);
    if (rules.total) mix(rules.total->of);
    if (rules.formula) mix(rules.formula->expression);
    if (rules.formula && !rules.formula->inputs.empty()) mix(rules.formula->inputs.front().second);
    if (rules.limits) std::ranges::for_each(rules.limits->levels, mix);
    return hash;
}

/// Reads a tag that several devices have once for all that are set up alike, and lets tags share equal rules.
class TagReader {
public:
    /// The tags that the entry stands for. Valid until the next call.
    const std::vector<TagSpec>& read(const Field& entry, const TagDefaults& defaults, bool shared) {
        own_.clear();
        std::vector<TagSpec>& tags = shared ? shared_[{entry.identity(), defaults}] : own_;
        if (tags.empty()) tags = expand(entry, defaults);
        for (const TagSpec& tag : tags) text_ += tag.name.size() + tag.description.size();
        tags_ += tags.size();
        return tags;
    }

    /// Whether all that was read so far is more than a plant may have.
    bool is_past_limit() const { return tags_ > most_tags || text_ > most_text; }

private:
    std::vector<TagSpec> expand(const Field& entry, const TagDefaults& defaults) {
        TagSpec first;
        first.rules = share(read_tag(entry.table("tag"), defaults, first));
        auto tags = repeat_tag(entry, first);
        for (TagSpec& tag : tags) {
            if (!tag.address || tag.address->field_width == 0 || tag.address->bit == first.address->bit) continue;
            Rules moved = *first.rules;
            moved.encoding.mask = tag.address->mask();
            tag.rules = share(std::move(moved));
        }
        return tags;
    }

    std::shared_ptr<const Rules> share(Rules rules) {
        auto& alike = recent_[fingerprint(rules)];
        for (const auto& known : alike) {
            if (*known == rules) return known;
        }
        // Sharing only saves memory, so the search may stay short.
        if (alike.size() == 32) alike.erase(alike.begin());
        return alike.emplace_back(std::make_shared<const Rules>(std::move(rules)));
    }

    std::map<std::pair<const void*, TagDefaults>, std::vector<TagSpec>> shared_;
    std::vector<TagSpec> own_;
    std::unordered_map<std::size_t, std::vector<std::shared_ptr<const Rules>>> recent_;
    std::size_t tags_ = 0;
    std::size_t text_ = 0;  ///< bytes of names and descriptions
};

Access read_access(const Field& table, Driver gateway_driver) {
    Access access;
    assign(access.url, table["url"].url(parse_device_url));
    access.backup_url = table["backup_url"].url(parse_device_url);
    if (access.backup_url == access.url) table["backup_url"].refuse("is the same as url");
    if (!table["unit_id"].is_list()) assign(access.unit_id, table["unit_id"].integer<std::uint8_t>(0, 255));
    assign(access.timeout, table["timeout"].duration(1ms));
    assign(access.retries, table["retries"].integer(0U, 100U));
    assign(access.connect_delay, table["connect_delay"].duration());
    assign(access.request_gap, table["request_gap"].duration());
    assign(access.keep_open, table["keep_open"].flag());
    assign(access.max_in_flight, table["max_in_flight"].integer(1U, 256U));
    assign(access.check_transaction_id, table["check_transaction_id"].flag());
    assign(access.check_unit_id, table["check_unit_id"].flag());
    assign(access.check_length, table["check_length"].flag());

    access.driver = table["driver"].choice<Driver>().value_or(gateway_driver);
    if (access.max_in_flight > 1) {
        const Field field = table["max_in_flight"];
        if (access.url.transport != Transport::tcp) field.refuse("above 1 needs a tcp:// URL");
        if (!access.check_transaction_id) field.refuse("above 1 needs check_transaction_id, to match the replies");
        if (!access.check_length) field.refuse("above 1 needs check_length, to tell where each reply ends");
        if (access.request_gap > 0s)
            field.refuse("above 1 cannot be used with request_gap, which waits for each reply");
    }
    return access;
}

DeviceSpec read_device(const Field& table, Driver gateway_driver) {
    DeviceSpec device{.name = read_name(table.required("name")).value_or(""),
                      .access = read_access(table, gateway_driver)};
    assign(device.packing.max_registers, table["max_registers"].integer<std::uint16_t>(1, 125));
    assign(device.packing.max_bits, table["max_bits"].integer<std::uint16_t>(1, 2000));
    assign(device.packing.max_gap, table["max_gap"].integer<std::uint16_t>(0, 2000));
    assign(device.packing.merge, table["merge"].flag());
    assign(device.poll, table["poll"].duration(1ms));
    assign(device.max_age, table["max_age"].duration(1ms));
    assign(device.hard_error_after, table["hard_error_after"].duration());
    assign(device.enabled, table["enabled"].flag());
    assign(device.simulate, table["simulate"].flag());
    return device;
}

/// Refuses a name's second use.
class UniqueNames {
public:
    bool has(const std::string& name) const { return places_.contains(name); }

    void add(const std::string& name, const Field& table) {
        const auto [first, is_new] = places_.try_emplace(name, table["name"].place());
        if (is_new || name.empty()) return;
        table["name"].refuse(
            fmt::format("\"{}\" is already used by the {} at {}", name, table.key(), first->second.text()));
    }

private:
    std::unordered_map<std::string, Place> places_;
};

void refuse_size(const Field& table) {
    table.place().give_up(
        fmt::format("this device exceeds the limit of {} devices, {} tags or {} MiB of names and descriptions",
                    most_devices, most_tags, most_text >> 20));
}

void add_tags(LoadedPlant& loaded, const Field& table, Files& files, TagReader& reader) {
    auto& devices = loaded.plant.devices;
    auto& tags = loaded.plant.tags;
    DeviceSpec& device = devices.back();
    const TagDefaults defaults{device.poll, device.max_age, table["order"].choice<Order>().value_or(Order::abcd),
                               device.packing.max_registers};
    device.first_tag = static_cast<TagId>(tags.size());
    UniqueNames names;
    UniqueNames profile_names;
    const auto add = [&](const Field& entry, bool from_profile) {
        if (!entry.is_table()) return entry.refuse("must be a table, with a name and an address");
        for (const TagSpec& tag : reader.read(entry, defaults, from_profile || table["unit_id"].is_list())) {
            if (from_profile && names.has(tag.name)) continue;
            tags.emplace_back(tag).device = static_cast<DeviceId>(devices.size() - 1);
            (from_profile ? profile_names : names).add(tag.name, entry);
            loaded.tag_tables.push_back(entry);
        }
        if (reader.is_past_limit()) refuse_size(table);
    };
    // The device's own tags are read first, since each replaces the profile's of its name. They end up last.
    for (const auto& entry : table["tag"].tables("device.tag")) add(entry, false);
    const auto own_end = std::ssize(tags);
    for (const auto& entry : files.profile_tags(table["profile"])) add(entry, true);
    std::rotate(tags.begin() + device.first_tag, tags.begin() + own_end, tags.end());
    std::rotate(loaded.tag_tables.begin() + device.first_tag, loaded.tag_tables.begin() + own_end,
                loaded.tag_tables.end());
    device.end_tag = static_cast<TagId>(tags.size());
    if (needs_url(loaded, device)) table.required("url");
}

}  // namespace

bool needs_url(const LoadedPlant& loaded, const DeviceSpec& device) {
    const auto tags = std::span(loaded.tag_tables).subspan(device.first_tag, device.end_tag - device.first_tag);
    const auto has_address = [](const Field& tag) { return static_cast<bool>(tag["address"]); };
    return !device.simulate && (tags.empty() || std::ranges::any_of(tags, has_address));
}

LoadedPlant read_devices(Files& files) {
    const auto driver = files.roots().at(0)["gateway"]["driver"].choice<Driver>().value_or(Driver::libmodbus);
    LoadedPlant loaded;
    TagReader reader;
    UniqueNames names;
    for (const auto& root : files.roots()) {
        for (const auto& entry : root["device"].tables("device")) {
            const Field table = entry.table("device");
            if (!table) continue;
            for (DeviceSpec& device : repeat_device(table, read_device(table, driver))) {
                names.add(loaded.plant.devices.emplace_back(std::move(device)).name, table);
                loaded.device_tables.push_back(table);
                add_tags(loaded, table, files, reader);
                if (loaded.plant.devices.size() > most_devices) refuse_size(table);
            }
        }
    }
    return loaded;
}

}  // namespace pollgate::loader
