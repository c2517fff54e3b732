#include "tests/simulation/world.hpp"

#include <stdexcept>
#include <utility>

#include "config/config.hpp"
#include "drivers/io/backoff.hpp"
#include "drivers/log/log.hpp"

namespace pollgate::simulation {

World::World(std::uint64_t seed) : random(seed) {
    reset_time();
    jitter().seed(static_cast<std::uint32_t>(seed));
    log::configure({.level = LogLevel::error});
}

World::~World() {
    share_.reset();
    runtime_.reset();
    reset_time();
}

Line& World::add_line(Line::Kind kind) {
    const Transport transport = Line::transport_of(kind);
    const auto url =
        to_string(Endpoint{transport, fmt::format("{}line{}", is_serial(transport) ? "/dev/" : "", lines.size())});
    return lines.emplace_back(url, kind, random);
}

Unit& World::add_unit(Line& line, std::uint8_t id) {
    Unit& unit = units.emplace_back();
    unit.id = id;
    line.units.push_back(&unit);
    return unit;
}

void World::start(const std::string& toml) {
    trace("start\n{}", toml);
    const Config config = parse_config(toml, "simulated.toml");
    ++runs_;
    for (Line& line : lines) line.run = runs_;
    runtime_.emplace(loop_, config.plant, 1, std::exchange(legacy_, modbus::Legacy::replies), [] {});
    if (!config.gateway.shares.empty()) share_.emplace(loop_, *runtime_, config.gateway.shares.front());
    runtime_->deliver_to({this});
    runtime_->settle();
}

void World::reload(const std::string& toml) {
    trace("reload\n{}", toml);
    const Config config = parse_config(toml, "simulated.toml");
    runtime_->reload(config.plant, [&](const Reload&) {
        if (share_) share_->reloaded(config.gateway.shares.at(0));
    });
}

void World::stop() {
    trace("stop");
    share_.reset();
    bool has_stopped = false;
    runtime_->stop([&](bool expects_reply) {
        if (!expects_reply) legacy_ = modbus::Legacy::copy;
        has_stopped = true;
    });
    is_stopping_ = true;
    while (!has_stopped) run_next_event();
    is_stopping_ = false;
    runtime_.reset();
}

void World::crash() {
    trace("crash");
    share_.reset();
    runtime_.reset();
}

void World::run_for(Duration length) {
    const Instant end = steady_now() + length;
    constexpr unsigned most_at_one_instant = 100'000;
    for (unsigned at_this_instant = 0; next_event() <= end; run_next_event()) {
        at_this_instant = next_event() == steady_now() ? at_this_instant + 1 : 0;
        if (at_this_instant > most_at_one_instant) throw std::runtime_error("the loop spins");
        before_event(next_event());
    }
    before_event(end);
    skip_to(end);
}

void World::deliver(const Changes& changes) {
    if (share_) share_->deliver(changes);
    const Plant& plant = engine().plant();
    for (const DeviceChange& change : changes.devices) {
        const DeviceStatus& status = engine().status(change.device);
        trace("{} is {} {}", plant.devices[change.device].name, name(status.state), status.error);
    }
    for (const TagChange& change : changes.tags) {
        const Sample& sample = engine().published(change.tag).sample;
        if (tracing) {
            trace("{} = {} {} {}", plant.full_name(change.tag), to_string(sample.value), to_string(sample.code),
                  engine().cause(change.tag));
        }
        on_sample(change.tag);
    }
}

}  // namespace pollgate::simulation
