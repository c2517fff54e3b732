#include "daemon/replay/recording.hpp"

#include <stdexcept>
#include <utility>

#include <fmt/core.h>

namespace pollgate {
namespace {

constexpr std::size_t longest_line = 65536;

}  // namespace

Recording::Recording(const std::string& path) : file_(open_file(path)), name_(path == "-" ? "stdin" : path) {
    if (!file_) throw std::runtime_error(read_failure(path));
    // Either mark of UTF-16 starts with a byte that UTF-8 never has.
    if (std::ungetc(std::getc(file_.get()), file_.get()) < 0xFE) return;
    read_byte(utf16_mark_);
    read_byte(utf16_mark_);
}

std::optional<std::string> Recording::next_line() {
    ++line_;
    std::string bytes = utf16_mark_;
    int unit = read_unit(bytes);
    if (after_return_ && unit == '\n') unit = read_unit(bytes = utf16_mark_);
    if (unit == EOF && bytes == utf16_mark_) return std::nullopt;
    for (std::size_t length = 1; unit != EOF && unit != '\n' && unit != '\r'; unit = read_unit(bytes)) {
        if (length++ <= longest_line) continue;
        throw std::runtime_error(at_line(fmt::format(
            "the line is too long, and the limit is {} bytes; each event needs a line of its own", longest_line)));
    }
    after_return_ = unit == '\r';
    auto [text, bad_line] = decode_text(bytes);
    if (bad_line != 0) throw std::runtime_error(at_line(encoding_advice));
    if (text.ends_with('\n')) text.pop_back();
    return std::move(text);
}

std::string Recording::at_line(std::string_view what) const { return fmt::format("{}:{}: {}", name_, line_, what); }

int Recording::read_unit(std::string& bytes) {
    const int first = read_byte(bytes);
    if (first == EOF || utf16_mark_.empty()) return first;
    const int second = read_byte(bytes);
    if (second == EOF) return EOF;
    return utf16_mark_ == "\xFE\xFF" ? (first * 256) + second : (second * 256) + first;
}

int Recording::read_byte(std::string& bytes) {
    const int byte = std::getc(file_.get());
    if (byte != EOF) bytes += static_cast<char>(byte);
    if (byte == EOF && std::ferror(file_.get()) != 0) throw std::runtime_error(read_failure(name_));
    return byte;
}

}  // namespace pollgate
