// YAML to a tree of settings. Only this file compiles yaml-cpp.
#include <algorithm>

#include <fmt/core.h>
#include <yaml-cpp/yaml.h>

#include "config/import/settings.hpp"

namespace pollgate::importer {
namespace {

constexpr std::size_t deepest_yaml = 32;
constexpr std::size_t most_yaml_values = 500'000;

/// An alias repeats its anchor, so a small file can stand for a huge tree, or an endless one.
class YamlCopier {
public:
    Setting copy(const YAML::Node& node, std::size_t depth) {
        Setting setting{.line = static_cast<std::size_t>(std::max(node.Mark().line, 0)) + 1};
        if (depth > deepest_yaml) refuse(node, fmt::format("{} levels of nesting", deepest_yaml));
        if (++values_ > most_yaml_values)
            refuse(node, fmt::format("{} values, after expanding every alias", most_yaml_values));
        if (node.Tag().size() > 1 && node.Tag().starts_with('!')) setting.tag = counted_text(node, node.Tag());
        if (node.IsScalar()) setting.text = counted_text(node, node.Scalar());
        if (node.IsSequence()) {
            setting.shape = Setting::Shape::list;
            for (const auto& item : node) setting.children.push_back(copy(item, depth + 1));
        }
        if (node.IsMap()) copy_members(node, depth, setting);
        return setting;
    }

private:
    void copy_members(const YAML::Node& node, std::size_t depth, Setting& map) {
        map.shape = Setting::Shape::map;
        std::vector<Setting> own;
        for (const auto& member : node) {
            auto value = copy(member.second, depth + 1);
            value.key = counted_text(node, member.first.Scalar());
            if (value.key != "<<") {
                own.push_back(std::move(value));
                continue;
            }
            // The last member with a key counts. Of merged maps the first wins, and the map's own keys win over all.
            const auto merged = value.items();
            for (auto left = merged.size(); left > 0; --left) {
                std::ranges::copy(merged[left - 1].children, std::back_inserter(map.children));
            }
        }
        std::ranges::move(own, std::back_inserter(map.children));
    }

    std::string counted_text(const YAML::Node& node, const std::string& text) {
        bytes_ += text.size();
        if (bytes_ > largest_map)
            refuse(node, fmt::format("{} MiB of text, after expanding every alias", largest_map >> 20));
        return repair_utf8(text);
    }

    static void refuse(const YAML::Node& node, const std::string& limit) {
        throw YAML::Exception(node.Mark(), "it exceeds the limit of " + limit);
    }

    std::size_t values_ = 0;
    std::size_t bytes_ = 0;
};

}  // namespace

std::optional<Setting> parse_yaml(Import& run, std::string_view text) {
    try {
        return YamlCopier().copy(YAML::Load(std::string(text)), 0);
    } catch (const YAML::Exception& error) {
        // yaml-cpp quotes the input after a colon, and the file may hold passwords.
        run.fail(static_cast<std::size_t>(std::max(error.mark.line, 0)) + 1,
                 "this YAML cannot be read: " + error.msg.substr(0, error.msg.find(':')));
        return std::nullopt;
    }
}

}  // namespace pollgate::importer
