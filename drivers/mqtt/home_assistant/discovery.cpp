#include "drivers/mqtt/home_assistant/discovery.hpp"

#include <map>

namespace pollgate::mqtt {
namespace {

constexpr const char* status_topic = "homeassistant/status";

}  // namespace

std::vector<Entity> Discovery::entities(const Plant& plant) const {
    return settings_.home_assistant ? entities_of(plant) : std::vector<Entity>{};
}

void Discovery::start_over() {
    const std::vector<Entity> all = entities(engine_.plant());
    due_.assign(all.begin(), all.end());
}

void Discovery::open(Connection& connection) {
    if (settings_.home_assistant) connection.subscribe(status_topic, 0);
    start_over();
}

void Discovery::received(const Incoming& message) {
    // A retained "online" arrives just as we connect, when everything is sent anyway.
    if (message.topic == status_topic && message.payload == "online" && !message.retained) start_over();
}

void Discovery::reloaded(const Reload& reload) {
    const Plant& before = *reload.before;
    std::map<std::string, std::optional<Entity>> announced;  // without a value where that was still to be done
    for (const Entity entity : entities(before)) announced[discovery_topic(before, entity, settings_)] = entity;
    for (const Entity entity : std::exchange(due_, {})) announced[discovery_topic(before, entity, settings_)].reset();

    const Plant& plant = engine_.plant();
    for (const Entity entity : entities(plant)) {
        const std::string topic = discovery_topic(plant, entity, settings_);
        removed_.erase(topic);
        const auto old = announced.extract(topic);
        if (!old || !old.mapped() ||
            discovery_config(before, *old.mapped(), settings_) != discovery_config(plant, entity, settings_)) {
            due_.push_back(entity);
        }
    }
    if (settings_.retain != Retain::nothing) return;
    for (const auto& entry : announced) removed_.insert(entry.first);
}

bool Discovery::send_next(Connection& connection) {
    if (!removed_.empty()) {
        connection.publish({MessageKind::discovery, removed_.extract(removed_.begin()).value()}, false);
        return true;
    }
    if (due_.empty()) return false;
    const Plant& plant = engine_.plant();
    connection.publish({MessageKind::discovery, discovery_topic(plant, due_.front(), settings_),
                        discovery_config(plant, due_.front(), settings_)},
                       false);
    due_.pop_front();
    return true;
}

std::vector<std::string> Discovery::topics() const {
    std::vector<std::string> topics;
    for (const Entity entity : entities(engine_.plant())) {
        topics.push_back(discovery_topic(engine_.plant(), entity, settings_));
    }
    return topics;
}

}  // namespace pollgate::mqtt
