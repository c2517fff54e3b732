// The gateway's MQTT side: samples out through the spool, and commands in.
#pragma once

#include "decode/model/command.hpp"
#include "drivers/mqtt/broker_failover.hpp"
#include "drivers/mqtt/counters.hpp"
#include "drivers/mqtt/delivery_report.hpp"
#include "drivers/mqtt/stale_topics.hpp"

namespace pollgate::mqtt {

class Publisher final : public Sink, private Connection::Listener {
public:
    /// Is told the reason each time the broker is lost or cannot be reached, and none when a connection is made.
    using OnLink = std::function<void(const std::optional<std::string>& why_down)>;

    /// Starts connecting, and sends whatever the engine has published so far. What is not acknowledged when it is
    /// destroyed stays in the store for the next publisher.
    Publisher(Loop& loop, Engine& engine, Store& store, const MqttSettings& settings, CommandHandler on_command,
              OnLink on_link);
    ~Publisher() override;

    void deliver(const Changes& changes) override;
    void reloaded(const Reload& reload) override;
    /// Takes a reload's settings. It reconnects if they differ or anything was refused. Call it after `reloaded`.
    void reconfigure(const MqttSettings& settings);
    /// Sends what it can, says goodbye and calls `done`: within a second, or six while the broker goes on answering.
    void stop(Task done);

    BrokerCounters counters() const;

private:
    void socket_connected() override { format_->will_sent(); }
    void opened() override;
    void progressed() override;
    void may_send() override;
    void received(const Incoming& message) override;
    void refused(const Packet& packet, const Answer& answer) override;
    void ended(const Ending& ending) override;

    bool is_open() const { return connection_ && connection_->is_open(); }
    void adopt(const MqttSettings& settings);
    void find_stale_topics(bool forget_others);
    void connect_when_due();
    void disconnect(bool for_good = false);
    void reconnect(bool leaves_the_broker = false);
    bool learn_from(const Ending& ending);
    void submit(Command command);
    void send_soon();
    bool send_next(Instant now);

    Loop& loop_;
    Engine& engine_;
    Store& store_;
    Spool& spool_ = store_.spool();
    CommandHandler on_command_;
    OnLink on_link_;
    MqttSettings settings_;
    std::unique_ptr<Format> format_;
    BrokerFailover brokers_;
    Pacer pacer_;
    DeliveryReport report_{spool_};
    StaleTopics stale_{store_};
    std::optional<Connection> connection_;
    bool was_refused_ = false;  ///< something, during this connection
    bool send_posted_ = false;
    bool is_reconnecting_ = false;
    Task on_stopped_;
    Timer timer_{loop_};
    Timer ban_timer_{loop_};
    CallbackGuard callbacks_;
};

}  // namespace pollgate::mqtt
