#include "tests/simulation/unit.hpp"

#include <algorithm>
#include <cmath>

#include "tests/simulation/virtual_time.hpp"

namespace pollgate::simulation {

using modbus::word_at;

std::optional<Span> span_read_by(modbus::Bytes request) {
    constexpr std::array tables{Table::coil, Table::discrete_input, Table::holding_register, Table::input_register};
    if (request[0] > tables.size()) return std::nullopt;
    return Span{tables.at(request[0] - 1U), word_at(request, 1), word_at(request, 3)};
}

std::uint32_t Point::raw_at(Instant when) const {
    const auto steps = step == 0s ? 0 : static_cast<std::uint32_t>((when - beginning) / step % levels);
    if (holds_bits(table)) return (first + steps) & 1U;
    const std::uint32_t raw = width == 1 ? (first + steps) & 0xFFFFU : first + steps * 0x10001;
    return clears && raw == taken ? 0 : raw;
}

int Point::exponent_at(Instant when) const {
    return scale_factor && step > 0s ? static_cast<int>((when - beginning) / step % 7) : 0;
}

Point::Held Point::held_now() const {
    const Instant now = steady_now();
    return {raw_at(now) * std::pow(10.0, exponent_at(now)), step == 0s ? never : now + step - (now - beginning) % step};
}

std::optional<Instant> Point::held_until(double value) const {
    if (const Held held = held_now(); held.value == value) return held.until;
    for (const Held& held : given_out) {
        if (held.value == value) return held.until;
    }
    return std::nullopt;
}

void Point::set(std::uint32_t value) {
    if (!given_out.empty() && given_out.front().until == never) given_out.front().until = steady_now();
    first = value;
}

Octets Unit::serve(modbus::Bytes request) {
    const auto span = span_read_by(request);
    if (!span) return write(request);
    if (other_tables && !points.empty() && std::ranges::count(points, span->table, &Point::table) == 0) {
        return other_tables == Hole::refused ? refusal(request, 1) : Octets{};
    }
    if (const auto hole = hole_in(*span)) return hole == Hole::refused ? refusal(request, 2) : Octets{};
    return read(request[0], *span);
}

bool Unit::uses(const Span& span) const {
    return std::ranges::any_of(points, [&span](const Point& point) {
        return point.span().overlaps(span) ||
               (point.scale_factor && span.contains({point.table, *point.scale_factor, 1}));
    });
}

std::optional<Unit::Hole> Unit::hole_in(const Span& span) const {
    const auto hole = holes.lower_bound(span.first);
    if (hole != holes.end() && hole->first < span.end()) return hole->second;
    for (std::uint16_t at = span.first; other_addresses && at < span.end(); ++at) {
        if (!uses({span.table, at, 1})) return other_addresses;
    }
    return std::nullopt;
}

Octets Unit::read(std::uint8_t function, const Span& span) {
    std::vector<std::uint16_t> words(span.count);
    const auto put = [&](unsigned at, std::uint32_t word) {
        if (at >= span.first && at < span.end()) words[at - span.first] = static_cast<std::uint16_t>(word);
    };
    for (Point& point : points) {
        if (point.table != span.table) continue;
        if (point.scale_factor) put(*point.scale_factor, static_cast<std::uint32_t>(point.exponent_at(steady_now())));
        if (!point.span().overlaps(span)) continue;
        const std::uint32_t raw = point.raw_at(steady_now());
        put(point.address, raw >> 16);
        put(point.address + point.width - 1U, raw);

        constexpr std::size_t most_remembered = 2000;
        const Point::Held held = point.held_now();
        if (point.given_out.empty() || point.given_out.front().until != held.until) point.given_out.push_front(held);
        if (point.given_out.size() > most_remembered) point.given_out.pop_back();
        if (point.clears && raw != 0) point.taken = raw;
    }
    Octets reply{function, 0};
    modbus::append_data(reply, span.table, words);
    reply[1] = static_cast<std::uint8_t>(reply.size() - 2);
    return reply;
}

Octets Unit::write(modbus::Bytes request) {
    const std::uint16_t address = word_at(request, 1);
    if (steady_now() < refuses_until) return refusal(request, write_refusal);
    std::uint32_t value = word_at(request, request.size() - 2);
    const bool masked = request[0] == 22;
    if (request[0] == 16 && word_at(request, 3) == 2) value |= std::uint32_t{word_at(request, 6)} << 16;
    for (Point& point : points) {
        if (point.address != address || point.table != Table::holding_register) continue;
        if (masked) value = (point.first & word_at(request, 3)) | (value & ~std::uint32_t{word_at(request, 3)});
        point.set(value);
    }
    if (on_write) on_write(address, value);
    return {request.begin(), request.begin() + (masked ? 7 : 5)};
}

}  // namespace pollgate::simulation
