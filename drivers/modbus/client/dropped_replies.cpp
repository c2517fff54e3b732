#include "drivers/modbus/client/dropped_replies.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

namespace pollgate::modbus {

std::optional<std::string> DroppedReplies::describe(std::uint8_t unit, const Span& span, std::string_view why,
                                                    Instant now) {
    constexpr std::size_t most_entries = 1024;
    constexpr Duration pause = 10min;
    const auto [place, is_new] = entries_.try_emplace({unit, span});
    Entry& entry = place->second;
    if (!is_new && now < entry.named + pause) {
        ++entry.since;
        return std::nullopt;
    }
    const unsigned more = std::exchange(entry, {now}).since;
    if (entries_.size() > most_entries) {
        entries_.erase(std::ranges::min_element(entries_, {}, [](const auto& each) { return each.second.named; }));
    }
    return fmt::format("unit {}: a reply for {} was not used, since {}{}; that matters only if reading clears it", unit,
                       to_string(span), why, more > 0 ? fmt::format(" ({} more since the last such line)", more) : "");
}

}  // namespace pollgate::modbus
