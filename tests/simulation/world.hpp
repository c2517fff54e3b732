// The production runtime, with simulated lines and time around it.
#pragma once

#include <deque>

#include "daemon/runtime.hpp"
#include "daemon/share/share.hpp"
#include "tests/simulation/line.hpp"

namespace pollgate::simulation {

/// One exists at a time.
class World final : private Sink {
public:
    explicit World(std::uint64_t seed);
    ~World() override;

    Random random;
    std::deque<Unit> units;
    std::deque<Line> lines;

    /// Is called for each sample.
    std::function<void(TagId)> on_sample = [](TagId) {};
    /// Is called before each event with its time, so it sees every state at the last moment that the state lasts.
    std::function<void(Instant)> before_event = [](Instant) {};

    Line& add_line(Line::Kind kind);
    Unit& add_unit(Line& line, std::uint8_t id);

    void start(const std::string& toml);
    void reload(const std::string& toml);
    void stop();
    void crash();
    void run_for(Duration length);

    bool is_running() const { return runtime_ && !is_stopping_; }
    Runtime& runtime() { return *runtime_; }
    const Engine& engine() const { return runtime_->engine(); }
    /// That of the configuration's first [[share]]. It has no port: clients call it.
    share::Share& share() { return *share_; }
    modbus::Peer new_peer() { return {++peers_, "client"}; }
    /// How often the daemon has been started.
    std::uint64_t runs() const { return runs_; }

private:
    void deliver(const Changes& changes) override;
    void reloaded(const Reload& /*reload*/) override {}

    Loop loop_;
    std::optional<Runtime> runtime_;
    std::optional<share::Share> share_;
    std::uint64_t peers_ = 0;
    std::uint64_t runs_ = 0;
    modbus::Legacy legacy_ = modbus::Legacy::copy;
    bool is_stopping_ = false;
};

}  // namespace pollgate::simulation
