#include "drivers/modbus/client/link.hpp"

#include <array>
#include <system_error>

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "decode/base/text.hpp"
#include "drivers/io/connector.hpp"
#include "drivers/modbus/client/libmodbus.hpp"
#include "drivers/modbus/client/serial_port.hpp"

namespace pollgate::modbus {
namespace {

/// The kernel goes on sending for minutes after a close. A write that had long failed would then be carried out as
/// soon as the network is back.
void drop_undelivered(const Descriptor& socket) {
    int undelivered = 0;
    if (ioctl(socket.get(), TIOCOUTQ, &undelivered) != 0 || undelivered == 0) return;
    const linger at_once{.l_onoff = 1, .l_linger = 0};
    setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

class DescriptorLink final : public Link {
public:
    DescriptorLink(Loop& loop, const Endpoint& endpoint, Driver driver, Task readable)
        : loop_(loop), endpoint_(endpoint), readable_(std::move(readable)) {
        if (driver == Driver::libmodbus) libmodbus_.emplace(endpoint.transport);
        if (is_serial()) return;
        const bool uses_select = libmodbus_ && endpoint.transport == Transport::tcp;
        connector_.emplace(loop, HostPort{endpoint.host, endpoint.port},
                           uses_select ? Connector::Numbers::low : Connector::Numbers::high,
                           is_udp() ? IpProtocol::udp : IpProtocol::tcp);
    }

    void open(Duration timeout, Opened opened) override {
        const auto adopt = [this, opened = std::move(opened)](Result<Descriptor> made) {
            opened(use(std::move(made)));
        };
        if (connector_) return connector_->connect(timeout, adopt);
        const auto port =
            std::make_shared<Result<Descriptor>>(Error{"cannot start a thread to open " + endpoint_.host});
        const Task done = callbacks_.guard([adopt, port] { adopt(std::move(*port)); });
        try {
            loop_.offload([port, endpoint = endpoint_] { *port = open_serial_port(endpoint); }, done);
        } catch (const std::system_error&) {
            loop_.post(done);
        }
    }

    ~DescriptorLink() override { DescriptorLink::close(); }

    void close() override {
        if (is_udp() && descriptor_ && !std::exchange(has_heard_, false)) connector_->pass_over_address();
        watch_.reset();
        if (descriptor_ && !is_serial()) drop_undelivered(descriptor_);
        descriptor_ = {};
    }

    std::optional<Error> send(Bytes bytes) override {
        const ssize_t sent = write_some(bytes);
        if (sent == std::ssize(bytes)) return std::nullopt;
        // Requests are so small that only a peer which has long stopped reading can fill the buffer.
        return loss(sent < 0 ? errno : ENOBUFS);
    }

    Result<Bytes> receive() override {
        thread_local std::array<std::uint8_t, 4096> buffer;
        if (!descriptor_ || (is_serial() && !has_input())) return Bytes{};
        const ssize_t size = read_some(buffer);
        has_heard_ = has_heard_ || size > 0;
        if (size > 0) return Bytes(buffer).first(static_cast<std::size_t>(size));
        if (size == 0 ? is_udp() : errno == EAGAIN || errno == EINTR) return Bytes{};  // a datagram may be empty
        return loss(size == 0 ? ECONNRESET : errno);
    }

private:
    bool is_serial() const { return pollgate::is_serial(endpoint_.transport); }
    bool is_udp() const { return endpoint_.transport == Transport::udp; }

    std::optional<Error> use(Result<Descriptor> made) {
        if (!made) return Error{made.why()};
        descriptor_ = std::move(*made);
        try {
            watch_.emplace(loop_, descriptor_, readable_);
        } catch (const std::system_error& error) {
            close();
            return Error{error.what()};
        }
        return std::nullopt;
    }

    /// A serial port's `read` gives 0 both when it is empty and when it is gone, so this comes first.
    bool has_input() const {
        pollfd waiting{.fd = descriptor_.get(), .events = POLLIN};
        return poll(&waiting, 1, 0) > 0;
    }

    ssize_t write_some(Bytes bytes) {
        if (libmodbus_ && libmodbus_->can_send(bytes)) return libmodbus_->send(descriptor_, bytes);
        if (is_serial()) return write(descriptor_.get(), bytes.data(), bytes.size());
        return ::send(descriptor_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    }

    ssize_t read_some(std::span<std::uint8_t> buffer) {
        if (libmodbus_ && libmodbus_->can_receive(descriptor_)) return libmodbus_->receive(descriptor_, buffer);
        return read(descriptor_.get(), buffer.data(), buffer.size());
    }

    Error loss(int error) const {
        if (is_serial()) return {"the serial port was disconnected"};
        if (is_udp() && error == ECONNREFUSED) return {"nothing listens at " + to_string(endpoint_)};
        if (is_udp()) return {"cannot reach " + to_string(endpoint_) + ": " + lowercase(error_text(error))};
        if (error == ECONNRESET || error == EPIPE) return {"the device closed the connection"};
        return {"the connection broke: " + lowercase(error_text(error))};
    }

    Loop& loop_;
    Endpoint endpoint_;
    Task readable_;
    std::optional<Libmodbus> libmodbus_;
    std::optional<Connector> connector_;
    Descriptor descriptor_;
    bool has_heard_ = false;  ///< anything on this descriptor
    std::optional<InputWatch> watch_;
    CallbackGuard callbacks_;
};

}  // namespace

std::unique_ptr<Link> make_link(Loop& loop, const Endpoint& endpoint, Driver driver, Task readable) {
    return std::make_unique<DescriptorLink>(loop, endpoint, driver, std::move(readable));
}

}  // namespace pollgate::modbus
