// A message in the spool, and how a run of them is laid out in bytes.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace pollgate {

/// The numbers are stored, and so are fixed. In the spool, the Sparkplug kinds hold a device's name and samples, since
/// aliases and sequence numbers are only known when they are sent.
enum class MessageKind : std::uint8_t {
    sample,
    retained_sample,
    sparkplug_data,
    sparkplug_first_data,
    sparkplug_death,
    counter,  ///< a sample that must never arrive after a later one of its topic
    retained_counter,
    device_state,
    alarm,
    result,
    // These hold for one connection, and never enter the spool.
    online,
    offline,
    discovery,
    clearing,
    subscription,
};

/// The others are side messages, which must never hold up the data.
constexpr bool is_data(MessageKind kind) { return kind <= MessageKind::retained_counter; }

constexpr bool is_counter(MessageKind kind) {
    return kind == MessageKind::counter || kind == MessageKind::retained_counter;
}

constexpr bool is_retained(MessageKind kind) {
    using enum MessageKind;
    return kind == retained_sample || kind == retained_counter || kind == device_state ||
           (kind >= online && kind <= clearing);
}

constexpr bool is_sparkplug(MessageKind kind) {
    return kind >= MessageKind::sparkplug_data && kind <= MessageKind::sparkplug_death;
}

struct Message {
    MessageKind kind = MessageKind::sample;
    std::string_view topic;
    std::string_view payload;
};

/// Messages are numbered as they enter the spool. This holds those from `first` up to, but without, `end`.
struct Chunk {
    std::uint64_t first = 0;
    std::uint64_t end = 0;
    std::shared_ptr<std::string> bytes;
};

void append_message(std::string& out, const Message& message);

/// Removes the first message from `bytes`. Gives nothing if there is no whole one.
std::optional<Message> take_message(std::string_view& bytes);

}  // namespace pollgate
