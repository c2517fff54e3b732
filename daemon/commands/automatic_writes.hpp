// What the daemon writes by itself: PROFIBUS's output fail-safe, the repeats, and the value for a device that connects.
#pragma once

#include <map>

#include "daemon/commands/writer.hpp"

namespace pollgate {

/// Every `set` passes through here on its way to the writer, since it re-arms the fail-safe and is what is repeated.
class AutomaticWrites final : public Sink {
public:
    static constexpr Duration retry_pause = 1s;

    AutomaticWrites(Loop& loop, const Engine& engine, Writer& writer);

    void set(TagId tag, const Command& command, const Answer& answer);
    /// PROFIBUS's initiate-fail-safe.
    void start_failsafe(TagId tag, const Answer& answer);

    /// Nothing more is written.
    void stop() {
        outputs_.clear();
        on_connect_pending_.clear();
    }

    void deliver(const Changes& changes) override;
    void reloaded(const Reload& reload) override;

private:
    enum class Phase : std::uint8_t {
        commanded,      ///< the fail-safe is armed, or there is none
        safe_pending,   ///< it has started, and its value has yet to be written
        safe_unproven,  ///< that write got no reply, and the next reading will show whether it arrived
        safe,
    };

    /// A tag with `failsafe`, `write.every` or `write.on_connect`.
    struct Output : std::enable_shared_from_this<Output> {
        explicit Output(Loop& loop) : timer(loop) {}

        TagId tag = 0;
        std::string name;
        std::shared_ptr<const Rules> rules;

        Instant last_set;
        Phase phase = Phase::commanded;
        std::string failsafe_cause;      ///< for the log
        bool on_connect_barred = false;  ///< its last try did not reach the device, as under a guard
        Value repeated;                  ///< null while nothing is repeated
        Instant last_written;

        unsigned sets_under_way = 0;  ///< one may be rejected late, so the fail-safe waits for them
        unsigned own_under_way = 0;
        Instant not_before;      ///< the end of the pause after a failed try
        std::string last_error;  ///< so that a lasting error is logged once
        Timer timer;

        const WriteRules& write() const { return *rules->write; }
    };
    using Outputs = std::map<TagId, std::shared_ptr<Output>>;

    void find_outputs(const Reload* reload);
    void inherit(Output& output, const Reload& reload);
    std::vector<Output*> outputs_of(const Outputs& outputs, DeviceId device) const;
    void ask_for_on_connect(Output& output);
    bool is_online(const Output& output) const;
    void wake(Output& output, Instant when);
    void act(Output& output);
    void advance_failsafe(Output& output, Instant now);
    static void enter_failsafe(Output& output, std::string cause);
    void write_on_connect_values(DeviceId device);
    void write_safe_value(Output& output, const Answer& answer);
    void repeat(Output& output);
    /// `ended` must not use the output's id, since a reload ends writes before it renumbers the outputs.
    void submit(Output& output, const Value& value, Purpose purpose,
                const std::function<void(Output&, const WriteOutcome&)>& ended);
    bool is_barred_as_before(const Output& output, const WriteOutcome& outcome);
    static void audit_own(Output& output, const Value& value, std::string source, const WriteOutcome& outcome);

    Loop& loop_;
    const Engine& engine_;
    Writer& writer_;
    Outputs outputs_;
    Outputs on_connect_pending_;               ///< those whose device has yet to confirm that value
    std::map<std::string, std::string> bars_;  ///< by the device's name: why the last write did not go out
};

}  // namespace pollgate
