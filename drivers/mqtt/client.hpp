// One connection to a broker through libmosquitto. It is never reused: an old handle resends messages by itself.
#pragma once

#include <memory>
#include <optional>

#include "drivers/mqtt/packet.hpp"
#include "drivers/mqtt/tls_context.hpp"

struct mosquitto;

namespace pollgate::mqtt {

struct Will {
    std::string topic;
    std::string payload;
    bool is_ndeath = false;  ///< Sparkplug's; with MQTT 5, a clean disconnect does not call it off
};

/// Where and how to connect.
struct Attempt {
    BrokerUrl url;
    Features features;
    Will will;
    /// The connection opens only once the broker has taken the will as a message, which is true while no data goes.
    bool has_opening = false;
    std::vector<std::string> failed_addresses;  ///< of the URL's host; they are passed over
    bool hurried = false;                       ///< an address gets less time while there are others to try
};

struct Incoming {
    std::string topic;
    std::string payload;  ///< cut off after `largest_incoming` + 1 bytes
    bool retained = false;
};

inline constexpr std::size_t largest_incoming = 64 << 10;

/// The broker's answer to a packet.
struct Answer {
    int id = 0;
    std::uint8_t reason = 0;
    std::string words;  ///< MQTT 5's reason string
};

/// What an MQTT 5 broker says that it takes.
struct BrokerLimits {
    Features features;
    std::uint16_t in_flight = UINT16_MAX;
    std::uint32_t packet_size = UINT32_MAX;
};

/// Why the connection is over, or nothing while it lasts.
using Failure = std::optional<std::string>;

class Client {
public:
    Client(MqttSettings its_settings, Attempt its_attempt);
    Client(const Client&) = delete;
    Client& operator=(const Client&) = delete;

    /// Blocks on files and TCP. CONNECT is only queued, so an attempt that was given up never reaches the broker.
    Failure connect_socket(const std::string& address);
    int socket() const;
    bool is_accepted() const { return accepted_; }
    /// Known once the broker has accepted.
    const BrokerLimits& limits() const { return limits_; }
    /// The code with which the broker refused CONNECT or ended the connection, or 0.
    std::uint8_t last_word() const { return last_word_.reason; }
    /// Whether either side has objected during the TLS handshake.
    bool is_untrusted() const { return !accepted_ && !objection().empty(); }
    /// Whether a message is within the broker's limit on the size of a packet.
    bool fits(const Packet& packet) const;

    // `publish`, `subscribe` and `barrier` queue a packet, and give its id.

    /// Gives nothing for a message that MQTT cannot carry.
    std::optional<int> publish(const Packet& packet, std::string_view payload);
    int subscribe(const Packet& packet);
    /// A request that changes nothing. Its answer proves that the broker has read all that went before.
    int barrier();
    void disconnect();

    Failure read();
    Failure write();
    Failure keep_alive();
    bool wants_write() const;
    /// The socket counts as readable only when about that many acknowledgements are in, or the broker has hung up.
    void wake_after(std::size_t acknowledgements);
    /// For when we wait. A broker's TCP holds its answers back until ours confirms the first, which it would delay.
    void acknowledge_at_once();

    const MqttSettings settings;
    const Attempt attempt;
    // What `read` has found. The library's callbacks only note it, since publishing inside one can deadlock.
    std::vector<Answer> answers;
    std::vector<Incoming> messages;

private:
    Failure log_in();
    void peek();
    Failure outcome(int result) const;
    std::string objection() const;
    std::string closed_early() const;
    void set_callbacks();

    TlsContext tls_context_;
    std::unique_ptr<mosquitto, void (*)(mosquitto*)> handle_;
    BrokerLimits limits_;
    Answer last_word_;
    std::string peeked_;
    std::string library_error_;
    std::size_t wake_after_ = 0;
    bool accepted_ = false;
    bool publishes_are_acknowledged_ = false;
};

}  // namespace pollgate::mqtt
