// One client of the control socket, as the daemon sees it: a line in, and lines out that never block.
#pragma once

#include <string>

#include "drivers/io/loop.hpp"

namespace pollgate::control {

class Session {
public:
    /// `on_request` gets the client's one line. `on_end` may destroy the session, so it is only called from the loop.
    Session(Loop& loop, Descriptor socket, std::function<void(std::string_view)> on_request, Task on_end);

    /// A client that falls too far behind is hung up on.
    void send(std::string_view lines);
    /// Hangs up once all is sent.
    void finish();

    /// The client's user, as in "uid 1000".
    std::string peer() const;
    /// Whether the client has closed its end, although what it sent may be unread.
    bool has_gone() const;

private:
    void receive();
    void flush();
    void end();

    Descriptor socket_;
    Watch watch_;
    Timer deadline_;
    std::function<void(std::string_view)> on_request_;
    Task on_end_;
    std::string request_;
    std::string unsent_;
    std::size_t sent_ = 0;  ///< the bytes of `unsent_` that are already written
    bool finished_ = false;
    bool ended_ = false;
};

}  // namespace pollgate::control
