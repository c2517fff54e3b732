// The grid, the budget for silent requests, and the record of the previous run.
#include <doctest/doctest.h>

#include "daemon/polling/grid.hpp"
#include "daemon/polling/pacing.hpp"
#include "daemon/polling/previous_run.hpp"
#include "drivers/modbus/client/silence_budget.hpp"

namespace pollgate {
namespace {

constexpr Instant origin{1000s};

}  // namespace

TEST_CASE("a late tick does not move the grid, and missed ones are counted and not made up for") {
    Grid grid(origin);
    std::vector<std::uint64_t> missed;
    grid.add(100ms, [&missed](std::uint64_t count) { missed.push_back(count); }, origin + 30ms);
    grid.tick(origin + 99ms);
    CHECK(grid.next_due() == origin + 100ms);
    grid.tick(origin + 140ms);
    CHECK(grid.next_due() == origin + 200ms);
    grid.tick(origin + 520ms);
    CHECK(grid.next_due() == origin + 600ms);
    CHECK(missed == std::vector<std::uint64_t>{0, 3});
}

TEST_CASE("periods that are due together share a tick, the slow one first") {
    Grid grid(origin);
    std::string order;
    grid.add(100ms, [&order](std::uint64_t) { order += 'f'; }, origin);
    grid.add(300ms, [&order](std::uint64_t) { order += 's'; }, origin + 50ms);
    for (int wakes = 0; wakes < 4; ++wakes) grid.tick(grid.next_due());
    CHECK(order == "ffsff");
}

TEST_CASE("a reload keeps a tick that is due, and drops a period that nobody has") {
    Grid grid(origin);
    int ticks = 0;
    const auto count = [&ticks](std::uint64_t) { ++ticks; };
    grid.add(1s, count, origin);
    grid.add(10ms, count, origin);
    grid.clear();
    grid.add(1s, count, origin + 1001ms);
    grid.tick(origin + 1002ms);
    CHECK(ticks == 1);
    CHECK(grid.next_due() == origin + 2s);
}

TEST_CASE("silent requests share a tenth of their connection, in the order in which they failed") {
    modbus::SilenceBudget budget;
    CHECK(budget.charge(1s, origin) == origin);
    CHECK(budget.charge(1s, origin + 1s) == origin + 10s);
    CHECK(budget.charge(1s, origin + 2s) == origin + 20s);
    CHECK(budget.charge(5s, origin + 3s, origin + 25s) == origin + 25s);
    CHECK(budget.charge(10ms, origin + 4s) == origin + 25s + 100ms);
    CHECK(budget.charge(1s, origin + 1h) == origin + 1h);
}

TEST_CASE("the suggested period is round and has room") {
    CHECK(fitting_period(130ms) == 200ms);
    CHECK(fitting_period(250ms) == 300ms);
    CHECK(fitting_period(900ms) == 2s);
}

TEST_CASE("replies are expected after any run that did not end with all its requests answered") {
    using enum modbus::Legacy;
    CHECK(previous_run::legacy_of("") == copy);
    CHECK(previous_run::legacy_of(previous_run::settled) == copy);
    CHECK(previous_run::legacy_of(previous_run::unsettled) == replies);
    CHECK(previous_run::legacy_of("stopped\n2 tcp://plc:502\n") == replies);  // as 0.2.0 stored it
}

}  // namespace pollgate
