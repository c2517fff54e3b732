// Works on the text of a tag's saved state, which outlasts the tag. saved.cpp lists its members.
#pragma once

#include <string>

#include "decode/model/json_input.hpp"

namespace pollgate {

/// Stands in for a text that is lost. It tells a total that it has fallen back, and is nothing to any other tag.
inline constexpr const char* saved_state_lost = R"({"fell_back":true})";

/// Refuses a text that is damaged.
Result<Json> parse_saved(std::string_view saved);
std::string saved_text(const Json& saved);

/// False if it has no such member.
bool remove_member(Json& saved, std::string_view key);

/// If it holds a total, that will say on its return that it may have fallen back.
void doubt_total(Json& saved);

/// Releases before 0.3.0 did not save what a command or a total was for, and once the tag is gone nothing can tell.
/// Gives the commands that this has removed, or nothing: "force, block".
std::string distrust_unknown_source(Json& saved);

}  // namespace pollgate
