#include "decode/engine/sample_line.hpp"

#include <cmath>

#include "decode/base/json.hpp"

namespace pollgate {
namespace {

void append_escaped(std::string& out, std::string_view text, std::string_view special) {
    for (const char c : text) {
        if (special.find(c) != std::string_view::npos) out += '\\';
        out += c;
    }
}

/// The protocol cannot spell a final backslash, which would escape the separator. It gets a slash after it: no name
/// holds one, so no two names become the same.
void append_tag_value(std::string& out, std::string_view name) {
    append_escaped(out, name, ", =");
    if (name.ends_with('\\')) out += '/';
}

/// A line break inside a field would end the line for many readers, so control characters are spelled out.
void append_text_field(std::string& out, std::string_view field, std::string_view text) {
    out.append(field).append("=\"");
    append_escaped(out, printable(text), "\"\\");
    out += "\",";
}

/// A field has one type in a database, so each type has its own field, and every number is a float.
void append_value_field(std::string& out, const Value& value) {
    if (const auto* bit = std::get_if<bool>(&value)) {
        out += *bit ? "state=true," : "state=false,";
    } else if (const auto* text = std::get_if<std::string>(&value)) {
        append_text_field(out, "text", *text);
    } else if (const auto* quad = std::get_if<Quad>(&value)) {
        append_text_field(out, "text", name(*quad));
    } else if (const auto* time = std::get_if<WallTime>(&value)) {
        append_text_field(out, "text", to_string(*time));
    } else if (const auto number = as_double(value); number && std::isfinite(*number)) {
        append_real(out += "value=", *number);
        out += ',';
    }
}

}  // namespace

void append_line(std::string& out, const SeriesName& series, const Published& published, const States& states) {
    // InfluxDB takes the tags fastest in the order of their keys.
    append_tag_value(out += "pollgate,device=", series.device);
    append_tag_value(out += ",gateway=", series.gateway);
    append_tag_value(out += ",tag=", series.tag);
    append_value_field(out += ' ', published.sample.value);
    if (const auto label = label_of(states, published.sample.value); !label.empty()) {
        append_text_field(out, "label", label);
    }
    if (published.sample.missed > 0ms) {
        append_real(out += "missed=", seconds(published.sample.missed));
        out += ',';
    }
    for (const Flag flag : {Flag::counter_reset, Flag::gap, Flag::clock_unset}) {
        if (published.sample.flags.has(flag)) out.append(name(flag)).append("=true,");
    }
    append_integer(out += "code=", number(published.sample.code));
    append_signed(out += "i ", published.time.time_since_epoch().count());
    out += "000000\n";
}

}  // namespace pollgate
