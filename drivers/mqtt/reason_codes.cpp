#include "drivers/mqtt/reason_codes.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>
#include <mosquitto.h>
#include <mqtt_protocol.h>

#include "decode/base/text.hpp"

namespace pollgate::mqtt::reason {
namespace {

std::string_view advice(std::uint8_t code) {
    switch (code) {
        case not_authorized: return "; check the broker's access list, and that it allows retained messages";
        case 0x8E: return "; another client has the same client_id";
        case topic_name_invalid: return "; check which characters the broker allows";
        case packet_too_large: return "; raise the broker's size limit";
        default: return {};
    }
}

std::string quoted(std::string_view words) {
    constexpr std::size_t longest = 200;
    return words.empty() ? "" : fmt::format(" (it says \"{}\")", printable(repair_utf8(words.substr(0, longest))));
}

}  // namespace

std::string label(std::uint8_t code) {
    if (code >= hang_up) return code == hang_up ? "hang_up" : "no_answer";
    std::string text = lowercase(mosquitto_reason_string(code));
    std::ranges::replace(text, ' ', '_');
    return text;
}

std::string explained(std::uint8_t code, std::string_view words) {
    if (code == hang_up) return "the broker closes the connection when it receives them";
    if (code == no_answer) return "the broker does not acknowledge them";
    const std::string meaning = code == 0 ? "no error" : lowercase(mosquitto_reason_string(code));
    return fmt::format("{} (0x{:02X}){}{}", meaning, code, quoted(words), advice(code));
}

std::string connect_refusal(std::uint8_t code, std::string_view words) {
    switch (code) {
        case 1: return "the broker does not support MQTT 3.1.1; leave out the key protocol";
        case unsupported_protocol: return "the broker does not support MQTT 5; set protocol = \"3.1.1\"";
        case 2:
        case 0x85: return "the broker refuses the client_id" + quoted(words);
        case 3:
        case 0x88: return "the broker says that it is unavailable" + quoted(words);
        case 4:
        case 0x86: return "the broker refuses the username or password" + quoted(words);
        case 5:
        case not_authorized:
            return "not authorised: check the username and password, and that the broker's access list allows the "
                   "client_id and the will" +
                   quoted(words);
        default: return "the broker refuses the connection: " + explained(code, words);
    }
}

std::string words_of_disconnect(std::string_view packets) {
    const auto take = [&packets](std::size_t size) {
        return std::exchange(packets, packets.substr(std::min(size, packets.size()))).substr(0, size);
    };
    const auto byte = [&]() -> std::size_t { return packets.empty() ? 0 : static_cast<std::uint8_t>(take(1)[0]); };
    const auto length = [&] {
        std::size_t sum = 0;
        for (std::size_t shift = 0, part = 128; part >= 128 && shift < 28; shift += 7)
            sum |= ((part = byte()) & 127) << shift;
        return sum;
    };
    const auto text = [&](std::size_t high) { return take(high << 8 | byte()); };
    while (!packets.empty() && byte() != CMD_DISCONNECT) take(length());
    packets = take(length());
    byte();  // the reason code
    for (packets = take(length()); !packets.empty();) {
        const std::size_t property = byte();
        const std::string_view value = property == MQTT_PROP_SESSION_EXPIRY_INTERVAL ? take(4) : text(byte());
        if (property == MQTT_PROP_REASON_STRING) return std::string(value);
        if (property == MQTT_PROP_USER_PROPERTY) text(byte());
    }
    return {};
}

}  // namespace pollgate::mqtt::reason
