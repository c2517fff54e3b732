// Why a broker refuses something: the reason codes of MQTT 5 (section 2.4), and the words for them.
#pragma once

#include <cstdint>
#include <string>

namespace pollgate::mqtt::reason {

inline constexpr std::uint8_t first_error = 0x80, unsupported_protocol = 0x84, not_authorized = 0x87,
                              topic_name_invalid = 0x90, receive_maximum_exceeded = 0x93, packet_too_large = 0x95,
                              message_rate_too_high = 0x96, quota_exceeded = 0x97, retain_not_supported = 0x9A,
                              qos_not_supported = 0x9B;

/// MQTT 3.1.1 has no codes, so these two of our own stand for its ways to refuse.
inline constexpr std::uint8_t hang_up = 0xFE, no_answer = 0xFF;

/// Whether the same message may be taken later.
constexpr bool asks_to_slow_down(std::uint8_t code) {
    return code == receive_maximum_exceeded || code == message_rate_too_high || code == quota_exceeded;
}

/// Whether a refusal of CONNECT is about the login, or about a broker that is busy.
constexpr bool rules_out_features(std::uint8_t code) {
    return code == 3 || code == 4 || code == 0x86 || code == 0x88 || code == 0x89 || code == quota_exceeded ||
           code == 0x9F;
}

/// For a metric's label: "not_authorized".
std::string label(std::uint8_t code);
/// For the log: "not authorized (0x87); check the broker's access list". `words` are the broker's own.
std::string explained(std::uint8_t code, std::string_view words = {});
/// Why CONNECT was refused, by the code of either protocol version.
std::string connect_refusal(std::uint8_t code, std::string_view words);
/// The reason string of the DISCONNECT among these packets, or nothing.
std::string words_of_disconnect(std::string_view packets);

}  // namespace pollgate::mqtt::reason
