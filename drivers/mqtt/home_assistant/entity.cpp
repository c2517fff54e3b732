#include "drivers/mqtt/home_assistant/entity.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "decode/base/json.hpp"
#include "decode/base/text.hpp"
#include "decode/engine/changes.hpp"
#include "decode/model/entity_classes.hpp"
#include "decode/pipeline/number.hpp"
#include "decode/registers/codec.hpp"

namespace pollgate::mqtt {
namespace {

/// Ids may hold only letters, digits, `_` and `-`. No two names give the same one, and `-` is free to join them.
std::string id_of(std::string_view name) {
    std::string id;
    for (const char c : name) {
        if ((c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z')) {
            id += c;
        } else {
            id += c == '_' ? "__" : fmt::format("_{:02x}", static_cast<std::uint8_t>(c));
        }
    }
    return id;
}

std::string_view component_of(const Rules& rules, const MqttSettings& settings) {
    const bool writable = settings.commands && rules.write;
    if (!rules.states.empty()) return writable ? "select" : "sensor";
    if (rules.kind == Kind::digital) return writable ? "switch" : "binary_sensor";
    if (writable && is_numeric(rules.kind)) return "number";
    return writable && rules.kind == Kind::text ? "text" : "sensor";
}

struct Range {
    double min = 0;
    double max = 0;
    double step = 1;
};

/// Home Assistant's own default is 0 to 100.
Range range_of(const Rules& rules) {
    const Linear linear = rules.linear.value_or(Linear{});
    const auto converted = [&](double raw) {
        return tidy((raw - linear.raw_zero) * linear.rise / linear.run + linear.offset);
    };
    constexpr double exact = 9e15;  // Home Assistant's numbers are doubles
    const auto [raw_low, raw_high] = raw_range(rules.scale_factor ? Encoding{DataType::f64} : rules.encoding);
    const double one_end = converted(std::max(raw_low, -exact));
    const double other_end = converted(std::min(raw_high, exact));
    const bool whole_steps = !is_float(rules.encoding.type) && !rules.scale_factor;
    constexpr double finest_step = 0.001;  // that Home Assistant takes
    const double step = whole_steps ? tidy(std::abs(linear.rise / linear.run)) : finest_step;
    return {as_double(rules.write->min).value_or(std::min(one_end, other_end)),
            as_double(rules.write->max).value_or(std::max(one_end, other_end)),
            std::max(step, rules.kind == Kind::integer ? 1 : finest_step)};
}

/// The decimals that tell two neighbouring readings apart.
int decimals_of_step(const Linear& linear) {
    constexpr double most = 13;
    const double step = tidy(std::abs(linear.rise / linear.run));
    const double zero = tidy(linear.offset - linear.raw_zero * linear.rise / linear.run);
    const auto enough = static_cast<int>(std::clamp(std::ceil(-std::log10(step)), 0.0, most));
    // A step such as 0.25 is worth showing exactly, and one such as 100 / 27648 is not.
    for (int exact = enough; exact <= enough + 2; ++exact) {
        if (round_to(step, exact) == step && round_to(zero, exact) == zero) return exact;
    }
    return enough;
}

/// Home Assistant rounds a sensor that has a device class, volts and hertz to whole numbers, unless it is told better.
std::optional<int> precision_of(const Rules& rules, const Classes& classes) {
    // A precision would make a quantity of a code.
    if (!is_numeric(rules.kind) || (classes.unit.empty() && classes.state_class.empty())) return std::nullopt;
    if (rules.kind == Kind::integer) return 0;
    if (rules.decimals) return rules.decimals;
    const int of_step = decimals_of_step(rules.linear.value_or(Linear{}));
    const bool has_fixed_step = !is_float(rules.encoding.type) && !rules.scale_factor && !rules.formula &&
                                !rules.total && !rules.rtd_ohms && rules.polynomial.empty();
    if (has_fixed_step) return of_step;
    return classes.device_class.empty() ? std::nullopt : std::optional(std::max(of_step, 2));
}

/// Pairs of a text and the one that stands for it.
using StandIns = std::map<std::string, std::string>;

/// Home Assistant takes some texts for the lack of a value, so these are shown in brackets.
StandIns stand_ins_of(std::string_view component, const Rules& rules) {
    const std::vector<std::string_view> reserved{"None", "unknown", "unavailable"};
    const auto texts = rules.states.empty() ? reserved : labels_of(rules.states);
    StandIns stand_ins;
    for (const std::string_view text : texts) {
        if (std::ranges::count(reserved, text) == 0 && !(component == "select" && equal_ignoring_case(text, "none")))
            continue;
        std::string shown(text);
        while (std::ranges::count(texts, shown) > 0) shown = fmt::format("({})", shown);
        stand_ins.emplace(text, shown);
    }
    return stand_ins;
}

/// A Jinja expression for `text` or its stand-in. Home Assistant trims a state before it looks at it.
std::string or_stand_in(const std::string& text, const StandIns& stand_ins) {
    if (stand_ins.empty()) return text;
    std::string table;
    JsonObject object(table);
    for (const auto& [from, to] : stand_ins) object.text(from, to);
    object.close();
    return fmt::format("{0}.get({1} | trim, {1})", table, text);
}

void add_options(JsonObject& config, std::string_view component, const Rules& rules) {
    const StandIns stand_ins = stand_ins_of(component, rules);
    StandIns back;
    auto options = labels_of(rules.states);
    for (const auto& [label, shown] : stand_ins) {
        std::ranges::replace(options, std::string_view(label), std::string_view(shown));
        back.emplace(shown, label);
    }
    config.array("options", options, append_json_string);
    if (component == "select") {
        config.text("command_template", "{{ " + or_stand_in("value", back) + " | tojson }}");
    } else {
        config.text("device_class", "enum");
    }
}

/// A Jinja expression for the entity's state.
std::string state_of(std::string_view component, const Rules& rules, const std::string& usable) {
    if (!rules.states.empty()) {
        return or_stand_in("value_json.label", stand_ins_of(component, rules)) + " if " + usable +
               " and value_json.label is defined else None";
    }
    // A text entity has no unknown state, and would show the word None.
    if (component == "text") return "value_json.value if " + usable + " else ''";
    if (rules.kind == Kind::text)
        return or_stand_in("value_json.value", stand_ins_of(component, rules)) + " if " + usable + " else None";
    if (rules.kind == Kind::digital) return "('ON' if value_json.value else 'OFF') if " + usable + " else None";
    if (component != "number") return "value_json.value if " + usable + " else None";
    // Home Assistant ignores a number outside its range, and would go on showing the one before.
    const Range range = range_of(rules);
    return fmt::format("value_json.value if {} and {} <= value_json.value <= {} else None", usable, range.min,
                       range.max);
}

void add_component(JsonObject& config, std::string_view component, const Rules& rules, const Classes& classes) {
    if (!rules.states.empty()) return add_options(config, component, rules);
    if (component == "switch") {
        config.text("payload_on", "true").text("payload_off", "false").text("state_on", "ON").text("state_off", "OFF");
    } else if (component == "text") {
        config.text("command_template", "{{ value | tojson }}");
        config.json("max", std::to_string(std::min<std::size_t>(text_room(rules.encoding), 255)));
    } else if (component == "number") {
        const Range range = range_of(rules);
        config.number("min", range.min).number("max", range.max).number("step", range.step).text("mode", "box");
    } else if (component == "sensor") {
        config.text("state_class", classes.state_class);
        if (const auto decimals = precision_of(rules, classes))
            config.json("suggested_display_precision", std::to_string(*decimals));
        if (classes.device_class == "enum" && rules.kind == Kind::quad) {
            config.json("options", R"(["on","off","moving","error"])");
        }
    }
    // A switch knows only these two, and a binary sensor's class would get it refused.
    const bool fits = component != "switch" || classes.device_class == "outlet" || classes.device_class == "switch";
    if (component != "text" && fits) config.text("device_class", classes.device_class);
    config.text("unit_of_measurement", classes.unit);
}

DeviceId device_of(const Plant& plant, Entity entity) {
    return entity.shows == Entity::Shows::device_state ? entity.id : plant.tags[entity.id].device;
}

/// The ids of names are not empty and hold no `-`, so those of diagnostic entities are no tag's.
std::string object_id(const Plant& plant, Entity entity) {
    const std::string device = id_of(plant.devices[device_of(plant, entity)].name);
    if (entity.shows == Entity::Shows::device_state) return device + "--state";
    return device + '-' + id_of(plant.tags[entity.id].name) + (entity.shows == Entity::Shows::alarm ? "-alarm" : "");
}

void add_identity(JsonObject& config, const Plant& plant, Entity entity, const MqttSettings& settings) {
    const std::string gateway = "pollgate-" + id_of(settings.gateway_name) + '-';
    const std::string& device = plant.devices[device_of(plant, entity)].name;
    config.text("unique_id", gateway + object_id(plant, entity));
    JsonObject(config.key("device"))
        .json("identifiers", '[' + json_string(gateway + id_of(device)) + ']')
        .text("name", device)
        .close();
    JsonObject(config.key("origin")).text("name", "pollgate").close();
}

/// A Jinja condition for a sample that Home Assistant may show. It shows no quality, so an old value or a default would
/// pass for a current reading.
std::string usable_if(const Plant& plant, TagId tag, const Classes& classes) {
    using enum Code;
    const Rules& rules = *plant.tags[tag].rules;
    std::vector codes{number(simulated)};
    // These are current, but a meter that dips to one would read as reset.
    if (!classes.state_class.starts_with("total"))
        codes.insert(codes.end(), {number(inaccurate), number(out_of_range)});
    // What has been counted stays true, unless the user has asked to be told of a standstill.
    // An output has this code after each write, until it is read again.
    if (rules.total || ((rules.counter || rules.write) && rules.frozen_after == 0s))
        codes.push_back(number(last_usable));
    if (rules.total) codes.push_back(number(uncertain));
    // Elsewhere, the uncertain input of a computed tag may be an old one.
    if (rules.total || plant.devices[plant.tags[tag].device].simulate) codes.push_back(number(sub_normal));
    if (is_write_only(rules)) codes.push_back(number(substitute));
    return fmt::format("(value_json.quality == 'good' or value_json.code // 4 * 4 in [{}])", fmt::join(codes, ", "));
}

std::string value_config(const Plant& plant, TagId tag, const MqttSettings& settings) {
    const TagSpec& spec = plant.tags[tag];
    const Rules& rules = *spec.rules;
    const std::string state_topic = settings.prefix + "/tag/" + plant.full_name(tag);
    const std::string_view component = component_of(rules, settings);
    const Classes classes = classes_of(plant, tag);
    const std::string usable = usable_if(plant, tag, classes);
    // A write-only tag is waiting until its first write, and an entity that is unavailable cannot be set.
    const std::string available =
        is_write_only(rules) ? "value_json.quality != 'bad' or value_json.code == 32" : usable;
    std::string out;
    JsonObject config(out);
    config.text("name", spec.name)
        .text("state_topic", state_topic)
        .text("value_template", "{{ " + state_of(component, rules, usable) + " }}");
    config.key("availability") += '[';
    JsonObject(out).text("topic", settings.status_topic()).close();
    JsonObject(out += ',')
        .text("topic", state_topic)
        .text("value_template", "{{ 'online' if " + available + " else 'offline' }}")
        .close();
    out += ']';
    config.text("availability_mode", "all")
        .text("json_attributes_topic", state_topic)
        .text("json_attributes_template", "{{ {'quality': value_json.quality, 'code': value_json.code} | tojson }}");
    add_identity(config, plant, {Entity::Shows::value, tag}, settings);
    if (!component.ends_with("sensor")) config.text("command_topic", settings.prefix + "/set/" + plant.full_name(tag));
    add_component(config, component, rules, classes);
    config.close();
    return out;
}

void add_device_state(JsonObject& config, const std::string& topic) {
    config.text("name", "Device state")
        .text("state_topic", topic)
        .text("value_template", "{{ value_json.state }}")
        .text("device_class", "enum")
        .array("options", names_of<DeviceState>(), append_json_string)
        .text("json_attributes_topic", topic)
        .text("json_attributes_template",
              "{{ {'error': value_json.get('error'), 'backup': value_json.get('backup', false)} | tojson }}");
}

/// Without a usable value, a tag that has no active alarm is not known to be in order.
void add_alarm(JsonObject& config, const std::string& topic, const Plant& plant, TagId tag) {
    const std::string usable = usable_if(plant, tag, classes_of(plant, tag));
    config.text("name", plant.tags[tag].name + " alarm")
        .text("state_topic", topic)
        .text("value_template",
              "{{ 'ON' if value_json.get('alarm', {}).get('active') else 'OFF' if " + usable + " else None }}")
        .text("device_class", "problem")
        .text("json_attributes_topic", topic)
        .text("json_attributes_template", "{{ value_json.get('alarm', {}) | tojson }}");
}

}  // namespace

std::vector<Entity> entities_of(const Plant& plant) {
    std::vector<Entity> entities;
    for (DeviceId device = 0; device < plant.devices.size(); ++device) {
        for (TagId tag = plant.devices[device].first_tag; tag < plant.devices[device].end_tag; ++tag) {
            entities.push_back({Entity::Shows::value, tag});
            if (plant.tags[tag].rules->alarm) entities.push_back({Entity::Shows::alarm, tag});
        }
        entities.push_back({Entity::Shows::device_state, device});
    }
    return entities;
}

std::string discovery_topic(const Plant& plant, Entity entity, const MqttSettings& settings) {
    std::string_view component = entity.shows == Entity::Shows::alarm ? "binary_sensor" : "sensor";
    if (entity.shows == Entity::Shows::value) component = component_of(*plant.tags[entity.id].rules, settings);
    return fmt::format("homeassistant/{}/{}/{}/config", component, id_of(settings.gateway_name),
                       object_id(plant, entity));
}

std::string discovery_config(const Plant& plant, Entity entity, const MqttSettings& settings) {
    if (entity.shows == Entity::Shows::value) return value_config(plant, entity.id, settings);
    std::string out;
    JsonObject config(out);
    if (entity.shows == Entity::Shows::alarm) {
        add_alarm(config, settings.prefix + "/tag/" + plant.full_name(entity.id), plant, entity.id);
    } else {
        add_device_state(config, settings.prefix + "/device/" + plant.devices[entity.id].name);
    }
    config.text("entity_category", "diagnostic").key("availability") += '[';
    JsonObject(out).text("topic", settings.status_topic()).close();
    out += ']';
    config.text("availability_mode", "all");
    add_identity(config, plant, entity, settings);
    config.close();
    return out;
}

}  // namespace pollgate::mqtt
