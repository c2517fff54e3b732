// One attempt to reach a broker, and the connection that comes of it, driven from the loop.
#pragma once

#include <deque>

#include "decode/base/result.hpp"
#include "drivers/io/loop.hpp"
#include "drivers/mqtt/client.hpp"
#include "drivers/mqtt/in_flight_window.hpp"
#include "drivers/mqtt/pacer.hpp"
#include "drivers/mqtt/refusals.hpp"

namespace pollgate::mqtt {

class Connection {
public:
    /// None of these may destroy the connection, except `ended`.
    class Listener {
    public:
        virtual ~Listener() = default;
        virtual void socket_connected() = 0;
        virtual void opened() = 0;
        /// Messages were confirmed.
        virtual void progressed() = 0;
        /// Called whenever an open connection may have room again, and at least once a second.
        virtual void may_send() = 0;
        virtual void received(const Incoming& message) = 0;
        virtual void refused(const Packet& packet, const Answer& answer) = 0;
        virtual void ended(const Ending& ending) = 0;
    };

    Connection(Loop& loop, const MqttSettings& settings, Attempt attempt, Pacer& pacer,
               std::shared_ptr<Refusals> refusals, Listener& listener);

    void subscribe(const std::string& pattern, int qos);
    /// False if the message is dropped, since the broker would refuse it.
    bool publish(const Message& message, bool from_spool);
    Features features() const { return common(attempt_.features, client_->limits().features); }
    const BrokerUrl& broker() const { return attempt_.url; }

    /// Whether more should be published now.
    bool has_room();
    /// What was published so far stands for the spool up to `position`.
    void reached(std::uint64_t position) { position_ = position; }
    /// Lets the listener send, and writes what it has published.
    void proceed();
    /// Disconnects once all that was published has arrived. If that takes too long, the broker sends the will.
    void close(std::string why = {});

    bool is_open() const { return phase_ == Phase::open; }
    /// Up to where the broker has confirmed the spool.
    std::uint64_t confirmed_position() const;
    /// Whether a message of this kind may still be unconfirmed.
    bool holds(MessageKind kind) const;

private:
    enum class Phase : std::uint8_t { connecting, opening, open, closing, ended };

    struct Waiting {
        Packet packet;
        std::string payload;
    };

    bool is_settled() const { return outbox_.empty() && window_.packets().empty(); }

    // connection.cpp: the life of the socket.
    void offload(Task work, Task done);
    void resolved(const Result<std::vector<std::string>>& addresses);
    void socket_connected(const Failure& failure);
    void accepted();
    void read();
    void flush();
    Instant gather();
    void look();
    void check(Instant now);
    Instant deadline() const;
    void set_timer();
    void hung_up(const std::string& why);
    void end(Ending::Cause cause, std::string why);

    // connection_packets.cpp: what is sent, and what is answered.
    std::uint8_t known_refusal(const Packet& packet) const;
    void drop(Packet packet, const Answer& answer);
    void submit(Packet&& packet, std::string_view payload);
    bool awaits_answers(const Packet& next) const;
    bool is_blocked() const;
    bool slot_is_free();
    void send(Packet&& packet, std::string_view payload);
    void send_waiting();
    void send_barrier();
    Instant barrier_due() const;
    void take_answers();
    void refused(const Answer& answer);

    Loop& loop_;
    Pacer& pacer_;
    std::shared_ptr<Refusals> refusals_;
    Listener& listener_;
    std::shared_ptr<Client> client_;  ///< shared with the thread that connects
    const MqttSettings& settings_ = client_->settings;
    const Attempt& attempt_ = client_->attempt;
    InFlightWindow window_;
    /// What may not go yet. `has_room` is false meanwhile, so it holds one step of a format, or its goodbye, at most.
    std::deque<Waiting> outbox_;
    std::uint64_t position_ = 0;
    int qos_ = 0;
    Phase phase_ = Phase::connecting;
    Ending ending_;
    Instant began_ = steady_now();  ///< when it began to connect, or to close
    Instant deadline_ = never;      ///< for either
    Duration round_trip_{};         ///< at most; it is the time that connecting took
    Duration first_look_{};         ///< how long after a wait for acknowledgements has begun
    Instant keepalive_due_ = never;
    Instant slot_due_ = never;
    Instant last_barrier_;
    std::optional<Watch> watch_;
    Timer timer_{loop_};  ///< for whatever is due first
    CallbackGuard callbacks_;
};

}  // namespace pollgate::mqtt
