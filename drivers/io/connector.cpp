#include "drivers/io/connector.hpp"

#include <array>
#include <cstring>

#include <fcntl.h>
#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/resource.h>
#include <sys/select.h>

#include "decode/base/text.hpp"

namespace pollgate {
namespace {

rlimit descriptor_limit() {
    rlimit limit{};
    getrlimit(RLIMIT_NOFILE, &limit);
    return limit;
}

void tune(const Descriptor& socket) {
    const auto set = [&socket](int level, int option, int value) {
        setsockopt(socket.get(), level, option, &value, sizeof value);
    };
    set(IPPROTO_TCP, TCP_NODELAY, 1);
    // Between slow polls, keep-alives hold a firewall's entry open and find a peer that vanished.
    set(SOL_SOCKET, SO_KEEPALIVE, 1);
    set(IPPROTO_TCP, TCP_KEEPIDLE, 30);
    set(IPPROTO_TCP, TCP_KEEPINTVL, 10);
    set(IPPROTO_TCP, TCP_KEEPCNT, 3);
}

std::string explain(int error, Duration timeout) {
    if (error == ETIMEDOUT) return "no answer in " + to_string(timeout);
    if (error != EMFILE) return lowercase(error_text(error));
    return fmt::format("the limit of {} open files is reached; raise it with LimitNOFILE= or ulimit -n",
                       descriptor_limit().rlim_cur);
}

}  // namespace

void raise_descriptor_limit() {
    rlimit limit = descriptor_limit();
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
}

Descriptor with_high_number(Descriptor descriptor) {
    Descriptor moved(fcntl(descriptor.get(), F_DUPFD_CLOEXEC, FD_SETSIZE));
    return moved ? std::move(moved) : std::move(descriptor);
}

Connector::Connector(Loop& loop, HostPort place, Numbers numbers, IpProtocol protocol)
    : loop_(loop), place_(std::move(place)), numbers_(numbers), protocol_(protocol), timer_(loop) {}

void Connector::connect(Duration timeout, Done done) {
    timeout_ = timeout;
    done_ = std::move(done);
    loop_.post(callbacks_.guard([this] {
        if (Found numeric = find(place_, AI_NUMERICHOST)) return try_all(std::move(numeric));
        if (found_late_) return try_all(*std::exchange(found_late_, std::nullopt));
        look_up();
    }));
}

Connector::Found Connector::find(const HostPort& place, int flags) {
    const addrinfo hints{.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    addrinfo* first = nullptr;
    if (const int error = getaddrinfo(place.host.c_str(), std::to_string(place.port).c_str(), &hints, &first)) {
        const std::string why = error == EAI_SYSTEM ? explain(errno, {}) : lowercase(gai_strerror(error));
        return Error{fmt::format("cannot resolve {}: {}", place.host, why)};
    }
    const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);
    std::vector<Target> targets;
    for (const addrinfo* each = first; each != nullptr; each = each->ai_next) {
        targets.push_back({.size = each->ai_addrlen});
        std::memcpy(&targets.back().address, each->ai_addr, each->ai_addrlen);
    }
    return targets;
}

Result<std::vector<std::string>> Connector::addresses_of(const HostPort& place) {
    const Found found = find(place, 0);
    if (!found) return Error{found.why()};
    std::vector<std::string> addresses;
    for (const Target& target : *found) {
        std::array<char, NI_MAXHOST> text{};
        getnameinfo(reinterpret_cast<const sockaddr*>(&target.address), target.size, text.data(), text.size(), nullptr,
                    0, NI_NUMERICHOST);
        addresses.emplace_back(text.data());
    }
    return addresses;
}

void Connector::look_up() {
    timer_.after(timeout_, [this] {
        finish(Error{fmt::format("cannot resolve {}: no answer in {}", place_.host, to_string(timeout_))});
    });
    if (looking_up_) return;
    const auto found = std::make_shared<Found>(Error{});
    const auto arrived = [this, found] {
        looking_up_ = false;
        if (timer_.pending()) return try_all(std::move(*found));
        if (*found) found_late_ = std::move(*found);
    };
    try {
        loop_.offload([found, place = place_] { *found = find(place, 0); }, callbacks_.guard(arrived));
        looking_up_ = true;
    } catch (const std::system_error& error) {
        finish(Error{fmt::format("cannot start a thread to resolve {}: {}", place_.host, error.what())});
    }
}

void Connector::try_all(Found found) {
    if (!found) return finish(Error{found.why()});
    targets_ = std::move(*found);
    tried_ = 0;
    deadline_ = steady_now() + timeout_;
    try_next();
}

void Connector::try_next() {
    if (const int error = start(targets_[(preferred_ + tried_) % targets_.size()])) return attempt_ended(error);
    const auto outcome = [this] {
        int error = 0;
        sockaddr_storage peer{};
        socklen_t size = sizeof peer;
        if (getpeername(socket_.get(), reinterpret_cast<sockaddr*>(&peer), &size) != 0) {
            size = sizeof error;
            getsockopt(socket_.get(), SOL_SOCKET, SO_ERROR, &error, &size);
            if (error == 0) error = ETIMEDOUT;
        }
        attempt_ended(error);
    };
    watch_.emplace(loop_, socket_).when_writable(outcome);
    // An address that swallows packets must leave time for the others.
    timer_.after((deadline_ - steady_now()) / static_cast<int>(targets_.size() - tried_), outcome);
}

/// Gives an `errno`, or 0 if the connection is on its way.
int Connector::start(const Target& target) {
    const int type = protocol_ == IpProtocol::tcp ? SOCK_STREAM : SOCK_DGRAM;
    socket_ = Descriptor(socket(target.address.ss_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (!socket_) return errno;
    if (numbers_ == Numbers::high) socket_ = with_high_number(std::move(socket_));
    if (protocol_ == IpProtocol::tcp) tune(socket_);
    const int status = ::connect(socket_.get(), reinterpret_cast<const sockaddr*>(&target.address), target.size);
    return status == 0 || errno == EINPROGRESS ? 0 : errno;
}

void Connector::attempt_ended(int error) {
    watch_.reset();
    Descriptor socket = std::move(socket_);
    if (error == 0) {
        preferred_ = (preferred_ + tried_) % targets_.size();
        return finish(std::move(socket));
    }
    if (++tried_ < targets_.size()) return try_next();
    finish(Error{fmt::format("cannot connect to {}: {}", to_string(place_), explain(error, timeout_))});
}

void Connector::finish(Result<Descriptor> outcome) {
    timer_.cancel();
    std::exchange(done_, nullptr)(std::move(outcome));
}

}  // namespace pollgate
