#include "daemon/polling/pacing.hpp"

namespace pollgate {

Duration default_max_age(Duration kept_period, const Access& access) {
    return 3 * kept_period + (access.retries + 1) * access.timeout;
}

Duration fitting_period(Duration scan) {
    const Duration needed = scan + scan / 5;
    Duration step = 1ms;
    while (10 * step < needed) step *= 10;
    return (needed + step - 1ns) / step * step;
}

}  // namespace pollgate
