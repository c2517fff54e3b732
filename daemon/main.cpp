// Parses the command line, runs a subcommand, and turns its failures into exit statuses.
#include <algorithm>
#include <csignal>
#include <cstdio>

#include <CLI/CLI.hpp>

#include "config/config.hpp"
#include "config/spelling.hpp"
#include "daemon/cli/subcommand.hpp"
#include "drivers/io/loop.hpp"
#include "drivers/log/log.hpp"

namespace pollgate {
namespace {

/// The options that may be given a URL. The errors of the others quote their values, and a URL may hold a password.
constexpr auto url_options = std::to_array<std::string_view>({"URL", "--mqtt", "VALUE", "--replace"});

void declare(CLI::App& app, const Subcommand& command, Arguments& arguments) {
    auto* parser = app.add_subcommand(command.name, command.summary)->footer("Example:\n  " + command.example);
    for (const auto& option : command.options) {
        const auto key = option.names.substr(option.names.rfind(',') + 1);
        const auto keep = [&arguments, key](const std::vector<std::string>& words) {
            if (std::ranges::any_of(words, is_url) && std::ranges::count(url_options, key) == 0)
                throw UsageError(key + " cannot be a URL");
            arguments.given[key] = words;
            return true;
        };
        if (option.takes == Option::Takes::nothing) {
            parser->add_flag_callback(option.names, [keep] { keep({}); }, option.help);
            continue;
        }
        auto* declared = parser->add_option(option.names, keep, option.help)->required(option.required);
        if (option.takes == Option::Takes::many) declared->expected(1, -1)->allow_extra_args();
        if (option.takes == Option::Takes::each) declared->take_all();
        if (key.starts_with('-')) declared->type_name("VALUE");
    }
}

/// What users of other tools try first, where it is not a misspelling.
constexpr auto other_names = std::to_array<std::pair<std::string_view, std::string_view>>({{"start", "run"},
                                                                                           {"serve", "run"},
                                                                                           {"daemon", "run"},
                                                                                           {"validate", "check"},
                                                                                           {"verify", "check"},
                                                                                           {"test", "check"},
                                                                                           {"get", "read"},
                                                                                           {"write", "ctl set"},
                                                                                           {"set", "ctl set"},
                                                                                           {"force", "ctl force"},
                                                                                           {"ack", "ctl ack"},
                                                                                           {"monitor", "watch"},
                                                                                           {"discover", "scan"},
                                                                                           {"version", "--version"}});

/// Throws `UsageError` unless the word names a subcommand.
void require_known(const std::string& word, const std::vector<Subcommand>& commands) {
    std::vector<std::string_view> names{"help"};
    for (const auto& command : commands) names.emplace_back(command.name);
    if (std::ranges::find(names, word) != names.end()) return;
    if (is_url(word)) throw UsageError("a subcommand must come before the URL; they are " + join(names));
    const auto* other = std::ranges::find(other_names, word, &std::pair<std::string_view, std::string_view>::first);
    std::string advice = did_you_mean(other != other_names.end() ? other->second : nearest(word, names));
    if (word.ends_with(".toml")) advice = did_you_mean("run " + word);
    throw UsageError("\"" + word + "\" is not a subcommand" + (advice.empty() ? "; they are " + join(names) : advice));
}

/// The arguments in the reverse order, as CLI11 takes them, with "help" turned into "--help".
std::vector<std::string> words_for_parser(std::vector<std::string> words, const std::vector<Subcommand>& commands) {
    if (!words.empty() && words.front() == "help") {
        words = words.size() > 1 && words[1] != "help" ? std::vector{words[1]} : std::vector<std::string>{};
        words.emplace_back("--help");
    }
    if (!words.empty() && !words.front().starts_with('-')) require_known(words.front(), commands);
    std::ranges::reverse(words);
    return words;
}

/// Names an unknown option, but repeats no value, which may be a password.
std::string refusal_of_extras(const std::vector<std::string>& extras) {
    const auto option = std::ranges::find_if(extras, [](const auto& word) { return word.starts_with('-'); });
    if (option == extras.end()) return counted(extras.size(), "argument") + " too many; see --help";
    return "unknown option " + option->substr(0, option->starts_with("--") ? option->find('=') : 2) + "; see --help";
}

int dispatch(int argc, char** argv) {
    const std::vector<Subcommand> commands{run_command(),      demo_command(),   check_command(),  replay_command(),
                                           decode_command(),   read_command(),   scan_command(),   profiles_command(),
                                           simulate_command(), import_command(), status_command(), history_command(),
                                           watch_command(),    ctl_command(),    reload_command()};
    CLI::App app("Polls Modbus devices, checks and scales each value, and publishes it to MQTT.", "pollgate");
    app.set_version_flag("--version", "pollgate " POLLGATE_VERSION);
    app.footer("Example:\n  pollgate demo\n\n\"pollgate help SUBCOMMAND\" describes each subcommand.");
    app.require_subcommand(0, 1);
    Arguments arguments;
    for (const auto& command : commands) declare(app, command, arguments);
    try {
        app.parse(words_for_parser({argv + std::min(argc, 1), argv + argc}, commands));
    } catch (const CLI::ExtrasError&) {
        throw UsageError(refusal_of_extras(app.remaining(true)));
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0 ? exit_ok : exit_usage;
    }
    for (const auto& command : commands) {
        if (app.got_subcommand(command.name)) return command.run(arguments);
    }
    std::fputs(app.help().c_str(), stderr);
    return exit_usage;
}

int complain(const std::exception& error, int status) {
    log::flush(300ms);
    std::fprintf(stderr, "pollgate: %s\n", printable(error.what()).c_str());
    return status;
}

int guarded(int argc, char** argv) {
    try {
        const int status = dispatch(argc, argv);
        if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) throw std::runtime_error("cannot write the output");
        return status;
    } catch (const ConfigError& error) {
        for (const auto& line : error.lines) std::fprintf(stderr, "%s\n", printable(line).c_str());
        return exit_config;
    } catch (const UsageError& error) {
        return complain(error, exit_usage);
    } catch (const std::exception& error) {
        return complain(error, exit_failure);
    }
}

}  // namespace
}  // namespace pollgate

int main(int argc, char** argv) {
    // A peer that hangs up and a file that outgrows its limit are errors to report, not reasons to die.
    std::signal(SIGPIPE, SIG_IGN);
    std::signal(SIGXFSZ, SIG_IGN);
    const int status = pollgate::guarded(argc, argv);
    // An ordinary exit would wait for stderr's lock, which a stuck log writer holds.
    if (!pollgate::log::flush(std::chrono::milliseconds(300))) std::_Exit(status);
    // It would also destroy the static objects of muparser or OpenSSL under a thread that still uses them.
    if (pollgate::Loop::has_offloaded_work()) std::_Exit(status);
    return status;
}
