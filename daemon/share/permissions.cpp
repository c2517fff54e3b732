#include "daemon/share/permissions.hpp"

#include <algorithm>

#include "daemon/polling/write_footprint.hpp"
#include "drivers/modbus/client/reply_cache.hpp"

namespace pollgate::share {
namespace {

bool is_listed(const std::vector<std::uint8_t>& codes, std::uint8_t code) {
    return std::ranges::find(codes, code) != codes.end();
}

/// Ranges that touch each other count as one.
bool covers(const std::vector<WritableRange>& ranges, const Span& span) {
    for (unsigned next = span.first; next < span.end();) {
        const auto holder = std::ranges::find_if(ranges, [&](const WritableRange& range) {
            return range.table == span.table && range.first <= next && next <= range.last;
        });
        if (holder == ranges.end()) return false;
        next = holder->last + 1U;
    }
    return true;
}

}  // namespace

std::optional<modbus::Reply> refusal_of(const ShareSettings& settings, const Access& shared, std::uint8_t unit,
                                        const modbus::ParsedRequest& parsed) {
    using enum modbus::Exception;
    const modbus::Request& request = parsed.request;
    if (!settings.unit_ids.empty() && !is_listed(settings.unit_ids, unit)) {
        return refuse(path_unavailable, "this unit id is not in the share's unit_ids list");
    }
    const bool is_further = is_raw(request.function) && request.function != modbus::Function::read_write_registers;
    if (is_further && !is_listed(settings.functions, static_cast<std::uint8_t>(request.function))) {
        return refuse(illegal_function, "this function code is not in the share's functions list");
    }
    if (!is_further && is_write(request) && settings.writes.empty()) {
        return refuse(illegal_function, "the share allows no writes");
    }
    const bool is_own_unit = unit == shared.unit_id || (modbus::stands_for_any_unit(unit) && is_modbus_tcp(shared));
    if (is_write(request) && settings.unit_ids.empty() && !is_own_unit) {
        return refuse(illegal_function,
                      "only the unit of the shared device may be written, unless unit_ids lists others");
    }
    if (parsed.exception) return refuse(*parsed.exception, "the request is malformed");
    if (const auto write = data_write_of(request); write && !covers(settings.writes, span_of(*write))) {
        return refuse(illegal_function, "these addresses are not in the share's writes list");
    }
    return std::nullopt;
}

}  // namespace pollgate::share
