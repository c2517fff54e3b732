#include "drivers/mqtt/publisher.hpp"

#include "drivers/log/log.hpp"
#include "drivers/mqtt/commands.hpp"

namespace pollgate::mqtt {
namespace {

constexpr Duration time_to_drain = 500ms;
/// With several brokers, how long a format may wait (for a primary host) before the next broker is tried.
constexpr Duration longest_wait = 5s;
/// A ban on a refused message expires, since a broker can be mended and a bad link can be mistaken for a refusal.
constexpr Duration longest_ban = 10min;
/// A backlog yields to polling this often.
constexpr int steps_per_turn = 512;

}  // namespace

Publisher::Publisher(Loop& loop, Engine& engine, Store& store, const MqttSettings& settings, CommandHandler on_command,
                     OnLink on_link)
    : loop_(loop), engine_(engine), store_(store), on_command_(std::move(on_command)), on_link_(std::move(on_link)) {
    adopt(settings);
    // Between two runs a device may have moved to another shard, which now feeds its topics.
    find_stale_topics(settings.shard.has_value());
    store_.on_spool_change([this] { send_soon(); });
    connect_when_due();
}

Publisher::~Publisher() {
    store_.on_spool_change(nullptr);
    store_.spool_is_draining(false);
}

void Publisher::adopt(const MqttSettings& settings) {
    format_.reset();
    settings_ = settings;
    brokers_.adopt(settings_, steady_now());
    pacer_ = Pacer(settings_.max_rate);
    spool_.resize({settings_.spool_size});
    const FormatContext context{
        loop_, engine_, store_, settings_, std::bind_front(&Publisher::submit, this), [this] { send_soon(); }};
    format_ = settings_.format == PayloadFormat::sparkplug ? sparkplug_format(context) : plain_format(context);
}

void Publisher::find_stale_topics(bool forget_others) {
    if (settings_.retain == Retain::nothing) return stale_.clear_all(settings_.status_topic());
    if (settings_.format != PayloadFormat::sparkplug && brokers_.none_retains()) return stale_.update({}, true);
    stale_.update(format_->retained_topics(), forget_others);
}

void Publisher::deliver(const Changes& changes) {
    if (changes.devices.empty() && changes.tags.empty()) return;
    format_->record(changes);
    send_soon();
}

void Publisher::reloaded(const Reload& reload) {
    format_->reloaded(reload);
    find_stale_topics(false);
    send_soon();
}

void Publisher::reconfigure(const MqttSettings& settings) {
    settings_.spool_size = settings.spool_size;
    spool_.resize({settings.spool_size});
    if (settings == settings_ || on_stopped_) {
        // The access list may have been mended, and what it refused is sent again only at the start of a session.
        if (brokers_.lift_bans() || was_refused_) reconnect();
        return;
    }
    log::info("the [mqtt] settings changed, so pollgate reconnects to the broker");
    reconnect(connection_ && std::ranges::count(settings.urls, connection_->broker()) == 0);
    adopt(settings);
    find_stale_topics(false);
    if (!connection_) connect_when_due();
}

void Publisher::stop(Task done) {
    // `done` is posted to the loop, since it may destroy the publisher.
    on_stopped_ = [this, done = std::move(done)] { loop_.post(done); };
    timer_.cancel();
    if (!connection_) return on_stopped_();
    if (!is_open()) return disconnect();
    timer_.after(time_to_drain, [this] { disconnect(true); });
    send_soon();
}

void Publisher::connect_when_due() {
    timer_.at(brokers_.next_attempt_due(), [this] {
        connection_.emplace(loop_, settings_, brokers_.next_attempt(format_->will()), pacer_, brokers_.refusals(),
                            static_cast<Listener&>(*this));
    });
}

void Publisher::opened() {
    if (!brokers_.opened(connection_->features(), spool_.messages(), steady_now())) return connection_->close();
    was_refused_ = false;
    report_.connected(steady_now());
    on_link_(std::nullopt);
    store_.spool_is_draining(true);
    spool_.rewind();
    if (brokers_.none_retains()) find_stale_topics(false);
    stale_.rewind();
    // At QoS 0 no broker delivers a command a second time.
    for (const char* branch : {"/set/#", "/cmd/#"}) {
        if (settings_.commands) connection_->subscribe(settings_.prefix + branch, 0);
    }
    format_->open(*connection_);
    if (settings_.urls.size() > 1) {
        timer_.after(longest_wait, [this] {
            if (!format_->waiting_for().empty()) disconnect();
        });
    }
}

void Publisher::progressed() {
    spool_.acknowledge(connection_->confirmed_position());
    report_.progressed();
    if (is_open() && stale_.all_sent() && !connection_->holds(MessageKind::clearing)) {
        stale_.confirmed();
        // The cleared topics are still in use, and their subscribers have just seen them emptied.
        if (settings_.retain == Retain::nothing) reconnect();
    }
    if (is_open() && brokers_.refusals()->banned_in_error()) {
        *brokers_.refusals() = Refusals();
        reconnect();
    }
    store_.schedule_spool_io();
}

void Publisher::received(const Incoming& message) {
    if (auto command = command_from(message, settings_)) return submit(std::move(*command));
    if (!format_->received(message)) disconnect();
}

void Publisher::refused(const Packet& packet, const Answer& answer) {
    was_refused_ = true;
    report_.refused(packet, answer);
}

void Publisher::submit(Command command) {
    // Shards share a prefix, and each must keep silent about the others' devices.
    if (settings_.shard && !engine_.find_device(command.target.substr(0, command.target.find('/')))) return;
    auto answer = [this, topic = settings_.prefix + "/result/" + command.target,
                   id = command.id](const CommandResult& result) {
        spool_.append({MessageKind::result, topic, result_json(id, result)});
        send_soon();
    };
    if (on_stopped_) command.problem = "the gateway is stopping";
    on_command_(std::move(command), callbacks_.guard(std::move(answer)));
}

/// Publishes the offline state if the connection is open, and closes it. `ended` is called later.
void Publisher::disconnect(bool for_good) {
    while (is_open() && for_good && stale_.send_next(*connection_)) continue;
    if (is_open()) format_->close(*connection_, for_good);
    connection_->close(format_->waiting_for());
}

/// Starts a new session, in which everything is announced again.
void Publisher::reconnect(bool leaves_the_broker) {
    if (!connection_ || on_stopped_) return;
    timer_.cancel();
    is_reconnecting_ = true;
    disconnect(leaves_the_broker);
}

void Publisher::ended(const Ending& ending) {
    connection_.reset();
    store_.spool_is_draining(false);
    timer_.cancel();
    if (on_stopped_) return on_stopped_();
    if (std::exchange(is_reconnecting_, false)) {
        brokers_.left(ending, steady_now());
    } else if (brokers_.ended(ending, learn_from(ending), steady_now())) {
        on_link_(brokers_.url() + ": " + brokers_.error());
    }
    connect_when_due();
}

/// Draws the consequences if the broker ended the connection over what it was sent. True if one is a ban.
bool Publisher::learn_from(const Ending& ending) {
    const bool banned = brokers_.refusals()->ended(ending);
    if (banned) {
        ban_timer_.after(longest_ban, [this] {
            // A format that still waits has lost the subscription that it needs.
            if (brokers_.lift_bans()) format_->waiting_for().empty() ? format_->send_again() : reconnect();
        });
    }
    if (ending.cause != Ending::Cause::ignored) return banned;
    // A packet that is ignored after a second of silence has met no quota.
    const unsigned taken = ending.unconfirmed.empty() ? 0 : ending.unconfirmed.front().rate;
    if (banned) {
        pacer_ = Pacer(settings_.max_rate);
    } else if (!ending.published) {
        pacer_.be_more_patient();
    } else if (taken > 0 || ending.reason != 0) {
        pacer_.slow_down(taken, steady_now());
        log::warning(
            "the broker seems to have a quota, so sending slows down to {} per second; to avoid this, set max_rate or "
            "max_in_flight in [mqtt] below the broker's limit",
            counted(pacer_.rate(), "message"));
    }
    return banned;
}

/// Sending is posted to the loop, so that the scans that end together share one write.
void Publisher::send_soon() {
    if (!is_open()) return store_.schedule_spool_io();
    if (std::exchange(send_posted_, true)) return;
    loop_.post(callbacks_.guard([this] {
        send_posted_ = false;
        is_open() ? connection_->proceed() : store_.schedule_spool_io();
    }));
}

bool Publisher::send_next(Instant now) {
    if (format_->send_next(*connection_, now)) return true;
    return spool_.caught_up() && (stale_.send_next(*connection_) || format_->caught_up(now));
}

void Publisher::may_send() {
    const Instant now = steady_now();
    int steps = 0;
    bool more = true;
    for (connection_->reached(spool_.position()); more && connection_->has_room() && steps < steps_per_turn; ++steps) {
        more = send_next(now);
        connection_->reached(spool_.position());
    }
    store_.seq_reached(engine_.next_seq());
    progressed();  // a message that was dropped needs no answer
    if (on_stopped_ && !more && (spool_.caught_up() || !format_->waiting_for().empty())) disconnect(true);
    if (steps == steps_per_turn) send_soon();
}

BrokerCounters Publisher::counters() const {
    return {.connected = is_open(),
            .behind = is_open() && format_->is_behind(),
            .url = brokers_.url(),
            .error = is_open() ? format_->waiting_for() : brokers_.error(),
            .delivered = spool_.delivered(),
            .spool_messages = spool_.messages(),
            .spool_bytes = spool_.bytes(),
            .dropped = spool_.dropped(),
            .refused = report_.refusals(),
            .rate_limit = pacer_.rate()};
}

}  // namespace pollgate::mqtt
