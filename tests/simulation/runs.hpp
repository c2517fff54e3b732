// The runs of one seed. Each gives the number of faults that it injected, or throws `Violation`.
#pragma once

#include <cstdint>

namespace pollgate::simulation {

/// A random plant, ten minutes of faults, writes, reloads and restarts, and then calm.
std::uint64_t run_plant(std::uint64_t seed);
/// The same faults against the outputs of one unit, which three device tables describe.
std::uint64_t run_outputs(std::uint64_t seed);
/// A line that is polled as fast as it goes gives 90% of the readings that a plain client would get.
std::uint64_t run_speed(std::uint64_t seed);
/// A tag whose reads succeed within their retries stays good.
std::uint64_t run_losses(std::uint64_t seed);
/// One dead unit changes no other unit's quality.
std::uint64_t run_dead_unit(std::uint64_t seed);
/// What a register gives as it clears is published, or the log names its address.
std::uint64_t run_counts(std::uint64_t seed);

}  // namespace pollgate::simulation
