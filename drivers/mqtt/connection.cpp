// The life of a connection's socket: the look-up, the handshake, reading, writing, time-outs and the end.
#include "drivers/mqtt/connection.hpp"

#include <algorithm>

#include "drivers/io/connector.hpp"
#include "drivers/log/log.hpp"
#include "drivers/mqtt/reason_codes.hpp"

namespace pollgate::mqtt {
namespace {

using Cause = Ending::Cause;

constexpr Duration connect_timeout = 7s, hurried_connect_timeout = 2500ms;
/// A goodbye may take so long, provided that the broker answers this often, apart from the round trip.
constexpr Duration longest_goodbye = 5s, longest_silence_in_goodbye = 400ms;
/// The bounds of the time between two looks at a socket on which acknowledgements gather.
constexpr Duration soonest_look = 375us, latest_look = 20ms;

/// By QoS. libmosquitto walks its list of QoS 1 messages for each new one, and brokers hold few at QoS 2.
constexpr std::array<std::size_t, 3> most_in_flight{8192, 256, 20};

Duration ack_timeout(const MqttSettings& settings) { return std::clamp<Duration>(settings.keepalive, 2s, 10s); }

}  // namespace

Connection::Connection(Loop& loop, const MqttSettings& settings, Attempt attempt, Pacer& pacer,
                       std::shared_ptr<Refusals> refusals, Listener& listener)
    : loop_(loop),
      pacer_(pacer),
      refusals_(std::move(refusals)),
      listener_(listener),
      client_(std::make_shared<Client>(settings, std::move(attempt))),
      window_(1, ack_timeout(settings)),
      deadline_(began_ + connect_timeout) {
    set_timer();
    const auto found = std::make_shared<Result<std::vector<std::string>>>(Error{});
    offload([found, place = attempt_.url.place] { *found = Connector::addresses_of(place); },
            [this, found] { resolved(*found); });
}

void Connection::offload(Task work, Task done) try {
    loop_.offload(std::move(work), callbacks_.guard([this, done = std::move(done)] {
        if (phase_ != Phase::ended) done();
    }));
} catch (const std::system_error& error) {
    end(Cause::unreachable, fmt::format("cannot start a thread: {}", error.what()));
}

void Connection::resolved(const Result<std::vector<std::string>>& addresses) {
    if (!addresses) return end(Cause::unreachable, addresses.why());
    std::vector<std::string> untried = *addresses;
    for (const std::string& failed : attempt_.failed_addresses) std::erase(untried, failed);
    const std::string address = untried.empty() ? addresses->front() : untried.front();
    if (untried.size() > 1) ending_.failed_address = address;
    if (untried.size() > 1 && attempt_.hurried) {
        began_ = steady_now();
        deadline_ = began_ + hurried_connect_timeout;
        set_timer();
    }
    const auto failure = std::make_shared<Failure>();
    offload([client = client_, address, failure] { *failure = client->connect_socket(address); },
            [this, failure] { socket_connected(*failure); });
}

void Connection::socket_connected(const Failure& failure) {
    if (failure) return end(Cause::unreachable, *failure);
    try {
        watch_.emplace(loop_, client_->socket());
    } catch (const std::system_error& error) {
        return end(Cause::unreachable, error.what());
    }
    listener_.socket_connected();
    flush();
}

void Connection::accepted() {
    qos_ = std::min(settings_.qos, features().qos);
    std::size_t size =
        settings_.max_in_flight != 0 ? settings_.max_in_flight : most_in_flight.at(static_cast<std::size_t>(qos_));
    if (qos_ > 0) size = std::clamp<std::size_t>(client_->limits().in_flight, 1, size);
    window_ = InFlightWindow(size, ack_timeout(settings_));

    phase_ = Phase::opening;
    ending_.accepted = true;
    ending_.failed_address.clear();
    round_trip_ = steady_now() - began_;
    deadline_ = never;
    keepalive_due_ = steady_now();
    first_look_ = soonest_look;
    if (attempt_.has_opening) publish({MessageKind::offline, attempt_.will.topic, attempt_.will.payload}, false);
}

void Connection::read() {
    const Failure failure = client_->read();
    if (phase_ == Phase::connecting && client_->is_accepted()) accepted();
    if (!client_->answers.empty()) take_answers();
    if (phase_ == Phase::opening && is_settled()) {
        phase_ = Phase::open;
        ending_.opened = true;
        listener_.opened();
    }
    for (const Incoming& message : std::exchange(client_->messages, {})) {
        if (is_open()) listener_.received(message);
    }
    if (failure) hung_up(*failure);
}

void Connection::flush() {
    if (!watch_) return;
    send_waiting();
    if (steady_now() >= barrier_due()) send_barrier();
    const bool done = phase_ == Phase::closing && is_settled();
    if (done) client_->disconnect();
    const Failure failure = client_->wants_write() ? client_->write() : std::nullopt;
    if (done) return end(Cause::closed, {});
    if (failure) return hung_up(*failure);
    if (client_->wants_write()) watch_->when_writable([this] { flush(); });
    watch_->when_readable([this] {
        first_look_ = std::min(2 * first_look_, latest_look);
        read();
        proceed();
    });
    set_timer();
}

void Connection::proceed() {
    if (is_open()) {
        send_waiting();
        listener_.may_send();
    }
    flush();
}

Instant Connection::deadline() const {
    if (phase_ != Phase::closing || window_.unanswered() == 0) return deadline_;
    return std::min(deadline_, std::max(began_, window_.waiting_since()) + round_trip_ + longest_silence_in_goodbye);
}

void Connection::set_timer() {
    Instant due = std::min({deadline(), keepalive_due_, slot_due_, barrier_due(), window_.deadline()});
    if (qos_ > 0) due = std::min(due, window_.probe_deadline(pacer_.patience()));
    if (qos_ == 1) due = std::min(due, gather());
    if (due >= timer_.due()) return;
    timer_.at(due, [this] {
        // What lies unread after a stall of this machine must not count as unanswered.
        if (ending_.accepted) look();
        check(steady_now());
        if (phase_ == Phase::connecting) set_timer();
        proceed();
    });
}

/// Acknowledgements gather on the socket, since waking for each would cost more than sending its message did. While
/// messages wait, half of them wake us, so that the broker never runs out of work. Gives the time of the next `look`.
Instant Connection::gather() {
    const std::size_t awaited = window_.unanswered();
    client_->wake_after(is_blocked() ? (awaited + 1) / 2 : awaited);
    if (awaited <= 1) return never;
    const Instant now = steady_now();
    return now + (is_blocked() ? std::clamp(now - window_.waiting_since(), first_look_, latest_look) : latest_look);
}

/// Reads what has not woken us, and has TCP confirm it: a broker's TCP may hold its other answers back until then.
/// After a wait that needed a look, the next look comes soon. Each wait that needs none puts it off.
void Connection::look() {
    if (window_.unanswered() > 1 && steady_now() >= window_.waiting_since() + soonest_look) first_look_ = soonest_look;
    read();
    if (watch_) client_->acknowledge_at_once();
}

void Connection::check(Instant now) {
    if (phase_ == Phase::ended) return;
    if (now >= deadline()) {
        return end(watch_ ? Cause::silence : Cause::unreachable, "no answer in " + to_string(deadline() - began_));
    }
    const bool probe_is_due = qos_ > 0 && now >= window_.probe_deadline(pacer_.patience());
    if (window_.probe_is_answered() && (probe_is_due || now >= window_.deadline())) {
        return end(Cause::ignored, "the broker leaves messages unanswered, though it answers other requests");
    }
    if (now >= window_.deadline()) {
        return end(Cause::silence, "no acknowledgement in " + to_string(ack_timeout(settings_)));
    }
    if (probe_is_due) window_.probe_sent(client_->barrier(), now);
    if (now >= keepalive_due_) {
        if (const Failure failure = client_->keep_alive()) return end(Cause::silence, *failure);
        keepalive_due_ = now + std::min<Duration>(Duration(settings_.keepalive) / 4, 1s);
    }
    if (now >= slot_due_) slot_due_ = never;
}

void Connection::close(std::string why) {
    if (phase_ < Phase::open) return end(Cause::closed, {});
    if (phase_ > Phase::open) return;
    ending_.why = std::move(why);
    phase_ = Phase::closing;
    began_ = steady_now();
    deadline_ = began_ + longest_goodbye;
    flush();
}

void Connection::hung_up(const std::string& why) {
    const std::uint8_t code = client_->last_word();
    if (code >= reason::first_error) ending_.reason = code;
    if (client_->is_untrusted() || (!ending_.accepted && reason::rules_out_features(code)))
        return end(Cause::declined, why);
    end(reason::asks_to_slow_down(code) ? Cause::ignored : Cause::hung_up, why);
}

/// The listener's `ended` is posted to the loop, so that it can destroy the connection.
void Connection::end(Cause cause, std::string why) {
    const Phase phase = std::exchange(phase_, Phase::ended);
    if (phase == Phase::ended) return;
    watch_.reset();
    timer_.cancel();
    ending_.cause = cause;
    if (ending_.why.empty()) ending_.why = std::move(why);
    if (phase == Phase::closing && !outbox_.empty()) {
        log::warning("left the broker with {} unsent, so it may keep old values under the status offline",
                     counted(outbox_.size(), "last message"));
    }
    if (phase == Phase::open) ending_.unconfirmed.assign(window_.packets().begin(), window_.packets().end());
    loop_.post(callbacks_.guard([&listener = listener_, ending = ending_] { listener.ended(ending); }));
}

}  // namespace pollgate::mqtt
