#include "tests/simulation/share_client.hpp"

#include <exception>
#include <utility>

namespace pollgate::simulation {

void ShareClient::wait() {
    schedule(steady_now() + world_.random.between(0s, 6 * line_.timeout + 30 * line_.slowest), [this] {
        if (world_.is_running()) act();
        wait();
    });
}

void ShareClient::act() {
    Random& random = world_.random;
    if (run_ != world_.runs() || (!behaves_ && random.one_in(20))) leave();
    // After its wait, a request may still meet a connection's own pauses and sync reads.
    const Duration longest = share::Share::longest_wait + 30 * line_.timeout;
    if (!open_.empty() && steady_now() - open_.begin()->second.asked > longest) {
        throw Violation("a client of the share was never answered");
    }
    for (unsigned count = random.pick({1U, 1U, 1U, 3U}); count > 0; --count) {
        const Unit& unit = *line_.units[random.below(line_.units.size())];
        const Point& point = unit.points[random.below(unit.points.size())];
        if (point.scale_factor || (behaves_ && unit.holes.contains(point.address))) continue;
        if (!behaves_ && point.writable && random.one_in(2)) {
            write(unit, point);
        } else {
            read(!behaves_ && random.one_in(30) ? 99 : unit.id, point);
        }
    }
}

void ShareClient::read(std::uint8_t unit, const Point& point) {
    // The reply that it joins may be under way already. Without trusted ids, that may also be an earlier one's copy.
    const Instant oldest =
        steady_now() - world_.share().settings().max_age - (line_.is_direct() ? 1 : 5) * line_.timeout;
    const auto request = modbus::read_request(point.span());
    ask(unit, request, 0, [this, unit, &point, oldest](modbus::Bytes pdu) {
        const bool refused = pdu[0] >= modbus::exception_bit;
        exceptions_in_a_row_ = refused && behaves_ ? exceptions_in_a_row_ + 1 : 0;
        if (refused) return;
        const bool is_bit = holds_bits(point.table);
        if (pdu.size() != (is_bit ? 3U : 2U + 2 * point.width)) throw Violation("the share's reply has a wrong length");
        std::uint32_t value = is_bit ? pdu[2] : modbus::word_at(pdu, 2);
        if (point.width == 2) value = value << 16 | modbus::word_at(pdu, 4);
        const auto until = point.held_until(value);
        if (unit == 99 || !until || *until < oldest) {
            throw Violation(fmt::format("the share gave {} for {} of unit {}, which {}", value, to_string(point.span()),
                                        unit, until ? "is too old" : "it never held"));
        }
    });
}

void ShareClient::write(const Unit& unit, const Point& point) {
    const std::uint32_t value = writes_.asked(unit, point.address);
    modbus::Request request{modbus::Function::write_registers, point.address, point.width};
    request.data.resize(point.width);
    request.data.back() = static_cast<std::uint16_t>(value);
    ask(unit.id, request, value, [this, value](modbus::Bytes pdu) {
        if (pdu[0] < modbus::exception_bit) return writes_.answered(value, {Outcome::ok});
        // These exceptions say that the request was illegal, that the unit was busy, or that there was no path to it.
        const bool refused = pdu[1] <= 0x03 || pdu[1] == 0x06 || pdu[1] == 0x0A;
        writes_.answered(value, {refused ? Outcome::rejected : Outcome::failed});
    });
}

void ShareClient::ask(std::uint8_t unit, const modbus::Request& request, std::uint32_t written,
                      std::function<void(modbus::Bytes)> check) {
    Octets pdu;
    append_pdu(pdu, request);
    trace("client {} > unit {}:{}", peer_.id, unit, modbus::first_bytes(pdu));
    open_[++last_request_] = {steady_now(), written};
    const auto respond = [this, number = last_request_, function = pdu[0],
                          check = std::move(check)](modbus::Bytes reply) {
        // The share answers its open requests as a violation takes it down, and a second would hide the first.
        if (std::uncaught_exceptions() > 0) return;
        trace("client {} <{}", peer_.id, modbus::first_bytes(reply));
        if (open_.erase(number) == 0) throw Violation("the share answered twice, or a client that had left");
        if ((reply[0] & 0x7F) != function) throw Violation("the share's reply does not fit the request");
        check(reply);
    };
    world_.share().serve(peer_, unit, pdu, respond);
}

/// It comes back at once, as a new client.
void ShareClient::leave() {
    const auto open = std::exchange(open_, {});
    if (run_ == world_.runs()) world_.share().left(peer_);
    for (const auto& [number, request] : open) {
        if (request.written != 0) writes_.answered(request.written, {Outcome::failed, "its client left"});
    }
    run_ = world_.runs();
    peer_ = world_.new_peer();
}

}  // namespace pollgate::simulation
