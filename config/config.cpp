#include "config/config.hpp"

#include <algorithm>
#include <cstdlib>

#include <fmt/core.h>

#include "config/loader/tables.hpp"
#include "config/text_file.hpp"

namespace pollgate {
namespace {

constexpr std::uint64_t most_shards = 1024;

std::string environment(const char* name) {
    const char* value = std::getenv(name);
    return value != nullptr ? value : "";
}

}  // namespace

Result<Shard> parse_shard(std::string_view text) {
    const auto slash = text.find('/');
    const auto index = parse_unsigned(text.substr(0, slash));
    const auto count = slash == std::string_view::npos ? 0 : parse_unsigned(text.substr(slash + 1)).value_or(0);
    if (!index || count == 0 || count > most_shards || *index > count) {
        return Error{
            fmt::format("\"{}\" is not a shard; write INDEX/COUNT, such as 0/3, 1/3 or 2/3 for three shards", text)};
    }
    return Shard{static_cast<unsigned>(*index % count), static_cast<unsigned>(count)};
}

std::string default_state_dir() {
    if (const auto given = environment("STATE_DIRECTORY"); !given.empty()) return given.substr(0, given.find(':'));
    if (const auto given = environment("XDG_STATE_HOME"); given.starts_with('/')) return given + "/pollgate";
    const auto home = environment("HOME");
    return home.empty() ? "/var/lib/pollgate" : home + "/.local/state/pollgate";
}

std::string shard_state_dir(const std::string& state_dir, const Shard& shard) {
    return fmt::format("{}/shard-{}", state_dir, shard.index);
}

std::optional<std::string> configured_state_dir(const std::string& file) {
    const auto bytes = read_file(file);
    if (!bytes) return std::nullopt;
    loader::Errors ignored;
    return loader::parse_document(*bytes, ignored.add_file(file)).root["gateway"]["state_dir"].path();
}

Config load_config(const std::string& file, const std::optional<Shard>& shard) {
    const auto bytes = read_file(file);
    if (!bytes) throw ConfigError({fmt::format("{}:1: {}", file, bytes.why())});
    return parse_config(*bytes, file, shard);
}

Config parse_config(std::string_view bytes, const std::string& file, const std::optional<Shard>& shard) {
    using namespace loader;
    Errors errors;
    Files files(errors, bytes, file);
    if (files.roots().empty()) errors.throw_if_any();
    auto gateway = read_gateway(files.roots(), shard);
    auto draft = read_devices(files);
    check_references(draft);
    check_connections(draft);
    note_write_only_registers(draft.plant);
    gateway.shares = read_shares(files.roots(), draft, gateway.http);
    if (shard) draft = take_shard(draft, *shard);
    std::erase_if(gateway.shares, [&devices = draft.plant.devices](const ShareSettings& share) {
        return std::ranges::find(devices, share.device, &DeviceSpec::name) == devices.end();
    });
    errors.throw_if_any();
    if (gateway.mqtt && gateway.mqtt->home_assistant) imply_counters(draft);
    auto warnings = errors.warnings();
    for (auto& overlap : find_overlaps(draft)) warnings.push_back(std::move(overlap));
    // The plant is copied into compact memory, so that the pages it shared with the parsed TOML can be freed.
    return {std::move(gateway), std::make_shared<const Plant>(draft.plant), std::move(warnings)};
}

}  // namespace pollgate
