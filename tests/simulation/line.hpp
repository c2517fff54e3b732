// What lies behind one URL: units, the way to them, and the faults of both.
#pragma once

#include <memory>
#include <string>

#include "decode/model/plant.hpp"
#include "tests/simulation/assumptions.hpp"
#include "tests/simulation/virtual_time.hpp"

namespace pollgate::simulation {

class SimulatedLink;

class Line {
public:
    enum class Kind : std::uint8_t {
        tcp,          ///< a reply has its request's id, and is lost with its connection
        stamping,     ///< a converter that puts the latest request's header on whatever comes up its serial line
        without_ids,  ///< a converter that answers with transaction id 0
        rtu_over_tcp,
        serial,
        ascii_over_tcp,
        ascii_serial,
        udp,  ///< as `tcp`, in datagrams
    };
    static constexpr unsigned kinds = 8;
    static Transport transport_of(Kind kind);

    /// `make_link` finds it by its URL for as long as it lives.
    Line(std::string url, Kind kind, Random& random);
    Line(const Line&) = delete;
    Line& operator=(const Line&) = delete;
    ~Line();

    const std::string& url() const { return url_; }
    Kind kind() const { return kind_; }
    FrameFormat format() const { return frame_format(transport_of(kind_)); }
    bool ignores_other_tables(std::uint8_t id) const {
        return std::ranges::any_of(units,
                                   [id](const Unit* unit) { return unit->id == id && unit->ignores_other_tables(); });
    }
    bool has_checksum() const { return format() != FrameFormat::mbap; }
    /// A reply has its request's id, and is lost with its connection.
    bool is_direct() const { return kind_ == Kind::tcp || kind_ == Kind::udp; }
    /// Its replies have transaction ids, and the daemon checks them.
    bool has_ids() const { return is_direct() || (kind_ == Kind::stamping && ids_checked); }

    std::vector<Unit*> units;
    Duration latency = 10ms;  ///< give or take a tenth
    Duration timeout = 1s;    ///< of the daemon, which bounds how late a reply is
    bool echoes = false;
    /// Chooses the fault for each request, given its unit id and PDU.
    std::function<Injected(std::uint8_t, modbus::Bytes)> inject = [](auto, auto) { return Injected::none; };
    std::uint64_t run = 0;     ///< counts the daemon's starts
    std::uint64_t faults = 0;  ///< that were injected

    /// Copies come at any moment, and whatever breaks the `Assumptions` is left out.
    bool rough = false;
    Duration slowest{};  ///< if set, half of the replies take any time up to this
    bool in_pieces = false;
    bool has_second_master = false;
    bool ids_checked = true;   ///< by the daemon
    bool after_crash = false;  ///< that is how the daemon's previous run ended
    /// Is told of each request of the daemon, as soon as its fate is drawn.
    std::function<void(const Exchange&)> on_request = [](const Exchange&) {};
    /// Is told of each reply that has reached the daemon intact, other than a copy.
    std::function<void(const Frame&)> on_reply = [](const Frame&) {};

    /// Hangs up, and refuses connections for so long.
    void power_off(Duration length);
    void silence(std::uint8_t unit, Duration length) { states_[unit].deaf_until = steady_now() + length; }
    /// Sends bytes that nobody asked for.
    void babble(const Octets& bytes);
    /// Lets a reply of the latest request's unit arrive after so long, as a late one does.
    void arrive_late(Duration wait, Octets pdu) { send_at(steady_now() + wait, {latest_, std::move(pdu)}); }
    /// Another master sends a request, which the daemon sees. It does so only while the line is free.
    void overhear(std::uint8_t unit, const Octets& pdu);

private:
    friend class SimulatedLink;

    struct UnitState {
        Instant busy_until;  ///< its next reply comes no sooner
        Instant deaf_until;
        std::optional<Frame> copy;  ///< to come after its next request
    };

    void hear(modbus::Bytes bytes);
    Unit* listener(std::uint8_t id);
    Duration response_time();
    void answer(Exchange& exchange, Unit& unit);
    bool release_copy(const Exchange& next, Instant reply_due);
    void send_at(Instant when, Frame frame);
    void send_waiting();
    void send(Frame frame);
    void pour(Octets bytes, unsigned pieces, Task done);
    Octets bytes_of(const Frame& frame);
    void disconnect();

    std::string url_;
    Kind kind_;
    Random& random_;
    SimulatedLink* link_ = nullptr;  ///< while it is connected
    std::uint64_t connections_ = 0;
    std::uint64_t requests_ = 0;
    Instant off_until_;
    Exchange latest_;            ///< of the daemon
    std::deque<Frame> waiting_;  ///< until the last piece of an earlier frame has come
    bool pouring_ = false;
    Assumptions assumptions_{*this};
    std::map<std::uint8_t, UnitState> states_;
};

}  // namespace pollgate::simulation
