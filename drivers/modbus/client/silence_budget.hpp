// The time that a connection spends on requests which went unanswered before.
#pragma once

#include <algorithm>

#include "decode/base/time.hpp"

namespace pollgate::modbus {

/// Probes of failed units, tries of silent addresses and a share's silent requests together get a tenth of the time.
class SilenceBudget {
public:
    /// A request has held the connection for `lost` without an answer. Gives the time at which it may be sent again,
    /// which is never after `latest`.
    Instant charge(Duration lost, Instant now, Instant latest = never) {
        const Duration price = 10 * lost;
        // After a quiet time, one silence is paid for already.
        const Instant turn = std::min(std::max(paid_until_, now - price) + price, latest);
        paid_until_ = std::max(paid_until_, turn);
        return turn;
    }

private:
    Instant paid_until_;
};

}  // namespace pollgate::modbus
