// The part of a tag's write that finds out whether it has worked.
#include <algorithm>

#include <fmt/core.h>

#include "daemon/commands/write.hpp"

namespace pollgate {
namespace {

constexpr const char* read_back_failed = "written, but reading it back failed: ";

/// In both of Schneider's exchange words: the channel is being reconfigured, and that has failed.
constexpr unsigned reconfiguration_rank = 15;

}  // namespace

void Write::check() {
    const WriteRules& rules = *tag_.rules->write;
    if (rules.only && !has_lost_device())
        site_.engine.read(*order_.tag, setpoint_.expected, {reply_.arrived.steady, reply_.arrived});
    if (rules.confirm) {
        confirm_by_ = steady_now() + rules.confirm->timeout;
        await_exchange();
    } else if (rules.verify && !rules.only && order_.purpose != Purpose::repeat) {
        confirm_by_ = steady_now() + rules.settle;
        read_back();
    } else {
        refresh();
    }
}

Duration Write::look_interval() const { return std::clamp<Duration>(tag_.poll, 50ms, 250ms); }

/// The first look waits too, since the PLC raises its in-progress bit only in its next cycle.
void Write::await_exchange() {
    timer_.after(look_interval(), [this] {
        const Address& exchange = tag_.rules->write->confirm->exchange;
        site_.poller.read(order_.device, {exchange.table, exchange.offset, 2},
                          then(&Write::check_exchange, "written, but reading the exchange words failed: "));
    });
}

void Write::check_exchange(const modbus::Reply& reply) {
    const Confirm& confirm = *tag_.rules->write->confirm;
    const auto in_progress = [&reply](unsigned rank) { return (reply.words.at(0) >> rank & 1) != 0; };
    const auto has_failed = [&reply](unsigned rank) { return (reply.words.at(1) >> rank & 1) != 0; };
    if (in_progress(confirm.rank) || in_progress(reconfiguration_rank)) {
        if (steady_now() < confirm_by_) return await_exchange();
        return finish({Outcome::failed, fmt::format("written, but the {} was still in progress after {}",
                                                    in_progress(confirm.rank) ? "exchange" : "module's reconfiguration",
                                                    to_string(confirm.timeout))});
    }
    if (has_failed(confirm.rank)) {
        return finish({Outcome::failed, fmt::format("the module refused it (EXCH_RPT bit {})", confirm.rank)});
    }
    if (has_failed(reconfiguration_rank)) {
        return finish({Outcome::failed, "written, but the module's reconfiguration has failed (EXCH_RPT bit 15)"});
    }
    refresh();
}

/// The result is known. The tag is read only so that it is not uncertain until its next scan.
void Write::refresh(const CommandResult& result) {
    if (!is_read(tag_) || !*has_outdated_) return finish(result);
    site_.poller.read_back(*order_.tag, callbacks_.guard([this, result](const modbus::Reply&) { finish(result); }));
}

void Write::read_back() {
    site_.poller.read_back(*order_.tag, callbacks_.guard([this](const modbus::Reply& reply) { compare(reply); }));
}

/// A device that is still applying the value may also refuse to be read, or be silent.
void Write::compare(const modbus::Reply& reply) {
    const bool was_read = reply.fault == modbus::Fault::none;
    if (has_lost_device())
        return finish({Outcome::failed, read_back_failed + (was_read ? device_was_lost : reply.cause)});
    auto problem = was_read ? check_read_back(tag_, setpoint_, reply.words) : read_back_failed + reply.cause;
    if (!problem) return finish({});
    if (steady_now() < confirm_by_) {
        return timer_.at(std::min(steady_now() + look_interval(), confirm_by_), [this] { read_back(); });
    }
    const Duration settle = tag_.rules->write->settle;
    if (was_read) problem = unless_secret(*problem, "read back another value than was written");
    if (was_read && settle > 0s) *problem += " after " + to_string(settle);
    finish({Outcome::failed, std::move(*problem)});
}

}  // namespace pollgate
