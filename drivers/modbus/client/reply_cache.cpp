#include "drivers/modbus/client/reply_cache.hpp"

#include <algorithm>

namespace pollgate::modbus {

void ReplyCache::add(const Batch& batch) {
    if (!is_on()) return;
    const std::uint8_t unit = batch.access.unit_id;
    for (const Transaction& transaction : batch.transactions) {
        const Request& request = transaction.request;
        if (transaction.stage != Transaction::Stage::ended || is_raw(request.function) || is_write(request)) continue;
        if (is_outdated(unit, transaction.tries.number)) continue;
        const std::pair key(unit, span_of(request));
        if (!transaction.succeeded()) {
            entries_.erase(key);
            continue;
        }
        // A scan ends long after its first reply, and a client may have read the same span since.
        Entry& entry = entries_[key];
        if (transaction.reply.asked >= entry.asked) entry = {transaction.reply.asked, transaction.reply.words};
        if (entries_.size() <= most_replies) continue;
        entries_.erase(std::ranges::min_element(entries_, {}, [](const auto& each) { return each.second.asked; }));
    }
}

void ReplyCache::empty(std::uint8_t unit, std::uint64_t last_number) {
    if (!is_on()) return;
    std::erase_if(entries_, [unit](const auto& each) { return may_be_same_unit(each.first.first, unit); });
    emptied_[unit] = last_number;
}

bool ReplyCache::is_outdated(std::uint8_t unit, std::uint64_t number) const {
    return number < first_number_ ||
           std::ranges::any_of(
               emptied_, [&](const auto& each) { return number <= each.second && may_be_same_unit(each.first, unit); });
}

std::optional<std::span<const std::uint16_t>> ReplyCache::find(std::uint8_t unit, const Span& span,
                                                               Instant oldest) const {
    std::optional<std::span<const std::uint16_t>> words;
    const auto end = entries_.upper_bound({unit, {span.table, span.first, 0xFFFF}});
    for (auto each = entries_.lower_bound({unit, {span.table}}); each != end; ++each) {
        const Span& held = each->first.second;
        if (!held.contains(span) || each->second.asked < oldest) continue;
        oldest = each->second.asked;
        words = std::span(each->second.words).subspan(span.first - held.first, span.count);
    }
    return words;
}

}  // namespace pollgate::modbus
