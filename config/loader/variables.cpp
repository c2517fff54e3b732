#include "config/loader/variables.hpp"

#include <algorithm>
#include <cstdlib>

#include <fmt/core.h>

namespace pollgate::loader {
namespace {

bool is_variable_name(std::string_view name) {
    const auto may_begin = [](char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_'; };
    const auto may_follow = [&](char c) { return may_begin(c) || (c >= '0' && c <= '9'); };
    return !name.empty() && may_begin(name.front()) && std::ranges::all_of(name, may_follow);
}

}  // namespace

Result<std::string> expand_variables(std::string_view text) {
    std::string expanded;
    for (auto open = text.find("${"); open != std::string_view::npos; open = text.find("${")) {
        const auto close = text.find('}', open);
        if (close == std::string_view::npos) return Error{"\"${\" has no closing \"}\"; write a variable as ${NAME}"};
        const std::string name(text.substr(open + 2, close - open - 2));
        if (!is_variable_name(name)) {
            return Error{
                "what stands in ${ } is not the name of a variable; use letters, digits and _, and do not start with a "
                "digit"};
        }
        const char* value = std::getenv(name.c_str());
        if (value == nullptr || *value == '\0') {
            return Error{fmt::format(
                "the environment variable {} is {}; a running pollgate sees a new variable only after a restart", name,
                value == nullptr ? "not set" : "empty")};
        }
        expanded.append(text.substr(0, open)).append(value);
        text.remove_prefix(close + 1);
    }
    return expanded.append(text);
}

std::string list_variables(std::string_view text) {
    std::string names;
    for (auto open = text.find("${"); open != std::string_view::npos; open = text.find("${", open + 1)) {
        names.append(names.empty() ? "" : ", ").append(text.substr(open, text.find('}', open) + 1 - open));
    }
    return names;
}

}  // namespace pollgate::loader
