#include "daemon/explore/direct_client.hpp"

#include <csignal>

#include <fmt/core.h>

#include "decode/base/text.hpp"

namespace pollgate::explore {

InterruptibleLoop::InterruptibleLoop() {
    loop_.on_signals({SIGINT, SIGTERM}, [this](int /*signal*/) {
        interrupted_ = true;
        loop_.stop();
    });
}

void InterruptibleLoop::run() {
    if (!interrupted_) loop_.run();
    if (interrupted_) throw Interrupted();
}

void InterruptibleLoop::wait_until(Instant when) {
    Timer timer(loop_);
    timer.at(when, [this] { loop_.stop(); });
    run();
}

DirectClient::DirectClient(InterruptibleLoop& loop, Access access, bool trace)
    : loop_(loop), member_{std::move(access)}, client_(loop.loop(), member_.access.url, Driver::libmodbus) {
    client_.join(member_);
    if (!trace) return;
    Trace& frames = trace_.emplace(member_.access.url);
    client_.tap = [this, &frames](modbus::Client::Direction direction, modbus::Bytes bytes) {
        if (direction == modbus::Client::Direction::received) return frames.received(bytes, steady_now());
        fmt::print(stderr, "{}",
                   frames.sent(bytes, batch_.access, client_.connection().in_flight()->request, steady_now()));
    };
}

modbus::Reply DirectClient::ask(std::uint8_t unit_id, const modbus::Request& request, Asking asking) {
    member_.access.unit_id = unit_id;
    member_.access.retries = asking == Asking::with_retry ? 1 : 0;
    modbus::Transaction transaction{request};
    // Without transaction ids, the connection is quicker if it knows that the reply will probably equal the last.
    if (asking == Asking::sweep && !batch_.transactions.empty() &&
        !has_transaction_ids(batch_.access.url, batch_.access)) {
        transaction.reply = batch_.transactions.front().reply;
    }
    batch_ = {.access = member_.access,
              .transactions = {std::move(transaction)},
              .done = [this] { loop_.loop().stop(); },
              .purpose = modbus::Batch::Purpose::command};
    client_.submit(batch_);
    loop_.run();
    const modbus::Reply& reply = batch_.transactions.front().reply;
    if (trace_) {
        const bool replied = succeeded(reply) || reply.fault == modbus::Fault::exception;
        fmt::print(stderr, "{}{}", trace_->flush(), replied ? "" : "! " + printable(reply.cause) + '\n');
    }
    return reply;
}

}  // namespace pollgate::explore
