#include "daemon/control/session.hpp"

#include <array>

#include <poll.h>
#include <sys/socket.h>

#include "decode/model/command.hpp"

namespace pollgate::control {
namespace {

constexpr Duration client_timeout = 10s;
constexpr std::size_t longest_request = 8 * largest_command;  // escaping can make a value six times as long
constexpr std::size_t most_unsent = std::size_t{32} << 20;

}  // namespace

Session::Session(Loop& loop, Descriptor socket, std::function<void(std::string_view)> on_request, Task on_end)
    : socket_(std::move(socket)),
      watch_(loop, socket_),
      deadline_(loop),
      on_request_(std::move(on_request)),
      on_end_(std::move(on_end)) {
    deadline_.after(client_timeout, on_end_);
    watch_.when_readable([this] { receive(); });
}

void Session::receive() {
    std::array<char, 4096> buffer{};
    const auto count = read(socket_.get(), buffer.data(), buffer.size());
    if (ended_ || count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR)) return end();
    if (count > 0) request_.append(buffer.data(), static_cast<std::size_t>(count));
    if (request_.size() > longest_request) return end();
    watch_.when_readable([this] { receive(); });
    const auto line_end = request_.find('\n');
    if (line_end == std::string::npos || !on_request_) return;
    deadline_.cancel();
    std::exchange(on_request_, nullptr)(std::string_view(request_).substr(0, line_end));
}

void Session::send(std::string_view lines) {
    if (ended_) return;
    if (unsent_.size() > most_unsent) return end();
    const bool idle = unsent_.empty();
    unsent_ += lines;
    if (idle) flush();
}

void Session::finish() {
    if (ended_) return;
    finished_ = true;
    deadline_.after(unsent_.empty() ? 0s : client_timeout, on_end_);
}

void Session::flush() {
    while (sent_ < unsent_.size()) {
        const auto count = ::send(socket_.get(), unsent_.data() + sent_, unsent_.size() - sent_, MSG_NOSIGNAL);
        if (count < 0 && errno != EAGAIN && errno != EINTR) return end();
        if (count < 0) break;
        sent_ += static_cast<std::size_t>(count);
    }
    if (sent_ > unsent_.size() / 2) unsent_.erase(0, std::exchange(sent_, 0));
    if (!unsent_.empty()) return watch_.when_writable([this] { flush(); });
    if (finished_) end();
}

void Session::end() {
    ended_ = true;
    deadline_.after(0s, on_end_);
}

bool Session::has_gone() const {
    pollfd state{socket_.get()};
    return poll(&state, 1, 0) == 1 && (state.revents & POLLHUP) != 0;
}

std::string Session::peer() const {
    ucred credentials{};
    socklen_t size = sizeof credentials;
    if (getsockopt(socket_.get(), SOL_SOCKET, SO_PEERCRED, &credentials, &size) != 0) return "unknown user";
    return "uid " + std::to_string(credentials.uid);
}

}  // namespace pollgate::control
