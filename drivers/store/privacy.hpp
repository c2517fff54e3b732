// Keeps other users out of the state folder. The daemon's group stays in, since it may use the control socket.
#pragma once

#include <string>

namespace pollgate {

/// Closes pollgate's files in the folder. The folder itself is closed only if it serves nothing else: it belongs to
/// this user, is neither a home folder nor sticky like /tmp, and holds no other files.
void close_to_others(const std::string& folder);

}  // namespace pollgate
