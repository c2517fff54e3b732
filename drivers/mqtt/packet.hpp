// A packet for the broker, the optional parts of MQTT, and how a connection ended.
#pragma once

#include <string>
#include <vector>

#include "config/settings/mqtt.hpp"
#include "drivers/store/message.hpp"

namespace pollgate::mqtt {

/// A PUBLISH or a SUBSCRIBE, without its payload.
struct Packet {
    MessageKind kind = MessageKind::sample;
    std::string topic;
    std::size_t size = 0;  ///< of the payload
    int qos = 0;
    bool retain = false;
    bool spooled = false;        ///< it stands for a message of the spool
    bool alone = false;          ///< nothing else may be unconfirmed while it is
    std::uint64_t position = 0;  ///< the spool is done with up to here once the packets before this one have arrived
    unsigned rate = 0;           ///< how many messages went in the second before it
    int id = 0;                  ///< of the answer that confirms it, or 0 until a barrier follows it
    std::size_t covered = 0;     ///< the bytes of all packets that this answer confirms
    bool answered = false;
};

/// What a connection uses, or what a broker has.
struct Features {
    Protocol protocol = Protocol::v5;
    bool retain = true;
    int qos = 2;

    bool operator==(const Features&) const = default;
};

constexpr Features common(Features a, Features b) {
    return {std::min(a.protocol, b.protocol), a.retain && b.retain, std::min(a.qos, b.qos)};
}

struct Ending {
    enum class Cause : std::uint8_t {
        closed,       ///< we ended it
        unreachable,  ///< there was no TCP connection
        declined,     ///< for a cause that no missing feature explains, such as a certificate or a busy broker
        silence,      ///< an answer did not come in time
        hung_up,
        ignored,  ///< the broker is there, but leaves messages unanswered or says that they are too many
    };

    Cause cause = Cause::unreachable;
    std::string why;
    std::uint8_t reason = 0;  ///< the reason code of an MQTT 5 broker
    bool accepted = false;    ///< CONNECT succeeded
    bool opened = false;      ///< so did the attempt's opening, if it had one
    bool published = false;   ///< a PUBLISH was confirmed
    std::vector<Packet> unconfirmed;
    std::optional<Packet> refused;  ///< with `reason`, by the broker's last answer before it hung up
    std::string failed_address;     ///< the address that was tried, if its host has others left
};

}  // namespace pollgate::mqtt
