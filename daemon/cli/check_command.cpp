// pollgate check: validates a configuration, and shows the requests that it leads to.
#include <algorithm>

#include <fmt/core.h>

#include "config/config.hpp"
#include "daemon/cli/config_options.hpp"
#include "daemon/cli/subcommand.hpp"
#include "decode/registers/reading.hpp"
#include "drivers/modbus/protocol/pdu.hpp"
#include "drivers/modbus/protocol/planner.hpp"

namespace pollgate {
namespace {

struct Line {
    Span span;
    std::string address;
    std::string what;

    auto operator<=>(const Line&) const = default;
};

/// What each of `spans_of` is for, with its address as the user would write it.
std::vector<Line> lines_of(const Plant& plant, TagId id) {
    const TagSpec& tag = plant.tags[id];
    const Rules& rules = *tag.rules;
    const auto spans = spans_of(tag);
    std::vector<Line> lines;
    const auto add = [&](const std::optional<Address>& address, std::string_view role) {
        if (!address) return;
        const Span& span = spans[lines.size()];
        lines.push_back({span, address->bit ? to_string(*address) : to_string(span),
                         fmt::format("{}  ({})", plant.full_name(id), role)});
    };
    std::string type(name(rules.encoding.type));
    const bool ordered = spans.front().count > 1 || rules.encoding.order != Order::abcd;
    if (ordered && !tag.address->bit && !tag.address->is_bit()) type += fmt::format(" {}", name(rules.encoding.order));
    if (is_byte(rules.encoding.type))
        type = fmt::format("{}, {} byte", name(rules.encoding.type), rules.encoding.mask == high_byte ? "high" : "low");
    if (rules.guard) type += ", guard";
    if (rules.words.empty()) add(tag.address, type);
    for (std::size_t word = rules.words.size(); word > 0; --word) {
        add(rules.words[word - 1], fmt::format("word {} of {}", word, name(rules.encoding.type)));
    }
    add(rules.address_off, "off-contact");
    add(rules.scale_factor, "scale factor");
    if (rules.status) {
        add(rules.status->address, "status");
        add(rules.status->extended, "extended status");
    }
    return lines;
}

void print_scan(const Plant& plant, Duration period, const std::vector<TagId>& tags, const modbus::Plan& plan) {
    std::vector<std::vector<Line>> by_block(plan.blocks.size());
    for (std::size_t i = 0; i < tags.size(); ++i) {
        auto lines = lines_of(plant, tags[i]);
        const auto places = plan.places_of(i);
        for (std::size_t k = 0; k < places.size(); ++k) by_block[places[k].block].push_back(std::move(lines[k]));
    }
    for (std::size_t i = 0; i < by_block.size(); ++i) {
        const Span& span = plan.blocks[i].span;
        fmt::print("  every {}: read {} (function {}, {})\n", to_string(period), to_string(span),
                   static_cast<int>(modbus::read_request(span).function),
                   counted(span.count, holds_bits(span.table) ? "bit" : "register"));
        std::ranges::sort(by_block[i]);
        for (const Line& line : by_block[i]) fmt::print("    {:16} {}\n", line.address, line.what);
    }
}

/// Says nothing of an output that is written only by a `set`, and at the address where it is read.
void print_writes(const Plant& plant, TagId id) {
    const TagSpec& tag = plant.tags[id];
    const WriteRules& write = *tag.rules->write;
    std::vector<std::string> notes;
    if (write.only) notes.emplace_back("never read");
    if (has_secret(*tag.rules)) notes.emplace_back("a value on connecting");
    if (write.every) notes.push_back("again every " + to_string(*write.every));
    if (notes.empty() && !write.address) return;
    const Address& address = write_address(tag);
    std::string line =
        fmt::format("  write {}: {}  (function {}", address.bit ? to_string(address) : to_string(written_span(tag)),
                    plant.full_name(id), write.function);
    for (const std::string& note : notes) line += ", " + note;
    fmt::print("{})\n", line);
}

std::string heading(const DeviceSpec& device) {
    const Access& access = device.access;
    std::string text =
        access.url.host.empty() ? "no connection" : fmt::format("{}, unit {}", to_string(access.url), access.unit_id);
    if (access.backup_url) text += ", backup " + to_string(*access.backup_url);
    if (device.simulate) text += ", simulated and not polled";
    if (!device.enabled) text += ", not polled until it is started";
    return printable(device.name + ": " + text);
}

/// Gives the number of requests that read every tag once.
std::size_t plan_device(const Plant& plant, DeviceId id, bool print) {
    const DeviceSpec& device = plant.devices[id];
    if (print) fmt::print("{}\n", heading(device));
    std::size_t requests = 0;
    for (const auto& [period, tags] : modbus::tags_by_period(plant, id)) {
        const auto plan = modbus::plan_scan(plant, tags);
        requests += plan.blocks.size();
        if (print) print_scan(plant, period, tags, plan);
    }
    if (!print) return requests;
    for (TagId tag = device.first_tag; tag < device.end_tag; ++tag) {
        if (!plant.tags[tag].address) fmt::print("  {:18} {}\n", "computed:", plant.full_name(tag));
        if (plant.tags[tag].rules->write) print_writes(plant, tag);
    }
    fmt::print("\n");
    return requests;
}

int check(const Arguments& arguments) {
    const auto shard = given_shard(arguments);
    const Config config = load_config(config_file(arguments), shard);
    const Plant& plant = *config.plant;
    for (const auto& warning : config.warnings) fmt::print(stderr, "{}\n", printable(warning));
    std::size_t requests = 0;
    for (DeviceId id = 0; id < plant.devices.size(); ++id) requests += plan_device(plant, id, arguments.has("--plan"));
    for (const ShareSettings& share : arguments.has("--plan") ? config.gateway.shares : std::vector<ShareSettings>{}) {
        fmt::print("{} is shared on {}, {}\n\n", printable(share.device), to_string(share.listen),
                   share.writes.empty() ? "without writes" : "with writes");
    }
    fmt::print("{} is valid: {}, {}, {}{}\n", printable(config_file(arguments)),
               counted(plant.devices.size(), "device"), counted(plant.tags.size(), "tag"), counted(requests, "request"),
               shard ? " in shard " + arguments.text("--shard") : "");
    return exit_ok;
}

}  // namespace

Subcommand check_command() {
    return {"check",
            "Check a configuration for errors, without connecting to any device",
            "pollgate check -c plant.toml --plan",
            {config_argument(),
             config_option(),
             {"--plan", "Print every Modbus request, and the addresses of each tag in it", Option::Takes::nothing},
             {"--shard", "Check only the devices of shard I of N, written I/N, such as 0/3"}},
            check};
}

}  // namespace pollgate
