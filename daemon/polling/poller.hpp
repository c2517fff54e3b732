// Polls the plant's devices, and tells the engine what they answered.
#pragma once

#include <functional>
#include <memory>

#include "daemon/polling/write_footprint.hpp"
#include "decode/engine/engine.hpp"
#include "drivers/io/loop.hpp"
#include "drivers/modbus/client/counters.hpp"
#include "drivers/modbus/client/ledger.hpp"

namespace pollgate {

namespace modbus {
class Client;
}

/// As a sink it learns which devices to poll: all but those that are `off` or `simulated`.
class Poller final : public Sink {
public:
    using Done = std::function<void(const modbus::Reply&)>;
    using MayGo = std::function<bool()>;

    /// `settle` is called after each scan has been told to the engine; it settles the engine and feeds the sinks.
    Poller(Loop& loop, Engine& engine, Task settle, modbus::Legacy legacy);
    /// Does not wait for any device.
    ~Poller() override;

    void deliver(const Changes& changes) override;
    /// Tells the engine what must not be lost with the scans that a reload cancels. The caller then settles.
    void prepare_reload();
    void reloaded(const Reload& reload) override;

    // Requests that go ahead of waiting polls. `done` is called exactly once and never inside the call, also when the
    // device is stopped or removed meanwhile.

    /// Reads registers that belong to no tag.
    void read(DeviceId device, const Span& span, Done done);
    /// A write is put on the wire at most once. It fails unsent if the device stops being online while it waits, if its
    /// turn has not come by `not_after`, or if `may_go` says no at the last moment.
    void write(DeviceId device, modbus::Request request, Instant not_after, MayGo may_go, Done done);
    /// Reads a tag and tells the engine. The reply's words are all of `spans_of(tag)`.
    void read_back(TagId tag, Done done);

    /// A write has gone out to the device's unit. Its cached replies are dropped, and these tags are read again.
    void note_write(DeviceId device, const std::vector<TagId>& tags);

    /// For a share: the client that the device uses now. Null while the device is stopped or simulated. A reload may
    /// destroy the client, unless the caller has a batch in it.
    modbus::Client* lend_client(DeviceId device);

    const DeviceCounters& counters(DeviceId device) const;
    /// The words of the tag's latest reading, in the order of `spans_of`. Empty if there is none.
    std::vector<std::uint16_t> words(TagId tag) const;

    /// Sends nothing more, and waits briefly for the replies in flight. `done` is told whether any may still come.
    void stop(std::function<void(bool expects_reply)> done);

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace pollgate
