// Reads the YAML of Home Assistant's modbus integration: hubs, each with its lists of entities.
#include <algorithm>
#include <cmath>

#include <fmt/core.h>

#include "config/import/formats.hpp"
#include "config/import/settings.hpp"
#include "config/import/types.hpp"

namespace pollgate::importer {
namespace {

constexpr std::string_view entity_lists = "sensors binary_sensors switches lights fans covers climates";

Duration from_seconds(double seconds) {
    return std::chrono::milliseconds(std::llround(std::clamp(seconds, 0.0, 86400.0) * 1000));
}

/// One value in the notation of Python's struct module, such as ">f" or ">2xh".
bool read_structure(std::string_view text, DraftTag& draft, std::uint64_t& skipped) {
    constexpr auto codes = std::to_array<Spelling<DataType>>({{DataType::i8, "b"},
                                                              {DataType::u8, "B"},
                                                              {DataType::i16, "h"},
                                                              {DataType::u16, "H"},
                                                              {DataType::i32, "i l"},
                                                              {DataType::u32, "I L"},
                                                              {DataType::i64, "q"},
                                                              {DataType::u64, "Q"},
                                                              {DataType::f16, "e"},
                                                              {DataType::f32, "f"},
                                                              {DataType::f64, "d"}});
    const bool little = take(text, "<");
    if (!little && !take(text, ">") && !take(text, "!")) return false;
    std::uint64_t padding = 0;
    while (!text.empty()) {
        const auto count = parse_unsigned(take_numeral(text)).value_or(1);
        if (count > 250 || text.empty()) return false;
        if (take(text, "x")) {
            padding += draft.type ? 0 : count;
            continue;
        }
        if (draft.type || count != 1) return false;
        draft.type = look_up(text.substr(0, 1), codes);
        if (!draft.type) return false;
        text.remove_prefix(1);
    }
    if (!draft.type) return false;
    skipped = padding / 2;
    if (is_byte(*draft.type)) draft.byte = padding % 2 == 0 ? "high" : "low";
    if (little && !is_byte(*draft.type)) draft.order = Order::dcba;
    return is_byte(*draft.type) || padding % 2 == 0;
}

class EntityReader {
public:
    EntityReader(Import& run, const Setting& entity)
        : import_(run),
          entity_(entity),
          draft_{.line = entity.line, .hub = run.hubs.size() - 1},
          keys_(run, entity, draft_.questions) {}

    void read(std::string_view list) {
        draft_.name = keys_.text("name").value_or("");
        draft_.order = Order::abcd;
        draft_.writable = false;
        const auto slave = keys_.whole("slave", 255);
        draft_.unit_id = keys_.whole("device_address", 255).value_or(slave.value_or(1));
        if (slave) draft_.unit_id = slave;
        // With 0, Home Assistant reads once, at its start.
        if (const auto seconds = keys_.number("scan_interval"); seconds && *seconds > 0) {
            draft_.poll = std::max<Duration>(from_seconds(*seconds), 1ms);
        }
        address_ = keys_.whole("address", 65535);
        if (keys_.find("address") == nullptr) draft_.problems.emplace_back("the entity has no address");
        if (list == "sensors" || list == "climates") {
            read_sensor();
        } else if (list == "binary_sensors") {
            read_table("input_type", "coil");
            draft_.type = DataType::boolean;
        } else {
            read_switch(list == "covers" ? "input_type" : "write_type");
        }
        const auto more = keys_.whole("slave_count", 2000).value_or(keys_.whole("virtual_count", 2000).value_or(0));
        if (list == "climates") return add_climate();
        if (list == "covers") note_left_out("status_register");
        if (list == "lights") note_left_out("brightness_address color_temp_address");
        keys_.ask_about_others(
            "unique_id device_class state_class icon lazy_error_count state_open state_opening state_closed "
            "state_closing status_register status_register_type brightness_address color_temp_address "
            "min_temp max_temp");
        if (more > 0 && custom_) draft_.problems.emplace_back("a custom structure cannot be repeated");
        for (std::uint64_t i = 0; i <= more && import_.drafts.size() <= most_rows; ++i) {
            add(i == 0 ? "" : fmt::format(" {}", i), address_.value_or(0) + i * draft_.registers());
            if (!draft_.is_sound()) break;
        }
    }

private:
    void add(const std::string& suffix, std::uint64_t address) {
        auto& draft = import_.drafts.emplace_back(draft_);
        draft.name = repair_utf8(draft.name.substr(0, 500)) + suffix;
        // Of a register, a binary sensor takes the lowest bit.
        const bool bit = draft.type == DataType::boolean && !holds_bits(*draft.table);
        draft.place = fmt::format("{}{}", address, bit ? ".0" : "");
    }

    void note_left_out(std::string_view parts) {
        for (const auto& member : entity_.children) {
            if (holds_any(member.key, parts))
                import_.note(member.line, fmt::format("\"{}\" is not imported", member.key));
        }
    }

    void read_table(std::string_view key, std::string_view usual) {
        set_table(keys_.text(key, "table").value_or(std::string(usual)));
    }

    void set_table(const std::string& word) {
        const auto table = parse_table(word);
        draft_.table = table ? *table : Table::holding_register;
        if (!table) draft_.ask_to_replace(table.why(), "table", word, "holding");
    }

    void read_sensor() {
        read_table("input_type", "holding");
        draft_.unit = repair_utf8(keys_.text("unit_of_measurement", "unit").value_or("").substr(0, 500));
        read_data_type();
        read_swap();
        const auto scale = keys_.number("scale");
        const auto offset = keys_.number("offset");
        const Ends clamp{keys_.number("min_value"), keys_.number("max_value")};
        const auto zero = keys_.number("zero_suppress");
        const auto precision = keys_.whole("precision", 100);
        const auto marker = keys_.text("nan_value");
        if (draft_.type == DataType::string) return;  // Home Assistant applies none of these to text
        draft_.scale = scale.value_or(1);
        draft_.offset = offset.value_or(0);
        draft_.clamp = clamp;
        if (zero > 0.0) draft_.absorb = zero;
        if (precision && *precision <= 15 && (draft_.is_scaled() || !draft_.is_integer())) draft_.decimals = precision;
        if (marker) read_marker(*marker);
        read_classes();
    }

    /// Of the device classes, only those that tell a meter from a level. The others follow from the unit.
    void read_classes() {
        const auto device_class = keys_.text("device_class").value_or("");
        const auto state_class = keys_.text("state_class").value_or("");
        if (position_in(device_class, "energy_storage volume_storage gas water volume"))
            draft_.device_class = device_class;
        if (position_in(state_class, "measurement total total_increasing")) draft_.state_class = state_class;
    }

    void read_marker(const std::string& text) {
        const auto pattern = parse_unsigned(lowercase(text).starts_with("0x") ? lowercase(text) : "0x" + text);
        const auto bits = draft_.type && is_byte(*draft_.type) ? 8 : 16 * draft_.registers();
        if (!pattern || (!lowercase(text).starts_with("0x") && *pattern > 9)) {
            draft_.questions.push_back(
                fmt::format("the nan_value \"{}\" is not a hexadecimal number such as 0x8000; correct it, or leave it "
                            "out with --skip-bad",
                            text));
        } else if (*pattern != 0 && (bits >= 64 || *pattern >> bits == 0)) {
            draft_.invalid = static_cast<std::int64_t>(*pattern);
        }
    }

    void read_data_type() {
        const auto word = keys_.text("data_type", "type").value_or("int16");
        const auto count = keys_.whole("count", longest_string);
        const auto structure = keys_.text("structure", "type").value_or("");
        custom_ = word == "custom";
        if (custom_) {
            std::uint64_t skipped = 0;
            if (!read_structure(structure, draft_, skipped)) {
                draft_.type = DataType::u16;
                draft_.ask_to_replace(fmt::format("the structure \"{}\" is not one number", structure), "type",
                                      structure, ">H");
            }
            if (address_) *address_ += skipped;
            padded_ = skipped > 0 || count.value_or(draft_.registers()) != draft_.registers();
            return;
        }
        if (!read_type_name(draft_, word)) return;
        // Before its types had sizes, Home Assistant went by the count.
        if (word == "float") draft_.type = count == 4U ? DataType::f64 : (count == 2U ? DataType::f32 : DataType::f16);
        draft_.stated_registers = count.value_or(draft_.open_width == OpenWidth::no ? 0 : 1);
        if (draft_.type == DataType::string) draft_.length = count.value_or(1);
        if (draft_.open_width == OpenWidth::number)
            draft_.type = integer_type(word == "int", draft_.stated_registers).value_or(*draft_.type);
        draft_.open_width = OpenWidth::no;
    }

    void read_swap() {
        const auto word = keys_.text("swap", "order").value_or(keys_.flag("reverse_order") ? "word" : "none");
        const auto swap = position_in(word, "none word byte word_byte");
        if (!swap) return draft_.ask_to_replace(fmt::format("unknown swap \"{}\"", word), "order", word, "word");
        if (*swap % 2 == 1 && (draft_.type == DataType::string || padded_)) {
            draft_.problems.emplace_back("the registers of a string or of a padded structure cannot be reversed");
        }
        // An order is two swaps, of the registers and of their bytes, and a second swap undoes the first.
        constexpr std::array orders{Order::abcd, Order::cdab, Order::badc, Order::dcba};
        draft_.order = orders.at(*swap ^ (draft_.order == Order::dcba ? 3U : 0U));
        if (!draft_.byte.empty() && *swap >= 2) draft_.byte = draft_.byte == "high" ? "low" : "high";
    }

    /// A switch on a register shows that register's number, with its two commands as states.
    void read_switch(std::string_view table_key) {
        read_table(table_key, "holding");
        auto on = keys_.whole("command_on", 65535).value_or(1);
        auto off = keys_.whole("command_off", 65535).value_or(0);
        if (holds_bits(*draft_.table) && on == 0) reverse_coil(off);
        draft_.writable = true;
        if (const auto* verify = keys_.find("verify"); verify != nullptr && verify->shape == Setting::Shape::map) {
            Keys check(import_, *verify, draft_.questions);
            const auto written = std::tuple(draft_.table, address_, on, off);
            if (const auto table = check.text("input_type", "table")) set_table(*table);
            if (const auto address = check.whole("address", 65535)) address_ = address;
            const auto single = [&](std::string_view key, std::uint64_t command) {
                const auto* state = check.find(key);
                return state != nullptr && state->shape == Setting::Shape::list
                           ? 65536
                           : check.whole(key, 65535).value_or(command);
            };
            on = single("state_on", on);
            off = single("state_off", off);
            check.ask_about_others("delay");
            draft_.writable = written == std::tuple(draft_.table, address_, on, off);
            if (!*draft_.writable)
                import_.note(
                    verify->line,
                    "the tag stays read-only, because its state is read differently from how its command is written");
        }
        draft_.type = holds_bits(*draft_.table) ? DataType::boolean : DataType::u16;
        if (draft_.type == DataType::boolean && on == 0) draft_.writable = false;
        if (draft_.type == DataType::u16 && table_key == "write_type" && on != off && std::max(on, off) < 65536) {
            draft_.states = {{on, "on"}, {off, "off"}};
        }
    }

    /// The switch is on while its coil is 0.
    void reverse_coil(std::uint64_t off) {
        if (off != 0 && keys_.find("verify") == nullptr) {
            draft_.invert = true;
            return;
        }
        draft_.questions.emplace_back(
            "command_on is 0, and command_off or verify makes it unclear which value means on; correct it, or leave it "
            "out with --skip-bad");
    }

    /// A climate gives its current and its target temperature.
    void add_climate() {
        const auto target = keys_.whole("target_temp_register", 65535);
        const auto unit = keys_.text("temperature_unit").value_or("C");
        draft_.unit = lowercase(unit).ends_with('f') ? "°F" : "°C";
        note_left_out("hvac fan_mode swing_mode");
        keys_.ask_about_others(
            "unique_id lazy_error_count min_temp max_temp temp_step target_temp_write_registers write_registers "
            "hvac_mode_register hvac_onoff_register hvac_onoff_coil hvac_on_value hvac_off_value "
            "hvac_action_register fan_mode_register swing_mode_register");
        add("", address_.value_or(0));
        if (!target || !draft_.is_sound()) return;
        draft_.table = Table::holding_register;
        draft_.writable = true;
        add(" target", *target);
    }

    Import& import_;
    const Setting& entity_;
    DraftTag draft_;
    Keys keys_;
    std::optional<std::uint64_t> address_;
    bool custom_ = false;
    bool padded_ = false;  ///< whether a custom structure spans more registers than its value
};

std::string url_of(Keys& keys, Hub& hub) {
    const auto text = [&](std::string_view key) { return keys.text(key).value_or(""); };
    const auto type = lowercase(text("type"));
    if (type == "serial") {
        return serial_url(text("method") == "ascii", text("port"), text("baudrate"), text("bytesize"), text("parity"),
                          text("stopbits"));
    }
    if (!position_in(type, "tcp udp rtuovertcp") && hub.questions.empty()) {
        hub.questions.push_back(fmt::format(
            "the hub's type \"{}\" is not tcp, udp, rtuovertcp or serial; correct it, or leave out --devices", type));
    }
    auto host = text("host");
    if (host.find(':') != std::string::npos) host = "[" + host + "]";
    return fmt::format("{}://{}:{}", type == "rtuovertcp" ? "rtu+tcp" : type, host, keys.text("port").value_or("502"));
}

void read_entities(Import& run, const Setting& list, std::string_view kind) {
    for (const auto& entity : list.items()) {
        if (run.drafts.size() > most_rows) return;
        if (entity.shape == Setting::Shape::map) {
            EntityReader(run, entity).read(kind);
        } else {
            run.drafts.push_back(
                {.line = entity.line,
                 .hub = run.hubs.size() - 1,
                 .place = "hr:0",
                 .questions = {fmt::format(
                     "the file in \"{} {}\" is not read; import that file separately, and give --skip-bad here",
                     entity.tag, entity.text)}});
        }
    }
}

void read_hub(Import& run, const Setting& map) {
    Hub hub{.line = map.line};
    Keys keys(run, map, hub.questions);
    hub.name = keys.text("name").value_or("modbus_hub");
    hub.url = url_of(keys, hub);
    hub.times.emplace_back("poll", 15s);
    const auto put_time = [&](std::string_view ours, std::string_view theirs, double unit) {
        const auto time = from_seconds(keys.number(theirs).value_or(0) * unit);
        if (time >= 1ms) hub.times.emplace_back(ours, time);
    };
    put_time("timeout", "timeout", 1);
    put_time("connect_delay", "delay", 1);
    put_time("request_gap", "message_wait_milliseconds", 0.001);
    run.hubs.push_back(std::move(hub));
    for (const auto& member : map.children) {
        if (position_in(member.key, entity_lists)) {
            if (map.find(member.key) == &member) read_entities(run, member, member.key);
        } else if (member.shape != Setting::Shape::text) {
            run.note(member.line, fmt::format("\"{}\" is not imported", member.key));
        }
    }
}

/// A package has its "modbus" further down.
void find_integrations(const Setting& setting, std::vector<const Setting*>& found) {
    for (const auto& child : setting.children) {
        if (child.key == "modbus" && setting.shape == Setting::Shape::map && child.find("modbus") == nullptr) {
            found.push_back(&child);
        } else {
            find_integrations(child, found);
        }
    }
}

}  // namespace

void read_home_assistant(Import& run, std::string_view text) {
    const auto root = parse_yaml(run, text);
    if (!root) return;
    std::vector<const Setting*> integrations;
    find_integrations(*root, integrations);
    // A file that another includes holds only the hubs, or only the sensors.
    if (integrations.empty()) integrations.push_back(&*root);
    const auto top = root->items();
    const auto is_sensor = [](const Setting& item) {
        return item.find("address") != nullptr &&
               (item.find("data_type") != nullptr || item.find("unit_of_measurement") != nullptr);
    };
    if (std::ranges::any_of(top, is_sensor)) {
        run.hubs.push_back(
            {.questions = {"this file does not contain the addresses of its devices; leave out --devices"}});
        return read_entities(run, *root, "sensors");
    }
    for (const auto* integration : integrations) {
        for (const auto& hub : integration->items()) {
            const bool has_entities = std::ranges::any_of(
                hub.children, [](const Setting& member) { return position_in(member.key, entity_lists).has_value(); });
            if (has_entities) read_hub(run, hub);
            if (!hub.tag.empty())
                run.fail(hub.line, fmt::format("the file in \"{} {}\" is not read; import that file separately",
                                               hub.tag, hub.text));
        }
    }
    if (run.hubs.empty() && run.notes.empty()) {
        run.fail(1,
                 "this YAML is not supported; the only kind that is read is Home Assistant's, with a modbus hub and "
                 "its sensors");
    }
}

}  // namespace pollgate::importer
