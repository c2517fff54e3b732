// The requests of a scan that did not work, and when each is to be tried again.
#pragma once

#include <map>
#include <vector>

#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate {

class Rests {
public:
    /// Stands for every outcome in which the device did not answer.
    static constexpr modbus::ReplyAction silence = modbus::ReplyAction::retry;

    struct Rest {
        modbus::ReplyAction outcome = silence;  ///< of its last try
        Instant since;                          ///< it has had that outcome
        Instant until;
        Duration length{};  ///< zero until a try has confirmed the outcome
    };

    /// Each rest is twice as long as the last, up to a limit, and never ends before `earliest`.
    void begin(const Span& span, modbus::ReplyAction outcome, Instant now, Instant earliest = {});
    /// The request may be one that gets no reply, and is tried on its own before a scan depends on it.
    void suspect(const Span& span) { rests_[span] = {}; }
    void end(const Span& span) { rests_.erase(span); }

    /// Null if it does not rest.
    const Rest* find(const Span& span) const;
    /// A scan leaves out what was refused for good or met with silence. It goes on asking for what merely failed.
    bool is_left_out(const Span& span) const;
    std::vector<Span> due(Instant now) const;
    /// `never` if nothing rests.
    Instant next_due() const;
    const std::map<Span, Rest>& all() const { return rests_; }

    template <typename Predicate>
    void end_if(Predicate predicate) {
        std::erase_if(rests_, [&](const auto& entry) { return predicate(entry.first); });
    }

private:
    std::map<Span, Rest> rests_;
};

}  // namespace pollgate
