#include "daemon/share/share.hpp"

#include <algorithm>

#include "daemon/share/permissions.hpp"

namespace pollgate::share {
namespace {

using modbus::Exception;

/// Of a call that the share answers at once. Only a write has a result, and that is then a refusal.
WriteOutcome outcome_of(const modbus::Reply& reply) { return {{Outcome::rejected, reply.cause}, reply}; }

/// Where the device gave no exception and the share has chosen none, the result decides.
Exception exception_for(const WriteOutcome& outcome) {
    if (outcome.reply.exception != 0 || outcome.reply.fault == modbus::Fault::exception) {
        return static_cast<Exception>(outcome.reply.exception);
    }
    return outcome.result.outcome == Outcome::rejected ? Exception::illegal_function
                                                       : Exception::target_did_not_respond;
}

RegisterBits bits_written_by(const modbus::ParsedRequest& parsed) {
    const auto write = parsed.exception ? std::nullopt : data_write_of(parsed.request);
    return write ? written_bits(*write) : RegisterBits{};
}

void count_refusal(ShareStatus& status, Exception exception) {
    if (exception == Exception::busy) return void(++status.busy);
    ++(exception == Exception::target_did_not_respond ? status.unanswered : status.refused);
}

}  // namespace

Share::Share(Loop& loop, Runtime& runtime, ShareSettings settings)
    : units_(runtime), forwarder_(loop, units_, status_) {
    reloaded(std::move(settings));
}

Share::~Share() {
    for (auto& [id, caller] : callers_) {
        drop_calls(caller, "the share was closed");
        if (caller.calls.empty()) continue;
        finish(caller, caller.calls.begin(), caller.calls.front().write->abandoned("the share was closed"));
    }
}

void Share::reloaded(ShareSettings settings) {
    const bool same_device = settings.device == settings_.device;
    settings_ = std::move(settings);
    status_.listen = to_string(settings_.listen);
    status_.device = settings_.device;
    units_.follow(settings_.device);
    for (auto& [id, caller] : callers_) {
        if (!same_device) drop_calls(caller, "a reload gave the share another device");
        // A write that has not gone out is checked anew, since its limits and its permission may have changed.
        if (!caller.calls.empty() && caller.calls.front().write && take_back(caller.calls.front())) advance(caller);
    }
    forwarder_.recheck();
    switch_cache_on();
}

void Share::deliver(const Changes& changes) {
    for (const DeviceChange& change : changes.devices) {
        if (std::ranges::find(units_.devices(), change.device) == units_.devices().end()) continue;
        const bool is_back = units_.runtime().engine().status(change.device).state == DeviceState::online;
        if (is_back) forwarder_.unit_is_back(units_.plant().devices[change.device].access.unit_id);
        switch_cache_on();
    }
    forwarder_.recheck();
}

/// The polls must fill the cache from the start, and not only once a client has looked into it.
void Share::switch_cache_on() {
    if (settings_.max_age == 0s || units_.devices().empty()) return;
    if (auto* client = units_.runtime().poller().lend_client(units_.devices().front())) client->connection().cache();
}

void Share::serve(const modbus::Peer& peer, std::uint8_t unit, modbus::Bytes pdu, Respond respond) {
    Caller& caller = callers_.try_emplace(peer.id, Caller{peer}).first->second;
    const auto call = caller.calls.insert(
        caller.calls.end(), {unit, modbus::parse_request(pdu), steady_now() + longest_wait, std::move(respond)});
    ++status_.requests;
    ++open_calls_;
    if (caller.calls.size() > most_open || (caller.calls.size() > 1 && open_calls_ > most_waiting)) {
        return finish(caller, call, outcome_of(refuse(Exception::busy, "too many requests were waiting")));
    }
    advance(caller);
}

void Share::left(const modbus::Peer& peer) {
    const auto found = callers_.find(peer.id);
    if (found == callers_.end()) return;
    found->second.has_left = true;
    drop_calls(found->second, "the client disconnected before the request was sent");
    if (found->second.calls.empty()) callers_.erase(found);
}

/// Only a write that has been sent stays.
void Share::drop_calls(Caller& caller, const std::string& why) {
    for (auto next = caller.calls.begin(); next != caller.calls.end();) {
        const auto call = next++;
        if (take_back(*call)) finish(caller, call, outcome_of(refuse(Exception::busy, why)));
    }
}

/// False for a write that has been sent, which goes on.
bool Share::take_back(Call& call) {
    if (call.write && call.write->was_sent()) return false;
    call.write.reset();
    forwarder_.recall(std::exchange(call.forwarded, 0));
    return true;
}

/// Begins the client's reads up to its first write, or that write when nothing is left before it.
void Share::advance(Caller& caller) {
    for (auto next = caller.calls.begin(); next != caller.calls.end();) {
        const auto call = next++;
        const bool writes = is_write(call->parsed.request);
        if (writes && (call != caller.calls.begin() || call->write)) return;
        const bool is_open = call->forwarded != 0 || begin(caller, call);
        if (writes && is_open) return;
    }
}

/// False if the call has been answered at once.
bool Share::begin(Caller& caller, Calls::iterator call) {
    const Route route = units_.route(call->unit);
    Forwarder::Order order{caller.peer.id, call->unit, call->parsed.request, call->not_after, settings_.max_age};
    auto reply = refusal_of(settings_, units_.shared_access(), call->unit, call->parsed);
    if (!reply) reply = route.client == nullptr ? no_route() : forwarder_.from_cache(order);
    if (reply) {
        finish(caller, call, outcome_of(*reply));
    } else if (is_write(order.request)) {
        begin_write(caller, call, route);
    } else {
        call->forwarded = forwarder_.send(std::move(order), [this, &caller, call](const modbus::Reply& answer) {
            finish(caller, call, {.reply = answer});
            go_on(caller);
        });
    }
    return !reply;
}

void Share::begin_write(Caller& caller, Calls::iterator call, const Route& route) {
    WriteOrder order{
        Purpose::client, route.device, {route.access, bits_written_by(call->parsed), true}, call->not_after};
    order.request = call->parsed.request;
    order.carrier = [this, &caller, call](modbus::Request request, Poller::MayGo may_go, Poller::Done done) {
        call->forwarded = forwarder_.send(
            {caller.peer.id, call->unit, std::move(request), call->not_after, {}, std::move(may_go)}, std::move(done));
    };
    call->write = std::make_shared<Write>(units_.runtime().write_site(), std::move(order),
                                          [this, &caller, call](const WriteOutcome& outcome) {
                                              units_.runtime().settle();
                                              finish(caller, call, outcome);
                                              go_on(caller);
                                          });
}

void Share::go_on(Caller& caller) {
    if (!caller.has_left) return advance(caller);
    callers_.erase(std::uint64_t{caller.peer.id});
}

void Share::finish(Caller& caller, Calls::iterator call, const WriteOutcome& outcome) {
    const modbus::Request& request = call->parsed.request;
    const modbus::Reply& reply = outcome.reply;
    if (is_write(request)) {
        // An unlock code that is sent to a wrong unit id is a secret all the same.
        const bool is_secret =
            units_.runtime().write_site().touches_secret(units_.any_unit(bits_written_by(call->parsed)));
        audit({caller.peer.name, settings_.device, call->unit, call->parsed, is_secret}, outcome.result,
              reply.fault == modbus::Fault::unreachable ? &unsent_writes_ : nullptr);
    }
    if (!caller.has_left && reply.fault == modbus::Fault::none) {
        call->respond(is_raw(request.function) ? reply.pdu : reply_pdu(request, reply.words));
    } else if (!caller.has_left) {
        if (reply.fault != modbus::Fault::exception) count_refusal(status_, exception_for(outcome));
        call->respond(exception_pdu(request.function, exception_for(outcome)));
    }
    caller.calls.erase(call);
    --open_calls_;
}

}  // namespace pollgate::share
