// pollgate watch: the current samples, and then each new one.
#include <algorithm>
#include <csignal>

#include <fmt/core.h>

#include "daemon/control/client.hpp"
#include "decode/base/json.hpp"

namespace pollgate {
namespace {

int watch(const Arguments& arguments) {
    const auto pattern = arguments.text("PATTERN");
    control::Client client(arguments, fmt::format(R"({{"ask":"watch","pattern":{}}})", json_string(pattern)));
    const Json found = control::parse_reply(client.next_line(10s));
    if (found.find("error") != nullptr) throw std::runtime_error(found.text("error"));
    if (as_double(found["matches"]) == 0) {
        throw std::runtime_error(fmt::format("no tag matches \"{}\"{}", pattern, found.text("hint")));
    }
    // As in `pollgate watch | head`, a reader that has had enough ends it quietly.
    std::signal(SIGPIPE, SIG_DFL);
    for (std::size_t width = 24;;) {
        const auto line = client.next_line(0s);
        if (arguments.has("--json")) {
            fmt::print("{}\n", line);
            continue;
        }
        const Json sample = control::parse_reply(line);
        width = std::max(width, sample.text("tag").size());
        fmt::print("{:24}  {:{}}  {}\n", sample.text("time"), sample.text("tag"), width, control::sample_text(sample));
    }
}

}  // namespace

Subcommand watch_command() {
    return {
        "watch", "Follow the running daemon's values and their quality", "pollgate watch 'boiler/*'",
        control::client_options({{"PATTERN", "Part of a tag's full name, or a pattern with * and ? (default: all)"}}),
        watch};
}

}  // namespace pollgate
