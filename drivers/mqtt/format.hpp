// A payload format: what goes into the spool, and what a connection sends before, from and after it.
#pragma once

#include "decode/engine/engine.hpp"
#include "drivers/mqtt/connection.hpp"
#include "drivers/store/store.hpp"

namespace pollgate::mqtt {

class Format {
public:
    virtual ~Format() = default;

    // These follow the engine, whether a broker is connected or not.

    virtual void record(const Changes& changes) = 0;
    virtual void reloaded(const Reload& reload) = 0;
    /// Every topic that the format keeps retained for the present plant.
    virtual std::vector<std::string> retained_topics() = 0;

    // These are called for each connection to a broker.

    virtual Will will() const = 0;
    /// Called when a CONNECT that carries `will()` goes out.
    virtual void will_sent() {}
    virtual void open(Connection& connection) = 0;
    /// Sends the next message, or does a like amount of work. False when there is nothing to do for now.
    virtual bool send_next(Connection& connection, Instant now) = 0;
    /// Everything has been sent, and the stale topics are cleared. True if that gives `send_next` more to do.
    virtual bool caught_up(Instant /*now*/) { return false; }
    /// False if the connection must end, as it must when Sparkplug's primary host goes offline.
    virtual bool received(const Incoming& message) = 0;
    /// Publishes the gateway's offline state before a clean disconnect, which cancels the will. `for_good` says that
    /// the gateway does not come straight back to this broker.
    virtual void close(Connection& connection, bool for_good) = 0;

    /// Has the current state sent once more.
    virtual void send_again() {}
    virtual bool is_behind() const { return false; }
    /// Why the format sends nothing although the broker is connected. Empty if it does send.
    virtual std::string waiting_for() const { return {}; }
};

/// What a format works with. All of it outlives the format.
struct FormatContext {
    Loop& loop;
    Engine& engine;
    Store& store;
    const MqttSettings& settings;
    std::function<void(Command)> submit;  ///< runs a command, and publishes its result
    Task wake;  ///< has `send_next` called, when a timer of the format gives it something to send
};

std::unique_ptr<Format> plain_format(const FormatContext& context);
std::unique_ptr<Format> sparkplug_format(const FormatContext& context);

}  // namespace pollgate::mqtt
