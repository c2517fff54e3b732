// Clears the retained topics that the gateway no longer feeds, whether a reload or a restart took them away.
#pragma once

#include "drivers/mqtt/format.hpp"

namespace pollgate::mqtt {

/// The store keeps the list of all topics that may be retained. A topic stays on it until the broker has cleared it.
class StaleTopics {
public:
    explicit StaleTopics(Store& store) : store_(store) {}

    /// Stored topics that are not `in_use` become stale. With `forget_others` they are forgotten, and not cleared.
    void update(std::vector<std::string> in_use, bool forget_others);
    /// For `retain = "never"`: every stored topic becomes stale and, if there is any, so does the status topic.
    void clear_all(const std::string& status_topic);

    /// Starts again from the first stale topic, for a new connection.
    void rewind() { next_ = 0; }
    /// Call it only when the backlog is gone, which may hold older messages for these topics.
    bool send_next(Connection& connection);
    bool all_sent() const { return !stale_.empty() && next_ == stale_.size(); }
    /// Takes the stale topics off the stored list. Call it once the broker has confirmed all their clearings.
    void confirmed();

private:
    Store& store_;
    std::vector<std::string> stale_;
    std::string in_use_;  ///< what is left of the list once the stale topics are cleared
    std::size_t next_ = 0;
};

}  // namespace pollgate::mqtt
