#include "tests/unit/story.hpp"

#include <sstream>

#include <fmt/core.h>

#include "config/config.hpp"
#include "decode/model/json_input.hpp"

namespace pollgate {
namespace {

/// The members of a replay event, from a step without its time.
std::string members_of(std::istringstream& words, std::string word) {
    std::string who;
    if (const auto mark = word.find_first_of(":="); mark != std::string::npos && !word.starts_with('"')) {
        who = word.substr(0, mark);
        word.erase(0, mark + 1);
    }
    const auto device = fmt::format(R"(,"device":"{}")", who.empty() ? "d" : who);
    const auto tag =
        fmt::format(R"(,"tag":"{}{}")", who.find('/') == std::string::npos ? "d/" : "", who.empty() ? "x" : who);
    std::string key;
    std::string value;
    words >> key >> value;
    if (word == "down" || word == "up") return device + fmt::format(R"(,"link":"{}")", word);
    if (word == "stop" || word == "start") return device + fmt::format(R"(,"command":"{}")", word);
    if (from_name<Verb>(word))
        return tag + fmt::format(R"(,"command":"{}","value":{})", word, key.empty() ? "null" : key);
    return tag + ",\"raw\":" + word + (key.empty() ? "" : fmt::format(R"(,"{}":{})", key, value));
}

}  // namespace

std::shared_ptr<const Plant> plant_of(const std::string& tags, const std::string& more) {
    const bool has_source =
        tags.find("address = ") < tags.find('{') || tags.starts_with("total") || tags.starts_with("expr");
    const auto list = tags.starts_with('{')
                          ? tags
                          : fmt::format("{{ name = 'x'{}{}{} }}", has_source ? "" : ", address = 'hr:0'",
                                        tags.empty() ? "" : ", ", tags);
    return parse_config(fmt::format("[[device]]\nname = 'd'\nurl = 'tcp://127.0.0.1:1'\ntag = [{}]\n{}", list, more),
                        "story.toml")
        .plant;
}

Story::Story(const std::string& tags, const std::string& more)
    : replay_(plant_of(tags, more), false, [this](std::string_view line) { note(line); }) {}

Moment Story::now() const {
    const std::chrono::milliseconds since(static_cast<std::int64_t>(std::max(t_, 0.0) * 1000));
    return {Instant(since), WallTime(since)};
}

std::string Story::tell(const std::string& steps) {
    std::istringstream all(steps);
    for (std::string step; std::getline(all, step, ';');) {
        std::istringstream words(step);
        std::string word;
        words >> word;
        t_ = word.starts_with('@') ? std::stod(word.substr(1)) : t_ + 1;
        if (word.starts_with('@') && !(words >> word)) word.clear();
        const auto remark =
            replay_.play(fmt::format(R"({{"t":{}{}}})", t_, word.empty() ? "" : members_of(words, word)));
        if (!remark) throw std::runtime_error(step + ": " + remark.why());
        if (!remark->empty()) add("!" + remark->substr(remark->find(':') + 1));
    }
    return std::exchange(samples_, {});
}

void Story::note(std::string_view line) {
    const Json sample = *parse_json(line);
    if (sample.text("tag") != "d/x") return;
    std::string entry = "@" + to_string(sample["t"]) + ' ' + to_string(sample["value"]);
    if (as_double(sample["code"]) != 192) entry += ' ' + to_string(sample["code"]);
    if (sample.find("limit") != nullptr) entry += ' ' + sample.text("limit");
    if (const Json* flags = sample.find("flags")) {
        for (const auto& flag : flags->items) entry += ' ' + std::get<std::string>(flag.value);
    }
    if (sample.find("missed") != nullptr) entry += " missed " + to_string(sample["missed"]);
    if (const Json* alarm = sample.find("alarm")) {
        const auto is = [alarm](std::string_view key) { return (*alarm)[key] == Value{true}; };
        entry += " alarm " +
                 describe(Alarm{*alarm_type_from(alarm->text("type")), is("active"), is("acked"), is("critical")});
    }
    add(entry);
}

void Story::add(const std::string& entry) { samples_ += (samples_.empty() ? "" : "; ") + entry; }

}  // namespace pollgate
