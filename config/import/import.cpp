#include "config/import/import.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "config/import/formats.hpp"

namespace pollgate::importer {
namespace {

void drop_bad_rows(Import& run) {
    for (const auto& draft : run.drafts) {
        for (const auto& problem : draft.problems) {
            run.options.skip_bad ? run.note(draft.line, "left out: " + problem) : run.fail(draft.line, problem);
        }
        for (const auto& question : draft.questions) {
            run.options.skip_bad ? run.note(draft.line, "left out: " + question)
                                 : run.need(draft.line, question, question);
        }
    }
    std::erase_if(run.drafts, [](const DraftTag& draft) { return !draft.is_sound() || !draft.address; });
}

Severity worst_of(const std::vector<Note>& notes) {
    return notes.empty() ? Severity::note : std::ranges::max(notes, {}, &Note::severity).severity;
}

std::string tags_toml(const Import& run) {
    std::string toml;
    for (const auto& draft : run.drafts) append_toml(toml, run.options.profile ? "tag" : "device.tag", draft);
    return toml;
}

}  // namespace

Imported import_map(std::string_view bytes, const Options& options) {
    Import run(options);
    read_map(run, bytes);
    choose_device(run);
    resolve_addresses(run);
    settle_widths(run);
    join_halves(run);
    expand_arrays(run);
    complete_tags(run);
    drop_bad_rows(run);
    classify_energies(run);
    assign_names(run);
    if (run.drafts.empty() && worst_of(run.notes) == Severity::note) run.fail(1, "the file contains no tags");

    std::string toml;
    if (worst_of(run.notes) == Severity::note) toml = options.devices ? devices_toml(run) : tags_toml(run);

    Imported result{.worst = worst_of(run.notes)};
    result.notes = std::move(run.notes);
    std::ranges::sort(result.notes, {}, [](const Note& note) { return std::tie(note.line, note.severity, note.text); });
    if (result.worst == Severity::note) result.toml = std::move(toml);
    return result;
}

}  // namespace pollgate::importer
