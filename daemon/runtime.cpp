#include "daemon/runtime.hpp"

#include <utility>

namespace pollgate {

Runtime::Runtime(Loop& loop, std::shared_ptr<const Plant> plant, std::uint64_t first_seq, modbus::Legacy legacy,
                 Task command_applied)
    : engine_(std::move(plant), first_seq, now()),
      poller_(
          loop, engine_, [this] { settle(); }, legacy),
      write_site_{loop, engine_, poller_, [this] { settle(); }},
      writer_(write_site_),
      automatic_writes_(loop, engine_, writer_),
      dispatcher_(engine_, automatic_writes_,
                  [this, command_applied = std::move(command_applied)] {
                      command_applied();
                      settle();
                  }),
      due_(loop),
      first_readings_due_(loop) {
    await_first_readings();
}

void Runtime::deliver_to(std::vector<Sink*> sinks) {
    sinks_ = std::move(sinks);
    std::erase(sinks_, nullptr);
    sinks_.insert(sinks_.end(), {&writer_, &poller_, &automatic_writes_});
}

void Runtime::settle() {
    unsettled_ = true;
    // What a sink sets off is settled after the others have had the changes in hand.
    if (stopping_ || std::exchange(settling_, true)) return;
    while (std::exchange(unsettled_, false)) {
        const Changes& changes = engine_.settle(now());
        if (changes.empty()) continue;
        for (Sink* sink : sinks_) sink->deliver(changes);
    }
    settling_ = false;
    if (engine_.next_due() < due_.due()) due_.at(engine_.next_due(), [this] { settle(); });
}

/// The broker may retain a good sample from before, which must be replaced within a second.
void Runtime::await_first_readings() {
    if (first_readings_due_.pending()) return;
    first_readings_due_.after(900ms, [this] {
        engine_.publish_waiting();
        settle();
    });
}

void Runtime::take_command(Command command, Answer answer) {
    if (stopping_) command.problem = "the daemon is stopping";
    dispatcher_.take(std::move(command), std::move(answer));
}

void Runtime::reload(std::shared_ptr<const Plant> plant, const std::function<void(const Reload&)>& meanwhile) {
    poller_.prepare_reload();
    settle();
    settling_ = true;  // until every sink knows the new ids
    const Reload reload = engine_.reload(std::move(plant), now());
    write_site_.map = WriteMap(engine_.plant());
    for (Sink* sink : sinks_) sink->reloaded(reload);
    meanwhile(reload);
    settling_ = false;
    await_first_readings();
    settle();
}

void Runtime::stop(std::function<void(bool)> done) {
    stopping_ = true;
    writer_.close("the daemon is stopping");
    automatic_writes_.stop();
    poller_.stop(std::move(done));
}

}  // namespace pollgate
