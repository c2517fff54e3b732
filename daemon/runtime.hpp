// The engine, with what polls for it and writes for it. The gateway adds the sinks, and so does the simulation.
#pragma once

#include <vector>

#include "daemon/commands/dispatcher.hpp"

namespace pollgate {

class Runtime {
public:
    /// `command_applied` is called before the changes of an operator's command are delivered.
    Runtime(Loop& loop, std::shared_ptr<const Plant> plant, std::uint64_t first_seq, modbus::Legacy legacy,
            Task command_applied);

    Engine& engine() { return engine_; }
    const Engine& engine() const { return engine_; }
    const Poller& poller() const { return poller_; }
    Poller& poller() { return poller_; }
    Writer& writer() { return writer_; }
    WriteSite& write_site() { return write_site_; }

    /// They get the changes in this order. Null ones are left out.
    void deliver_to(std::vector<Sink*> sinks);

    /// Every sample passes through here, on its way from the engine to the sinks.
    void settle();

    void take_command(Command command, Answer answer);

    /// `meanwhile` runs when the sinks know the new plant, and before its first samples.
    void reload(std::shared_ptr<const Plant> plant, const std::function<void(const Reload&)>& meanwhile);

    /// `done` is told whether a reply may still come, and may be called inside this call.
    void stop(std::function<void(bool expects_reply)> done);

private:
    void await_first_readings();

    Engine engine_;
    Poller poller_;
    WriteSite write_site_;
    Writer writer_;
    AutomaticWrites automatic_writes_;
    CommandDispatcher dispatcher_;
    std::vector<Sink*> sinks_;
    Timer due_;
    Timer first_readings_due_;
    bool settling_ = false;
    bool unsettled_ = false;
    bool stopping_ = false;
};

}  // namespace pollgate
