// Finds out which features a broker lacks, where it only ends the connection, as a failing link does.
//
// After a connection that fails to open, the next one is a step lower: without MQTT 5, without retaining, without
// both, and then the same four without QoS 2. So the first step that works has given up no more than it must.
//
// That step may only have met the end of an outage. So it is a trial, which carries no data, and the ladder starts
// again from the top. A feature is given up when the same step is the first to work twice in a row.
#pragma once

#include "drivers/mqtt/packet.hpp"

namespace pollgate::mqtt {

class Ladder {
public:
    explicit Ladder(const MqttSettings& settings);

    /// What the next connection asks for.
    Features next() const;
    /// The top of the ladder: what is wanted, less what was given up.
    Features kept() const { return kept_; }
    /// Whether the broker accepted the last connection and refused its opening, as on every step before.
    bool refuses_any_opening() const { return refuses_any_opening_; }

    /// The connection is open, at a broker that says it has `stated`. False if it is a trial, and must be closed.
    bool opened(Features stated);
    /// True if the search goes on with the next connection.
    bool ended(const Ending& ending);

private:
    bool step_down(bool accepted);

    Features kept_;
    bool protocol_is_set_;
    unsigned step_ = 0;    ///< a bit for each feature that is left out
    unsigned worked_ = 0;  ///< the step of the last trial that worked
    unsigned credit_ = 0;  ///< how many more failures leave the step as it is
    bool refuses_any_opening_ = false;
};

}  // namespace pollgate::mqtt
