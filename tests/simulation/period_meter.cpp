#include "tests/simulation/period_meter.hpp"

#include <algorithm>

namespace pollgate::simulation {

std::size_t PeriodMeter::follow(std::uint8_t unit, const Span& span, Duration poll) {
    auto tag =
        std::ranges::find_if(tags_, [&](const Followed& each) { return each.unit == unit && each.span == span; });
    if (tag == tags_.end()) tag = tags_.insert(tag, {unit, span});
    tag->poll = poll;
    tag->period = std::max(tag->period, poll);
    return static_cast<std::size_t>(tag - tags_.begin());
}

void PeriodMeter::note(const Exchange& exchange, bool ignores_other_tables) {
    // A line does not see where a scan begins, and a scan may read a tag up to three times.
    constexpr int waits_in_a_scan = 3;
    // A request also takes the silence between frames, and the pauses between the pieces of its reply.
    const Duration around_a_reply = 5ms + timeout_ / 100;
    const auto read = span_read_by(exchange.request);
    const auto is_in_table = [&](const Followed& tag) {
        return tag.unit == exchange.unit && tag.span.table == read->table;
    };
    const bool is_sync_read = read && std::ranges::none_of(tags_, is_in_table);
    const bool answered = exchange.took < timeout_ || (is_sync_read && ignores_other_tables);
    for (Followed& tag : tags_) {
        const bool own = tag.unit == exchange.unit;
        if (own) tag.silent = !answered;
        if (tag.silent || !answered) continue;
        tag.waited += std::min(exchange.took, timeout_) + around_a_reply;
        tag.period = std::max(tag.period, (waits_in_a_scan * tag.waited / tag.poll + 1) * tag.poll);
        if (own && read && read->contains(tag.span)) tag.waited = 0s;
    }
}

}  // namespace pollgate::simulation
