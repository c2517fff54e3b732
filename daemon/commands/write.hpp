// One write on its way, whoever makes it: it takes its turn, is held to the limits and the guards, and is sent once.
#pragma once

#include "daemon/commands/setpoint.hpp"
#include "daemon/commands/write_limits.hpp"
#include "daemon/commands/write_site.hpp"

namespace pollgate {

/// Why a value is written.
enum class Purpose : std::uint8_t { set, failsafe, on_connect, repeat, client };

/// Either a value for a tag, or the request of a share's client.
struct WriteOrder {
    /// Like `Poller::write`, but also for the reads that must come first, whose `may_go` is unset.
    using Carrier = std::function<void(modbus::Request, Poller::MayGo may_go, Poller::Done)>;

    Purpose purpose = Purpose::set;
    DeviceId device = 0;  ///< whose connection it takes
    WriteFootprint footprint;
    Instant not_after;  ///< it fails unsent rather than go out later

    std::optional<TagId> tag;
    Value value;
    std::function<bool()> sender_has_gone;  ///< may be unset

    modbus::Request request;
    Carrier carrier;
};

struct WriteOutcome {
    CommandResult result;
    /// To the write itself. If that was not sent, its exception may say why.
    modbus::Reply reply{.fault = modbus::Fault::unreachable};
};

/// Whether the output's registers hold the value. None unless its last reading is still valid.
std::optional<bool> holds_value(const WriteSite& site, TagId tag, const Value& value);

/// The connection asks it at the last moment whether its request may go out. So to destroy a write takes it back.
class Write : public std::enable_shared_from_this<Write> {
public:
    static constexpr Duration longest_wait = 30s;  ///< of a tag's write

    /// `done` is called once and never inside a call. It must destroy the write.
    using Done = std::function<void(const WriteOutcome&)>;

    Write(WriteSite& site, WriteOrder order, Done done);

    const WriteOrder& order() const { return order_; }
    /// It has its turn, and has made its tag `transient`, unless it repeats the value that the tag shows.
    bool has_begun() const { return has_begun_; }
    bool was_sent() const { return reply_.fault != modbus::Fault::unreachable; }

    /// A reload gave the tag another id. A client's write that was not sent must not outlive a reload.
    void renumber(TagId id, DeviceId device);

    /// The outcome of a write that is destroyed before its end.
    WriteOutcome abandoned(const std::string& why) const;

private:
    using Step = void (Write::*)(const modbus::Reply&);

    /// Goes on with `step` if the reply is no fault.
    Poller::Done then(Step step, std::string failure);
    bool repeats_shown_value() const;
    bool has_lost_device() const;
    std::optional<CommandResult> refusal();
    std::string unless_secret(std::string text, const char* instead);

    // Up to the reply, in write.cpp.
    void begin();
    void read_tag();
    void read_register(const modbus::Reply& reading);
    void merge_register(const modbus::Reply& reply);
    void encode();
    void find_limits();
    void check_limits();
    void take_limits_read(const modbus::Reply& reply);
    void send();
    bool goes_out();
    void answered(const modbus::Reply& reply);
    void finish(CommandResult result);

    // Whether a tag's write has worked, in write_check.cpp.
    void check();
    Duration look_interval() const;
    void await_exchange();
    void check_exchange(const modbus::Reply& reply);
    void refresh(const CommandResult& result = {});
    void read_back();
    void compare(const modbus::Reply& reply);

    WriteSite& site_;
    WriteOrder order_;
    Done done_;
    DeviceStatus device_before_;  ///< when the write was accepted
    TagSpec tag_;
    bool has_begun_ = false;
    std::vector<std::uint16_t> words_;  ///< that the request depends on, as `prepare_setpoint` takes them
    Setpoint setpoint_;
    std::optional<WriteLimits> limits_;
    std::optional<CommandResult> last_refusal_;  ///< at the moment of sending
    /// The write has outdated the tags at its bits. They must be read again even if it is destroyed before its reply.
    std::shared_ptr<bool> has_outdated_ = std::make_shared<bool>(false);
    modbus::Reply reply_{.fault = modbus::Fault::unreachable};
    Instant confirm_by_;  ///< the end of the wait for the exchange, or for the read-back to agree
    WriteTurns::Ticket turn_;
    Timer timer_;
    CallbackGuard callbacks_;
};

inline constexpr const char* sender_gone = "its sender has gone";
inline constexpr const char* device_was_lost = "the device went offline before the command was finished";

}  // namespace pollgate
