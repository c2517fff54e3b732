// Finds a packet that the broker refuses by hanging up or by not answering, which are the only ways of MQTT 3.1.1.
// Sent again on each connection, it would hold up all others for ever.
//
// A packet that ends three connections when sent alone is refused, and its topic is banned. The oldest packet that a
// connection left unconfirmed goes alone on the next. So does any that was left unconfirmed twice.
#pragma once

#include <map>
#include <set>

#include "drivers/mqtt/packet.hpp"

namespace pollgate::mqtt {

class Refusals {
public:
    /// The reason code of the ban that covers the packet, or 0.
    std::uint8_t ban_on(const Packet& packet) const;
    bool goes_alone(const Packet& packet) const;
    void confirmed(const Packet& packet);
    /// True if that has led to a ban, which it logs.
    bool ended(const Ending& ending);
    /// Whether the next connection decides, and so should show first that the broker takes other packets.
    bool wants_opening() const { return wants_opening_; }
    /// False if there was none. One more refusal renews a ban.
    bool lift_bans();
    /// Whether a ban dates from when the broker took nothing, and it has since turned out to take the status.
    bool banned_in_error() const { return banned_blindly_ && takes_status_; }

private:
    struct Suspect {
        std::size_t unconfirmed = 0;  ///< packets of its topic
        std::size_t alone = 0;        ///< how many of them go alone
        unsigned strikes = 0;         ///< the connections that it has ended alone
    };

    struct Ban {
        std::size_t size = 0;  ///< smaller messages on its topic may go
        std::uint8_t reason = 0;
    };

    struct Record {
        bool ever_confirmed = false;
        unsigned banned_topics = 0;
        std::uint8_t ban = 0;  ///< the reason code, while the whole kind is banned
    };

    bool strike(const Packet& packet, const Ending& ending);
    bool ban(const Packet& packet, const Ending& ending);

    std::map<std::string, Suspect> suspects_;  ///< by topic, like `bans_`
    std::map<std::string, Ban> bans_;
    std::map<MessageKind, Record> records_;
    std::set<std::string> subscribed_;  ///< the subscriptions that have worked
    unsigned hang_ups_after_refusal_ = 0;
    bool wants_opening_ = false;
    bool takes_status_ = false;
    bool banned_blindly_ = false;
};

}  // namespace pollgate::mqtt
