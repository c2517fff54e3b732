#include "drivers/mqtt/ladder.hpp"

#include "drivers/mqtt/reason_codes.hpp"

namespace pollgate::mqtt {
namespace {

constexpr unsigned no_mqtt_5 = 1, no_retain = 2, no_qos_2 = 4, steps = 8;

/// A link that comes and goes could pass for a missing feature, so what has worked is not doubted at once.
constexpr unsigned failures_of_an_outage = 10;
/// After a trial, the top fails this often before a last try, in case only some nodes behind a balancer are down.
constexpr unsigned failures_after_a_trial = 2;

}  // namespace

// The will has QoS 1 even where the data has QoS 0.
Ladder::Ladder(const MqttSettings& settings)
    : kept_{settings.protocol.value_or(Protocol::v5),
            settings.retain != Retain::nothing && settings.format != PayloadFormat::sparkplug,
            std::max(settings.qos, 1)},
      protocol_is_set_(settings.protocol) {}

Features Ladder::next() const {
    return common(kept_, {(step_ & no_mqtt_5) != 0 ? Protocol::v311 : Protocol::v5, (step_ & no_retain) == 0,
                          (step_ & no_qos_2) != 0 ? 1 : 2});
}

bool Ladder::opened(Features stated) {
    const bool is_trial = step_ != 0 && step_ != worked_;
    if (!is_trial) {
        kept_ = common(next(), stated);
        refuses_any_opening_ = false;
    }
    credit_ = is_trial ? failures_after_a_trial : failures_of_an_outage;
    worked_ = is_trial ? step_ : 0;
    step_ = 0;
    return !is_trial;
}

bool Ladder::ended(const Ending& ending) {
    const Features before = kept_;
    if (ending.reason == reason::unsupported_protocol && !protocol_is_set_) kept_.protocol = Protocol::v311;
    if (ending.reason == reason::retain_not_supported) kept_.retain = false;
    // In CONNECT only the will has a QoS.
    if (ending.reason == reason::qos_not_supported) kept_.qos = ending.accepted ? std::max(kept_.qos - 1, 0) : 0;

    if (kept_ != before || ending.cause == Ending::Cause::unreachable || ending.cause == Ending::Cause::declined) {
        step_ = worked_ = 0;
        return kept_ != before;
    }
    if (ending.opened) return worked_ != 0;
    if (credit_ == 0 || (ending.accepted && worked_ == 0)) return step_down(ending.accepted);
    --credit_;
    return worked_ != 0;
}

/// False at the bottom, from where it returns to the top.
bool Ladder::step_down(bool accepted) {
    if (step_ == worked_) worked_ = 0;
    credit_ = 0;
    const unsigned in_use = (kept_.protocol == Protocol::v5 && !protocol_is_set_ ? no_mqtt_5 : 0) |
                            (kept_.retain ? no_retain : 0) | (kept_.qos == 2 ? no_qos_2 : 0);
    do {
        // A broker that has accepted CONNECT has the protocol, and 3.1.1 would only hide what it refuses.
        step_ += accepted ? no_retain : no_mqtt_5;
    } while (step_ < steps && (step_ & ~in_use) != 0);
    if (step_ < steps) return true;
    step_ = worked_ = 0;
    refuses_any_opening_ = accepted;
    return false;
}

}  // namespace pollgate::mqtt
