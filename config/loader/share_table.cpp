// [[share]].
#include <algorithm>

#include <arpa/inet.h>
#include <fmt/core.h>

#include "config/loader/tables.hpp"
#include "config/spelling.hpp"

namespace pollgate::loader {
namespace {

constexpr std::size_t most_shares = 256;

/// "192.0.2.7", "192.0.2.0/24", "fd00::/8".
Result<IpNetwork> parse_network(std::string_view text) {
    std::string_view prefix = trim(text);
    const bool has_prefix = prefix.find('/') != std::string_view::npos;
    const std::string address(take_until(prefix, '/'));
    IpNetwork network{ipv4_start};
    const bool four = inet_pton(AF_INET, address.c_str(), &network.address[ipv4_start_bits / 8]) == 1;
    if (printable(address) != address || (!four && inet_pton(AF_INET6, address.c_str(), network.address.data()) != 1)) {
        return Error{fmt::format(R"("{}" is not an IP address or a network, such as "192.0.2.0/24")", text)};
    }
    const unsigned width = four ? 32 : 128;
    const auto bits = has_prefix ? parse_unsigned(prefix) : width;
    if (!bits || *bits > width) return Error{fmt::format("the prefix of \"{}\" must be from 0 to {}", text, width)};
    network.prefix = 128 - width + static_cast<unsigned>(*bits);
    return network;
}

Result<WritableRange> parse_written_range(std::string_view text) {
    const auto range = parse_address_range(text);
    if (!range) return Error{range.why()};
    if (range->table != Table::coil && range->table != Table::holding_register) {
        return Error{fmt::format("\"{}\" cannot be written; only hr and coil can", text)};
    }
    return WritableRange{range->table, static_cast<std::uint16_t>(range->first),
                         static_cast<std::uint16_t>(range->end - 1)};
}

std::vector<WritableRange> read_written_ranges(const Field& field) {
    std::vector<WritableRange> ranges;
    if (field.is_flag()) {
        if (*field.flag()) ranges = {{Table::coil}, {Table::holding_register}};
        return ranges;
    }
    for (const Field& item : field.items()) {
        if (const auto range = item.parsed(parse_written_range)) ranges.push_back(*range);
    }
    return ranges;
}

std::vector<std::uint8_t> read_codes(const Field& field, std::uint8_t least, std::uint8_t most) {
    std::vector<std::uint8_t> codes;
    for (const Field& item : field.items()) {
        if (const auto code = item.integer(least, most)) codes.push_back(*code);
    }
    return codes;
}

bool is_on_loopback(const HostPort& place) {
    return place.host.empty() || place.host.starts_with("127.") || place.host == "::1";
}

ShareSettings read_share(const Field& table) {
    ShareSettings share;
    assign(share.listen, table.required("listen").parsed(parse_listen_address));
    if (share.listen.host == "localhost") share.listen.host = "127.0.0.1";
    assign(share.device, table.required("device").text());
    assign(share.max_age, table["max_age"].duration());
    share.writes = read_written_ranges(table["writes"]);
    for (const Field& item : table["allow"].items()) {
        if (const auto network = item.parsed(parse_network)) share.allow.push_back(*network);
    }
    if (!table["allow"] && !is_on_loopback(share.listen)) {
        table["listen"].refuse(
            R"(can be reached from other machines, so list the clients that may connect, as in allow = ["192.0.2.0/24"]; Modbus has no login)");
    }
    share.functions = read_codes(table["functions"], 1, 127);
    share.unit_ids = read_codes(table["unit_ids"], 0, 255);
    for (const char* key : {"allow", "unit_ids"}) {
        if (table[key].items().empty()) table[key].forbid("is an empty list, so every request would be refused");
    }
    assign(share.max_clients, table["max_clients"].integer(1U, 1024U));
    assign(share.idle_timeout, table["idle_timeout"].duration(1s));
    return share;
}

/// The functions whose replies say where they end. Only those can be passed on over RTU, whose frames have no length.
bool is_standard_function(std::uint8_t code) {
    constexpr auto standard =
        std::to_array<std::uint8_t>({1, 2, 3, 4, 5, 6, 7, 11, 12, 15, 16, 17, 20, 21, 22, 23, 24, 43});
    return std::ranges::find(standard, code) != standard.end();
}

void check_shared_device(const Field& table, const ShareSettings& share, const LoadedPlant& loaded) {
    const Plant& plant = loaded.plant;
    const auto device = std::ranges::find(plant.devices, share.device, &DeviceSpec::name);
    if (device == plant.devices.end()) {
        std::vector<std::string_view> names;
        names.reserve(plant.devices.size());
        for (const DeviceSpec& each : plant.devices) names.emplace_back(each.name);
        const auto close = nearest(share.device, names);
        return table["device"].refuse(fmt::format("\"{}\" is not the name of a [[device]]{}", share.device,
                                                  close ? fmt::format("; did you mean \"{}\"?", *close) : ""));
    }
    const Access& access = device->access;
    if (access.url.host.empty()) {
        // A url that is wrong or missing has been given an error of its own.
        const Field& device_table = loaded.device_tables[static_cast<std::size_t>(device - plant.devices.begin())];
        if (device_table["url"] || needs_url(loaded, *device)) return;
        return table["device"].refuse(fmt::format("\"{}\" has no url to share", share.device));
    }
    for (const Endpoint& url : {access.url, access.backup_url.value_or(access.url)}) {
        const std::string host = url.host == "localhost" ? "127.0.0.1" : url.host;
        const bool reaches_share = host == share.listen.host || (share.listen.host == "0.0.0.0" && host == "127.0.0.1");
        if (url.transport == Transport::tcp && url.port == share.listen.port && reaches_share) {
            return table["listen"].refuse("is the device's own URL, so the share would forward each request to itself");
        }
        const auto unknown = std::ranges::find_if_not(share.functions, is_standard_function);
        if (frame_format(url.transport) != FrameFormat::rtu || unknown == share.functions.end()) continue;
        return table["functions"].refuse(fmt::format(
            "cannot include {} for {}, because pollgate cannot tell where that function's reply ends in RTU framing",
            *unknown, share.device));
    }
}

bool take_the_same_port(const HostPort& a, const HostPort& b) {
    const auto covers = [](const std::string& all, const std::string& one) {
        return all == "::" || (all == "0.0.0.0" && one.find(':') == std::string::npos);
    };
    return a.port == b.port && a.port != 0 && (a.host == b.host || covers(a.host, b.host) || covers(b.host, a.host));
}

}  // namespace

std::vector<ShareSettings> read_shares(const std::vector<Field>& roots, const LoadedPlant& loaded,
                                       const std::optional<HttpSettings>& http) {
    std::vector<ShareSettings> shares;
    std::vector<std::pair<HostPort, std::string>> taken;
    if (http) taken.emplace_back(http->listen, "[http]");
    for (const Field& root : roots) {
        for (const Field& entry : root["share"].tables("share")) {
            const Field table = entry.table("share");
            if (!table) continue;
            const ShareSettings& share = shares.emplace_back(read_share(table));
            if (table["device"].text()) check_shared_device(table, share, loaded);
            for (const auto& [place, user] : taken) {
                if (take_the_same_port(place, share.listen)) table["listen"].refuse("is already used by " + user);
            }
            taken.emplace_back(share.listen, "the share at " + table.place().text());
            if (shares.size() > most_shares) {
                table.place().give_up(fmt::format("this share exceeds the limit of {}", most_shares));
            }
        }
    }
    return shares;
}

}  // namespace pollgate::loader
