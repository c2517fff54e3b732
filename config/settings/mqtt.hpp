// The settings of [mqtt].
#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "decode/base/host_port.hpp"
#include "decode/base/names.hpp"
#include "decode/base/time.hpp"

namespace pollgate {

struct BrokerUrl {
    HostPort place;
    bool tls = false;

    bool operator==(const BrokerUrl&) const = default;
};

enum class PayloadFormat : std::uint8_t { tag, batch, sparkplug, influx };

constexpr auto spellings(PayloadFormat) {
    using enum PayloadFormat;
    return std::to_array<Spelling<PayloadFormat>>(
        {{tag, "tag"}, {batch, "batch"}, {sparkplug, "sparkplug"}, {influx, "influx"}});
}

enum class Protocol : std::uint8_t { v311, v5 };

constexpr auto spellings(Protocol) {
    return std::to_array<Spelling<Protocol>>({{Protocol::v311, "3.1.1"}, {Protocol::v5, "5"}, {Protocol::v5, "5.0"}});
}

/// What the broker is asked to keep. These are `true`, `false` and `"never"` of the key `retain`.
enum class Retain : std::uint8_t { all, all_but_samples, nothing };

struct SparkplugSettings {
    std::string group;
    std::string node;
    std::string primary_host;  ///< empty for none
    bool datatypes = true;
    bool aliases = true;

    bool operator==(const SparkplugSettings&) const = default;
};

struct MqttSettings {
    std::vector<BrokerUrl> urls;
    std::string gateway_name;
    std::string prefix;
    std::optional<unsigned> shard;
    PayloadFormat format = PayloadFormat::tag;
    int qos = 1;
    Retain retain = Retain::all;
    std::optional<Protocol> protocol;  ///< none to try MQTT 5, and then 3.1.1
    unsigned max_rate = 0;             ///< 0 for no limit
    unsigned max_in_flight = 0;        ///< 0 for the default of the QoS
    std::string client_id;
    std::chrono::seconds keepalive = 30s;
    std::string username;  ///< this and the paths are empty when not given
    std::string password_file;
    std::string ca_file;
    std::string cert_file;
    std::string key_file;
    std::string alpn;
    bool commands = false;
    std::uint64_t spool_size = std::uint64_t{256} << 20;
    bool home_assistant = false;
    SparkplugSettings sparkplug;

    std::string status_topic() const { return prefix + "/status" + (shard ? '/' + std::to_string(*shard) : ""); }
    bool operator==(const MqttSettings&) const = default;
};

}  // namespace pollgate
