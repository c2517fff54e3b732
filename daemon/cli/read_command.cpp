// pollgate read: reads from a device, to find an address, a type and an order.
#include <algorithm>

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "config/spelling.hpp"
#include "daemon/cli/config_options.hpp"
#include "daemon/cli/device_options.hpp"
#include "daemon/control/client.hpp"
#include "daemon/control/register_reads.hpp"
#include "daemon/explore/direct_client.hpp"
#include "daemon/explore/watch_view.hpp"

namespace pollgate {
namespace {

using explore::Row;

constexpr unsigned widest_number = 4;  // registers
constexpr unsigned longest_read = 125;

/// What the user wants to see: one value, one address as every type, or a range.
struct Wanted {
    Address address;
    AddressRange range;  ///< what is read
    bool is_range = false;
    std::optional<Encoding> encoding;  ///< none without a type
    std::optional<Order> order;
};

/// None for the table of all types.
std::optional<DataType> given_type(const Arguments& arguments, const Address& address) {
    const auto type = arguments.choice<DataType>("--type");
    if (!address.bit && !address.is_bit()) return type;
    const DataType only = address.is_bit() ? DataType::boolean : DataType::u16;
    if (type.value_or(only) != only) {
        throw UsageError(fmt::format("{} is {}, so its type is {}", to_string(address),
                                     address.is_bit() ? "a bit" : "a bit field", name(only)));
    }
    return only;
}

Encoding given_encoding(const Arguments& arguments, const Address& address, DataType type) {
    Encoding encoding{type, arguments.choice<Order>("--order").value_or(Order::abcd)};
    if (type == DataType::string) {
        if (!arguments.has("--length")) throw UsageError("a string needs --length, in registers");
        encoding.length = static_cast<std::uint16_t>(number_option(arguments, "--length", 1, longest_read, 1));
    } else if (type == DataType::mod10k) {
        encoding.length = static_cast<std::uint16_t>(number_option(arguments, "--length", 2, widest_number, 2));
    } else if (arguments.has("--length")) {
        throw UsageError("--length applies to a string or a mod10k only");
    }
    if (address.field_width > 0) return {.mask = address.mask()};
    if (!arguments.has("--byte")) return encoding;
    const auto byte = arguments.text("--byte");
    if (byte != "low" && byte != "high")
        throw UsageError(fmt::format("--byte cannot be \"{}\"; it is low or high", byte));
    encoding.mask = byte == "high" ? high_byte : low_byte;
    return encoding;
}

Wanted given_wanted(const Arguments& arguments) {
    const auto text = arguments.text("ADDRESS");
    const auto dots = text.find("..");
    Wanted wanted{.address = or_usage_error(parse_address(text.substr(0, dots))),
                  .is_range = dots != std::string::npos,
                  .order = arguments.choice<Order>("--order")};
    const Address& address = wanted.address;
    const auto type = given_type(arguments, address);
    if (arguments.has("--byte") && !(type && (is_byte(*type) || type == DataType::string))) {
        throw UsageError("--byte applies to the types u8, i8 and string only");
    }
    if (type) wanted.encoding = given_encoding(arguments, address, *type);
    const unsigned length = number_option(arguments, "--length", 1, longest_read, widest_number);
    const unsigned room = explore::table_size - address.offset;
    unsigned count = wanted.encoding ? register_count(*wanted.encoding) : std::min(length, room);
    if (wanted.is_range) {
        if (!wanted.encoding && arguments.has("--length"))
            throw UsageError("--length cannot be used with a range, unless --type is string or mod10k");
        const unsigned size = or_usage_error(parse_address_range(text)).size();
        // The last value may begin at the range's last address.
        count = wanted.encoding ? (size + count - 1) / count * count : size;
    }
    if (count > room) {
        throw UsageError(
            fmt::format("{} registers from {} go past the last address, 65535", count, to_string(address)));
    }
    wanted.range = {address.table, address.offset, address.offset + count};
    return wanted;
}

std::string one_value(const Wanted& wanted, const Encoding& encoding, std::span<const std::uint16_t> words) {
    if (encoding.type != DataType::boolean) return explore::value_text(words, encoding);
    const auto& bit = wanted.address.bit;
    return (bit ? words.front() >> *bit & 1 : words.front()) != 0 ? "true" : "false";
}

/// Reads, and gives the rows of a table, or the cause of the failure with advice.
class ReadSession {
public:
    explicit ReadSession(const Arguments& arguments) : arguments_(arguments), wanted_(given_wanted(arguments)) {
        if (through_daemon()) {
            refuse_device_options();
        } else {
            client_.emplace(loop_, access_ = given_access(arguments, 1s), arguments.has("--trace"));
        }
    }

    void print_once() {
        const auto rows = read_rows();
        if (!rows) throw std::runtime_error(rows.why());
        if (wanted_.encoding && !wanted_.is_range) return fmt::print("{}\n", rows->back().back());
        if (!wanted_.is_range) {
            fmt::print("{} =", to_string(explore::span_at(wanted_.range.table, wanted_.range.first,
                                                          static_cast<unsigned>(words_.size()))));
            for (const auto word : words_) fmt::print(" 0x{:04X}", word);
            fmt::print("\n\n");
        }
        for (const auto& line : explore::aligned(*rows)) fmt::print("{}\n", line);
    }

    /// Until Ctrl-C.
    void watch(Duration interval) {
        explore::WatchView view;
        while (std::fflush(stdout) == 0) {
            const Instant next = steady_now() + interval;
            const auto rows = read_rows();
            winsize screen{};
            if (!arguments_.has("--trace")) ioctl(STDOUT_FILENO, TIOCGWINSZ, &screen);
            fmt::print("{}", rows ? view.show(*rows, now().wall, screen.ws_row)
                                  : view.show_failure(rows.why(), now().wall, screen.ws_row));
            if (std::fflush(stdout) == 0) loop_.wait_until(next);
        }
    }

private:
    bool through_daemon() const { return arguments_.has("--config") || arguments_.has("--shard"); }

    void refuse_device_options() const {
        if (is_url(arguments_.text("URL"))) {
            throw UsageError("with -c, give the name of a device of that configuration in place of the URL");
        }
        for (const Option& option : with_device_options({{"--unit-id"}, {"--timeout"}})) {
            if (!arguments_.has(option.names)) continue;
            throw UsageError(
                option.names +
                " needs a URL; with -c, the daemon reads the device with the settings in its configuration");
        }
    }

    modbus::Reply ask(const modbus::Request& request) {
        if (client_) return client_->ask(access_.unit_id, request, explore::Asking::with_retry);
        loop_.wait_until(steady_now());  // to notice Ctrl-C
        control::Client daemon(arguments_, control::read_request_line(arguments_.text("URL"), span_of(request)));
        // The device's own time-outs bound the wait.
        modbus::Reply reply = control::parse_read_reply(control::parse_reply(daemon.next_line(0s)));
        if (explore::succeeded(reply) && reply.words.size() != request.count) {
            throw std::runtime_error("the daemon's reply does not have the requested length");
        }
        return reply;
    }

    Result<std::vector<Row>> read_rows() {
        const auto& [address, range, is_range, encoding, order] = wanted_;
        if (is_range) {
            const auto reading = explore::read_range([this](const modbus::Request& request) { return ask(request); },
                                                     range, encoding ? register_count(*encoding) : 1);
            if (!reading.is_whole() || !reading.has_words()) return Error{with_advice(reading.failure)};
            return rows_of_range(reading, encoding, order);
        }
        // A map may end right after the wanted value, so without a type a refusal is followed by shorter reads.
        for (unsigned count = range.size();; count = (count + 1) / 2) {
            const modbus::Reply reply = ask(modbus::read_request(explore::span_at(range.table, range.first, count)));
            words_ = reply.words;
            if (explore::succeeded(reply)) break;
            if (encoding || count == 1 || action_for(reply) != modbus::ReplyAction::split)
                return Error{with_advice(reply)};
        }
        if (!encoding) return explore::rows_of_all_types(words_, order);
        return std::vector<Row>{{"address", "value"}, {to_string(address), one_value(wanted_, *encoding, words_)}};
    }

    std::string with_advice(const modbus::Reply& reply) const {
        const auto action = action_for(reply);
        if (action == modbus::ReplyAction::split) return with_refusal_advice(reply.cause);
        if (through_daemon()) return reply.cause;
        if (action != modbus::ReplyAction::retry && action != modbus::ReplyAction::fail_unit) {
            return with_option_advice(reply.cause);
        }
        return fmt::format("{}; is the unit id {}? Give another with --unit-id, or find it with: pollgate scan '{}'",
                           reply.cause, access_.unit_id, arguments_.text("URL"));
    }

    /// A Modicon reference has had 1 taken off already. Its usual mistake is to be no reference at all.
    std::string with_refusal_advice(const std::string& cause) const {
        const auto text = arguments_.text("ADDRESS");
        if (!is_modicon_reference(text)) {
            return modbus::with_address_advice(cause, {wanted_.range.table, wanted_.address.offset, 1});
        }
        const auto digits = trim(std::string_view(text).substr(0, text.find('.')));
        auto advice = fmt::format("{}; {} was taken as a Modicon reference, which counts from 1", cause, digits);
        const auto number = parse_unsigned(digits).value_or(0);
        const auto table = name(holds_bits(wanted_.range.table) ? wanted_.range.table : Table::holding_register);
        if (number >= explore::table_size) return advice;
        return fmt::format("{}. If you meant the address on the wire, write {}:{}", advice, table, number);
    }

    const Arguments& arguments_;
    Wanted wanted_;
    Access access_;
    explore::InterruptibleLoop loop_;
    std::optional<explore::DirectClient> client_;  ///< none when the daemon reads
    std::vector<std::uint16_t> words_;             ///< of the last reading of one address
};

int read_device(const Arguments& arguments) {
    if (arguments.has("--interval") && !arguments.has("--watch")) throw UsageError("--interval needs --watch");
    const Duration interval = or_usage_error(parse_duration(arguments.text("--interval", "1s")));
    if (interval < 10ms) throw UsageError("--interval must be at least 10ms");
    ReadSession session(arguments);
    if (!arguments.has("--watch")) {
        session.print_once();
        return exit_ok;
    }
    try {
        session.watch(interval);
    } catch (const explore::Interrupted&) {
        return exit_ok;
    }
    return exit_failure;
}

}  // namespace

Subcommand read_command() {
    return {
        "read", "Read from a device; without --type, show the value in every data type and byte order",
        "pollgate read tcp://127.0.0.1:5020 hr:100",
        with_device_options(
            {{"URL", std::string(device_url_help) + "; with -c, a device's name", Option::Takes::one, true},
             {"ADDRESS",
              "An address such as hr:100, ir:0x10, hr:100.3, coil:5, di:7 or 40101, or a range such as hr:0..19",
              Option::Takes::one, true},
             {"--unit-id", "The device's unit id, 0 to 255 (default 1)"},
             {"--type", "Print the value as this data type: " + join(names_of<DataType>())},
             {"--order", "The byte order: " + join(names_of<Order>())},
             {"--length", "Number of registers of a string or a mod10k; without --type, how many to read (default 4)"},
             {"--byte", "low or high: which byte to use for a u8, an i8, or a string with one character per register"},
             {"--watch", "Repeat until Ctrl-C, and mark the values that change", Option::Takes::nothing},
             {"--interval", "How often --watch reads (default 1s)"},
             {"-c,--config", "Read through the daemon that runs this configuration"},
             {"--shard", "Use the daemon that runs as shard I of N, written I/N, such as 0/3"},
             {"--timeout", "How long to wait for a reply (default 1s)"}}),
        read_device};
}

}  // namespace pollgate
