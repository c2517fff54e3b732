#include "drivers/mqtt/stale_topics.hpp"

#include <algorithm>

namespace pollgate::mqtt {
namespace {

constexpr const char* list_name = "retained";

}  // namespace

void StaleTopics::update(std::vector<std::string> in_use, bool forget_others) {
    std::ranges::sort(in_use);
    const std::string listed = forget_others ? "" : store_.metadata(list_name);
    std::vector<std::string_view> all(in_use.begin(), in_use.end());
    stale_.clear();
    next_ = 0;
    for (const std::string_view topic : split_at(listed, '\n')) {
        if (std::binary_search(in_use.begin(), in_use.end(), topic)) continue;
        stale_.emplace_back(topic);
        all.push_back(topic);
    }
    store_.set_metadata(list_name, join(all, "\n"));
    if (!stale_.empty()) in_use_ = join({in_use.begin(), in_use.end()}, "\n");
}

void StaleTopics::clear_all(const std::string& status_topic) {
    update({}, false);
    if (!stale_.empty()) stale_.push_back(status_topic);
}

bool StaleTopics::send_next(Connection& connection) {
    if (next_ == stale_.size()) return false;
    connection.publish({MessageKind::clearing, stale_[next_++]}, false);
    return true;
}

void StaleTopics::confirmed() {
    store_.set_metadata(list_name, std::exchange(in_use_, {}));
    stale_ = {};
    next_ = 0;
}

}  // namespace pollgate::mqtt
