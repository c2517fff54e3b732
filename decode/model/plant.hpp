// The devices and tags of a configuration, validated.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "decode/model/rules.hpp"

namespace pollgate {

/// Indexes into `Plant`. A reload gives new ones.
using DeviceId = std::uint32_t;
using TagId = std::uint32_t;

/// `serial` is RTU on a serial port.
enum class Transport : std::uint8_t { tcp, rtu_over_tcp, serial, udp, ascii_over_tcp, ascii_serial };

/// The schemes of the URLs.
constexpr auto spellings(Transport) {
    using enum Transport;
    return std::to_array<Spelling<Transport>>({{tcp, "tcp"},
                                               {udp, "udp"},
                                               {rtu_over_tcp, "rtu+tcp"},
                                               {serial, "rtu"},
                                               {ascii_over_tcp, "ascii+tcp"},
                                               {ascii_serial, "ascii"}});
}

constexpr bool is_serial(Transport transport) {
    return transport == Transport::serial || transport == Transport::ascii_serial;
}

/// How a PDU is wrapped. Only `mbap`, the frame of Modbus/TCP, has a transaction id.
enum class FrameFormat : std::uint8_t { mbap, rtu, ascii };

constexpr FrameFormat frame_format(Transport transport) {
    if (transport == Transport::tcp || transport == Transport::udp) return FrameFormat::mbap;
    return transport == Transport::serial || transport == Transport::rtu_over_tcp ? FrameFormat::rtu
                                                                                  : FrameFormat::ascii;
}

/// A device URL, taken apart.
struct Endpoint {
    Transport transport = Transport::tcp;
    std::string host;  ///< a name in lower case, an address without brackets, or a serial port's path
    std::uint16_t port = 502;
    int baud = 9600;
    char parity = 'N';
    int data_bits = 8;
    int stop_bits = 1;
    bool echo = false;   ///< the adapter sends each request back ahead of its reply
    bool rs485 = false;  ///< the kernel switches the transmitter by RTS

    auto operator<=>(const Endpoint&) const = default;
};

/// The URL, without its parameters.
std::string to_string(const Endpoint& endpoint);

enum class Driver : std::uint8_t { libmodbus, asio };

constexpr auto spellings(Driver) {
    return std::to_array<Spelling<Driver>>({{Driver::libmodbus, "libmodbus"}, {Driver::asio, "asio"}});
}

/// How tags are packed into requests.
struct Packing {
    std::uint16_t max_registers = 125;
    std::uint16_t max_bits = 2000;
    std::uint16_t max_gap = 16;
    bool merge = true;
    std::vector<Span> write_only;  ///< in order; no request reads across one of these to join two others

    bool operator==(const Packing&) const = default;
};

/// How a device is talked to.
struct Access {
    Endpoint url;
    std::optional<Endpoint> backup_url;
    Driver driver = Driver::libmodbus;  ///< for `tcp://` only
    std::uint8_t unit_id = 1;
    Duration timeout = 1s;
    unsigned retries = 1;
    Duration connect_delay{};
    Duration request_gap{};
    bool keep_open = true;
    unsigned max_in_flight = 1;
    bool check_transaction_id = true;
    bool check_unit_id = true;
    bool check_length = true;

    bool operator==(const Access&) const = default;
};

/// `url` is the device's own or its backup.
inline bool has_transaction_ids(const Endpoint& url, const Access& access) {
    return frame_format(url.transport) == FrameFormat::mbap && access.check_transaction_id;
}

struct DeviceSpec {
    std::string name;
    Access access;
    Packing packing;
    Duration poll = 1s;
    Duration max_age{};  ///< zero if it is not set
    Duration hard_error_after = 5s;
    bool enabled = true;
    bool simulate = false;
    TagId first_tag = 0;  ///< its tags are `first_tag` up to, but without, `end_tag`
    TagId end_tag = 0;
};

struct TagSpec {
    std::string name;
    std::string description;
    DeviceId device = 0;
    std::optional<Address> address;  ///< none for a computed tag or a total
    Duration poll = 1s;
    Duration max_age{};  ///< its own or its device's; zero if neither is set
    std::shared_ptr<const Rules> rules;
};

inline bool is_read(const TagSpec& tag) { return tag.address && !is_write_only(*tag.rules); }

/// Where a writable tag is written.
inline const Address& write_address(const TagSpec& tag) {
    return tag.rules->write->address ? *tag.rules->write->address : *tag.address;
}

/// Whether a value is written to the same registers, with the same contents, for both tags.
inline bool is_same_output(const TagSpec& a, const TagSpec& b) {
    return write_address(a) == write_address(b) && a.rules->encoding == b.rules->encoding &&
           a.rules->linear == b.rules->linear && a.rules->invert == b.rules->invert &&
           a.rules->scale_factor == b.rules->scale_factor && a.rules->time_unit == b.rules->time_unit;
}

struct Plant {
    std::vector<DeviceSpec> devices;
    std::vector<TagSpec> tags;

    /// "device/tag".
    std::string full_name(TagId tag) const;
};

}  // namespace pollgate
