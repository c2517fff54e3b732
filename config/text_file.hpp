// The one place where a user's file becomes text.
#pragma once

#include <cstdio>
#include <memory>
#include <string>

#include "decode/base/result.hpp"

namespace pollgate {

inline constexpr std::size_t largest_file = std::size_t{64} << 20;

using File = std::unique_ptr<std::FILE, int (*)(std::FILE*)>;

/// For reading. "-" is stdin. Null if it cannot be opened.
File open_file(const std::string& path);
/// "cannot read PATH: ...", with the cause in `errno`.
std::string read_failure(const std::string& path);

/// The bytes of a file, or of stdin for "-". Refuses more than `limit` of them.
Result<std::string> read_file(const std::string& path, std::size_t limit = largest_file);

struct DecodedText {
    std::string text;          ///< UTF-8 with LF line ends, and no byte-order mark
    std::size_t bad_line = 0;  ///< the first line that is in another encoding, or 0; `text` is then unusable
};

/// Takes UTF-8 with or without a byte-order mark, and UTF-16 with one, with any line ends.
DecodedText decode_text(std::string_view bytes);

inline constexpr const char* encoding_advice = "this line is not UTF-8; save the file as UTF-8";

}  // namespace pollgate
