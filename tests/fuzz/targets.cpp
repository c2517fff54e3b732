#include "tests/fuzz/targets.hpp"

#include <cmath>

#include "config/config.hpp"
#include "config/import/import.hpp"
#include "config/spelling.hpp"
#include "daemon/commands/setpoint.hpp"
#include "daemon/commands/write_limits.hpp"
#include "daemon/replay/replay.hpp"
#include "daemon/share/permissions.hpp"
#include "decode/model/json_input.hpp"
#include "drivers/modbus/client/connection.hpp"
#include "drivers/modbus/protocol/planner.hpp"
#include "drivers/modbus/server/request_frames.hpp"
#include "drivers/mqtt/sparkplug/payload.hpp"
#include "tests/fuzz/workbook.hpp"

namespace pollgate::fuzz {
namespace {

void require(bool holds, const char* promise) {
    if (!holds) throw std::logic_error(promise);
}

/// Takes the next byte, which picks one of `count` variants.
unsigned pick(std::string_view& bytes, unsigned count) {
    if (bytes.empty()) return 0;
    const unsigned byte = static_cast<unsigned char>(bytes.front());
    bytes.remove_prefix(1);
    return byte % count;
}

const std::shared_ptr<const Plant>& plant() {
    static const auto config = parse_config(R"([[device]]
name = "d"
url = "tcp://127.0.0.1"
tag = [
  { name = "a", address = "hr:0", type = "f64", scale = 0.1, filter = { tau = "2s" }, rate = { rise = 1 }, deadband = 1, limits = { high = "b" }, allow_override = true, default = 0, on_fault = "last", alarm = { on = ["high", "change"], delay = "1s" } },
  { name = "b", address = "hr:4", type = "i16", scale_factor = "hr:5", writable = true, status = { format = "pics", address = "hr:6", extended = "hr:8" } },
  { name = "c", expression = "a / b", inputs = { a = "a", b = "b" }, kind = "integer", bounds = { max = 9, action = "drop" } },
  { name = "s", total = { of = "a", per = "1ms", on_fault = "run" } },
  { name = "r", address = "hr:9", type = "f32", rtd = "pt100", decimals = 15, on_fault = "raw" },
  { name = "q", address = "di:0", address_off = "di:1" },
  { name = "u", address = "hr:10", type = "u64", writable = true, write = { min = 1 } },
  { name = "f", address = "hr:14", type = "f32", range = { raw = [4, 20], eng = [0, 1] }, writable = true },
  { name = "m", address = "hr:16.3", writable = true },
  { name = "n", address = "hr:17", type = "bcd32", writable = true },
  { name = "t", address = "hr:19", type = "u32", kind = "time", writable = true },
  { name = "x", address = "hr:21", type = "string", length = 4, writable = true },
])",
                                            "fuzz.toml");
    return config.plant;
}

void spelling(std::string_view text) {
    if (const auto address = parse_address(text))
        require(*parse_address(to_string(*address)) == *address, "an address prints as itself");
    if (const auto duration = parse_duration(text))
        require(*duration >= 0s && parse_duration(to_string(*duration)), "a duration prints as one");
    if (const auto url = parse_device_url(text); url && !is_serial(url->transport)) {
        require(to_string(*parse_device_url(to_string(*url))) == to_string(*url), "a URL prints as itself");
    }
    if (const auto url = parse_broker_url(text)) require(url->place.port != 0, "a broker has a port");
    if (const auto place = parse_listen_address(text)) require(!place->host.empty(), "a listener has a host");
    if (const auto size = parse_size(text)) require(*size < std::uint64_t{1} << 63, "a size fits a file");
    if (const auto time = parse_time(text))
        require(parse_time(to_string(*time)).value_or(*time) == time, "a time prints as itself");
    require(printable(text).find('\n') == std::string::npos, "a log line stays one line");
    require(parse_json(to_string(Value{std::string(text)}))->value == Value{repair_utf8(text)},
            "text stays text in JSON");
}

/// What loads must also plan, and run.
void config(std::string_view text) {
    // These would have the fuzzer read whatever files of the machine it can spell.
    for (const auto* key : {"include", "profile", "_file", "\\u", "\\U"}) {
        if (text.find(key) != std::string_view::npos || text.find('\0') != std::string_view::npos) return;
    }
    std::shared_ptr<const Plant> loaded;
    try {
        loaded = parse_config(text, "fuzz.toml").plant;
    } catch (const ConfigError& error) {
        return require(error.lines.front().starts_with("fuzz.toml:"), "an error names its place");
    }
    Engine engine(loaded, 1, {});
    for (const std::uint16_t word : std::to_array<std::uint16_t>({0, 0x4248, 0xFFFF})) {
        const Moment now{Instant(word * 1ms)};
        for (TagId tag = 0; tag < loaded->tags.size(); ++tag) {
            if (loaded->tags[tag].address)
                engine.read(tag, decode_reading(loaded->tags[tag], std::vector(130, word)), {now.steady, now});
        }
        for (const auto& change : engine.settle(now).tags) {
            const Sample& sample = engine.published(change.tag).sample;
            require(
                is_bad(sample.code) || (!is_null(sample.value) && std::isfinite(as_double(sample.value).value_or(0))),
                "only bad lacks a value");
            require(!engine.explain(change.tag).empty(), "a sample can be explained");
        }
    }
    for (DeviceId device = 0; device < loaded->devices.size(); ++device) {
        const Packing& packing = loaded->devices[device].packing;
        for (const auto& [period, tags] : modbus::tags_by_period(*loaded, device)) {
            for (const auto& block : modbus::plan_requests(modbus::needs_of(*loaded, tags), packing).blocks) {
                require(block.span.count <= (holds_bits(block.span.table) ? packing.max_bits : packing.max_registers),
                        "a request fits");
            }
        }
    }
}

/// The bytes come in pieces, with time passing between them.
void modbus_reply(std::string_view bytes) {
    using namespace modbus;
    constexpr auto transports = static_cast<unsigned>(spellings(Transport{}).size());
    const Access access{.url = {.transport = static_cast<Transport>(pick(bytes, transports))},
                        .check_transaction_id = pick(bytes, 2) == 0,
                        .check_unit_id = pick(bytes, 2) == 0,
                        .check_length = pick(bytes, 2) == 0};
    const auto function = std::array{1, 2, 3, 4, 5, 6, 15, 16, 22, 17, 43, 65}.at(pick(bytes, 12));
    const Request request{static_cast<Function>(function),
                          0,
                          static_cast<std::uint16_t>(pick(bytes, 20) + 1),
                          std::vector<std::uint16_t>(function == 6 ? 1 : 2),
                          {read_device_identification}};
    const std::size_t at_once = pick(bytes, 40) + 1;
    const std::vector<std::uint8_t> stream(bytes.begin(), bytes.end());

    Connection connection(access.url);
    Batch batch{access, {{request}, {request}}};
    Moment now{Instant(1h)};
    connection.submit(batch, now.steady);
    for (Bytes rest = stream; connection.take_ended() == nullptr;) {
        const Step step = connection.next_step(now.steady);
        if (step.kind == Step::Kind::open) connection.opened(now.steady);
        if (step.kind != Step::Kind::wait) continue;
        require(step.until != never, "a batch that waits has a deadline");
        now.steady = rest.empty() ? step.until : now.steady + 1ms;
        const Bytes piece = rest.first(std::min(at_once, rest.size()));
        rest = rest.subspan(piece.size());
        if (!piece.empty()) connection.received(piece, now);
        connection.check_deadlines(now);
    }
    for (const Transaction& transaction : batch.transactions) {
        const Reply& reply = transaction.reply;
        require(reply.fault == Fault::none || !reply.cause.empty(), "a fault has a cause");
        require(
            !transaction.succeeded() || is_write(request) || !reply.pdu.empty() || reply.words.size() == request.count,
            "a reply has the words asked for");
    }
}

/// What a share lets through is the request that the client sent, within its permissions, and can be answered.
void check_client_request(modbus::Bytes pdu) {
    using namespace modbus;
    static const ShareSettings settings{.writes = {{Table::coil, 0, 99}, {Table::holding_register, 4, 30}},
                                        .functions = {65}};
    const ParsedRequest parsed = parse_request(pdu);
    if (share::refusal_of(settings, {}, 1, parsed)) return;
    const Request& request = parsed.request;
    std::vector<std::uint8_t> forwarded;
    append_pdu(forwarded, request);
    // The unused bits after the last coil are not kept.
    require(request.function == Function::write_coils ? parse_request(forwarded).request == request
                                                      : std::ranges::equal(forwarded, pdu),
            "a request is forwarded as it came");
    if (!is_raw(request.function)) {
        const auto reply = reply_pdu(request, std::vector<std::uint16_t>(request.count));
        require(reply.size() <= largest_pdu && reply.size() == reply_pdu_size(reply[0], reply[1]), "a reply is whole");
    }
    const auto write = data_write_of(request);
    if (!write) return;
    const Span span = span_of(*write);
    require(span.table == Table::coil ? span.end() <= 100 : span.first >= 4 && span.end() <= 31, "a write is allowed");
    const WriteFootprint footprint{plant()->devices[0].access, written_bits(*write)};
    WriteLimits limits(*plant(), WriteMap(*plant()).tags(footprint), *write, footprint.bits);
    while (const auto needed = limits.next_to_read()) limits.was_read(std::vector<std::uint16_t>(needed->count));
    require(limits.violation() != "", "a violation has a reason");
}

void modbus_request(std::string_view bytes) {
    using namespace modbus;
    const auto format = static_cast<FrameFormat>(pick(bytes, 3));
    const std::vector<std::uint8_t> stream(bytes.begin(), bytes.end());
    for (Bytes rest = stream;;) {
        const RequestFrame frame = first_request(format, rest);
        require(frame.state != RequestFrame::State::incomplete || rest.size() < 2 * largest_frame,
                "a frame is bounded");
        if (frame.state != RequestFrame::State::whole) return;
        require(!frame.pdu.empty() && frame.pdu.size() <= largest_pdu, "a frame holds a PDU");
        check_client_request(frame.pdu);
        rest = rest.subspan(frame.size);
    }
}

/// A value that is accepted reads back as what was meant.
void try_writing(const TagSpec& tag, const Value& value) {
    if (!tag.rules->write || is_null(value)) return;
    std::vector<std::uint16_t> words(8, 2);
    const auto setpoint = prepare_setpoint(tag, value, words);
    if (!setpoint || tag.address->bit) return;
    std::ranges::copy(setpoint->request.data, words.begin());
    require(!check_read_back(tag, *setpoint, words), "what is written reads back");
}

void command(std::string_view payload) {
    const Command order = parse_command(payload);
    const Command set = parse_set(payload);
    require(bool{parse_json(result_json(set.id, {Outcome::rejected, set.problem + order.problem}))},
            "a result is JSON");
    for (const TagSpec& tag : plant()->tags) try_writing(tag, set.value);
    if (!order.problem.empty()) return;
    Engine engine(plant(), 1, {});
    if (engine.command(*order.verb, "d/a", order.value, {})) return;
    engine.settle({});
    const auto saved = engine.save(0, {});
    require(saved.empty() || !Engine(plant(), 1, {}).restore(0, saved, {}), "what is saved can be restored");
}

void sparkplug_command(std::string_view payload) {
    const auto orders = mqtt::sparkplug::parse_command_metrics(payload);
    if (!orders) return;
    for (const auto& order : *orders) {
        for (const TagSpec& tag : plant()->tags) try_writing(tag, mqtt::sparkplug::value_for(order, *tag.rules));
    }
}

/// What is imported must load.
void import_and_load(std::string_view bytes, const importer::Options& options) {
    const auto imported = importer::import_map(bytes, options);
    if (imported.worst != importer::Severity::note) return;
    parse_config((options.devices ? "" : "[[device]]\nname = 'd'\nurl = 'tcp://127.0.0.1'\n") + imported.toml,
                 "imported.toml");
}

void register_map(std::string_view bytes) {
    using namespace importer;
    Options options{
        .order = Order::abcd, .scale = ScaleUse::multiply, .lengths = LengthUnit::registers, .skip_bad = true};
    const unsigned choice = pick(bytes, 4);
    options.addresses = choice == 0 ? Numbering::modicon : Numbering::wire;
    options.writable = choice == 1;
    if (choice == 2) options.table = Table::holding_register;
    if (choice == 3) options = {.base = "hr:40069"};
    import_and_load(bytes, options);
}

/// An archive's checksums would stop nearly every changed input, so the input is also tried as the XML inside one.
void workbook(std::string_view bytes) {
    const importer::Options options{.addresses = importer::Numbering::wire,
                                    .table = Table::holding_register,
                                    .order = Order::abcd,
                                    .skip_bad = true};
    import_and_load("PK\3\4" + std::string(bytes), options);
    const std::string sheet(take_until(bytes, '\n'));
    const std::string strings(take_until(bytes, '\n'));
    import_and_load(make_workbook({{"Map", sheet}}, strings, std::string(bytes)), options);
}

/// Home Assistant's YAML and Telegraf's TOML.
void other_configuration(std::string_view text) {
    import_and_load(text, {.writable = true, .skip_bad = true});
    import_and_load(text, {.skip_bad = true, .devices = true});
}

void replay(std::string_view text) {
    const bool explain = pick(text, 2) == 1;
    Replay player(plant(), explain,
                  [explain](std::string_view line) { require(explain || parse_json(line), "a sample is JSON"); });
    for (const auto line : split_at(text, '\n')) {
        if (const auto remark = player.play(line); !remark) require(!remark.why().empty(), "a refusal has a reason");
    }
}

}  // namespace

std::span<const Target> targets() {
    static constexpr auto all = std::to_array<Target>({{"spelling", spelling},
                                                       {"config", config},
                                                       {"modbus", modbus_reply},
                                                       {"request", modbus_request},
                                                       {"command", command},
                                                       {"sparkplug", sparkplug_command},
                                                       {"map", register_map},
                                                       {"workbook", workbook},
                                                       {"yaml", other_configuration},
                                                       {"telegraf", other_configuration},
                                                       {"replay", replay}});
    return all;
}

}  // namespace pollgate::fuzz
