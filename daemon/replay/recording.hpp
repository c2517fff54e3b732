// The lines of a file or a pipe, one at a time, so that a recording of any size needs the memory of one line.
#pragma once

#include <optional>
#include <string>

#include "config/text_file.hpp"

namespace pollgate {

/// Takes the encodings and line ends of `decode_text`. Each failure throws `std::runtime_error`, with its place.
class Recording {
public:
    /// "-" is stdin.
    explicit Recording(const std::string& path);

    /// In UTF-8 and without its end. Nothing after the last line.
    std::optional<std::string> next_line();
    /// "FILE:LINE: WHAT", for the latest line.
    std::string at_line(std::string_view what) const;

private:
    /// Gives the byte, or in UTF-16 the 16-bit unit, that it has appended. `EOF` at the end.
    int read_unit(std::string& bytes);
    int read_byte(std::string& bytes);

    File file_;
    std::string name_;
    std::string utf16_mark_;
    std::size_t line_ = 0;
    bool after_return_ = false;
};

}  // namespace pollgate
