#include "drivers/mqtt/client.hpp"

#include <fstream>

#include <fmt/core.h>
#include <mosquitto.h>
#include <mqtt_protocol.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "drivers/io/descriptor.hpp"
#include "drivers/mqtt/reason_codes.hpp"

namespace pollgate::mqtt {
namespace {

constexpr int smallest_acknowledgement = 4;

Client& client_of(void* self) { return *static_cast<Client*>(self); }

void set_tcp_option(int socket, int option, int value) {
    setsockopt(socket, IPPROTO_TCP, option, &value, sizeof value);
}

bool looks_like_acknowledgements(int socket) {
    int size = 0;
    pollfd hang_up{socket, POLLRDHUP};
    return ioctl(socket, FIONREAD, &size) == 0 && size % smallest_acknowledgement == 0 && poll(&hang_up, 1, 0) == 0;
}

Answer answer_of(int id, int code, const mosquitto_property* properties) {
    char* words = nullptr;
    mosquitto_property_read_string(properties, MQTT_PROP_REASON_STRING, &words, false);
    const std::unique_ptr<char, decltype(&free)> owner(words, free);
    return {id, static_cast<std::uint8_t>(code), words != nullptr ? words : ""};
}

}  // namespace

Client::Client(MqttSettings its_settings, Attempt its_attempt)
    : settings(std::move(its_settings)), attempt(std::move(its_attempt)), handle_(nullptr, mosquitto_destroy) {}

void Client::set_callbacks() {
    using Properties = const mosquitto_property*;
    mosquitto* handle = handle_.get();
    mosquitto_connect_v5_callback_set(handle, [](mosquitto*, void* self, int code, int, Properties properties) {
        Client& client = client_of(self);
        client.accepted_ = code == 0;
        mosquitto_log_callback_set(client.handle_.get(), nullptr);  // it formats a line for each packet
        if (code != 0) client.last_word_ = answer_of(0, code, properties);
        std::uint8_t retain = 1;
        std::uint8_t qos = 2;
        mosquitto_property_read_byte(properties, MQTT_PROP_RETAIN_AVAILABLE, &retain, false);
        mosquitto_property_read_byte(properties, MQTT_PROP_MAXIMUM_QOS, &qos, false);
        mosquitto_property_read_int16(properties, MQTT_PROP_RECEIVE_MAXIMUM, &client.limits_.in_flight, false);
        mosquitto_property_read_int32(properties, MQTT_PROP_MAXIMUM_PACKET_SIZE, &client.limits_.packet_size, false);
        client.limits_.features = {Protocol::v5, retain != 0, qos};
    });
    // The library passes its own errors here too, which are all smaller.
    mosquitto_disconnect_callback_set(handle, [](mosquitto*, void* self, int code) {
        Client& client = client_of(self);
        if (client.last_word_.reason != 0 || (code != 0 && code < reason::first_error)) return;
        client.last_word_ = {0, static_cast<std::uint8_t>(code), reason::words_of_disconnect(client.peeked_)};
    });
    mosquitto_unsubscribe_callback_set(handle,
                                       [](mosquitto*, void* self, int id) { client_of(self).answers.push_back({id}); });
    mosquitto_publish_v5_callback_set(handle, [](mosquitto*, void* self, int id, int code, Properties properties) {
        // At QoS 0 the library calls this once a message is written, which proves nothing.
        Client& client = client_of(self);
        if (!client.publishes_are_acknowledged_) return;
        client.answers.push_back(answer_of(id, code, properties));
        if (client.attempt.url.tls) client.peek();  // a peek sees only one TLS record
    });
    mosquitto_subscribe_callback_set(handle, [](mosquitto*, void* self, int id, int count, const int* granted) {
        client_of(self).answers.push_back({id, static_cast<std::uint8_t>(count > 0 ? *granted : 0)});
    });
    mosquitto_message_callback_set(handle, [](mosquitto*, void* self, const mosquitto_message* message) {
        const std::size_t size = std::min(static_cast<std::size_t>(message->payloadlen), largest_incoming + 1);
        const std::string_view payload(static_cast<const char*>(message->payload), size);
        client_of(self).messages.push_back({message->topic, std::string(payload), message->retain});
    });
    // The reason for a failed handshake goes nowhere else. It ends a line such as
    // "OpenSSL Error[0]: error:0A000410:SSL routines::sslv3 alert handshake failure".
    mosquitto_log_callback_set(handle, [](mosquitto*, void* self, int level, const char* text) {
        const std::string_view line = text;
        std::string& first = client_of(self).library_error_;
        if (level == MOSQ_LOG_ERR && first.empty()) first = trim(line.substr(line.rfind(':') + 1));
    });
}

/// The file is read for each attempt, so a new password needs no reload.
Failure Client::log_in() {
    if (settings.username.empty()) return std::nullopt;
    std::string password;
    if (!settings.password_file.empty()) {
        std::ifstream file(settings.password_file);
        if (!file) return "cannot read password_file: " + error_text(errno);
        password.resize(65535);  // the most that MQTT carries
        password.resize(static_cast<std::size_t>(file.read(password.data(), std::ssize(password)).gcount()));
        password.resize(std::min(password.find_first_of("\r\n"), password.size()));
        if (password.starts_with("\xEF\xBB\xBF")) password.erase(0, 3);
    }
    return outcome(mosquitto_username_pw_set(handle_.get(), settings.username.c_str(),
                                             password.empty() ? nullptr : password.c_str()));
}

Failure Client::connect_socket(const std::string& address) {
    const auto& [url, features, will] = std::tie(attempt.url, attempt.features, attempt.will);
    [[maybe_unused]] static const int initialised = mosquitto_lib_init();
    // A clean session, so that the broker queues no command while we are away.
    handle_.reset(mosquitto_new(settings.client_id.c_str(), true, this));
    if (!handle_) return "cannot create an MQTT client: " + error_text(errno);
    mosquitto* handle = handle_.get();
    set_callbacks();
    mosquitto_threaded_set(handle, true);                        // packets then wait for `write`
    mosquitto_int_option(handle, MOSQ_OPT_SEND_MAXIMUM, 65535);  // our own window is the bound
    if (features.protocol == Protocol::v5) mosquitto_int_option(handle, MOSQ_OPT_PROTOCOL_VERSION, MQTT_PROTOCOL_V5);
    if (auto failure = log_in()) return failure;
    if (url.tls) {
        if (auto failure = tls_context_.load(settings, url.place.host)) return failure;
        mosquitto_int_option(handle, MOSQ_OPT_SSL_CTX_WITH_DEFAULTS, 0);
        if (auto failure = outcome(mosquitto_void_option(handle, MOSQ_OPT_SSL_CTX, tls_context_.get()))) return failure;
    }
    int result = mosquitto_will_set(handle, will.topic.c_str(), static_cast<int>(will.payload.size()),
                                    will.payload.data(), std::min(features.qos, 1), features.retain);
    if (auto failure = outcome(result)) return failure;

    result = mosquitto_connect(handle, address.c_str(), url.place.port, static_cast<int>(settings.keepalive.count()));
    // Later versions of the library take no keepalive below five seconds.
    if (result == MOSQ_ERR_INVAL) result = mosquitto_connect(handle, address.c_str(), url.place.port, 5);
    if (auto failure = outcome(result)) return failure;
    set_tcp_option(socket(), TCP_NODELAY, 1);
    return std::nullopt;
}

int Client::socket() const { return mosquitto_socket(handle_.get()); }

bool Client::fits(const Packet& packet) const {
    // The topic has a length of two bytes, and is followed by the packet id and an empty list of properties.
    const std::size_t body = 2 + packet.topic.size() + (packet.qos > 0 ? 2 : 0) + 1 + packet.size;
    std::size_t header = 2;
    for (std::size_t rest = body >> 7; rest != 0; rest >>= 7) ++header;
    return header + body <= limits_.packet_size;
}

std::optional<int> Client::publish(const Packet& packet, std::string_view payload) {
    int id = 0;
    publishes_are_acknowledged_ = packet.qos > 0;
    mosquitto_property* properties = nullptr;
    if (packet.kind == MessageKind::online && packet.retain && attempt.features.protocol == Protocol::v5) {
        mosquitto_property_add_int32(&properties, MQTT_PROP_MESSAGE_EXPIRY_INTERVAL,
                                     3 * static_cast<std::uint32_t>(settings.keepalive.count()));
    }
    const int result = mosquitto_publish_v5(handle_.get(), &id, packet.topic.c_str(), static_cast<int>(payload.size()),
                                            payload.data(), packet.qos, packet.retain, properties);
    mosquitto_property_free_all(&properties);
    const bool unfit = result == MOSQ_ERR_INVAL || result == MOSQ_ERR_MALFORMED_UTF8 || result == MOSQ_ERR_PAYLOAD_SIZE;
    return unfit ? std::nullopt : std::optional(id);
}

int Client::subscribe(const Packet& packet) {
    int id = 0;
    mosquitto_subscribe(handle_.get(), &id, packet.topic.c_str(), packet.qos);
    return id;
}

int Client::barrier() {
    int id = 0;
    mosquitto_unsubscribe(handle_.get(), &id, (settings.prefix + "/barrier").c_str());
    return id;
}

void Client::disconnect() {
    const bool with_will = attempt.will.is_ndeath && attempt.features.protocol == Protocol::v5;
    mosquitto_disconnect_v5(handle_.get(), with_will ? MQTT_RC_DISCONNECT_WITH_WILL_MSG : 0, nullptr);
}

/// What either side has said against the TLS handshake, or nothing.
std::string Client::objection() const {
    if (!tls_context_.certificate_problem().empty()) return tls_context_.certificate_problem();
    const auto mentions = [this](std::string_view words) { return library_error_.find(words) != std::string::npos; };
    if (!mentions(" alert ")) return {};
    // An alert is the broker's objection, so one about a certificate is about ours.
    if (mentions("certificate") || mentions("unknown ca")) {
        return library_error_ + "; the broker wants a client certificate that it trusts, so check cert_file";
    }
    return library_error_ + (mentions("no application protocol") ? "; check alpn" : "");
}

std::string Client::closed_early() const {
    // A broker's reset can overtake its alert.
    if (attempt.url.tls) {
        return fmt::format(
            "the broker closed the connection during the handshake{}: it may require a client certificate that it "
            "trusts, or may not use TLS on this port",
            library_error_.empty() ? "" : " (TLS: " + library_error_ + ")");
    }
    return fmt::format(
        "the broker closed the connection without an answer; if this port expects TLS, use mqtts://{}",
        settings.protocol == Protocol::v5 ? "; if it does not support MQTT 5, set protocol = \"3.1.1\"" : "");
}

Failure Client::outcome(int result) const {
    const int error = errno;
    if (result == MOSQ_ERR_SUCCESS) return std::nullopt;
    const auto& [id, code, words] = last_word_;
    if (code != 0 || !words.empty()) {
        return accepted_ ? "the broker closed the connection: " + reason::explained(code, words)
                         : reason::connect_refusal(code, words);
    }
    if (is_untrusted()) return "TLS: " + objection();
    if (attempt.url.tls && !accepted_ && !library_error_.empty()) return closed_early();
    // Under TLS, the library replaces the error of a closed socket with EPROTO.
    const bool reset = result == MOSQ_ERR_ERRNO && (error == EPIPE || error == ECONNRESET || error == EPROTO);
    if (result == MOSQ_ERR_CONN_LOST || reset) return accepted_ ? "the broker closed the connection" : closed_early();
    if (result == MOSQ_ERR_ERRNO) return lowercase(error_text(error));
    if (result == MOSQ_ERR_PROTOCOL)
        return accepted_ ? "the broker's answer does not match the request" : "the answer is not MQTT";
    return mosquitto_strerror(result);
}

/// The library discards the reason string of a DISCONNECT, so it is taken from a copy of what was to be read.
void Client::peek() {
    if (attempt.features.protocol != Protocol::v5) return;
    std::array<char, 2048> bytes;
    const ssize_t size = attempt.url.tls
                             ? SSL_peek(static_cast<SSL*>(mosquitto_ssl_get(handle_.get())), bytes.data(), bytes.size())
                             : recv(socket(), bytes.data(), bytes.size(), MSG_PEEK | MSG_DONTWAIT);
    if (size > 0) peeked_.assign(bytes.data(), static_cast<std::size_t>(size));
}

Failure Client::read() {
    if (!accepted_) {
        // The library takes a hang-up during the TLS handshake for a reason to try again, for ever.
        char byte = 0;
        const ssize_t peeked = recv(socket(), &byte, 1, MSG_PEEK | MSG_DONTWAIT);
        if (peeked == 0 || (peeked < 0 && errno != EAGAIN)) return closed_early();
    }
    // Peeking at a stream of acknowledgements is costly, so there it takes a sign of a DISCONNECT.
    if (accepted_ && (wake_after_ < 8 || !looks_like_acknowledgements(socket()))) peek();
    errno = 0;  // the library stops reading at a stale EAGAIN
    const int result = mosquitto_loop_read(handle_.get(), 1);
    // After the broker's DISCONNECT, the library closes the socket and reports success.
    return outcome(result == MOSQ_ERR_SUCCESS && socket() < 0 ? MOSQ_ERR_CONN_LOST : result);
}

Failure Client::write() {
    // The library writes each packet alone. Corked, they share segments, and the broker wakes once.
    set_tcp_option(socket(), TCP_CORK, 1);
    auto failure = outcome(mosquitto_loop_write(handle_.get(), 1));
    if (!failure) set_tcp_option(socket(), TCP_CORK, 0);
    return failure;
}

Failure Client::keep_alive() {
    mosquitto_loop_misc(handle_.get());
    return socket() < 0 ? Failure("no answer to a keepalive ping") : std::nullopt;
}

void Client::wake_after(std::size_t acknowledgements) {
    if (std::exchange(wake_after_, acknowledgements) == acknowledgements) return;
    const int bytes = acknowledgements > 1 ? static_cast<int>(acknowledgements) * smallest_acknowledgement : 1;
    setsockopt(socket(), SOL_SOCKET, SO_RCVLOWAT, &bytes, sizeof bytes);
}

void Client::acknowledge_at_once() { set_tcp_option(socket(), TCP_QUICKACK, 1); }

bool Client::wants_write() const { return mosquitto_want_write(handle_.get()); }

}  // namespace pollgate::mqtt
