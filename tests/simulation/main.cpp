// Runs seeds, and says which fail.
#include <algorithm>
#include <array>
#include <chrono>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "decode/base/text.hpp"
#include "tests/simulation/runs.hpp"
#include "tests/simulation/virtual_time.hpp"

namespace pollgate::simulation {
namespace {

constexpr const char* usage =
    R"(Usage: simulation SECONDS                    run seeds from a random one on, for that long or until one fails
       simulation --seeds FIRST LAST [RUN]   run all these seeds, and count those that fail
       simulation --trace SEED [RUN]         print every frame, fault and sample of one seed
)";

struct NamedRun {
    std::string_view name;
    std::uint64_t (*run)(std::uint64_t seed);
};

constexpr std::array<NamedRun, 6> runs{{{"plant", run_plant},
                                        {"outputs", run_outputs},
                                        {"speed", run_speed},
                                        {"losses", run_losses},
                                        {"dead-unit", run_dead_unit},
                                        {"counts", run_counts}}};

/// With a `length`, it ends after that time or after a seed that fails.
int run_seeds(std::uint64_t first, std::uint64_t last, std::optional<std::chrono::seconds> length,
              std::string_view only = {}) {
    const auto began = std::chrono::steady_clock::now();
    const auto passed = [began] { return std::chrono::steady_clock::now() - began; };
    std::map<std::string_view, unsigned> failures;
    std::uint64_t faults = 0;
    std::uint64_t seed = first;
    for (; seed <= last && (!length || (passed() < *length && failures.empty())); ++seed) {
        for (const auto& [name, run] : runs) {
            if (!only.empty() && name != only) continue;
            try {
                faults += run(seed);
            } catch (const std::exception& violation) {
                fmt::print("seed {} fails in {}: {}\n", seed, name, violation.what());
                ++failures[name];
            }
        }
    }
    fmt::print("seeds {} to {}: {} faults in {:.1f} s{}\n", first, seed - 1, faults, seconds(passed()),
               failures.empty() ? ", and no violation" : "");
    for (const auto& [name, count] : failures) {
        fmt::print("{0}: {1} failed. To replay one: ./run simulation --trace SEED {0}\n", name, count);
    }
    return failures.empty() ? 0 : 1;
}

int run(const std::vector<std::string>& arguments) {
    const auto number = [&](std::size_t at) {
        return at < arguments.size() ? parse_unsigned(arguments[at]) : std::nullopt;
    };
    if (arguments.size() == 1 && number(0)) {
        return run_seeds(std::random_device{}(), UINT64_MAX, std::chrono::seconds(*number(0)));
    }
    const bool names_run = !arguments.empty() && std::ranges::count(runs, arguments.back(), &NamedRun::name) > 0;
    const std::string only = names_run ? arguments.back() : "";
    const std::size_t count = arguments.size() - (names_run ? 1 : 0);
    if (count == 3 && arguments[0] == "--seeds" && number(1) && number(2)) {
        return run_seeds(*number(1), *number(2), std::nullopt, only);
    }
    tracing = count == 2 && arguments[0] == "--trace" && number(1);
    if (tracing) return run_seeds(*number(1), *number(1), std::nullopt, only);
    fmt::print(stderr, usage);
    return 2;
}

}  // namespace
}  // namespace pollgate::simulation

int main(int count, char** arguments) { return pollgate::simulation::run({arguments + 1, arguments + count}); }
