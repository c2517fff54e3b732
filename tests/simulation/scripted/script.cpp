#include "tests/simulation/scripted/script.hpp"

#include <algorithm>
#include <cstdlib>

#include "tests/simulation/log_lines.hpp"

namespace pollgate::simulation {
namespace {

std::string describe_request(modbus::Bytes pdu) {
    const auto span = span_read_by(pdu);
    if (!span) return fmt::format("w{}", modbus::word_at(pdu, 1));
    const std::string text = to_string(*span);
    return span->table == Table::holding_register ? text.substr(text.find(':') + 1) : text;
}

std::string keys_for(const Line& line) {
    const bool lacks_ids = line.kind() == Line::Kind::without_ids;
    return fmt::format("url = '{}'\n{}", line.url(), lacks_ids ? "check_transaction_id = false\n" : "");
}

void append(std::string& list, std::string_view separator, const std::string& entry) {
    if (!list.empty()) list += separator;
    list += entry;
}

}  // namespace

std::ptrdiff_t warnings_with(std::string_view part) {
    return std::ranges::count_if(warnings(), [part](const std::string& text) { return holds(text, part); });
}

Script::Script(Line::Kind kind) : line(world.add_line(kind)), unit(world.add_unit(line, 1)) {
    tracing = std::getenv("SCRIPT_TRACE") != nullptr;
    line.inject = [this](std::uint8_t, modbus::Bytes pdu) {
        append(requests_, " ", describe_request(pdu));
        const unsigned address = modbus::word_at(pdu, 1);
        if (const auto once = next_fault.extract(address)) return once.mapped();
        return every_fault.contains(address) ? every_fault[address] : other_fault(pdu);
    };
    world.on_sample = [this](TagId tag) { note_sample(tag); };
}

void Script::note_sample(TagId tag) {
    const Sample& sample = world.engine().published(tag).sample;
    const std::string& name = world.engine().plant().tags[tag].name;
    const auto tenths = (steady_now() - beginning) / 100ms;
    const std::string time = fmt::format("@{}.{}", tenths / 10, tenths % 10);
    std::string& text = samples_[name];
    append(text, "; ", time);
    if (!is_null(sample.value)) text += ' ' + to_string(sample.value);
    if (sample.code == Code::good) return values_[name].push_back(to_string(sample.value));
    text += fmt::format(" {}", reason_of(sample.code));
    append(troubles_, "; ", fmt::format("{}{} {}", name, time, reason_of(sample.code)));
}

std::string Script::values(const std::string& tag) {
    auto all = std::exchange(values_[tag], {});
    all.erase(std::unique(all.begin(), all.end()), all.end());
    std::string text;
    for (const std::string& value : all) append(text, " ", value);
    return text;
}

Injected Script::answer_with(Octets pdu) {
    line.arrive_late(line.latency, std::move(pdu));
    return Injected::lost_request;
}

Point& Script::add(std::uint16_t address, std::uint32_t value, const std::string& keys) {
    tags += fmt::format("{{ name = 't{0}', address = 'hr:{0}'{1}{2} }},\n", address, keys.empty() ? "" : ", ", keys);
    return unit.points.emplace_back(Point{.address = address, .first = value});
}

std::string Script::toml(const std::string& device_keys) const {
    return fmt::format("[[device]]\nname = 'd'\n{}{}\ntag = [\n{}]\n", keys_for(line), device_keys, tags);
}

std::string Script::neighbour(std::uint8_t id, const std::string& device_keys) {
    world.add_unit(line, id).points.push_back({.first = id});
    return fmt::format(
        "[[device]]\nname = 'd{0}'\n{1}unit_id = {0}\n{2}\ntag = [{{ name = 'u{0}', address = 'hr:0' }}]\n", id,
        keys_for(line), device_keys);
}

}  // namespace pollgate::simulation
