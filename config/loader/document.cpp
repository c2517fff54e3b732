#include "config/loader/document.hpp"

#include <algorithm>

#include <fmt/core.h>
#include <toml++/toml.h>

#include "config/text_file.hpp"

namespace pollgate::loader {
namespace {

constexpr auto npos = std::string_view::npos;
constexpr std::size_t deepest = 32;
constexpr std::size_t most_values = 5'000'000;
constexpr std::size_t most_dotted_keys = 250'000;

/// The place just past the string that starts at `at`.
std::size_t skip_string(std::string_view text, std::size_t at) {
    const char quote = text[at];
    const std::string triple(3, quote);
    const bool long_form = text.substr(at).starts_with(triple);
    for (at += long_form ? 3 : 1; at < text.size(); at += quote == '"' && text[at] == '\\' ? 2 : 1) {
        if (long_form && text.substr(at).starts_with(triple)) return text.find_first_not_of(quote, at);
        if (!long_form && (text[at] == quote || text[at] == '\n')) return at + 1;
    }
    return npos;
}

/// The place after `at`, or after the string or the comment that starts there.
std::size_t next_place(std::string_view text, std::size_t at) {
    if (text[at] == '"' || text[at] == '\'') return skip_string(text, at);
    return text[at] == '#' ? text.find('\n', at) : at + 1;
}

/// Counts what toml++ has no limit on. It recurses for each level, takes up to 200 bytes a value, and searches a list
/// for each dotted key and each device.
class SizeLimits {
public:
    /// Takes the character that starts `rest`, outside strings and comments. Gives the limit that it goes past, if any.
    std::optional<std::string> count(std::string_view rest) {
        switch (rest.front()) {
            case '.': return past(++dots_, deepest, "levels of nesting");
            case '[':
                if (rest.starts_with("[[device]]") && ++devices_ > most_devices)
                    return past(devices_, most_devices, "devices");
                [[fallthrough]];
            case '{': return past(++brackets_, deepest, "levels of nesting");
            case ']':
            case '}': brackets_ -= brackets_ > 0 ? 1 : 0; return std::nullopt;
            case '\n': dots_ = 0; return std::nullopt;
            case '=':
                if (dots_ > 0 && ++dotted_keys_ > most_dotted_keys)
                    return past(dotted_keys_, most_dotted_keys, "dotted keys in a file");
                [[fallthrough]];
            case ',': dots_ = 0; return past(++values_, most_values, "keys and commas in a file");
            default: return std::nullopt;
        }
    }

private:
    static std::optional<std::string> past(std::size_t count, std::size_t most, std::string_view what) {
        if (count <= most) return std::nullopt;
        return fmt::format("the file exceeds the limit of {} {}", most, what);
    }

    std::size_t dots_ = 0;
    std::size_t brackets_ = 0;
    std::size_t devices_ = 0;
    std::size_t dotted_keys_ = 0;
    std::size_t values_ = 0;
};

std::string_view line_of(std::string_view text, unsigned number) {
    for (; number > 1 && text.find('\n') != npos; --number) take_until(text, '\n');
    return take_until(text, '\n');
}

bool is_digit(char c) { return c >= '0' && c <= '9'; }

/// Advice on the unquoted value that starts `rest`, if it is a known slip. It does not repeat the value.
std::optional<std::string> advice_on_value(std::string_view rest) {
    const auto word = rest.substr(0, rest.find_first_of(" \t,}#"));
    if (word.empty() || word.find_first_of("\"'[{") != npos || word == "true" || word == "false") return std::nullopt;
    if (word.find_first_not_of("+-._0123456789") == npos) {
        const auto after = rest.substr(word.size());
        if (after.size() > 1 && after[0] == ',' && is_digit(after[1])) return "write a decimal point, not a comma";
        if (word.size() > 1 && word[0] == '0' && is_digit(word[1])) return "a value with a leading zero needs quotes";
        if (word.starts_with('.')) return "write a 0 before the point";
        return std::nullopt;
    }
    if (const auto lower = lowercase(word); lower == "true" || lower == "false")
        return "write true and false in small letters";
    if (parse_unsigned(word) || (is_digit(word.back()) && word.find_first_not_of("+-.0123456789eE") == npos)) {
        return std::nullopt;
    }
    return "text needs quotes around it";
}

/// For a key or a table that is given twice, which mostly comes from a forgotten header.
std::optional<std::string> advice_on_repetition(std::string_view text, unsigned number, std::string_view description) {
    if (description.find("cannot redefine") == npos) return std::nullopt;
    const auto line = trim(line_of(text, number));
    const auto header_in = [](std::string_view any) { return any.substr(0, any.find_last_of(']', any.find('#')) + 1); };
    if (line.starts_with('[')) {
        const auto header = header_in(line);
        if (header != "[device]" && header != "[device.tag]" && header != "[tag]") return std::nullopt;
        return fmt::format("start each of these tables with [{}], in double brackets", header);
    }
    std::string_view header;
    for (; number > 1 && !text.empty(); --number) {
        if (const auto above = trim(take_until(text, '\n')); above.starts_with('[')) header = header_in(above);
    }
    const auto key = trim(line.substr(0, line.find('=')));
    if (header != "[[device]]" && header != "[[device.tag]]" && header != "[[tag]]") return std::nullopt;
    // The key may be repeated inside { } on this line.
    if (description.find(fmt::format("'{}'", key)) == npos) return std::nullopt;
    const char* device = header == "[[device]]" ? ", and each device with [[device]]" : "";
    return fmt::format(
        "{} is given twice under one {}; a header line may be missing above it: start each tag with {}{}", key, header,
        header == "[[tag]]" ? header : "[[device.tag]]", device);
}

std::optional<std::string> advice_on(std::string_view line, std::string_view description) {
    for (const auto* quote : {"“", "”", "„", "‘", "’"}) {
        if (line.find(quote) != npos)
            return fmt::format("{} is a typographic quote; write the straight quote \"", quote);
    }
    if (line.starts_with("```")) return "remove this line; it is Markdown formatting that was copied with the example";
    if (line.find("\u00A0") != npos) return "the line contains a non-breaking space; type an ordinary space";
    if (description.find("64 bits") != npos) return "write a number this large in quotes";
    if (description.find("escape sequence") != npos) return R"(inside quotes, write a backslash as \\)";
    for (std::size_t at = 0; at < line.size(); at = next_place(line, at)) {
        if (line[at] != '=') continue;
        if (auto advice = advice_on_value(trim(line.substr(at + 1)))) return advice;
    }
    if (description.find("inline table") != npos && description.find("'\\n'") != npos) {
        return "a table in { } must end on the line where it starts";
    }
    return std::nullopt;
}

/// The parser's words without the input that they quote, which may be a password. toml++ puts what it expected before
/// ", saw", and otherwise has only input between apostrophes. Its sentences with "cannot" quote only a key.
std::string without_input(std::string_view description) {
    if (const auto saw = description.find(", saw"); saw != npos) return std::string(description.substr(0, saw));
    const auto first = description.find('\'');
    if (first == npos || description.substr(0, first).find(": cannot ") != npos) return std::string(description);
    return fmt::format("{}'...'{}", description.substr(0, first), description.substr(description.rfind('\'') + 1));
}

}  // namespace

Document parse_document(std::string_view bytes, Place file) {
    const auto [text, bad_line] = decode_text(bytes);
    const auto fail = [&file](auto line, std::string what) {
        file.line = std::max(static_cast<unsigned>(line), 1U);
        file.error(std::move(what));
        return Document{};
    };
    if (bad_line != 0) return fail(bad_line, encoding_advice);
    SizeLimits limits;
    const std::string_view view = text;
    for (std::size_t at = 0; at < view.size(); at = next_place(view, at)) {
        if (auto excess = limits.count(view.substr(at)))
            return fail(std::ranges::count(view.substr(0, at), '\n') + 1, *excess);
    }
    try {
        const auto tree = std::make_shared<const toml::table>(toml::parse(text));
        return {tree, Field(static_cast<const toml::node*>(tree.get()), file, "the file")};
    } catch (const toml::parse_error& error) {
        const unsigned line = error.source().begin.line;
        if (const auto repeated = advice_on_repetition(text, line, error.description())) return fail(line, *repeated);
        const auto advice = advice_on(line_of(text, line), error.description());
        const auto cause =
            fmt::format("column {}: {}", error.source().begin.column, without_input(error.description()));
        return fail(line, advice ? fmt::format("{} ({})", *advice, cause) : cause);
    }
}

}  // namespace pollgate::loader
