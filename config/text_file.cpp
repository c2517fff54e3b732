#include "config/text_file.hpp"

#include <array>
#include <cerrno>
#include <system_error>

#include <fmt/core.h>

#include "decode/base/text.hpp"

namespace pollgate {
namespace {

std::optional<char32_t> take_utf16_unit(std::string_view& bytes, bool big_endian) {
    if (bytes.size() < 2) return std::nullopt;
    const char32_t first = static_cast<unsigned char>(bytes[0]);
    const char32_t second = static_cast<unsigned char>(bytes[1]);
    bytes.remove_prefix(2);
    return big_endian ? first << 8 | second : second << 8 | first;
}

std::optional<char32_t> take_utf16(std::string_view& bytes, bool big_endian) {
    const auto high = take_utf16_unit(bytes, big_endian);
    if (!high || *high < 0xD800 || *high > 0xDFFF) return high;
    const auto low = take_utf16_unit(bytes, big_endian);
    if (*high > 0xDBFF || !low || *low < 0xDC00 || *low > 0xDFFF) return std::nullopt;
    return 0x10000 + ((*high - 0xD800) << 10 | (*low - 0xDC00));
}

}  // namespace

File open_file(const std::string& path) {
    if (path == "-") return {stdin, [](std::FILE*) { return 0; }};
    return {std::fopen(path.c_str(), "rbe"), [](std::FILE* file) { return std::fclose(file); }};
}

std::string read_failure(const std::string& path) {
    return fmt::format("cannot read {}: {}", path, std::generic_category().message(errno));
}

Result<std::string> read_file(const std::string& path, std::size_t limit) {
    const File file = open_file(path);
    std::string bytes;
    std::array<char, 16384> block{};
    while (file && std::feof(file.get()) == 0 && std::ferror(file.get()) == 0) {
        bytes.append(block.data(), std::fread(block.data(), 1, block.size(), file.get()));
        if (bytes.size() > limit) return Error{fmt::format("{} is larger than the limit of {} MiB", path, limit >> 20)};
    }
    if (!file || std::ferror(file.get()) != 0) return Error{read_failure(path)};
    return bytes;
}

DecodedText decode_text(std::string_view bytes) {
    const bool big_endian = bytes.starts_with("\xFE\xFF");
    const bool utf16 = big_endian || bytes.starts_with("\xFF\xFE");
    DecodedText result;
    result.text.reserve(bytes.size());
    std::size_t line = 1;
    for (char32_t previous = 0; !bytes.empty();) {
        const auto code = utf16 ? take_utf16(bytes, big_endian) : take_code_point(bytes);
        // A NUL is what UTF-16 without its mark, or UTF-32, looks like.
        if (!code || *code == 0) return {.bad_line = line};
        if (*code == '\r' || (*code == '\n' && previous != '\r')) {
            result.text += '\n';
            ++line;
        } else if (*code != '\n' && !(*code == 0xFEFF && result.text.empty())) {
            append_code_point(result.text, *code);
        }
        previous = *code;
    }
    return result;
}

}  // namespace pollgate
