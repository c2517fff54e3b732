// One value of a TOML file. Asking for it as the wrong type records an error and gives nothing. That error does not
// repeat the value, which may be a password under the wrong key.
#pragma once

#include <string>
#include <vector>

#include "config/loader/errors.hpp"
#include "config/loader/variables.hpp"
#include "config/spelling.hpp"
#include "decode/base/result.hpp"
#include "decode/model/value.hpp"

namespace pollgate::loader {

/// A key that the file leaves out is a `Field` too: it gives nothing, and records no error.
class Field {
public:
    Field() = default;
    Field(const void* toml_node, Place place, std::string_view key);

    explicit operator bool() const { return node_ != nullptr; }
    /// A pointer that is equal for all fields that stand for one place in a file.
    const void* identity() const { return node_; }
    const Place& place() const { return place_; }
    std::string_view key() const { return key_; }

    /// Records "KEY PROBLEM".
    void refuse(std::string_view problem) const;
    /// Records "KEY PROBLEM" only if the key is present.
    void forbid(std::string_view problem) const;

    /// The same field, after checking its keys against `config_keys()` for `table`. Absent if it is not a table.
    Field table(std::string_view table) const;
    Field operator[](std::string_view key) const;
    /// Records an error if this table is there and the key is not.
    Field required(std::string_view key) const;
    /// The members of a table whose keys the user chooses.
    std::vector<Field> members() const;
    /// The items of a list. A single value counts as a list of one.
    std::vector<Field> items() const;
    /// The tables of a `[[header]]` list.
    std::vector<Field> tables(std::string_view header) const;

    bool is_table() const;
    bool is_list() const;
    bool is_text() const;
    bool is_flag() const;
    /// Any single value. Infinity and NaN are refused.
    std::optional<Value> value() const;
    std::optional<bool> flag() const;
    /// Text that an error may quote. A URL is refused.
    std::optional<std::string> text() const;
    /// Any text, also a URL. No error may quote it.
    std::optional<std::string> free_text() const;
    std::optional<double> number() const;
    std::optional<double> non_negative() const;
    std::optional<Duration> duration(Duration least = {}) const;
    /// A path, resolved against the folder of the file that holds it.
    std::optional<std::string> path() const;
    /// The index of the field's text in `words`, ignoring letter case.
    std::optional<std::size_t> one_of(const std::vector<std::string_view>& words) const;

    template <typename Integer>
    std::optional<Integer> integer(Integer least, Integer most) const {
        const auto number = whole_number(least, most);
        return number ? std::optional(static_cast<Integer>(*number)) : std::nullopt;
    }

    template <typename Enum>
    std::optional<Enum> choice() const {
        const auto word = text();
        const auto chosen = word ? from_name<Enum>(trim(*word)) : std::nullopt;
        if (!word || chosen) return chosen;
        std::vector<std::string_view> all;
        for (const auto& spelling : spellings(Enum{})) all.push_back(spelling.word);
        refuse_word(*word, names_of<Enum>(), all);
        return std::nullopt;
    }

    template <typename T>
    std::optional<T> accept(Result<T> result) const {
        if (result) return std::move(*result);
        place_.error(std::string(key_) + ": " + result.why());
        return std::nullopt;
    }

    /// A bare number goes to `parse` too, whose refusal shows the right spelling.
    template <typename T>
    std::optional<T> parsed(Result<T> (*parse)(std::string_view)) const {
        const auto written = as_written();
        if (!written) return std::nullopt;
        Result<T> result = parse(*written);
        if (!result && is_url(*written)) return refuse_url();
        return accept(std::move(result));
    }

    /// Replaces each `${NAME}` with that environment variable. The refusals of `parse` must quote nothing.
    template <typename T>
    std::optional<T> url(Result<T> (*parse)(std::string_view)) const {
        const auto written = as_written();
        const auto expanded = written ? accept(expand_variables(*written)) : std::nullopt;
        if (!expanded) return std::nullopt;
        Result<T> result = parse(*expanded);
        if (!result && expanded != written) result = Error{result.why() + " (with " + list_variables(*written) + ")"};
        return accept(std::move(result));
    }

    /// Lists the `known` words, and suggests the nearest of `accepted`, if given, or else of those.
    void refuse_word(std::string_view word, const std::vector<std::string_view>& known,
                     const std::vector<std::string_view>& accepted = {}) const;

private:
    std::optional<std::string> as_written() const;
    std::optional<std::int64_t> whole_number(std::int64_t least, std::int64_t most) const;
    std::nullopt_t wrong_type(std::string_view wanted) const;
    std::nullopt_t wrong_value(std::string_view wanted, std::string_view given) const;
    std::nullopt_t refuse_url() const;

    const void* node_ = nullptr;  ///< untyped, so that only two source files compile toml++
    Place place_;
    std::string_view key_;
};

/// Overwrites a default with what the file gives, if it gives anything.
template <typename Target, typename Given>
void assign(Target& target, std::optional<Given> given) {
    if (!given) return;
    Given value = std::move(*given);
    target = std::move(value);
}

}  // namespace pollgate::loader
