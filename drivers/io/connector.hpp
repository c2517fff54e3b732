// Opens TCP connections, and UDP sockets that talk to one peer, without blocking the loop.
#pragma once

#include <optional>

#include <sys/socket.h>

#include "decode/base/host_port.hpp"
#include "decode/base/result.hpp"
#include "drivers/io/listening_socket.hpp"
#include "drivers/io/loop.hpp"

namespace pollgate {

/// Raises the process's limit on descriptors as far as it may.
void raise_descriptor_limit();

/// The same open file under a number of 1024 or more, if one can be had. `select` takes only those below.
Descriptor with_high_number(Descriptor descriptor);

/// Looks the name up anew for each connection, and tries every address that it has.
class Connector {
public:
    using Done = std::function<void(Result<Descriptor>)>;

    /// `select` takes descriptors below 1024 only, so sockets that can do without those leave them free.
    enum class Numbers : std::uint8_t { low, high };

    Connector(Loop& loop, HostPort place, Numbers numbers, IpProtocol protocol = IpProtocol::tcp);

    /// One at a time. `done` is never called inside this call. The socket does not block, and has TCP_NODELAY and
    /// keep-alive set. The look-up and the connecting have `timeout` each.
    void connect(Duration timeout, Done done);
    /// The next connection begins with another of the name's addresses. Over UDP, only the caller can tell that nobody
    /// is at this one.
    void pass_over_address() { ++preferred_; }

    /// The numeric addresses of a place, in the order in which the system prefers them. Blocks on DNS.
    static Result<std::vector<std::string>> addresses_of(const HostPort& place);

private:
    struct Target {
        sockaddr_storage address;
        socklen_t size;
    };
    using Found = Result<std::vector<Target>>;

    static Found find(const HostPort& place, int flags);
    void look_up();
    void try_all(Found found);
    void try_next();
    int start(const Target& target);
    void attempt_ended(int error);
    void finish(Result<Descriptor> outcome);

    Loop& loop_;
    HostPort place_;
    Numbers numbers_;
    IpProtocol protocol_;
    Duration timeout_{};
    Done done_;

    bool looking_up_ = false;
    std::optional<Found> found_late_;  ///< serves the next attempt, or a slow name server would fail them all

    std::vector<Target> targets_;
    std::size_t tried_ = 0;
    std::size_t preferred_ = 0;  ///< the target to try first
    Instant deadline_;
    Descriptor socket_;
    std::optional<Watch> watch_;
    Timer timer_;
    CallbackGuard callbacks_;
};

}  // namespace pollgate
