#include "config/loader/field.hpp"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <sstream>

#include <fmt/core.h>
#include <toml++/toml.h>

#include "config/keys.hpp"
#include "config/vocabulary.hpp"

namespace pollgate::loader {
namespace {

const toml::node& node_at(const void* node) { return *static_cast<const toml::node*>(node); }

bool holds(const std::vector<std::string_view>& words, std::string_view word) {
    return std::ranges::find(words, word) != words.end();
}

std::string_view type_of(const toml::node& node) {
    switch (node.type()) {
        case toml::node_type::table: return "a table";
        case toml::node_type::array: return "a list";
        case toml::node_type::string: return "text";
        case toml::node_type::integer: return "a whole number";
        case toml::node_type::floating_point: return "a decimal number";
        case toml::node_type::boolean: return "true or false";
        default: return "a date or a time";
    }
}

std::string advice_on_key(std::string_view key, std::string_view table) {
    if (table == "profile" && key == "device") return "start each tag of a profile with [[tag]], not [[device.tag]]";
    if (table == "mqtt" && key == "password")
        return "put the password in a file, and set password_file to the path of that file";
    if (const auto advice = advice_on_foreign_key(table, key)) return std::string(*advice);
    const auto& known = config_keys().at(table);
    std::vector<std::string_view> homes;
    for (const auto& [other, keys] : config_keys()) {
        if (holds(keys, key)) homes.push_back(other.empty() ? "the top level" : other);
    }
    const auto close = nearest(key, known);
    const auto home = homes.empty() ? "" : fmt::format("it belongs in {}", join(homes, " or "));
    if (close) return fmt::format("{}{}did you mean \"{}\"?", home, home.empty() ? "" : ", or ", *close);
    return home.empty() ? "the keys here are " + join(known) : home;
}

}  // namespace

Field::Field(const void* toml_node, Place place, std::string_view key) : node_(toml_node), place_(place), key_(key) {
    if (node_ != nullptr) place_.line = std::max(node_at(node_).source().begin.line, 1U);
}

void Field::refuse(std::string_view problem) const { place_.error(fmt::format("{} {}", key_, problem)); }

void Field::forbid(std::string_view problem) const {
    if (*this) refuse(problem);
}

std::nullopt_t Field::wrong_type(std::string_view wanted) const { return wrong_value(wanted, type_of(node_at(node_))); }

std::nullopt_t Field::wrong_value(std::string_view wanted, std::string_view given) const {
    refuse(fmt::format("must be {}, not {}", wanted, given));
    return std::nullopt;
}

std::nullopt_t Field::refuse_url() const {
    refuse("cannot be a URL");
    return std::nullopt;
}

void Field::refuse_word(std::string_view word, const std::vector<std::string_view>& known,
                        const std::vector<std::string_view>& accepted) const {
    if (const auto advice = advice_on_foreign_word(key_, word))
        return refuse(fmt::format("cannot be \"{}\"; {}", word, *advice));
    const auto close = nearest(word, accepted.empty() ? known : accepted);
    refuse(fmt::format("cannot be \"{}\"; {}use one of {}", word,
                       close ? fmt::format("did you mean \"{}\"? Otherwise ", *close) : "", join(known)));
}

Field Field::table(std::string_view table) const {
    if (!*this) return *this;
    const auto& known = config_keys().at(table);
    if (!node_at(node_).is_table()) {
        wrong_type("a table with the keys " + join(known));
        return {nullptr, place_, key_};
    }
    for (const auto& [key, node] : *node_at(node_).as_table()) {
        if (holds(known, key.str())) continue;
        Field(&node, place_, {})
            .place()
            .error(fmt::format("unknown key \"{}\"; {}", key.str(), advice_on_key(key, table)));
    }
    return *this;
}

Field Field::operator[](std::string_view key) const {
    const auto* table = *this ? node_at(node_).as_table() : nullptr;
    return {table != nullptr ? table->get(key) : nullptr, place_, key};
}

Field Field::required(std::string_view key) const {
    const Field member = (*this)[key];
    if (*this && !member) refuse(fmt::format("needs the key \"{}\"", key));
    return member;
}

std::vector<Field> Field::members() const {
    std::vector<Field> members;
    if (!*this) return members;
    if (const auto* table = node_at(node_).as_table()) {
        for (const auto& [key, node] : *table) members.emplace_back(&node, place_, key.str());
    } else {
        wrong_type("a table");
    }
    return members;
}

std::vector<Field> Field::items() const {
    if (!*this) return {};
    const auto* list = node_at(node_).as_array();
    if (list == nullptr) return {*this};
    std::vector<Field> items;
    items.reserve(list->size());
    for (const auto& node : *list) items.emplace_back(&node, place_, key_);
    return items;
}

std::vector<Field> Field::tables(std::string_view header) const {
    if (!*this || node_at(node_).is_array()) return items();
    const bool orphans = header == "device" && (*this)["tag"] && !(*this)["name"];
    refuse(orphans ? "is missing: each [[device.tag]] needs a [[device]] above it, in the same file"
                   : fmt::format("must be a list of tables; start each with [[{}]], in double brackets", header));
    return {};
}

bool Field::is_table() const { return *this && node_at(node_).is_table(); }

bool Field::is_list() const { return *this && node_at(node_).is_array(); }

bool Field::is_text() const { return *this && node_at(node_).is_string(); }

bool Field::is_flag() const { return *this && node_at(node_).is_boolean(); }

std::optional<Value> Field::value() const {
    if (!*this) return std::nullopt;
    const auto& node = node_at(node_);
    if (const auto* bit = node.as_boolean()) return bit->get();
    if (const auto* whole = node.as_integer()) return whole->get();
    if (const auto* text = node.as_string()) return text->get();
    if (node.is_floating_point()) return number();
    if (const auto* time = node.as_date_time()) return (std::ostringstream() << time->get()).str();
    return wrong_type("a single value");
}

std::optional<bool> Field::flag() const {
    if (!*this) return std::nullopt;
    if (const auto* bit = node_at(node_).as_boolean()) return bit->get();
    return wrong_type("true or false, without quotes");
}

std::optional<std::string> Field::text() const {
    auto given = free_text();
    if (given && is_url(*given)) return refuse_url();
    return given;
}

std::optional<std::string> Field::free_text() const {
    if (!*this) return std::nullopt;
    if (const auto* text = node_at(node_).as_string()) return text->get();
    return wrong_type("text in quotes");
}

std::optional<std::string> Field::as_written() const {
    if (!*this || !node_at(node_).is_number()) return free_text();
    const auto* whole = node_at(node_).as_integer();
    if (whole == nullptr) return fmt::format("{}", node_at(node_).as_floating_point()->get());
    // As an address, 0x9C41 is not the reference 40001.
    const bool decimal = whole->flags() == toml::value_flags::none;
    return decimal ? std::to_string(whole->get()) : fmt::format("0x{:X}", whole->get());
}

std::optional<double> Field::number() const {
    if (!*this) return std::nullopt;
    if (const auto* whole = node_at(node_).as_integer()) return static_cast<double>(whole->get());
    const auto* real = node_at(node_).as_floating_point();
    if (real != nullptr && std::isfinite(real->get())) return real->get();
    if (real != nullptr) return wrong_value("a finite number", "inf or nan");
    return wrong_type("a number such as 5 or 0.5, without quotes");
}

std::optional<double> Field::non_negative() const {
    const auto given = number();
    return given && *given < 0 ? wrong_value("0 or more", fmt::format("{}", *given)) : given;
}

std::optional<std::int64_t> Field::whole_number(std::int64_t least, std::int64_t most) const {
    if (!*this) return std::nullopt;
    const auto* whole = node_at(node_).as_integer();
    if (whole != nullptr && whole->get() >= least && whole->get() <= most) return whole->get();
    const auto wanted = fmt::format("a whole number from {} to {}", least, most);
    return whole != nullptr ? wrong_value(wanted, std::to_string(whole->get())) : wrong_type(wanted);
}

std::optional<Duration> Field::duration(Duration least) const {
    const auto given = parsed(parse_duration);
    return given && *given < least ? wrong_value("at least " + to_string(least), to_string(*given)) : given;
}

std::optional<std::string> Field::path() const {
    const auto written = text();
    if (!written) return std::nullopt;
    if (written->empty() || printable(*written) != *written)
        return wrong_value("a path", written->empty() ? "empty text" : "text with a control character");
    return (std::filesystem::path(place_.path()).parent_path() / *written).string();
}

std::optional<std::size_t> Field::one_of(const std::vector<std::string_view>& words) const {
    const auto word = text();
    if (!word) return std::nullopt;
    for (std::size_t i = 0; i < words.size(); ++i) {
        if (equal_ignoring_case(words[i], trim(*word))) return i;
    }
    refuse_word(*word, words);
    return std::nullopt;
}

}  // namespace pollgate::loader
