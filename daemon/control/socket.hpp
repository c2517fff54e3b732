// The control socket's two ends. A request is one line of JSON, and so is each part of the reply:
//   {"ask":"status"}                                      one report
//   {"ask":"watch","pattern":...}                         an error, or {"matches":N} and then samples for ever
//   {"ask":"history","pattern":...,"since":TIME}          the lines of `history::report_lines`, or an error
//   {"ask":"command","command":...,"target":...,"value":"as typed","sent":SECONDS}    one result
// `sent` is the time on the monotonic clock, which all processes of a machine share.
#pragma once

#include <string>

#include "drivers/io/descriptor.hpp"

namespace pollgate::control {

inline constexpr const char* socket_name = "control.sock";

// `listen_in` and `connect_in` throw `std::system_error`.

/// Gives a non-blocking listener. Only the daemon's user and group can connect.
Descriptor listen_in(const std::string& state_dir);
Descriptor connect_in(const std::string& state_dir);

}  // namespace pollgate::control
