// What is on its way to the broker: how much more may go, what has arrived, and when to give the link up.
#pragma once

#include <deque>
#include <functional>

#include "drivers/mqtt/packet.hpp"

namespace pollgate::mqtt {

class InFlightWindow {
public:
    /// `timeout` is how long the oldest packet may go unanswered.
    InFlightWindow(std::size_t most_packets, Duration timeout) : most_packets_(most_packets), timeout_(timeout) {}

    bool has_room() const;
    /// Those that are not confirmed, oldest first.
    const std::deque<Packet>& packets() const { return packets_; }

    void sent(Packet&& packet);
    /// The answer `id` will prove that the packets sent since the last call have arrived.
    void expect(int id, Instant now);
    /// Calls `confirmed` for each packet that has now arrived, like all before it.
    void answered(int id, Instant now, const std::function<void(const Packet&)>& confirmed);

    std::size_t unanswered() const { return unanswered_; }
    Instant waiting_since() const { return waiting_since_; }
    /// Bytes that no `expect` covers yet.
    std::size_t uncovered() const { return uncovered_; }
    /// When the link counts as dead, or `never`.
    Instant deadline() const;

    // A probe tells a broker that ignores a message from a link that is dead: it is a later request, which gets its
    // answer while the message gets none.

    /// When a probe is due or, once that is answered, when the oldest packet counts as ignored. Otherwise `never`.
    Instant probe_deadline(Duration patience) const;
    void probe_sent(int id, Instant now) { probe_ = {id, now}; }
    bool probe_is_answered() const { return probe_.answered != never; }

private:
    struct Probe {
        int id = 0;
        Instant sent;
        Instant answered = never;
    };

    std::size_t most_packets_;
    Duration timeout_;
    std::deque<Packet> packets_;
    Probe probe_;
    Instant waiting_since_;
    std::size_t unanswered_ = 0;
    std::size_t bytes_ = 0;
    std::size_t uncovered_ = 0;
};

}  // namespace pollgate::mqtt
