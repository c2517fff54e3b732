// pollgate replay: the real pipeline on recorded events, with simulated time.
#include <fmt/core.h>

#include "config/config.hpp"
#include "daemon/cli/config_options.hpp"
#include "daemon/cli/subcommand.hpp"
#include "daemon/replay/recording.hpp"
#include "daemon/replay/replay.hpp"

namespace pollgate {
namespace {

int run_replay(const Arguments& arguments) {
    const Config config = load_config(config_file(arguments));
    Recording recording(arguments.text("EVENTS"));
    // A pipe may stay open for long, and its samples must not wait for its end.
    if (arguments.text("EVENTS") == "-") std::setvbuf(stdout, nullptr, _IOLBF, 0);
    Replay replay(config.plant, arguments.has("--explain"), [](std::string_view line) { fmt::print("{}\n", line); });
    while (const auto line = recording.next_line()) {
        if (trim(*line).empty()) continue;
        const auto remark = replay.play(*line);
        if (!remark) throw std::runtime_error(recording.at_line(remark.why()));
        if (!remark->empty()) fmt::print(stderr, "pollgate: {}\n", printable(recording.at_line(*remark)));
    }
    return exit_ok;
}

}  // namespace

Subcommand replay_command() {
    return {"replay",
            "Run recorded events through the pipeline, with no device and no broker",
            R"(echo '{"t":0,"tag":"boiler/temperature","raw":234}' | pollgate replay -c plant.toml - --explain)",
            {config_option(),
             {"EVENTS", "A file of JSON lines, or - for stdin", Option::Takes::one, true},
             {"--explain", "Show what each step did to each reading", Option::Takes::nothing}},
            run_replay};
}

}  // namespace pollgate
