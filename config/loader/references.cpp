// Tags that name other tags.
#include <algorithm>

#include <fmt/core.h>

#include "config/loader/tables.hpp"
#include "decode/model/directory.hpp"

namespace pollgate::loader {
namespace {

/// Each run of two or more parts in the words of `text` that could be a name: "a-b", "a-b-c" and "b-c" in "a-b-c".
std::vector<std::string_view> hyphenated_runs(std::string_view text) {
    constexpr std::size_t most_parts = 8;
    std::vector<std::string_view> runs;
    for (const auto word : split_at(text, ' ')) {
        const auto parts = split_at(word, '-');
        for (std::size_t first = 0; first < parts.size(); ++first) {
            for (std::size_t last = first + 1; last < std::min(parts.size(), first + most_parts); ++last) {
                runs.emplace_back(parts[first].begin(), parts[last].end());
            }
        }
    }
    return runs;
}

constexpr std::size_t most_suggestions = 20;

class Checker {
public:
    explicit Checker(const LoadedPlant& loaded) : plant_(loaded.plant), directory_(loaded.plant) {}

    const Directory& directory() const { return directory_; }

    void check(TagId user, const Field& field, bool is_limit) {
        if (const auto written = field.is_text() ? field.text() : std::nullopt) check(user, field, *written, is_limit);
    }

    /// An expression uses a tag of its device by its name, unless `inputs` gives the variable another tag.
    void check_inputs(TagId user, const Field& table) {
        for (const auto& [variable, tag] : plant_.tags[user].rules->formula->inputs) {
            if (const Field listed = table["inputs"][variable]) {
                check(user, listed, false);
            } else {
                check(user, table["expression"], tag, false);
            }
        }
        refuse_hyphens(user, table["expression"]);
    }

private:
    /// "flow-2" subtracts, which gives a wrong value if the tag of that name was meant.
    void refuse_hyphens(TagId user, const Field& field) const {
        std::string text = plant_.tags[user].rules->formula->expression;
        const auto ends_name = [](unsigned char c) { return std::isalnum(c) == 0 && c != '_' && c != '-'; };
        std::ranges::replace_if(text, ends_name, ' ');
        for (const auto word : hyphenated_runs(text)) {
            if (!directory_.find_tag(word, plant_.tags[user].device)) continue;
            field.place().error(fmt::format(
                "expression: {0} is a subtraction here, but it is also the name of a tag; to use that tag, give it "
                "another name with inputs = {{ x = \"{0}\" }}; to subtract, put spaces around the minus sign",
                word));
        }
    }

    void check(TagId user, const Field& field, const std::string& written, bool is_limit) {
        const auto target = directory_.find_tag(written, plant_.tags[user].device);
        if (!target) {
            return field.refuse(
                fmt::format("names the tag \"{}\", which does not exist{}", written, hint(user, written)));
        }
        const Kind kind = plant_.tags[*target].rules->kind;
        if (!is_numeric(kind) && (is_limit || kind != Kind::digital)) {
            field.refuse(fmt::format("needs a number, but \"{}\" is of the kind {}", written, name(kind)));
        }
        if (is_limit && target == user) field.refuse("cannot be the tag itself");
    }

    std::string hint(TagId user, const std::string& written) {
        if (!written.empty() && written.find_first_not_of("-.,0123456789") == std::string::npos) {
            return "; write a number without quotes";
        }
        // Suggestions are limited in number, since each one reads every tag name of a device.
        if (++suggestions_ > most_suggestions) return {};
        const auto slash = written.find('/');
        const auto id =
            slash == std::string::npos ? plant_.tags[user].device : directory_.find_device(written.substr(0, slash));
        if (!id) return "; there is no such device";
        std::vector<std::string_view> names;
        for (TagId tag = plant_.devices[*id].first_tag; tag < plant_.devices[*id].end_tag; ++tag) {
            names.emplace_back(plant_.tags[tag].name);
        }
        const auto close = nearest(written.substr(slash + 1), names);
        return close ? fmt::format("; did you mean \"{}{}\"?", written.substr(0, slash + 1), *close) : "";
    }

    const Plant& plant_;
    Directory directory_;
    std::size_t suggestions_ = 0;
};

}  // namespace

void check_references(const LoadedPlant& loaded) {
    Checker checker(loaded);
    for (TagId tag = 0; tag < loaded.plant.tags.size(); ++tag) {
        const Rules& rules = *loaded.plant.tags[tag].rules;
        const Field& table = loaded.tag_tables[tag];
        if (rules.total) checker.check(tag, table["total"]["of"], false);
        if (rules.formula) checker.check_inputs(tag, table);
        if (rules.limits) {
            for (const auto level : limit_levels) checker.check(tag, table["limits"][name(level)], true);
        }
    }
    for (const auto& cycle : order_derived_tags(checker.directory()).cycles) {
        std::string names;
        for (const TagId tag : cycle) names += loaded.plant.full_name(tag) + " -> ";
        const Field& table = loaded.tag_tables[cycle.front()];
        const char* computed_by = table["inputs"] ? "inputs" : "expression";
        table[table["total"] ? "total" : computed_by].refuse("makes a cycle: " + names +
                                                             loaded.plant.full_name(cycle.front()));
    }
}

}  // namespace pollgate::loader
