// Tells the energies that can fall from those of meters, which have the same units.
#include <algorithm>

#include <fmt/core.h>

#include "config/import/cells.hpp"
#include "config/import/draft.hpp"
#include "decode/model/entity_classes.hpp"

namespace pollgate::importer {
namespace {

/// In lower case, with spaces between the words: "WHRtg_1" is "wh rtg".
std::string spaced_words(std::string_view text) {
    const auto is_upper = [](char c) { return c >= 'A' && c <= 'Z'; };
    const auto is_lower = [](char c) { return c >= 'a' && c <= 'z'; };
    std::string words;
    for (std::size_t i = 0; i < text.size(); ++i) {
        if (is_upper(text[i]) && i + 1 < text.size() && is_lower(text[i + 1])) words += ' ';
        words += is_upper(text[i]) || is_lower(text[i]) ? text[i] : ' ';
    }
    return lowercase(words);
}

/// Empty for a meter.
std::string_view state_class_by_name(const DraftTag& draft) {
    const auto name = spaced_words(draft.name + ' ' + draft.second_name);
    const auto text = name + ' ' + spaced_words(draft.description);
    // As parts of words these would mislead: "generated" holds "rated".
    const auto has_word = [](std::string_view phrase, std::string_view wanted) {
        return std::ranges::any_of(split_at(phrase, ' '),
                                   [&](auto word) { return position_in(word, wanted).has_value(); });
    };
    // A description often gives a meter's range: "max 99999999".
    const bool is_a_capacity = holds_any(text, "capacit kapazit") && !holds_any(text, "capacitiv kapazitiv");
    if (is_a_capacity || holds_any(text, "avail remain nominal nameplate setpoint threshold yesterday") ||
        has_word(text, "rated rating rtg stored usable content soc soe target previous") ||
        has_word(name, "level limit max maximum min minimum")) {
        return "measurement";
    }
    return has_word(text, "net balance") ? "total" : "";
}

}  // namespace

void classify_energies(Import& run) {
    for (auto& draft : run.drafts) {
        if (draft.counter || !draft.state_class.empty() || !draft.device_class.empty()) continue;
        if (classes_of_unit(draft.unit).state_class != "total_increasing") continue;
        draft.state_class = state_class_by_name(draft);
        if (draft.state_class.empty()) continue;
        run.note(draft.line, fmt::format(R"(by its name this energy can fall, so it gets state_class = "{}"; )"
                                         "remove that key if it only rises",
                                         draft.state_class));
    }
}

}  // namespace pollgate::importer
