#include "decode/engine/saved_text.hpp"

#include "decode/base/json.hpp"

namespace pollgate {
namespace {

void add_if_absent(Json& saved, std::string_view key, Value value) {
    if (saved.find(key) == nullptr)
        saved.items.push_back({Json::Shape::scalar, std::string(key), std::move(value), {}});
}

}  // namespace

Result<Json> parse_saved(std::string_view saved) {
    auto json = parse_json(saved);
    if (!json) return json;
    if (json->shape != Json::Shape::object) return Error{"it is not an object"};
    const bool was_total = json->find("total_time") != nullptr;
    if (was_total && json->find("total") == nullptr) return Error{"the sum is missing"};
    return json;
}

std::string saved_text(const Json& saved) {
    if (saved.shape == Json::Shape::scalar) return to_string(saved.value);
    const bool object = saved.shape == Json::Shape::object;
    std::string items;
    for (const Json& item : saved.items) {
        if (!items.empty()) items += ',';
        if (object) items += json_string(item.key) + ':';
        items += saved_text(item);
    }
    return object ? '{' + items + '}' : '[' + items + ']';
}

bool remove_member(Json& saved, std::string_view key) {
    return std::erase_if(saved.items, [key](const Json& item) { return item.key == key; }) > 0;
}

void doubt_total(Json& saved) {
    if (saved.find("total") != nullptr) add_if_absent(saved, "fell_back", true);
}

std::string distrust_unknown_source(Json& saved) {
    if (saved.find("total") != nullptr) add_if_absent(saved, "total_of", std::string("an input that is not known"));
    std::string removed;
    if (saved.find("source") != nullptr) return removed;
    for (const auto& [key, command] : {std::pair("force", "force"), {"default", "default"}, {"blocked", "block"}}) {
        if (remove_member(saved, key)) removed.append(removed.empty() ? "" : ", ").append(command);
    }
    return removed;
}

}  // namespace pollgate
