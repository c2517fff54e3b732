// When the discovery messages are sent. It does nothing unless `home_assistant` is on.
#pragma once

#include <deque>
#include <set>

#include "drivers/mqtt/format.hpp"
#include "drivers/mqtt/home_assistant/entity.hpp"

namespace pollgate::mqtt {

class Discovery {
public:
    Discovery(const Engine& engine, const MqttSettings& settings) : engine_(engine), settings_(settings) {}

    void open(Connection& connection);
    void received(const Incoming& message);
    void reloaded(const Reload& reload);
    bool send_next(Connection& connection);
    std::vector<std::string> topics() const;

private:
    std::vector<Entity> entities(const Plant& plant) const;
    void start_over();

    const Engine& engine_;
    const MqttSettings& settings_;
    std::deque<Entity> due_;
    /// The topics of entities that a reload took away. Where discovery is retained, clearing the topic removes them.
    std::set<std::string> removed_;
};

}  // namespace pollgate::mqtt
