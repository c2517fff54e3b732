#include <algorithm>

#include "tests/simulation/checkers.hpp"
#include "tests/simulation/faults.hpp"
#include "tests/simulation/period_meter.hpp"
#include "tests/simulation/random_setup.hpp"
#include "tests/simulation/runs.hpp"
#include "tests/simulation/share_client.hpp"

namespace pollgate::simulation {
namespace {

/// A `[[device]]`, and the unit that it describes.
struct DeviceSetup {
    Line* line;
    PeriodMeter* meter;
    Unit* unit;
    std::string keys;
    unsigned retries;
    Duration poll;
    Duration max_age;            ///< zero for the default
    std::vector<Point*> points;  ///< by tag
};

class RandomRun {
public:
    explicit RandomRun(std::uint64_t seed) : world_(seed) {
        world_.on_sample = [this](TagId tag) { values_.sampled(tag); };
        world_.before_event = [this](Instant when) {
            if (world_.is_running()) values_.check(world_.engine(), when);
        };
        for (unsigned lines = 1 + random_.below(2); lines > 0; --lines) add_line();
        if (random_.one_in(2)) add_share();
    }

    std::uint64_t run() {
        world_.start(describe());
        const Instant calm = steady_now() + 10min;
        while (steady_now() < calm) {
            world_.run_for(random_.between(0s, 4s));
            disturb();
        }
        for (Line& line : world_.lines) {
            stop_faults(line);
            faults_ += line.faults;
        }
        for (ShareClient& client : clients_) client.behave();
        world_.run_for(longest_outage);
        RecoveryChecker::check(world_, truths_);
        for (const ShareClient& client : clients_) {
            if (client.is_left_without_values()) throw Violation("a client of the share gets no values");
        }
        return faults_;
    }

private:
    static constexpr Duration longest_outage = 15s;

    Line& new_line(Line::Kind kind, Duration timeout, PeriodMeter& meter) {
        Line& line = world_.add_line(kind);
        line.timeout = timeout;
        line.latency = timeout / random_.pick({15, 40});
        line.echoes = line.has_checksum() && random_.one_in(3);
        line.on_request = [&meter, &line](const Exchange& exchange) {
            meter.note(exchange, line.ignores_other_tables(exchange.unit));
        };
        roughen(line, random_, random_.pick({4U, 10U, 30U}));
        if (line.has_checksum() && random_.one_in(3)) add_second_master(line, random_);
        return line;
    }

    void add_line() {
        const Line::Kind kind = any_kind(random_);
        const Duration timeout = random_.pick<Duration>({200ms, 500ms});
        PeriodMeter& meter = meters_.emplace_back(timeout);
        Line& line = new_line(kind, timeout, meter);
        Line* backup = random_.one_in(5) ? &new_line(kind, timeout, meter) : nullptr;
        line.ids_checked = random_.one_in(2);
        std::string shared = keys_for(line);
        if (kind == Line::Kind::tcp && random_.one_in(2)) {
            shared += "driver = 'asio'\nmax_in_flight = 4\n";
        } else if (random_.one_in(3)) {
            slow_down(line);
        }
        if (backup != nullptr) {
            backup->ids_checked = line.ids_checked;
            shared += fmt::format("backup_url = '{}'\n", backup->url());
        }

        for (std::uint8_t id = random_.pick<std::uint8_t>({1, 1, 2, 4}); id > 0; --id) {
            Unit& unit = world_.add_unit(line, id);
            if (backup != nullptr) backup->units.push_back(&unit);
            unit.on_write = [this, &unit](std::uint16_t address, std::uint32_t value) {
                writes_.carried_out(unit, address, value);
                values_.recheck_all();
            };
            const Duration long_time = 10 * timeout + 40 * line.slowest;
            add_points(unit, long_time);
            std::string keys = shared + choose_manners(unit, random_);
            keys += fmt::format("unit_id = {}\nkeep_open = {}\nhard_error_after = '2s'\n", id, !random_.one_in(10));
            DeviceSetup& device = devices_.emplace_back(
                DeviceSetup{&line, &meter, &unit, keys, random_.below(3), random_.pick<Duration>({200ms, 500ms, 1s}),
                            random_.one_in(2) ? 0s : 2s + 2 * timeout + long_time});
            for (Point& point : unit.points) device.points.push_back(&point);
        }
    }

    void add_share() {
        share_ = fmt::format(
            "[[share]]\nlisten = '127.0.0.1:502'\ndevice = 'd0'\nwrites = true\nunit_ids = [1, 2, 3, 4, 99]\nmax_age = "
            "'{}'\n",
            to_string(random_.pick<Duration>({0s, 300ms, 2s})));
        for (unsigned count = 1 + random_.below(3); count > 0; --count) {
            clients_.emplace_back(world_, *devices_.front().line, writes_);
        }
    }

    /// Most requests are of one size, so that their replies look alike.
    void add_points(Unit& unit, Duration scale_step) {
        const unsigned blocks = 1 + random_.below(4);
        const Table usual = random_.one_in(2) ? Table::holding_register : any_table(random_);
        for (unsigned block = 0; block < blocks; ++block) {
            const Table table = random_.one_in(4) ? any_table(random_) : usual;
            const auto base = static_cast<std::uint16_t>(1000 * block);
            const unsigned count = random_.pick({1U, 1U, 1U, 3U});
            for (unsigned i = 0; i < count; ++i) {
                unit.points.push_back(any_point(table, static_cast<std::uint16_t>(base + 4 * i), scale_step));
            }
            if (count == 1 || !random_.one_in(3)) continue;
            // In a gap, or at a value.
            unit.holes[base + random_.pick<std::uint16_t>({2, 4})] =
                random_.pick({Unit::Hole::refused, Unit::Hole::silent});
        }
    }

    Point any_point(Table table, std::uint16_t address, Duration scale_step) {
        Point point{.address = address,
                    .width = random_.pick<std::uint16_t>({1, 1, 1, 2}),
                    .step = random_.pick<Duration>({0s, 5s, 300ms, 1ms}),
                    .first = 10'000 + random_.below(50'000)};
        switch (random_.below(holds_bits(table) ? 2 : 8)) {
            case 0: point = {address, point.width, {}, 0s, 1, holds_bits(table) ? point.first : 0}; break;
            case 1: point = {address, 1, {}, 700ms, 2, 0}; break;
            case 2:
            case 3: point = {address, point.width, {}, 0s, 1, 60'000, table == Table::holding_register}; break;
            case 4:
                point.scale_factor = address + random_.pick({3, 500});
                point.step = scale_step;
                break;
            default: break;
        }
        point.table = table;
        if (holds_bits(table)) point.width = 1;
        return point;
    }

    static bool has_silent_hole(const Line& line) {
        return std::ranges::any_of(line.units, [](const Unit* unit) {
            return unit->other_addresses == Unit::Hole::silent ||
                   std::ranges::any_of(unit->holes, [](const auto& hole) { return hole.second == Unit::Hole::silent; });
        });
    }

    static Truth truth_of(const DeviceSetup& device, Point& point) {
        const std::size_t place = device.meter->follow(device.unit->id, point.span(), device.poll);
        const auto max_age = [&device, place] {
            if (device.max_age > 0s) return device.max_age;
            return 3 * device.meter->period(place) + (device.retries + 1) * device.line->timeout;
        };
        // On a busy line, a companion in another request can change during every try.
        const bool apart =
            point.scale_factor && (device.unit->other_addresses || point.scale_factor > point.address + 3);
        return {device.unit, &point, max_age, !device.unit->holes.contains(point.address),
                !has_silent_hole(*device.line) && !apart};
    }

    /// Gives the configuration, and tells the checkers what it means.
    std::string describe() {
        std::string toml = share_;
        truths_.clear();
        for (const DeviceSetup& device : devices_) {
            toml += fmt::format("[[device]]\nname = 'd{}'\nretries = {}\npoll = '{}'\n{}", &device - devices_.data(),
                                device.retries, to_string(device.poll), device.keys);
            if (device.max_age > 0s) toml += fmt::format("max_age = '{}'\n", to_string(device.max_age));
            toml += "tag = [\n";
            for (Point* const& point : device.points) {
                toml += tag_for(*point, fmt::format("t{}", &point - device.points.data()));
                truths_.push_back(truth_of(device, *point));
            }
            toml += "]\n";
        }
        values_.follow(truths_);
        return toml;
    }

    void disturb() {
        DeviceSetup& device = devices_[random_.below(devices_.size())];
        switch (random_.below(60)) {
            case 0: device.line->power_off(random_.between(0s, longest_outage)); break;
            case 1: device.line->silence(device.unit->id, random_.between(0s, longest_outage)); break;
            case 2:
            case 3:
                stop_or_crash(world_);
                for (PeriodMeter& meter : meters_) meter.forget();
                world_.run_for(random_.between(0s, device.line->timeout));
                world_.start(describe());
                break;
            case 4:
                // Two tags swap their addresses.
                std::swap(device.points.front(), device.points[random_.below(device.points.size())]);
                world_.reload(describe());
                break;
            case 5:
                device.poll = random_.pick<Duration>({200ms, 500ms, 1s});
                world_.reload(describe());
                break;
            default: return write_something();
        }
        ++faults_;
    }

    void write_something() {
        const TagId tag = random_.below(truths_.size());
        const Truth& truth = truths_[tag];
        if (!truth.point->writable) return;
        for (unsigned count = random_.pick({1U, 1U, 3U}); count > 0; --count) {
            const std::uint32_t value = writes_.asked(*truth.unit, truth.point->address);
            world_.runtime().take_command(
                {Verb::set, world_.engine().plant().full_name(tag), std::int64_t{value}},
                [this, value](const CommandResult& result) { writes_.answered(value, result); });
        }
    }

    ValueChecker values_;
    WriteChecker writes_;
    std::deque<ShareClient> clients_;
    std::deque<PeriodMeter> meters_;
    World world_;
    Random& random_ = world_.random;
    std::vector<DeviceSetup> devices_;
    std::string share_;  ///< its table, if the first device is shared
    std::vector<Truth> truths_;
    std::uint64_t faults_ = 0;  ///< other than those that the lines count
};

}  // namespace

std::uint64_t run_plant(std::uint64_t seed) { return RandomRun(seed).run(); }

}  // namespace pollgate::simulation
