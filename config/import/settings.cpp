#include "config/import/settings.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "config/config.hpp"
#include "config/import/cells.hpp"
#include "config/loader/document.hpp"

namespace pollgate::importer {
namespace {

Setting from_toml(const loader::Field& field) {
    Setting setting{.line = field.place().line, .key = std::string(field.key())};
    const auto children = field.is_table() ? field.members() : field.items();
    if (children.size() == 1 && children[0].identity() == field.identity()) {
        const auto value = field.value().value_or(Value{});
        if (const auto* text = std::get_if<std::string>(&value)) {
            setting.text = *text;
        } else if (const auto* real = std::get_if<double>(&value)) {
            setting.text = fmt::format("{}", *real);
        } else {
            setting.text = to_string(value);
        }
        return setting;
    }
    setting.shape = field.is_table() ? Setting::Shape::map : Setting::Shape::list;
    for (const auto& child : children) setting.children.push_back(from_toml(child));
    return setting;
}

}  // namespace

const Setting* Setting::find(std::string_view wanted) const {
    if (shape != Shape::map) return nullptr;
    const auto found =
        std::find_if(children.rbegin(), children.rend(), [&](const Setting& child) { return child.key == wanted; });
    return found == children.rend() ? nullptr : &*found;
}

std::span<const Setting> Setting::items() const {
    if (shape == Shape::list) return children;
    return {this, shape == Shape::text && text.empty() ? 0U : 1U};
}

std::optional<Setting> parse_toml(Import& run, std::string_view text) {
    try {
        loader::Errors errors;
        const auto document = loader::parse_document(text, errors.add_file(""));
        errors.throw_if_any();
        return from_toml(document.root);
    } catch (const ConfigError& error) {
        // The loader's errors read ":LINE: text", since the file has no name.
        auto rest = std::string_view(error.lines.front()).substr(1);
        const auto line = parse_unsigned(take_until(rest, ':')).value_or(1);
        run.fail(line, fmt::format("this is not valid TOML: {}", trim(rest)));
        return std::nullopt;
    }
}

const Setting* Keys::find(std::string_view key) {
    read_.insert(key);
    return map_.find(key);
}

std::optional<std::string> Keys::text(std::string_view key, std::string_view role) {
    const auto* setting = find(key);
    if (setting == nullptr) return std::nullopt;
    const auto& text = setting->text;
    // Home Assistant keeps a secret in another file, and Telegraf in the environment.
    if (setting->tag == "!secret" || setting->tag == "!env_var" || text.find("${") != std::string::npos) {
        const auto given = import_.replaced("secret", text);
        if (given.data() != text.data()) return std::string(given);
        // Only a plain name is repeated. A URL may hold a password, and so may the default after a variable's name.
        const auto option = text.find_first_of(" :") != std::string::npos
                                ? fmt::format("--replace 'secret:TEXT=VALUE', with the TEXT of line {}", setting->line)
                                : spelled_option("--replace", fmt::format("secret:{}=VALUE", text));
        questions_.push_back(fmt::format("the {} is not in this file; give {}", key, option));
        return std::nullopt;
    }
    if (setting->shape == Setting::Shape::text && setting->tag.empty())
        return std::string(import_.replaced(role, text));
    ask(key, setting->tag.empty() ? "..." : setting->tag, "a single value");
    return std::nullopt;
}

std::optional<double> Keys::number(std::string_view key) {
    const auto written = text(key);
    if (!written) return std::nullopt;
    const auto number = written->find(',') == std::string::npos ? parse_plain_number(*written) : std::nullopt;
    if (!number) ask(key, *written, "a number");
    return number;
}

std::optional<std::uint64_t> Keys::whole(std::string_view key, std::uint64_t most) {
    const auto written = text(key);
    if (!written) return std::nullopt;
    const auto number = parse_unsigned(*written);
    // YAML reads 010 as 8, which its writer may not have meant.
    const bool octal = number && *number > 7 && written->starts_with('0') && !lowercase(*written).starts_with("0x");
    if (number && *number <= most && !octal) return number;
    ask(key, *written, fmt::format("a whole number from 0 to {} without leading zeros", most));
    return std::nullopt;
}

bool Keys::flag(std::string_view key) {
    const auto written = text(key).value_or("");
    const auto yes = parse_yes_no(written);
    if (!yes) ask(key, written, "true or false");
    return yes && *yes;
}

void Keys::ask(std::string_view key, std::string_view text, std::string_view wanted) {
    questions_.push_back(fmt::format("the {} \"{}\" on line {} is not {}; correct it, or leave it out with --skip-bad",
                                     key, text, map_.find(key)->line, wanted));
}

void Keys::ask_about_others(std::string_view harmless) {
    for (const auto& member : map_.children) {
        const auto ignores = [&](const ColumnChoice& choice) {
            return choice.role == "ignore" && choice.heading == member.key;
        };
        if (read_.contains(member.key) || position_in(member.key, harmless) ||
            std::ranges::any_of(import_.options.columns, ignores))
            continue;
        questions_.push_back(fmt::format("the key \"{}\" is not understood; if it changes no value, give {}",
                                         member.key, spelled_option("--column", "ignore=" + member.key)));
    }
}

std::string serial_url(bool ascii, std::string_view path, std::string_view baud, std::string_view data_bits,
                       std::string_view parity, std::string_view stop_bits) {
    auto url = fmt::format("{}://{}", ascii ? "ascii" : "rtu", path);
    char separator = '?';
    for (const auto& [key, value] : {std::pair{"baud", baud},
                                     {"data_bits", data_bits == "8" && !ascii ? "" : data_bits},
                                     {"parity", parity},
                                     {"stop_bits", stop_bits}}) {
        if (!value.empty()) url += fmt::format("{}{}={}", std::exchange(separator, '&'), key, value);
    }
    return url;
}

}  // namespace pollgate::importer
