// Also stands in for drivers/modbus/client/link.cpp.
#include "tests/simulation/line.hpp"

#include <algorithm>
#include <utility>

#include "drivers/modbus/client/link.hpp"
#include "drivers/modbus/server/request_frames.hpp"

namespace pollgate::simulation {
namespace {

std::map<std::string, Line*>& lines_by_url() {
    static std::map<std::string, Line*> lines;
    return lines;
}

}  // namespace

class SimulatedLink final : public modbus::Link {
public:
    SimulatedLink(Line& line, Task readable) : line_(line), readable_(std::move(readable)) {}
    ~SimulatedLink() override { SimulatedLink::close(); }

    void open(Duration /*timeout*/, Opened opened) override {
        schedule(steady_now() + 1ms, callbacks_.guard([this, opened = std::move(opened)] {
            if (steady_now() < line_.off_until_) return opened(Error{"connection refused"});
            line_.link_ = this;
            ++line_.connections_;
            opened(std::nullopt);
        }));
    }

    void close() override {
        if (line_.link_ == this) line_.link_ = nullptr;
        arrived_.clear();
        hung_up_ = false;
    }

    std::optional<Error> send(modbus::Bytes bytes) override {
        if (line_.link_ == this) line_.hear(bytes);
        return std::nullopt;
    }

    Result<modbus::Bytes> receive() override {
        if (arrived_.empty() && hung_up_) return Error{"the device closed the connection"};
        given_.clear();
        if (arrived_.empty()) return modbus::Bytes{};
        given_ = std::move(arrived_.front());
        arrived_.pop_front();
        if (!arrived_.empty()) notify();
        return modbus::Bytes(given_);
    }

    void arrive(const Octets& bytes) {
        if (arrived_.empty() || line_.kind_ == Line::Kind::udp) arrived_.emplace_back();
        arrived_.back().insert(arrived_.back().end(), bytes.begin(), bytes.end());
        notify();
    }

    void hang_up() {
        hung_up_ = true;
        notify();
    }

private:
    void notify() {
        schedule(steady_now(), callbacks_.guard([this] {
            if (!arrived_.empty() || hung_up_) readable_();
        }));
    }

    Line& line_;
    Task readable_;
    std::deque<Octets> arrived_;  ///< datagrams, or at most one piece of a stream
    Octets given_;
    bool hung_up_ = false;
    CallbackGuard callbacks_;
};

Transport Line::transport_of(Kind kind) {
    switch (kind) {
        case Kind::rtu_over_tcp: return Transport::rtu_over_tcp;
        case Kind::serial: return Transport::serial;
        case Kind::ascii_over_tcp: return Transport::ascii_over_tcp;
        case Kind::ascii_serial: return Transport::ascii_serial;
        case Kind::udp: return Transport::udp;
        default: return Transport::tcp;
    }
}

Line::Line(std::string url, Kind kind, Random& random) : url_(std::move(url)), kind_(kind), random_(random) {
    lines_by_url()[url_] = this;
}

Line::~Line() { lines_by_url().erase(url_); }

void Line::power_off(Duration length) {
    off_until_ = steady_now() + length;
    disconnect();
}

void Line::disconnect() {
    if (link_ != nullptr) std::exchange(link_, nullptr)->hang_up();
}

void Line::babble(const Octets& bytes) {
    if (link_ != nullptr) link_->arrive(bytes);
}

void Line::hear(modbus::Bytes bytes) {
    if (echoes) babble({bytes.begin(), bytes.end()});
    while (!bytes.empty()) {
        const modbus::RequestFrame frame = modbus::first_request(format(), bytes);
        if (frame.state != modbus::RequestFrame::State::whole) throw std::runtime_error("a request is malformed");
        bytes = bytes.subspan(frame.size);
        const std::uint8_t id = frame.header.unit;
        latest_ = {++requests_, frame.header.transaction, id, connections_, run, steady_now(), frame.pdu};
        Unit* unit = listener(id);
        if (unit != nullptr) latest_.fault = inject(id, frame.pdu);
        if (assumptions_.spares(id)) latest_.fault = Injected::none;
        const bool faulty = latest_.fault != Injected::none;
        if (faulty) ++faults;
        trace("{} > unit {}:{}  {}{}", url_, id, modbus::first_bytes(frame.pdu), unit == nullptr ? "unheard" : "",
              faulty ? name(latest_.fault) : "");
        if (unit != nullptr) answer(latest_, *unit);
        assumptions_.asked(latest_);
        on_request(latest_);
    }
}

void Line::overhear(std::uint8_t unit, const Octets& pdu) {
    if (link_ == nullptr || pouring_) return;
    ++faults;
    trace("{} second master > unit {}:{}", url_, unit, modbus::first_bytes(pdu));
    Exchange exchange{++requests_, 0, unit, connections_, run, steady_now(), pdu};
    babble(bytes_of({exchange, pdu}));
    Unit* found = listener(unit);
    if (found == nullptr) return;
    answer(exchange, *found);
    // A unit may ignore requests while it works on this one.
    if (random_.one_in(3)) states_[unit].deaf_until = states_[unit].busy_until;
}

Unit* Line::listener(std::uint8_t id) {
    const auto unit = std::ranges::find(units, id, &Unit::id);
    return unit != units.end() && steady_now() >= states_[id].deaf_until ? *unit : nullptr;
}

Duration Line::response_time() {
    if (slowest > 0s && random_.one_in(2)) return random_.between(latency / 10, slowest);
    return random_.between(latency * 9 / 10, latency * 11 / 10);
}

void Line::answer(Exchange& exchange, Unit& unit) {
    using enum Injected;
    const Instant now = steady_now();
    const Injected fault = exchange.fault;
    UnitState& state = states_[exchange.unit];
    Octets reply;
    if (fault == exception) {
        reply = refusal(exchange.request, random_.pick<std::uint8_t>({2, 4, 6}));
    } else if (fault != lost_request) {
        reply = unit.serve(exchange.request);
    }
    if (reply.empty() || fault == lost_reply) {
        if (rough) release_copy(exchange, now + latency);
        return;
    }

    const Instant punctual = std::max(now, state.busy_until) + response_time();
    const bool is_late = fault == late || fault == late_and_deaf || fault == overtaken || fault == gateway_gives_up ||
                         (fault == hang_up && random_.one_in(2));
    const Instant when = is_late ? std::max(punctual, now + random_.between(timeout / 2, timeout * 39 / 10)) : punctual;
    exchange.took = when - now;
    const bool follows_copy = release_copy(exchange, when);
    if (fault != overtaken) state.busy_until = rough ? std::min(when, now + Assumptions::latest * timeout) : when;
    if (fault == late_and_deaf) state.deaf_until = when;
    if (fault == hang_up) disconnect();
    if (fault == gateway_gives_up) send_at(punctual, {exchange, refusal(exchange.request, 0x0B)});
    send_at(when, {exchange, reply, fault, follows_copy});
    if (fault != doubled && fault != doubled_later) return;
    const Frame copy{.answers = exchange, .pdu = reply, .whole = true, .is_copy = true};
    if (fault == doubled_later) state.copy = copy;
    if (fault == doubled)
        send_at(when + (random_.one_in(2) ? 0s : random_.between(0s, latency / (rough ? 1 : 3))), copy);
}

/// True if a copy comes in one piece with the reply to `next`.
bool Line::release_copy(const Exchange& next, Instant reply_due) {
    UnitState& state = states_[next.unit];
    auto copy = std::exchange(state.copy, std::nullopt);
    if (!copy || steady_now() > copy->answers.asked + Assumptions::latest * timeout) return false;
    if (rough && (next.took == Duration::max() || random_.one_in(2))) {
        const Instant earliest = std::max(steady_now(), state.busy_until);
        send_at(earliest + random_.between(0s, std::max<Duration>(reply_due - earliest, 0s)), *copy);
        return false;
    }
    if (!damages(next.fault)) copy->ahead_of = next.number;
    send_at(reply_due, *copy);
    return true;
}

void Line::send_at(Instant when, Frame frame) {
    schedule(when, [this, frame = std::move(frame)]() mutable {
        waiting_.push_back(std::move(frame));
        send_waiting();
    });
}

void Line::send_waiting() {
    for (; !pouring_ && !waiting_.empty(); waiting_.pop_front()) send(std::move(waiting_.front()));
}

void Line::send(Frame frame) {
    const bool behind_fragment = assumptions_.fragment_waits();
    const bool withheld = rough && !assumptions_.admit(frame);
    if (link_ == nullptr || (is_direct() && frame.answers.connection != connections_)) return;
    trace("{} < unit {}:{}  {}{}", url_, frame.answers.unit, modbus::first_bytes(frame.pdu),
          frame.is_copy ? "copy " : "", withheld ? "withheld" : "");
    if (withheld) return;
    const unsigned pieces = in_pieces && kind_ != Kind::udp && !frame.whole ? 1 + random_.below(3) : 1;
    const bool intact = !frame.is_copy && !damages(frame.fault) && !behind_fragment;
    pour(bytes_of(frame), pieces, [this, frame, intact, requests = requests_] {
        if (intact && requests == requests_) on_reply(frame);
    });
}

/// The rest of a frame is lost with its connection, and then `done` is not called.
void Line::pour(Octets bytes, unsigned pieces, Task done) {
    const auto cut = pieces == 1 ? bytes.end() : bytes.begin() + 1 + random_.below(bytes.size());
    link_->arrive({bytes.begin(), cut});
    bytes.erase(bytes.begin(), cut);
    if (bytes.empty()) return done();
    pouring_ = true;
    schedule(steady_now() + random_.between(0s, timeout / 100),
             [this, bytes = std::move(bytes), pieces, done = std::move(done), connection = connections_] {
                 pouring_ = false;
                 if (link_ != nullptr && connection == connections_) pour(bytes, pieces - 1, done);
                 send_waiting();
             });
}

Octets Line::bytes_of(const Frame& frame) {
    const Injected fault = frame.fault;
    modbus::RequestHeader header{frame.answers.transaction, frame.answers.unit};
    if (kind_ == Kind::without_ids) header.transaction = 0;
    if (kind_ == Kind::stamping)
        header = {latest_.transaction, frame.is_copy && !ids_checked ? header.unit : latest_.unit};
    Octets bytes;
    modbus::append_reply(bytes, format(), header, frame.pdu);
    const bool wrong_length = !has_checksum() && fault == Injected::exception && random_.one_in(3);
    if (wrong_length) bytes[5] = random_.pick<std::uint8_t>({2, 4});
    if (fault == Injected::cut_short) bytes.resize(1 + random_.below(bytes.size() - 1));
    if (fault != Injected::noise) return bytes;
    if (has_checksum() && random_.one_in(3)) {
        bytes[random_.below(bytes.size())] ^= static_cast<std::uint8_t>(1U << random_.below(8));
    } else {
        bytes.insert(random_.one_in(2) ? bytes.begin() : bytes.end(), 1 + random_.below(5),
                     static_cast<std::uint8_t>(random_.below(256)));
    }
    return bytes;
}

}  // namespace pollgate::simulation

std::unique_ptr<pollgate::modbus::Link> pollgate::modbus::make_link(Loop& /*loop*/, const Endpoint& endpoint,
                                                                    Driver /*driver*/, Task readable) {
    return std::make_unique<simulation::SimulatedLink>(*simulation::lines_by_url().at(to_string(endpoint)),
                                                       std::move(readable));
}
