// What the engine reports, and the interface of those who listen.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "decode/model/plant.hpp"
#include "decode/model/sample.hpp"

namespace pollgate {

enum class DeviceState : std::uint8_t { connecting, online, comm_error, hard_error, off, simulated };

constexpr auto spellings(DeviceState) {
    using enum DeviceState;
    return std::to_array<Spelling<DeviceState>>({{connecting, "connecting"},
                                                 {online, "online"},
                                                 {comm_error, "comm_error"},
                                                 {hard_error, "hard_error"},
                                                 {off, "off"},
                                                 {simulated, "simulated"}});
}

constexpr bool is_polled(DeviceState state) { return state != DeviceState::off && state != DeviceState::simulated; }

constexpr bool is_failing(DeviceState state) {
    return state == DeviceState::comm_error || state == DeviceState::hard_error;
}

/// The best that the tags of a device in this state can be.
constexpr Quality quality_of(DeviceState state) {
    if (state == DeviceState::online) return Quality::good;
    return state == DeviceState::comm_error || state == DeviceState::simulated ? Quality::uncertain : Quality::bad;
}

struct DeviceStatus {
    DeviceState state = DeviceState::connecting;
    bool backup = false;
    std::string error;  ///< why it is in error
    Moment since;
    Moment outage_began;  ///< when it last entered `comm_error`
};

struct DeviceChange {
    DeviceId device = 0;
    std::optional<DeviceState> before;  ///< none for a device's first state
    bool backup_before = false;
};

/// A tag has a new sample, which is `Engine::published(tag)`. The rest describes the one before it.
struct TagChange {
    TagId tag = 0;
    Code code_before = Code::waiting;
    Limit limit_before = Limit::none;
    std::optional<Alarm> alarm_before;
    bool with_device = false;  ///< it follows from the change of its own device's state, or of a guard's
    WallTime time;             ///< of the change, which can be later than the reading that the new sample shows
};

/// Something about a tag that its samples do not show, for the log.
struct Remark {
    TagId tag = 0;
    std::string text;
};

/// The outcome of one scan, timer or command. Each device and each tag appears at most once, in the order of their ids.
struct Changes {
    Moment when;
    std::vector<DeviceChange> devices;
    std::vector<TagChange> tags;
    std::vector<TagId> to_save;  ///< tags whose lasting state changed
    std::vector<Remark> remarks;
    std::chrono::milliseconds clock_step{};  ///< by how much the wall clock was set; all samples are then sent again

    bool empty() const { return devices.empty() && tags.empty() && to_save.empty() && clock_step == 0ms; }
};

/// How the plant before a reload maps onto the one after it.
struct Reload {
    std::shared_ptr<const Plant> before;
    std::vector<std::optional<DeviceId>> old_device;  ///< by new id: the device of the same name
    std::vector<std::optional<TagId>> old_tag;        ///< by new id: the tag of the same full name
    std::vector<DeviceId> removed_devices;            ///< old ids
    std::vector<TagId> removed_tags;                  ///< old ids
    std::vector<bool> device_kept;                    ///< by new id: same URLs and unit id, so its state carries over
    std::vector<bool> tag_kept;  ///< by new id: its state carries over, and it is not published again
};

/// Something that follows the engine: the broker, the log, the live page.
class Sink {
public:
    Sink() = default;
    Sink(const Sink&) = delete;
    Sink& operator=(const Sink&) = delete;
    virtual ~Sink() = default;

    /// Must not change the engine.
    virtual void deliver(const Changes& changes) = 0;

    /// The engine has its new plant. The changes that follow from it are delivered afterwards.
    virtual void reloaded(const Reload& reload) = 0;
};

}  // namespace pollgate
