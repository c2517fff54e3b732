// pollgate ctl: one command to the running daemon.
#include <fmt/core.h>

#include "daemon/control/client.hpp"
#include "decode/base/json.hpp"
#include "decode/model/command.hpp"
#include "drivers/io/loop.hpp"

namespace pollgate {
namespace {

int ctl(const Arguments& arguments) {
    const Verb verb = *arguments.choice<Verb>("COMMAND");
    const bool needs_value = verb == Verb::set || verb == Verb::force;
    if (needs_value && !arguments.has("VALUE")) throw UsageError(fmt::format("{} needs a VALUE", name(verb)));
    if (!needs_value && verb != Verb::block && arguments.has("VALUE")) {
        throw UsageError(fmt::format("{} takes no VALUE", name(verb)));
    }
    if (arguments.text("VALUE").size() + arguments.text("TARGET").size() > largest_command) {
        throw UsageError(fmt::format("the command is larger than the limit of {} bytes", largest_command));
    }
    const auto value = arguments.has("VALUE") ? ",\"value\":" + json_string(arguments.text("VALUE")) : "";
    control::Client client(
        arguments, fmt::format(R"({{"ask":"command","command":"{}","target":{}{},"sent":{}}})", name(verb),
                               json_string(arguments.text("TARGET")), value, seconds(steady_now().time_since_epoch())));
    // A write has time-outs of its own, and giving up sooner would leave its outcome unknown.
    const auto line = client.next_line(0s);
    const Json reply = control::parse_reply(line);
    const bool ok = reply.text("result") == name(Outcome::ok);
    if (!arguments.has("--json") && !ok) throw std::runtime_error(reply.text("result") + ": " + reply.text("error"));
    std::string text = "ok";
    if (const auto tags = as_double(reply["acknowledged"]))
        text += ": " + counted(static_cast<std::uint64_t>(*tags), "tag") + " acknowledged";
    fmt::print("{}\n", arguments.has("--json") ? line : text);
    return ok ? exit_ok : exit_failure;
}

}  // namespace

Subcommand ctl_command() {
    return {
        "ctl", "Write to a tag, or send an operator command to the running daemon",
        "pollgate ctl set boiler/setpoint 72.5",
        control::client_options(
            {{"COMMAND", join(names_of<Verb>()), Option::Takes::one, true},
             {"TARGET",
              "A tag, as device/tag. For stop and start, a device. For ack, a tag, a device or a pattern with * and ?",
              Option::Takes::one, true},
             {"VALUE", "For set and force, the value. For block, a duration such as 30m"}}),
        ctl};
}

}  // namespace pollgate
