// One line with unit 1 on it, for tests that say which request meets which fault, and assert exact times.
#pragma once

#include <array>
#include <map>
#include <string>
#include <utility>

#include "tests/simulation/world.hpp"

namespace pollgate::simulation {

inline constexpr std::array every_kind{Line::Kind::tcp,          Line::Kind::stamping, Line::Kind::without_ids,
                                       Line::Kind::rtu_over_tcp, Line::Kind::serial,   Line::Kind::ascii_over_tcp,
                                       Line::Kind::ascii_serial, Line::Kind::udp};
static_assert(every_kind.size() == Line::kinds);

inline bool holds(const std::string& text, std::string_view part) { return text.find(part) != std::string::npos; }

/// How many warnings and errors in the log hold this text.
std::ptrdiff_t warnings_with(std::string_view part);

/// The device is `d`, with a `poll` and a `timeout` of 1 s. A reply takes about 10 ms. With `SCRIPT_TRACE` in the
/// environment, every frame and sample is printed.
class Script {
public:
    explicit Script(Line::Kind kind = Line::Kind::tcp);

    /// Adds a `u16` that holds `value`, and the tag `t<address>` for it.
    Point& add(std::uint16_t address, std::uint32_t value, const std::string& keys = {});
    std::string toml(const std::string& device_keys = {}) const;
    /// Adds a unit that holds its id at hr:0. Gives the table of the device `d<id>`, with the tag `u<id>`.
    std::string neighbour(std::uint8_t id, const std::string& device_keys = {});
    void start(const std::string& device_keys = {}) { world.start(toml(device_keys)); }
    void run_until(Duration time) { world.run_for(beginning + time - steady_now()); }

    /// The tag's samples since the last call, with the time in tenths: "@0.0 111; @3.0 111 last_usable".
    std::string samples(const std::string& tag) { return std::exchange(samples_[tag], {}); }
    /// Its good values since the last call, each time that they changed: "111 112".
    std::string values(const std::string& tag);
    /// The samples of all tags since the last call that were not good: "t0@3.0 last_usable".
    std::string troubles() { return std::exchange(troubles_, {}); }
    /// The requests since the last call. Those of another table and writes have a prefix: "0 100..101 ir:0 w7".
    std::string requests() { return std::exchange(requests_, {}); }
    DeviceState state() const { return world.engine().status(0).state; }
    Code code(TagId tag) const { return world.engine().published(tag).sample.code; }

    /// For `other_fault`: the unit does not see the request, and this reply comes in its place.
    Injected answer_with(Octets pdu);

    World world{1};
    Line& line;
    Unit& unit;
    std::string tags;                          ///< as inline tables, each followed by a comma
    std::map<unsigned, Injected> next_fault;   ///< by a request's first address; it strikes once
    std::map<unsigned, Injected> every_fault;  ///< likewise, each time
    /// Is asked about the requests that those two leave alone.
    std::function<Injected(modbus::Bytes)> other_fault = [](modbus::Bytes) { return Injected::none; };

private:
    void note_sample(TagId tag);

    std::map<std::string, std::vector<std::string>> values_;
    std::string troubles_;
    std::map<std::string, std::string> samples_;
    std::string requests_;
};

}  // namespace pollgate::simulation
