// [[device.tag]]: where a tag's value comes from, its kind, and which keys apply to that kind.
#include <algorithm>

#include <fmt/core.h>

#include "config/loader/tables.hpp"
#include "config/spelling.hpp"
#include "decode/pipeline/expression.hpp"
#include "decode/registers/reading.hpp"

namespace pollgate::loader {
namespace {

constexpr unsigned bit(Kind kind) { return 1U << static_cast<unsigned>(kind); }

constexpr unsigned measured = bit(Kind::analog) | bit(Kind::integer);
constexpr unsigned numeric = measured | bit(Kind::interval);
constexpr unsigned any_kind = ~0U;

/// A key that does not apply to every tag. The steps of each kind follow D2000's.
struct Scope {
    std::string_view key;
    unsigned kinds;
    bool on_outputs;
    bool on_derived;
};

constexpr auto scopes = std::to_array<Scope>({
    {"type", any_kind, true, false},
    {"order", any_kind, true, false},
    {"poll", any_kind, true, false},
    {"max_age", any_kind, true, false},
    {"status", any_kind, true, false},
    {"writable", any_kind, true, false},
    {"length", any_kind, true, false},
    {"byte", any_kind, true, false},
    {"count", any_kind, true, false},
    {"guard", any_kind, true, false},
    {"frozen_after", any_kind, true, false},
    {"states", bit(Kind::integer) | bit(Kind::digital), true, true},
    {"counter", numeric, false, true},
    {"time_unit", bit(Kind::time), true, false},
    {"address_off", bit(Kind::quad), true, false},
    {"invalid", numeric | bit(Kind::time), true, false},
    {"valid", numeric | bit(Kind::time) | bit(Kind::text), true, false},
    {"invert", bit(Kind::digital), true, false},
    {"scale", numeric, true, false},
    {"offset", numeric, true, false},
    {"range", numeric, true, false},
    {"scale_factor", numeric, true, false},
    {"polynomial", measured, false, false},
    {"rtd", measured, false, false},
    {"bounds", numeric, false, true},
    {"filter", numeric, false, true},
    {"absorb", measured, false, true},
    {"decimals", numeric, true, true},
    {"deadband", numeric, false, true},
    {"limits", numeric, true, true},
    {"rate", numeric, true, true},
});

void check_scopes(const Field& table, Kind kind, bool derived) {
    const bool output = table["writable"].flag().value_or(false);
    for (const auto& scope : scopes) {
        const Field field = table[scope.key];
        if (!field) continue;
        if (derived && !scope.on_derived) {
            field.refuse("does not apply to a computed tag or a total, which is not read from a device");
        } else if ((scope.kinds & bit(kind)) == 0) {
            field.refuse(fmt::format("does not apply to a tag of the kind {}", name(kind)));
        } else if (output && !scope.on_outputs) {
            field.refuse("does not apply to an output (writable = true)");
        }
    }
}

std::optional<Address> read_bit(const Field& field) {
    const auto address = read_address(field);
    if (address && !address->is_bit()) {
        const Address whole{address->table, address->offset};
        field.refuse(fmt::format("must be one bit, such as \"{}.0\" or \"di:0\"", to_string(whole)));
    }
    return address;
}

Kind inferred_kind(const Field& table, DataType type) {
    if (type == DataType::boolean) return table["address_off"] ? Kind::quad : Kind::digital;
    if (type == DataType::string) return Kind::text;
    constexpr std::array real_keys{"scale", "offset", "range", "scale_factor", "polynomial", "rtd", "filter"};
    const bool real = is_float(type) || std::ranges::any_of(real_keys, [&](auto key) { return bool{table[key]}; });
    return real ? Kind::analog : Kind::integer;
}

bool suits(Kind kind, DataType type) {
    if (type == DataType::boolean) return kind == Kind::digital || kind == Kind::quad;
    if (type == DataType::string) return kind == Kind::text;
    return is_numeric(kind) || kind == Kind::time;
}

void read_kind(const Field& table, Rules& rules) {
    const DataType type = rules.encoding.type;
    rules.kind = table["kind"].choice<Kind>().value_or(inferred_kind(table, type));
    if (!suits(rules.kind, type)) {
        table["kind"].refuse(fmt::format("{} cannot be read from the type {}", name(rules.kind), name(type)));
    }
    if (rules.kind == Kind::quad) table.required("address_off");
    if (table["time_unit"].one_of({"s", "ms"}) == 1) rules.time_unit = 1ms;
}

void read_status(const Field& table, Rules& rules) {
    const auto format = table.required("format").choice<StatusFormat>();
    const Field place = table.required("address");
    if (!format) return;
    const auto address = *format == StatusFormat::bit ? read_bit(place) : read_register(place);
    if (*format != StatusFormat::pics) table["extended"].forbid("applies to the format pics only");
    if (*format != StatusFormat::profibus_pa) table["byte"].forbid("applies to the format profibus_pa only");
    if (*format != StatusFormat::bit) table["good"].forbid("applies to the format bit only");
    rules.status = StatusSource{.format = *format,
                                .address = address.value_or(Address{}),
                                .extended = read_register(table["extended"]),
                                .high_byte = table["byte"].one_of({"low", "high"}) == 1,
                                .good_bit = table["good"].flag().value_or(true)};
}

void read_companions(const Field& table, const Address& address, Rules& rules) {
    rules.address_off = read_bit(table["address_off"]);
    if (rules.address_off == address) table["address_off"].refuse("is the same as address");
    rules.scale_factor = read_register(table["scale_factor"]);
    read_status(table["status"].table("tag.status"), rules);
}

void check_spans(const Field& field, TagSpec tag, const Rules& rules, unsigned max_registers) {
    tag.rules = std::shared_ptr<const Rules>(std::shared_ptr<void>(), &rules);
    for (const auto& span : spans_of(tag)) {
        const auto first = to_string(Address{span.table, span.first});
        if (span.end() > 65536) {
            field.refuse(
                fmt::format("needs {} registers from {}, which goes past the last address, 65535", span.count, first));
        } else if (span.count > max_registers) {
            field.refuse(fmt::format("needs {} registers from {} in one request, but max_registers is {}", span.count,
                                     first, max_registers));
        }
    }
}

void read_derived(const Field& table, Rules& rules) {
    rules.kind = table["kind"].choice<Kind>().value_or(table["states"] ? Kind::integer : Kind::analog);
    if (!is_numeric(rules.kind) && (rules.kind != Kind::digital || table["total"])) {
        table["kind"].refuse(fmt::format("{} is not possible for a computed tag or a total", name(rules.kind)));
    }
    if (const Field total = table["total"].table("tag.total")) {
        rules.total = Total{.of = total.required("of").text().value_or("")};
        assign(rules.total->per, total["per"].duration(1ms));
        assign(rules.total->on_fault, total["on_fault"].choice<TotalFault>());
    }
    const auto expression = table["expression"].text();
    if (!expression) return;
    rules.formula = Formula{.expression = *expression};
    for (const auto& input : table["inputs"].members()) {
        rules.formula->inputs.emplace_back(input.key(), input.text().value_or(""));
    }
    auto& inputs = rules.formula->inputs;
    for (const auto& variable : variables_in(*expression)) {
        const auto is_it = [&variable](const auto& input) { return input.first == variable; };
        if (std::ranges::none_of(inputs, is_it)) inputs.emplace_back(variable, variable);
    }
    if (auto compiled = table["expression"].accept(Expression::compile(*rules.formula))) {
        if (inputs.empty()) table["expression"].refuse("must use at least one tag");
        rules.formula->compiled = std::make_shared<const Expression>(std::move(*compiled));
    }
}

std::string read_label(const Field& field, std::size_t longest) {
    auto text = field.free_text().value_or("");
    if (text.size() > longest) field.refuse(fmt::format("can have at most {} bytes", longest));
    return text.substr(0, longest);
}

}  // namespace

std::optional<Address> read_address(const Field& field) {
    const auto value = field.value();
    if (!value) return std::nullopt;
    if (!std::holds_alternative<double>(*value)) return field.parsed(parse_address);
    field.refuse(
        "with a bit needs quotes, as in \"40101.3\", because without quotes 40101.1 and 40101.10 are the same number");
    return std::nullopt;
}

std::optional<Address> read_register(const Field& field, unsigned count) {
    const auto address = read_address(field);
    if (address && (address->bit || address->is_bit())) field.refuse("must be a whole register, such as \"hr:84\"");
    if (address && address->offset + count > 65536) field.refuse(fmt::format("needs {} registers in a row", count));
    return address;
}

std::optional<Value> read_exact_number(const Field& field) {
    auto value = field.value();
    if (!value || is_number(*value)) return value;
    if (const auto large = field.is_text() ? parse_unsigned(*field.free_text()) : std::nullopt)
        return from_unsigned(*large);
    return field.number();
}

Rules read_tag(const Field& table, const TagDefaults& defaults, TagSpec& tag) {
    tag.name = read_name(table.required("name")).value_or("");
    tag.description = read_label(table["description"], longest_description);
    tag.poll = table["poll"].duration(1ms).value_or(defaults.poll);
    tag.max_age = table["max_age"].duration(1ms).value_or(defaults.max_age);
    Rules rules{.unit = read_label(table["unit"], longest_unit)};

    const int sources = int{bool{table["address"]}} + int{bool{table["expression"]}} + int{bool{table["total"]}};
    if (sources != 1) table.refuse(fmt::format("\"{}\" needs exactly one of address, expression and total", tag.name));
    if (!table["expression"]) table["inputs"].forbid("needs expression");
    const bool derived = sources > 0 && !table["address"];
    tag.address = read_value_address(table["address"], rules);
    if (derived) {
        read_derived(table, rules);
    } else if (tag.address) {
        read_encoding(table, defaults.order, *tag.address, rules);
        read_kind(table, rules);
        read_companions(table, *tag.address, rules);
        check_spans(table["address"], tag, rules, defaults.max_registers);
    } else {
        // Without a kind, most complaints would be guesses. Spellings and the steps' own keys can still be checked.
        for (const std::string key : {"status", "alarm", "write", "failsafe"}) table[key].table("tag." + key);
        table["order"].choice<Order>();
        table["kind"].choice<Kind>();
        table["on_fault"].choice<OnFault>();
        table["type"].choice<DataType>();
        rules.kind = Kind::analog;
        rules.encoding.type = DataType::f64;
        read_steps(table, rules);
        return rules;
    }
    check_scopes(table, rules.kind, derived);
    read_meaning(table, rules);
    read_steps(table, rules);
    read_write(table, tag, rules);
    read_display(table, rules);
    check_meaning(table, tag, rules);
    return rules;
}

}  // namespace pollgate::loader
