// Prints a finished draft.

#include <fmt/core.h>

#include "config/import/types.hpp"
#include "decode/base/json.hpp"

namespace pollgate::importer {
namespace {

/// Fifteen digits hide the noise of arithmetic such as 0.1 * 3.
std::string number(double value) { return fmt::format("{:.15g}", value == 0 ? 0.0 : value); }

void put(std::string& out, std::string_view key, std::string_view value) {
    out += fmt::format("{} = {}\n", key, value);
}

/// Every escape that our JSON uses is TOML's too.
void put_text(std::string& out, std::string_view key, std::string_view text) {
    if (!text.empty()) put(out, key, json_string(text));
}

/// The blank line also ends the last line of a file that the output is appended to.
void open_tag(std::string& out, std::string_view header, std::string_view name) {
    out += fmt::format("\n[[{}]]\n", header);
    put_text(out, "name", name);
}

std::string address_of(const DraftTag& draft) {
    auto text = to_string(*draft.address);
    if (draft.field_bits > 0) text += fmt::format("-{}", *draft.address->bit + draft.field_bits - 1);
    if (!draft.low_word) return json_string(text);
    return fmt::format("[{}, {}]", json_string(text), json_string(to_string(*draft.low_word)));
}

/// "min = 0, max = 6".
std::string keys_of(const Ends& ends) {
    std::vector<std::string> keys;
    if (ends[0]) keys.push_back("min = " + number(*ends[0]));
    if (ends[1]) keys.push_back("max = " + number(*ends[1]));
    return join({keys.begin(), keys.end()});
}

void put_source(std::string& out, const DraftTag& draft) {
    put(out, "address", address_of(draft));
    if (draft.field_bits == 0) put_text(out, "type", name(*draft.type));
    if (draft.type == DataType::string || (draft.type == DataType::mod10k && draft.length > 2)) {
        put(out, "length", std::to_string(draft.length));
    }
    if (draft.byte == "high" || draft.type == DataType::string) put_text(out, "byte", draft.byte);
    const bool swaps_bytes = draft.order == Order::badc || draft.order == Order::dcba;
    const bool has_words = draft.type != DataType::string && draft.registers() > 1;
    const bool whole = !draft.address->is_bit() && draft.byte.empty() && !is_byte(*draft.type);
    if (whole && (has_words || swaps_bytes)) put_text(out, "order", name(*draft.order));
    if (draft.poll) put_text(out, "poll", to_string(*draft.poll));
    if (draft.invalid) put(out, "invalid", fmt::format("[{}]", *draft.invalid));
    if (draft.valid != Ends{}) put(out, "valid", fmt::format("{{ {} }}", keys_of(draft.valid)));
    if (draft.guard) put(out, "guard", "true");
    if (draft.invert) put(out, "invert", "true");
}

void put_square_root(std::string& out, const DraftTag& draft) {
    const auto& [raw, eng, clamp, square_root] = *draft.range;
    auto share = fmt::format("(raw - ({})) / ({})", number(raw[0]), number(raw[1] - raw[0]));
    if (clamp[0]) share = fmt::format("max(0, {})", share);
    put_text(out, "expression", fmt::format("sqrt({}) * ({}) + ({})", share, number(eng[1] - eng[0]), number(eng[0])));
    put(out, "inputs", fmt::format("{{ raw = {} }}", json_string(draft.raw_name)));
}

void put_clamp(std::string& out, const DraftTag& draft) {
    auto ends = draft.clamp;
    if (const auto& range = draft.range) {
        const std::size_t lower = range->eng[0] < range->eng[1] ? 0 : 1;
        if (range->clamp.at(lower)) ends[0] = range->eng.at(lower);
        if (range->clamp.at(1 - lower)) ends[1] = range->eng.at(1 - lower);
    }
    if (ends == Ends{}) return;
    // An output has no filtering step; there the ends limit what may be written.
    const bool output = *draft.writable;
    put(out, output ? "write" : "bounds",
        fmt::format("{{ {}{} }}", keys_of(ends), output ? "" : R"(, action = "clamp")"));
}

/// A label must name one code, and a code must be one that the type can hold.
void put_states(std::string& out, const DraftTag& draft) {
    const double highest = draft.field_bits > 0 ? (1U << draft.field_bits) - 1 : highest_raw(*draft.type);
    std::set<std::string> labels;
    std::vector<std::string> pairs;
    for (const auto& [code, text] : draft.states) {
        if (static_cast<double>(code) > highest || pairs.size() == 256) break;
        auto label = std::string(trim(printable(text.substr(0, 50))));
        if (label.empty() || parse_plain_number(label) || !labels.insert(lowercase(label)).second)
            label += fmt::format(" ({})", code);
        pairs.push_back(fmt::format("{} = {}", code, json_string(label)));
    }
    if (!pairs.empty()) put(out, "states", fmt::format("{{ {} }}", join({pairs.begin(), pairs.end()})));
}

void put_steps(std::string& out, const DraftTag& draft) {
    if (draft.scale_factor) put_text(out, "scale_factor", to_string(*draft.scale_factor));
    if (draft.scale != 1) put(out, "scale", number(draft.scale));
    if (draft.offset != 0) put(out, "offset", number(draft.offset));
    put_clamp(out, draft);
    if (draft.absorb) put(out, "absorb", fmt::format("{{ range = {} }}", number(*draft.absorb)));
    if (draft.decimals) put(out, "decimals", std::to_string(*draft.decimals));
    if (draft.counter) put(out, "counter", "true");
    if (draft.fallback) {
        put(out, "default", number(*draft.fallback));
        put_text(out, "on_fault", "default");
    }
    if (!draft.states.empty()) put_states(out, draft);
}

}  // namespace

void append_toml(std::string& out, std::string_view header, const DraftTag& draft) {
    const bool computed = !draft.raw_name.empty();
    open_tag(out, header, computed ? draft.raw_name : draft.name);
    put_source(out, draft);
    if (computed) {
        open_tag(out, header, draft.name);
        if (draft.range) {
            put_square_root(out, draft);
        } else {
            put_text(out, "expression", draft.expression);
            put(out, "inputs", fmt::format("{{ x = {} }}", json_string(draft.raw_name)));
        }
    } else if (const auto& range = draft.range) {
        put(out, "range",
            fmt::format("{{ raw = [{}, {}], eng = [{}, {}] }}", number(range->raw[0]), number(range->raw[1]),
                        number(range->eng[0]), number(range->eng[1])));
    }
    put_steps(out, draft);
    put_text(out, "unit", draft.unit);
    put_text(out, "device_class", draft.device_class);
    put_text(out, "state_class", draft.state_class);
    put_text(out, "description", draft.description);
    if (*draft.writable) put(out, "writable", "true");
    if (draft.write_only) put(out, "write", "{ only = true }");
}

}  // namespace pollgate::importer
