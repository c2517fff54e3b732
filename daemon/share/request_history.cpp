#include "daemon/share/request_history.hpp"

#include <algorithm>

#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate::share {
namespace {

/// Losses on a bad line are not the clients' doing, so a silence holds them back for at most this many times its
/// length.
constexpr int longest_repayment = 60;

/// This many requests may go unanswered before any is held back, so that a client's retry reaches the device.
constexpr unsigned free_silences = 3;

/// After so many silences, a unit that is not polled counts as dead.
constexpr unsigned dead_after = 3;

/// After a silence, a unit's other addresses are in doubt for so long.
constexpr Duration suspect_for = 1min;

/// What a request that got no answer took from the polls. Each of its tries may have cost them the connection.
Duration cost_of(const modbus::Batch& batch) {
    const modbus::Transaction& transaction = batch.transactions.front();
    if (transaction.reply.fault == modbus::Fault::exception) return batch.occupied;
    return batch.occupied + (transaction.tries.excused > 0 ? 2 : 1) * batch.access.connect_delay;
}

}  // namespace

RequestHistory::Key RequestHistory::key_of(std::uint8_t unit, const modbus::Request& request) {
    return {unit, request.function, span_of(request)};
}

std::optional<modbus::Reply> RequestHistory::hold_back(const Access& access, const modbus::Request& request,
                                                       bool online, Instant now) const {
    const auto owes_more_than = [&](unsigned silences) { return now < paid_until_ && silences_ > silences; };
    if (!owes_more_than(free_silences)) return std::nullopt;

    const auto last = requests_.find(key_of(access.unit_id, request));
    const auto known = units_.find(access.unit_id);
    const UnitHistory unit = known != units_.end() ? known->second : UnitHistory{};
    const bool is_dead = !online && unit.silences_in_a_row >= dead_after;
    if (is_dead || (last != requests_.end() && !last->second.answered)) {
        return refuse(modbus::Exception::target_did_not_respond, "the last try got no reply");
    }
    // A new request has more leeway than a silent one, or a client that repeats the latter would keep it out for ever.
    const bool is_likely = last != requests_.end() || ((online || unit.has_answered) && now >= unit.suspect_until);
    if (is_likely || !owes_more_than(free_silences + 2)) return std::nullopt;
    return refuse(modbus::Exception::busy,
                  "too many recent requests got no reply, so new ones are refused for a while");
}

void RequestHistory::note(const modbus::Batch& batch, modbus::SilenceBudget& budget, Instant now) {
    const modbus::Transaction& transaction = batch.transactions.front();
    if (transaction.reply.fault == modbus::Fault::unreachable) return;
    const bool answered = device_answered(action_for(transaction.reply));
    requests_[key_of(batch.access.unit_id, transaction.request)] = {now, answered};
    if (requests_.size() > most_requests) {
        requests_.erase(std::ranges::min_element(requests_, {}, [](const auto& each) { return each.second.at; }));
    }
    UnitHistory& unit = units_[batch.access.unit_id];
    unit.has_answered = unit.has_answered || answered;
    unit.silences_in_a_row = answered ? 0 : unit.silences_in_a_row + 1;
    if (answered) return;
    unit.suspect_until = now + suspect_for;
    silences_ = now < paid_until_ ? silences_ + 1 : 1;
    const Duration cost = cost_of(batch);
    paid_until_ = std::max(paid_until_, budget.charge(cost, now, now + longest_repayment * cost));
}

void RequestHistory::forget(std::uint8_t unit) {
    units_.erase(unit);
    std::erase_if(requests_, [unit](const auto& each) { return std::get<0>(each.first) == unit; });
}

}  // namespace pollgate::share
