// The keys of an output: writable, write and failsafe.
#include <algorithm>
#include <map>
#include <set>

#include <fmt/format.h>

#include "config/loader/tables.hpp"
#include "decode/base/text.hpp"
#include "decode/pipeline/operand.hpp"
#include "decode/registers/codec.hpp"
#include "decode/registers/reading.hpp"

namespace pollgate::loader {
namespace {

constexpr unsigned most_written_registers = 123;  // Modbus application protocol, 6.12
constexpr Duration shortest_repeat = 10ms;

/// The function codes that can write this tag, the default first.
std::vector<int> functions_for(const Address& address, const Encoding& encoding) {
    if (address.table == Table::coil) return {5, 15};
    if (address.bit || is_byte(encoding.type)) return {22, 6};
    if (register_count(encoding) == 1) return {6, 16};
    return {16};
}

Value read_end(const Field& field, Kind kind) {
    if (is_numeric(kind)) return read_exact_number(field).value_or(Value{});
    if (kind != Kind::time) {
        field.forbid(fmt::format("does not apply to a tag of the kind {}", name(kind)));
        return {};
    }
    const auto given = field.value();
    return given ? field.accept(as_kind(*given, kind)).value_or(Value{}) : Value{};
}

std::optional<Confirm> read_confirm(const Field& table) {
    if (!table) return std::nullopt;
    Confirm confirm;
    assign(confirm.exchange, read_register(table.required("exchange"), 2));
    if (table["rank"].one_of({"command", "adjust"}) == 1) confirm.rank = 2;
    assign(confirm.timeout, table["timeout"].duration(1ms));
    return confirm;
}

/// Null if there is none. It may be an unlock code, so the errors are not those of a `set`, which quote the value.
Value read_on_connect(const Field& field, const Rules& rules) {
    const auto value = read_operand(field, rules);
    if (!value) return {};
    if (!(is_number(*value) && is_numeric(rules.kind)) && !as_value_of(*value, rules)) {
        field.refuse(fmt::format("must be a value of the kind {}, or a label from states", name(rules.kind)));
    } else if (!check_setpoint(*value, rules)) {
        field.refuse("must lie between write.min and write.max");
    } else if (!precheck_setpoint(*value, rules)) {
        field.refuse(
            fmt::format("must fit the type {}, and be allowed by valid and invalid", name(rules.encoding.type)));
    }
    return *value;
}

/// Being the safe value excuses a setpoint from some of the checks. What those find is only a warning.
void read_safe_value(const Field& field, Rules& rules) {
    const auto value = read_operand(field, rules);
    if (!value) return;
    const auto as_any_other = precheck_setpoint(*value, rules);
    rules.write->failsafe->value = *value;
    if (field.accept(precheck_setpoint(*value, rules)) && !as_any_other) {
        field.place().warn(fmt::format("failsafe.value: {}; the fail-safe writes it anyway", as_any_other.why()));
    }
}

void read_failsafe(const Field& table, Rules& rules) {
    if (!table) return;
    Failsafe& failsafe = rules.write->failsafe.emplace();
    assign(failsafe.after, table.required("after").duration(1ms));
    const auto action = table["action"] ? table["action"].choice<FailsafeAction>() : FailsafeAction::value;
    assign(failsafe.action, action);
    if (action == FailsafeAction::value) {
        read_safe_value(table.required("value"), rules);
    } else if (action) {
        table["value"].forbid(fmt::format("is never written with action = \"{}\"", name(*action)));
    }
}

bool is_read_only(Table table) { return table == Table::input_register || table == Table::discrete_input; }

/// None if it is the tag's own.
std::optional<Address> read_write_address(const Field& field, const Address& own, const Encoding& encoding) {
    const auto address = read_address(field);
    if (!address) return std::nullopt;
    if (is_read_only(address->table)) {
        field.refuse(fmt::format("needs a coil or a holding register, but {} is read-only", to_string(*address)));
    } else if (own.is_bit() && !address->is_bit()) {
        field.refuse(fmt::format("must be one bit, because the tag is one bit; add the bit number, as in \"{}.0\"",
                                 to_string(*address)));
    } else if (own.field_width > 0) {
        if (address->mask() != own.mask() || !address->bit)
            field.refuse("must name the same bits of its register as address does");
    } else if (!own.is_bit() && address->bit) {
        field.refuse("must be a whole register, because the tag's address is a whole register");
    } else if (!own.is_bit()) {
        read_register(field, register_count(encoding));
    }
    return address == own ? std::nullopt : address;
}

/// Refuses the keys that make sense only if the tag is read.
void check_write_only(const Field& table, const Field& options) {
    constexpr std::string_view never_read = "does not apply with write.only = true, since the tag is never read";
    for (const auto* key : {"scale_factor", "status", "poll", "max_age", "guard", "frozen_after", "counter"})
        table[key].forbid(never_read);
    for (const auto* key : {"tolerance", "settle"}) options[key].forbid(never_read);
    if (options["verify"].flag() == true) options["verify"].refuse(never_read);
    options["address"].forbid("is not needed with write.only = true, because the tag's own address is then written");
}

void read_checks(const Field& options, WriteRules& write) {
    assign(write.verify, options["verify"].flag());
    assign(write.tolerance, options["tolerance"].non_negative());
    assign(write.settle, options["settle"].duration());
    write.confirm = read_confirm(options["confirm"].table("tag.write.confirm"));
    if (!write.verify)
        options["settle"].forbid("cannot be used with verify = false, because the value is then not read back");
    if (write.confirm) options["settle"].forbid("cannot be used with confirm, which has a timeout of its own");
}

}  // namespace

void read_write(const Field& table, TagSpec& tag, Rules& rules) {
    const Field writable = table["writable"];
    if (!writable.flag().value_or(false) || !tag.address) {
        for (const auto* key : {"write", "failsafe"}) table[key].forbid("needs writable = true");
        return;
    }
    const Field options = table["write"].table("tag.write");
    if (is_read_only(tag.address->table) && !options["address"]) {
        writable.refuse(
            fmt::format("needs a coil or a holding register, but {} is read-only; to write to a different address, set "
                        "write.address",
                        to_string(*tag.address)));
    }
    if (rules.kind == Kind::quad) writable.refuse("does not apply to a tag of the kind quad");
    if (register_count(rules.encoding) > most_written_registers) {
        writable.refuse(fmt::format("needs a length of at most {}, the most registers that one request can write",
                                    most_written_registers));
    }

    WriteRules& write = rules.write.emplace();
    write.address = read_write_address(options["address"], *tag.address, rules.encoding);
    const Address& address = write.address ? *write.address : *tag.address;
    write.min = read_end(options["min"], rules.kind);
    write.max = read_end(options["max"], rules.kind);
    if (is_below(write.max, write.min)) options.refuse("has its min above its max");
    const auto functions = functions_for(address, rules.encoding);
    const int function = options["function"].integer(1, 127).value_or(functions.front());
    if (std::ranges::find(functions, function) == functions.end()) {
        options["function"].refuse(fmt::format("must be {} for this tag", fmt::join(functions, " or ")));
    }
    write.function = static_cast<std::uint8_t>(function);
    read_checks(options, write);
    assign(write.only, options["only"].flag());
    if (write.only) {
        check_write_only(table, options);
        if (function == 6 && functions.front() == 22) {
            options["function"].refuse(
                "6 must first read the other bits of the register, but with write.only = true the register is never "
                "read");
        }
        tag.max_age = {};
    }
    write.every = options["every"].duration(shortest_repeat);
    write.on_connect = read_on_connect(options["on_connect"], rules);
    if (table["guard"].flag() == true) {
        options["on_connect"].forbid(
            "cannot be used on a guard, since a tag that holds this value is not good; make a second tag at the same "
            "address the guard");
    }
    read_failsafe(table["failsafe"].table("tag.failsafe"), rules);
}

void note_write_only_registers(Plant& plant) {
    const auto unit_of = [](const DeviceSpec& device) {
        return std::pair(to_string(device.access.url), device.access.unit_id);
    };
    std::map<std::pair<std::string, std::uint8_t>, std::set<Span>> by_unit;
    for (const TagSpec& tag : plant.tags) {
        if (tag.address && !is_read(tag)) by_unit[unit_of(plant.devices[tag.device])].insert(written_span(tag));
    }
    for (DeviceSpec& device : plant.devices) {
        const auto spans = by_unit.find(unit_of(device));
        if (spans != by_unit.end()) device.packing.write_only.assign(spans->second.begin(), spans->second.end());
    }
}

}  // namespace pollgate::loader
