// The small languages inside configuration strings. A refusal shows the right spelling.
#pragma once

#include "config/settings/address_range.hpp"
#include "config/settings/gateway.hpp"
#include "decode/base/result.hpp"
#include "decode/model/plant.hpp"

namespace pollgate {

/// "hr:100", "hr:100.3", "hr:100.2-4", "40101", "%MW100".
Result<Address> parse_address(std::string_view text);

/// "hr:0..19", "hr:0..hr:19", "40001..40020", or one address. Both ends belong to the range.
Result<AddressRange> parse_address_range(std::string_view text);

/// "hr:0..19", or "hr:0".
std::string to_string(const AddressRange& range);

/// The text begins with a reference such as 40001, which counts from 1.
bool is_modicon_reference(std::string_view text);

/// A URL may hold a password anywhere, so no refusal repeats any part of one. That goes for the three parsers below.
bool is_url(std::string_view text);

/// "tcp://host:502", "udp://host", "rtu+tcp://host:4001", "ascii:///dev/ttyUSB0?baud=9600&parity=E".
Result<Endpoint> parse_device_url(std::string_view text);

/// "mqtt://host:1883", "mqtts://host".
Result<BrokerUrl> parse_broker_url(std::string_view text);

/// "127.0.0.1:9502", "[::1]:9502", "localhost:9502".
Result<HostPort> parse_listen_address(std::string_view text);

/// "256MB". The units are powers of 1024.
Result<std::uint64_t> parse_size(std::string_view text);

/// Why a device or a tag cannot have this name, if it cannot.
std::optional<std::string> name_problem(std::string_view name);

// The limits on a tag's texts, in bytes.
inline constexpr std::size_t longest_name = 200;
inline constexpr std::size_t longest_unit = 64;
inline constexpr std::size_t longest_description = 2000;

}  // namespace pollgate
