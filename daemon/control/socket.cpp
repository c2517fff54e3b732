#include "daemon/control/socket.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

namespace pollgate::control {
namespace {

int checked(int result) {
    if (result < 0) throw std::system_error(errno, std::generic_category());
    return result;
}

struct SocketAddress {
    explicit SocketAddress(const std::string& state_dir)
        : folder(checked(open(state_dir.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC))) {
        auto path = fmt::format("{}/{}", state_dir, socket_name);
        // A socket's path is limited to about a hundred bytes, and a state folder's is not.
        if (path.size() >= sizeof address.sun_path)
            path = fmt::format("/proc/self/fd/{}/{}", folder.get(), socket_name);
        path.copy(address.sun_path, path.size());
    }

    const sockaddr* name() const { return reinterpret_cast<const sockaddr*>(&address); }

    Descriptor folder;
    sockaddr_un address{AF_UNIX};
};

}  // namespace

Descriptor listen_in(const std::string& state_dir) {
    const SocketAddress place(state_dir);
    Descriptor listener(checked(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)));
    // The store's lock has shown that a socket found here is a dead daemon's.
    unlinkat(place.folder.get(), socket_name, 0);
    checked(bind(listener.get(), place.name(), sizeof place.address));
    // Nobody can connect before `listen`, so it is not too late to set the mode.
    checked(fchmodat(place.folder.get(), socket_name, 0660, 0));
    checked(listen(listener.get(), 64));
    return listener;
}

Descriptor connect_in(const std::string& state_dir) {
    const SocketAddress place(state_dir);
    Descriptor connection(checked(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)));
    // Once the backlog of a daemon that hangs is full, `connect` would wait for ever.
    const timeval patience{.tv_sec = 10};
    checked(setsockopt(connection.get(), SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience));
    checked(connect(connection.get(), place.name(), sizeof place.address));
    return connection;
}

}  // namespace pollgate::control
