// A simulated Modbus unit, which knows what its registers and bits held and when.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <vector>

#include "drivers/modbus/protocol/pdu.hpp"

namespace pollgate::simulation {

using Octets = std::vector<std::uint8_t>;

/// The PDU of an exception to the request.
inline Octets refusal(modbus::Bytes request, std::uint8_t code) {
    return {static_cast<std::uint8_t>(request[0] | 0x80), code};
}

/// What the PDU of a request reads. Nothing if it is a write.
std::optional<Span> span_read_by(modbus::Bytes request);

/// One value in a unit.
struct Point {
    std::uint16_t address = 0;
    std::uint16_t width = 1;                    ///< a `u16` or a `u32`
    std::optional<std::uint16_t> scale_factor;  ///< its address; it changes together with the value
    Duration step{};                            ///< it changes this often, or never
    std::uint32_t levels = 60000;               ///< how many values it takes in turn
    std::uint32_t first = 0;                    ///< the value that it begins with
    bool writable = false;
    Table table = Table::holding_register;
    bool clears = false;      ///< each of its values can be read once, and then it is 0 until the next
    std::uint32_t taken = 0;  ///< the last value that was cleared

    /// A value that was given out in a reply, and when the point stopped holding it.
    struct Held {
        double value;
        Instant until;
    };
    std::deque<Held> given_out;

    Span span() const { return {table, address, width}; }
    std::uint32_t raw_at(Instant when) const;
    int exponent_at(Instant when) const;
    /// The last moment at which it held the value, as far as anyone was told. `never` if it still holds it for good.
    std::optional<Instant> held_until(double value) const;
    Held held_now() const;
    void set(std::uint32_t value);
};

class Unit {
public:
    enum class Hole : std::uint8_t { refused, silent };

    std::uint8_t id = 1;
    std::deque<Point> points;
    std::map<std::uint16_t, Hole> holes;               ///< in every table
    std::optional<Hole> other_addresses;               ///< those of no point; by default they read as 0
    std::optional<Hole> other_tables = Hole::refused;  ///< those with no point; they are refused with exception 01
    std::uint8_t write_refusal = 0;  ///< the exception that every write gets before `refuses_until`, as while it starts
    Instant refuses_until;
    /// Is told of each write that is carried out: its address and value.
    std::function<void(std::uint16_t, std::uint32_t)> on_write;

    bool ignores_other_tables() const { return (other_tables ? other_tables : other_addresses) == Hole::silent; }
    /// Carries out the request. Gives the PDU of the reply, or nothing.
    Octets serve(modbus::Bytes request);

private:
    bool uses(const Span& span) const;
    std::optional<Hole> hole_in(const Span& span) const;
    Octets read(std::uint8_t function, const Span& span);
    Octets write(modbus::Bytes request);
};

}  // namespace pollgate::simulation
