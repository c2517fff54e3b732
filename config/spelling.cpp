#include "config/spelling.hpp"

#include <algorithm>
#include <charconv>

#include <arpa/inet.h>
#include <fmt/core.h>

namespace pollgate {
namespace {

constexpr auto npos = std::string_view::npos;
constexpr std::uint64_t last_offset = 65535;

bool all_digits(std::string_view text) { return !text.empty() && text.find_first_not_of("0123456789") == npos; }

/// Splits at the first separator. The second part is nothing when there is none.
std::pair<std::string_view, std::optional<std::string_view>> split(std::string_view text, std::string_view separator) {
    const auto at = text.find(separator);
    if (at == npos) return {text, std::nullopt};
    return {text.substr(0, at), text.substr(at + separator.size())};
}

Result<Address> wire_address(Table table, std::string_view number) {
    const auto offset = parse_unsigned(trim(number));
    if (!offset || *offset > last_offset) {
        return Error{fmt::format("\"{}\" is not an address from 0 to 65535", number)};
    }
    return Address{table, static_cast<std::uint16_t>(*offset)};
}

Result<Address> modicon_reference(std::string_view digits) {
    constexpr std::string_view prefixes = "0143";  // in the order of `Table`
    const auto table = prefixes.find(digits.front());
    const auto number = parse_unsigned(digits.substr(1)).value_or(0);
    if ((digits.size() == 5 || digits.size() == 6) && table != npos && number >= 1 && number <= last_offset + 1) {
        return Address{static_cast<Table>(table), static_cast<std::uint16_t>(number - 1)};
    }
    const auto meant = parse_unsigned(digits).value_or(last_offset + 1);
    return Error{fmt::format(
        "{} is not a Modicon reference such as 40001; for a holding register's address on the wire write \"hr:{}\"",
        digits, meant <= last_offset ? meant : 0)};
}

Result<Address> whole_address(std::string_view text) {
    if (all_digits(text)) return modicon_reference(text);
    if (parse_unsigned(text))
        return Error{fmt::format("{0} does not say which table it is in; add the table, as in \"hr:{0}\"", text)};
    const auto lower = lowercase(text);
    if (lower.starts_with("%mw")) return wire_address(Table::holding_register, text.substr(3));
    if (lower.starts_with("%m") && all_digits(text.substr(2))) return wire_address(Table::coil, text.substr(2));
    const auto [prefix, number] = split(text, ":");
    if (const auto table = from_name<Table>(trim(prefix)); table && number) return wire_address(*table, *number);
    return Error{fmt::format(
        R"("{}" is not an address; write "hr:100", "ir:100", "coil:5", "di:5", "40101" or "%MW100")", text)};
}

std::optional<std::string> set_serial_parameter(Endpoint& port, std::string_view key, std::string_view value) {
    const auto number = parse_unsigned(value).value_or(0);
    if (key == "baud") {
        // libmodbus would fall back to 9600 in silence for any other.
        constexpr std::array<std::uint64_t, 17> rates{110,    300,    600,    1200,   2400,   4800,
                                                      9600,   19200,  38400,  57600,  115200, 230400,
                                                      460800, 500000, 576000, 921600, 1000000};
        if (std::ranges::find(rates, number) == rates.end()) return "baud must be a standard rate, such as 9600";
        port.baud = static_cast<int>(number);
    } else if (key == "parity") {
        const auto word = lowercase(value);
        if (word.empty() ||
            (!std::string_view("none").starts_with(word) && !std::string_view("even").starts_with(word) &&
             !std::string_view("odd").starts_with(word))) {
            return "parity must be N, E or O";
        }
        port.parity = static_cast<char>(word.front() - 'a' + 'A');
    } else if (key == "stop_bits") {
        if (number != 1 && number != 2) return "stop_bits must be 1 or 2";
        port.stop_bits = static_cast<int>(number);
    } else if (key == "data_bits") {
        if (number != 7 && number != 8) return "data_bits must be 7 or 8";
        if (number == 7 && port.transport == Transport::serial)
            return "RTU needs 8 data bits; for 7 data bits, use an ascii:// URL";
        port.data_bits = static_cast<int>(number);
    } else {
        return "it has an unknown parameter; a serial port has baud, parity, stop_bits, data_bits, rs485 and echo";
    }
    return std::nullopt;
}

/// Reads what follows the "?" of a URL.
Result<Endpoint> with_parameters(Endpoint endpoint, std::optional<std::string_view> query) {
    while (query) {
        const auto [parameter, rest] = split(*query, "&");
        const auto [written_key, written_value] = split(parameter, "=");
        const auto key = lowercase(written_key);
        const auto value = lowercase(written_value.value_or(""));
        const bool is_flag = key == "echo" || key == "rs485";
        if (key != "echo" && !is_serial(endpoint.transport)) {
            return Error{fmt::format("the only parameter of an {}:// URL is echo", name(endpoint.transport))};
        }
        if (is_flag) {
            if (value != "true" && value != "false") return Error{key + " must be true or false"};
            (key == "echo" ? endpoint.echo : endpoint.rs485) = value == "true";
        } else if (auto problem = set_serial_parameter(endpoint, key, value)) {
            return Error{*problem};
        }
        query = rest;
    }
    return endpoint;
}

/// For "COM3" and "ttyUSB0", which would otherwise be taken for the names of hosts.
std::optional<std::string> advice_on_serial_name(std::string_view text) {
    const auto port = text.substr(0, text.find_first_of(":?, "));
    if (lowercase(port).starts_with("com") && all_digits(port.substr(3))) {
        return R"(COM ports exist only on Windows; on Linux, write a URL such as "rtu:///dev/ttyUSB0?baud=9600")";
    }
    if (!port.starts_with("tty") || port.find('.') != npos) return std::nullopt;
    return R"(a serial port's URL is written "rtu:///dev/ttyUSB0?baud=9600")";
}

Result<Endpoint> serial_port(Transport transport, std::string_view text) {
    const auto [path, query] = split(text, "?");
    if (!path.starts_with('/') || path.size() < 2 || printable(path) != path) {
        return Error{
            fmt::format(R"(a serial port's URL is written "{}:///dev/ttyUSB0?baud=9600&parity=N")", name(transport))};
    }
    return with_parameters({.transport = transport, .host = std::string(path), .port = 0}, query);
}

bool is_ip_address(int family, std::string_view host) {
    std::array<char, 16> bytes{};
    return printable(host) == host && inet_pton(family, std::string(split(host, "%").first).c_str(), bytes.data()) == 1;
}

bool is_host(std::string_view host) {
    // The resolver would read "192.168.001.010" as octal, and reach another device.
    if (host.find_first_not_of("0123456789.") == npos) return is_ip_address(AF_INET, host);
    return host.size() < 254 && lowercase(host).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_") == npos;
}

/// "host:port" or "[address]:port".
Result<HostPort> parse_host_port(std::string_view text, std::uint16_t usual_port, bool needs_port = false) {
    if (text.ends_with('/')) text.remove_suffix(1);
    if (text.find('@') != npos) return Error{"a URL cannot contain a user name or password"};
    auto [host, port_text] = split(text, ":");
    if (text.starts_with('[')) {
        const auto [inside, after] = split(text.substr(1), "]");
        if (!after || !is_ip_address(AF_INET6, inside) || !(after->empty() || after->starts_with(':'))) {
            return Error{"the host is not an IPv6 address in brackets, such as [::1]:502"};
        }
        host = inside;
        port_text = split(*after, ":").second;
    } else if (port_text && port_text->find(':') != npos) {
        return Error{"only one colon may follow the host; an IPv6 address needs brackets, as in [::1]:502"};
    } else if (!is_host(host)) {
        return Error{"the host is not a host name or an address, or is followed by more than a port"};
    }
    if (!port_text && needs_port) return Error{fmt::format("the port is missing, as in \"127.0.0.1:{}\"", usual_port)};
    const auto port = port_text ? parse_unsigned(*port_text).value_or(0) : usual_port;
    if (port < 1 || port > 65535) return Error{"what follows the host is not a port from 1 to 65535"};
    return HostPort{lowercase(host), static_cast<std::uint16_t>(port)};
}

}  // namespace

Result<Address> parse_address(std::string_view text) {
    const auto [whole, bit_text] = split(trim(text), ".");
    auto address = whole_address(whole);
    if (!address || !bit_text) return address;
    if (holds_bits(address->table))
        return Error{fmt::format("{} is already a single bit, so it takes no bit number", to_string(*address))};
    const auto [lowest, highest] = split(*bit_text, "-");
    const auto bit = parse_unsigned(lowest).value_or(16);
    const auto last = highest ? parse_unsigned(*highest).value_or(16) : bit;
    if (bit > 15 || last > 15) {
        const char* field = bit_text->find_first_of(".:") == npos ? "" : "; a bit field is written \"hr:200.2-4\"";
        return Error{fmt::format("a register's bits are 0 to 15, not \"{}\"{}", *bit_text, field)};
    }
    if (last < bit) return Error{fmt::format("write the lowest bit first: \"{}.{}-{}\"", whole, last, bit)};
    address->bit = static_cast<std::uint8_t>(bit);
    if (highest) address->field_width = static_cast<std::uint8_t>(last - bit + 1);
    return address;
}

Result<HostPort> parse_listen_address(std::string_view text) {
    text = trim(text);
    if (lowercase(text).starts_with("http://")) text.remove_prefix(7);
    if (const auto port = text.substr(text.starts_with(':') ? 1 : 0); all_digits(port)) {
        return Error{fmt::format(
            R"(write "127.0.0.1:{0}" to accept this machine only, or "0.0.0.0:{0}" to accept other machines too)",
            port)};
    }
    auto place = parse_host_port(text, 9502, true);
    // Looking a name up would block the loop during a reload.
    if (!place || place->host == "localhost" || is_ip_address(AF_INET, place->host) || text.starts_with('[')) {
        return place;
    }
    return Error{fmt::format(R"(give an IP address of this machine, as in "127.0.0.1:{}")", place->port)};
}

std::string to_string(const AddressRange& range) {
    if (range.size() == 1) return fmt::format("{}:{}", name(range.table), range.first);
    return fmt::format("{}:{}..{}", name(range.table), range.first, range.end - 1);
}

bool is_modicon_reference(std::string_view text) {
    text = trim(text);
    return !text.empty() && text.front() >= '0' && text.front() <= '9';
}

Result<AddressRange> parse_address_range(std::string_view text) {
    const auto dots = text.find("..");
    const auto first = parse_address(text.substr(0, dots));
    if (!first) return Error{first.why()};
    const auto last_text = trim(dots == std::string_view::npos ? text : text.substr(dots + 2));
    if (last_text.empty())
        return Error{fmt::format(R"("{}" has no last address; write a range such as "hr:0..19")", text)};
    const bool bare_number = !is_modicon_reference(text) && is_modicon_reference(last_text);
    const auto last = parse_address(bare_number ? fmt::format("{}:{}", name(first->table), last_text) : last_text);
    if (!last) return Error{last.why()};
    if (first->bit || last->bit)
        return Error{fmt::format(R"("{}" names a bit; a range must consist of whole registers)", text)};
    if (first->table != last->table) return Error{fmt::format(R"("{}" begins and ends in different tables)", text)};
    if (last->offset < first->offset) return Error{fmt::format(R"("{}" ends before it begins)", text)};
    return AddressRange{first->table, first->offset, last->offset + 1U};
}

bool is_url(std::string_view text) { return text.find("://") != npos; }

Result<Endpoint> parse_device_url(std::string_view text) {
    text = trim(text);
    const auto [written, rest] = split(text, "://");
    if (const auto advice = advice_on_serial_name(rest.value_or(text));
        advice && (!rest || lowercase(written) == "rtu"))
        return Error{*advice};
    if (!rest) {
        return Error{fmt::format("the URL has no scheme; start it with {}://", text.starts_with('/') ? "rtu" : "tcp")};
    }
    const auto transport = from_name<Transport>(written);
    if (!transport)
        return Error{"a device's URL starts with tcp://, udp://, rtu+tcp://, rtu://, ascii+tcp:// or ascii://"};
    if (is_serial(*transport)) return serial_port(*transport, *rest);
    const auto [address, query] = split(*rest, "?");
    const bool has_usual_port = frame_format(*transport) == FrameFormat::mbap;
    if (has_usual_port && query) return Error{fmt::format("a {}:// URL takes no parameters", name(*transport))};
    const auto place = has_usual_port ? parse_host_port(address, 502) : parse_host_port(address, 4001, true);
    if (!place) return Error{place.why()};
    return with_parameters({*transport, place->host, place->port}, query);
}

Result<BrokerUrl> parse_broker_url(std::string_view text) {
    text = trim(text);
    if (text.find_first_of("@?") != npos) {
        return Error{
            "a URL cannot contain a user name, password or parameters; use the keys username and password_file"};
    }
    const auto [written, rest] = split(text, "://");
    if (!rest) return Error{"the URL has no scheme; start it with mqtt:// or mqtts://"};
    const auto scheme = lowercase(written);
    if (scheme != "mqtt" && scheme != "mqtts") return Error{"a broker's URL starts with mqtt:// or mqtts://"};
    const auto place = parse_host_port(*rest, scheme == "mqtts" ? 8883 : 1883);
    if (!place) return Error{place.why()};
    return BrokerUrl{*place, scheme == "mqtts"};
}

Result<std::uint64_t> parse_size(std::string_view text) {
    text = trim(text);
    double number = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), number, std::chars_format::fixed);
    const auto unit = lowercase(trim({end, text.end()}));
    double bytes = 1;
    for (const std::string prefix : {"", "k", "m", "g", "t"}) {
        const bool known = unit == prefix + "b" || (!prefix.empty() && unit == prefix + "ib");
        if (known && error == std::errc{} && number >= 0 && number * bytes < 1e18) {
            return static_cast<std::uint64_t>(number * bytes);
        }
        bytes *= 1024;
    }
    if (error == std::errc{} && unit.starts_with(',')) {
        const auto [whole, rest] = split(text, ",");
        return Error{fmt::format(R"("{}" has a decimal comma; write "{}.{}")", text, whole, *rest)};
    }
    return Error{fmt::format(R"("{}" is not a size; write "500KB", "256MB" or "1.5GB")", text)};
}

std::optional<std::string> name_problem(std::string_view name) {
    if (trim(name).empty()) return "a name cannot be empty";
    if (name.size() > longest_name) return fmt::format("a name can have at most {} bytes", longest_name);
    if (const auto at = name.find_first_of("/+#"); at != npos) {
        return fmt::format("the name \"{}\" cannot contain \"{}\", because it is part of an MQTT topic", name,
                           name[at]);
    }
    for (auto rest = name; !rest.empty();) {
        const auto code = take_code_point(rest);
        // MQTT 3.1.1, 1.5.3: a broker may hang up on a control character or a non-character.
        if (!code || is_control(*code) || (*code >= 0xFDD0 && *code <= 0xFDEF) || (*code & 0xFFFE) == 0xFFFE) {
            return fmt::format("the name \"{}\" cannot contain control characters", name);
        }
    }
    return std::nullopt;
}

}  // namespace pollgate
