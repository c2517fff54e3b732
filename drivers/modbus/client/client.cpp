#include "drivers/modbus/client/client.hpp"

#include <algorithm>
#include <utility>

#include "drivers/log/log.hpp"

namespace pollgate::modbus {
namespace {

/// Time-outs are rounded up to this, so that those of one tick share a wake-up.
using Grain = std::chrono::duration<std::int64_t, std::ratio<1, 200>>;

}  // namespace

Client::Client(Loop& loop, Endpoint endpoint, Driver driver)
    : loop_(loop),
      endpoint_(std::move(endpoint)),
      driver_(driver),
      connection_(endpoint_),
      link_(make_link(loop, endpoint_, driver, [this] { wake(); })),
      timer_(loop) {}

void Client::configure(const Endpoint& endpoint, Driver driver) {
    if (endpoint == endpoint_ && driver == driver_) return;
    endpoint_ = endpoint;
    driver_ = driver;
    connection_.closed("a reload changed the connection", now());
    connection_.configure(endpoint);
    link_ = make_link(loop_, endpoint, driver, [this] { wake(); });
    wake_at(steady_now());
}

void Client::leave(const Member& member) {
    connection_.leave(member);
    wake_at(steady_now());  // not at once, since a reload may be about to put another device in its place
}

void Client::submit(Batch& batch, Instant due) {
    const Instant now = steady_now();
    connection_.submit(batch, now, due);
    if (reporting_) return;
    // A write must not go into a connection that the device has closed, and without transaction ids no request may go
    // out behind bytes that are still unread. A wake-up reads first.
    const bool may_write = batch.purpose == Batch::Purpose::command || is_write(batch.first_waiting()->request);
    if (may_write || !has_transaction_ids(endpoint_, batch.access)) return wake_at(now);
    take_steps();
}

void Client::withdraw(const Batch& batch) {
    connection_.withdraw(batch);
    wake_at(steady_now());
}

/// The timer is only ever moved earlier. One that fires too soon is set again, so most requests never touch it.
void Client::wake_at(Instant when) {
    if (when < timer_.due()) timer_.at(when, [this] { wake(); });
}

/// Reads before it looks at the clock, so that a busy loop is not taken for a slow device.
void Client::wake() {
    const Result<Bytes> bytes = link_->receive();
    const Moment moment = now();
    if (!bytes) {
        connection_.closed(bytes.why(), moment);
    } else if (!bytes->empty()) {
        if (tap) tap(Direction::received, *bytes);
        connection_.received(*bytes, moment);
    }
    connection_.check_deadlines(moment);
    report();
    take_steps();
}

void Client::report() {
    const News news = connection_.take_news();
    if (news.silence_changed) {
        for (const Member* member : connection_.members()) {
            if (member->silence_changed) member->silence_changed();
        }
    }
    reporting_ = true;
    while (const Batch* batch = connection_.take_ended()) {
        const Task done = batch->done;  // it may destroy its batch
        done();
    }
    if (news.delayed) {
        // Each call may withdraw any batch.
        const std::vector<Batch*>& queue = connection_.queue();
        for (const Batch* batch : std::vector(queue)) {
            if (std::ranges::find(queue, batch) != queue.end() && batch->delayed) Task(batch->delayed)();
        }
    }
    for (const ExtraReply& extra : news.extra_replies) offer(extra);
    reporting_ = false;
    for (const Note& note : news.notes) log::write(note.level, {}, note.text);
}

void Client::offer(const ExtraReply& extra) {
    for (const Member* member : std::vector(connection_.members())) {
        if (member->access.unit_id == extra.unit && member->take_extra && member->take_extra(extra)) return;
    }
    drop(extra);
}

void Client::drop(const ExtraReply& dropped) {
    connection_.drop(dropped);
    wake_at(steady_now());
}

void Client::take_steps() {
    while (true) {
        const Instant start = steady_now();
        if (connection_.has_ended_batches()) return wake_at(start);
        const Step step = connection_.next_step(start);
        switch (step.kind) {
            case Step::Kind::wait: {
                const bool far = step.until != never && step.until - start > 10 * Grain(1);
                return wake_at(far ? Instant(std::chrono::ceil<Grain>(step.until)) : step.until);
            }
            case Step::Kind::close: link_->close(); break;
            case Step::Kind::send:
                if (tap) tap(Direction::sent, step.bytes);
                if (const auto error = link_->send(step.bytes)) connection_.closed(error->why, now());
                break;
            case Step::Kind::open:
                link_->open(step.timeout, [this](const std::optional<Error>& error) {
                    if (error) {
                        connection_.open_failed(error->why, now());
                    } else {
                        log::debug("{}: connected", to_string(endpoint_));
                        connection_.opened(steady_now());
                    }
                    wake();
                });
                break;
        }
    }
}

}  // namespace pollgate::modbus
