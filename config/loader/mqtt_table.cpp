// [mqtt].
#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include "config/loader/tables.hpp"
#include "config/spelling.hpp"

namespace pollgate::loader {
namespace {

constexpr std::uint64_t smallest_spool = 4096;

std::optional<std::string> read_prefix(const Field& field) {
    auto prefix = field.free_text();
    if (!prefix) return std::nullopt;
    while (prefix->ends_with('/')) prefix->pop_back();
    std::string as_name = *prefix;
    std::ranges::replace(as_name, '/', '_');
    if (name_problem(as_name) || prefix->starts_with('$')) {
        field.refuse(fmt::format("must be a topic of 1 to {} bytes without +, #, control characters or a leading $",
                                 longest_name));
    }
    return prefix;
}

std::optional<std::string> read_line(const Field& field) {
    auto text = field.free_text();
    if (text && (text->empty() || text->size() > 1000 || printable(*text) != *text)) {
        field.refuse("must be 1 to 1000 bytes of text without control characters");
    }
    return text;
}

/// systemd hides a service's credentials from the check that it runs before a reload. So that check looks at them
/// through the daemon's process, which systemd names in MAINPID.
std::optional<std::string> credentials_folder() {
    if (const char* daemon = std::getenv("MAINPID")) {
        constexpr std::string_view prefix = "CREDENTIALS_DIRECTORY=";
        std::ifstream environment(fmt::format("/proc/{}/environ", daemon));
        for (std::string entry; std::getline(environment, entry, '\0');) {
            if (entry.starts_with(prefix)) return fmt::format("/proc/{}/root{}", daemon, entry.substr(prefix.size()));
        }
    }
    const char* own = std::getenv("CREDENTIALS_DIRECTORY");
    return own != nullptr ? std::optional<std::string>(own) : std::nullopt;
}

/// A relative path is looked for among systemd's credentials first. The error does not repeat the path, since users
/// put the password or the key itself in its place.
std::string read_credential(const Field& field) {
    auto path = field.path();
    if (!path) return {};
    if (const auto folder = credentials_folder()) {
        const auto credential = std::filesystem::path(*folder) / *field.text();
        if (faccessat(AT_FDCWD, credential.c_str(), F_OK, AT_EACCESS) == 0) path = credential.string();
    }
    // Plain access() would leave out the capabilities that the way through the daemon's process can need.
    if (faccessat(AT_FDCWD, path->c_str(), R_OK, AT_EACCESS) != 0) {
        field.refuse("must be the path of a readable file: " + std::generic_category().message(errno));
    }
    return *path;
}

Result<Protocol> parse_protocol(std::string_view text) {
    if (const auto protocol = from_name<Protocol>(trim(text))) return *protocol;
    return Error{fmt::format("cannot be \"{}\"; use one of {}", printable(text), join(names_of<Protocol>()))};
}

Retain read_retain(const Field& field) {
    if (!field.is_text()) return field.flag().value_or(true) ? Retain::all : Retain::all_but_samples;
    if (!equal_ignoring_case(trim(*field.free_text()), "never")) {
        field.refuse(R"(must be true or false, without quotes, or "never")");
    }
    return Retain::nothing;
}

void read_login(const Field& table, MqttSettings& mqtt) {
    assign(mqtt.username, read_line(table["username"]));
    mqtt.password_file = read_credential(table["password_file"]);
    mqtt.ca_file = read_credential(table["ca_file"]);
    mqtt.cert_file = read_credential(table["cert_file"]);
    mqtt.key_file = read_credential(table["key_file"]);
    assign(mqtt.alpn, read_line(table["alpn"]));
    if (mqtt.alpn.size() > 255) table["alpn"].refuse("must be at most 255 bytes");
    if (!table["username"]) table["password_file"].forbid("needs username");
    if (!table["key_file"]) table["cert_file"].forbid("needs key_file");
    if (!table["cert_file"]) table["key_file"].forbid("needs cert_file");
    if (!mqtt.urls.empty() && std::ranges::none_of(mqtt.urls, &BrokerUrl::tls)) {
        for (const auto* key : {"ca_file", "cert_file", "alpn"})
            table[key].forbid("needs an mqtts:// URL; mqtt:// has no TLS");
    }
}

void read_sparkplug(const Field& table, MqttSettings& mqtt) {
    if (mqtt.format != PayloadFormat::sparkplug) return table["sparkplug"].forbid("needs format = \"sparkplug\"");
    const Field ids = table["sparkplug"].table("mqtt.sparkplug");
    mqtt.sparkplug = {.group = read_name(ids["group"]).value_or("pollgate"),
                      .node = read_name(ids["node"]).value_or(mqtt.gateway_name),
                      .primary_host = read_name(ids["primary_host"]).value_or(""),
                      .datatypes = ids["datatypes"].flag().value_or(true),
                      .aliases = ids["aliases"].flag().value_or(true)};
    if (mqtt.qos != 0) table["qos"].forbid("must be 0 or left out, since Sparkplug data is QoS 0");
    mqtt.qos = 0;
    if (mqtt.retain != Retain::all) return;
    table["retain"].forbid("must be false or left out, since Sparkplug data is never retained");
    mqtt.retain = Retain::all_but_samples;
}

}  // namespace

MqttSettings read_mqtt(const Field& table, const std::string& gateway_name, const std::optional<Shard>& shard) {
    MqttSettings mqtt{.gateway_name = gateway_name};
    const auto urls = table.required("url").items();
    if (urls.empty()) table["url"].forbid("cannot be an empty list");
    for (const auto& url : urls) {
        if (const auto parsed = url.url(parse_broker_url)) mqtt.urls.push_back(*parsed);
    }
    mqtt.prefix = read_prefix(table["prefix"]).value_or("pollgate/" + gateway_name);
    mqtt.client_id = read_line(table["client_id"]).value_or("pollgate-" + gateway_name);
    assign(mqtt.format, table["format"].choice<PayloadFormat>());
    assign(mqtt.qos, table["qos"].integer(0, 2));
    mqtt.retain = read_retain(table["retain"]);
    mqtt.protocol = table["protocol"].parsed(parse_protocol);
    assign(mqtt.max_rate, table["max_rate"].integer(1U, 1'000'000U));
    assign(mqtt.max_in_flight, table["max_in_flight"].integer(1U, 10'000U));
    assign(mqtt.commands, table["commands"].flag());
    assign(mqtt.home_assistant, table["home_assistant"].flag());
    if (const auto keepalive = table["keepalive"].duration(1s)) {
        mqtt.keepalive = std::chrono::ceil<std::chrono::seconds>(*keepalive);
        if (*keepalive > 18h) table["keepalive"].refuse("must be at most 18h");
    }
    assign(mqtt.spool_size, table["spool_size"].parsed(parse_size));
    if (mqtt.spool_size < smallest_spool) table["spool_size"].refuse("must be at least 4KB");
    if (mqtt.home_assistant && mqtt.format != PayloadFormat::tag) {
        table["home_assistant"].refuse("needs format = \"tag\"");
    }
    read_login(table, mqtt);
    read_sparkplug(table, mqtt);
    if (shard) {
        mqtt.shard = shard->index;
        mqtt.client_id += fmt::format("-{}", shard->index);
        mqtt.sparkplug.node += fmt::format("-{}", shard->index);
    }
    return mqtt;
}

}  // namespace pollgate::loader
