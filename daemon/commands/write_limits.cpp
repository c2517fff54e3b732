#include "daemon/commands/write_limits.hpp"

#include <fmt/core.h>

#include "decode/pipeline/operand.hpp"
#include "decode/registers/codec.hpp"
#include "decode/registers/reading.hpp"
#include "drivers/modbus/server/request_pdu.hpp"

namespace pollgate {
namespace {

bool is_mask_write(const modbus::Request& write) { return write.function == modbus::Function::mask_write_register; }

/// Empty if there is none.
Span scale_factor_span(const Rules& rules) {
    return rules.scale_factor ? Span{rules.scale_factor->table, rules.scale_factor->offset, 1} : Span{};
}

}  // namespace

RegisterBits written_bits(const modbus::Request& write) {
    return {span_of(write), static_cast<std::uint16_t>(is_mask_write(write) ? ~write.data[0] : 0xFFFF)};
}

WriteLimits::WriteLimits(const Plant& plant, const std::set<TagId>& tags, modbus::Request write,
                         const RegisterBits& bits)
    : write_(std::move(write)), span_(span_of(write_)) {
    for (const TagId id : tags) {
        const TagSpec& tag = plant.tags[id];
        const auto& rules = tag.rules->write;
        if (!rules || (is_null(rules->min) && is_null(rules->max))) continue;
        const std::array parts{written_bits(tag), RegisterBits{scale_factor_span(*tag.rules)}};
        if (!bits.meets(parts[0]) && !bits.meets(parts[1])) continue;
        tags_.push_back({plant.full_name(id), tag});
        for (const auto& [span, mask] : parts) {
            const bool is_given = span_.contains(span) && (mask & ~written_bits(write_).mask) == 0;
            if (span.count == 0 || is_given) continue;
            // Between the writes of its registers, the device would act on a value that nobody meant.
            if (!is_read(tag) || (span_.overlaps(span) && !span_.contains(span))) written_in_part_ = tags_.back().name;
            unread_.insert(span);
        }
    }
}

std::optional<Span> WriteLimits::next_to_read() const {
    return unread_.empty() || written_in_part_ ? std::nullopt : std::optional(*unread_.begin());
}

void WriteLimits::was_read(std::span<const std::uint16_t> words) {
    const Span span = unread_.extract(unread_.begin()).value();
    for (unsigned offset = span.first; const auto word : words) read_[{span.table, offset++}] = word;
}

std::vector<std::uint16_t> WriteLimits::words_after(const Span& span) const {
    std::vector<std::uint16_t> words;
    for (unsigned at = span.first; at < span.end(); ++at) {
        const auto found = read_.find({span.table, at});
        std::uint16_t& word = words.emplace_back(found != read_.end() ? found->second : 0);
        if (span.table != span_.table || at < span_.first || at >= span_.end()) continue;
        word = is_mask_write(write_) ? after_mask_write(write_, word) : write_.data[at - span_.first];
    }
    return words;
}

std::optional<std::string> WriteLimits::violation() const {
    if (written_in_part_) {
        return fmt::format("it writes only a part of {}, which has write.min or write.max", *written_in_part_);
    }
    for (const auto& [name, tag] : tags_) {
        const Rules& rules = *tag.rules;
        const auto factor = words_after(scale_factor_span(rules));
        const auto exponent =
            static_cast<std::int16_t>(factor.empty() ? 0 : join_registers(factor, rules.encoding.order));
        const Value raw = decode_registers(words_after(written_span(tag)), rules.encoding);
        if (const auto why = check_raw_setpoint(raw, rules, exponent)) return fmt::format("for {}, {}", name, why->why);
    }
    return std::nullopt;
}

}  // namespace pollgate
