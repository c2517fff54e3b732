#include "drivers/mqtt/commands.hpp"

#include "drivers/log/log.hpp"

namespace pollgate::mqtt {

std::optional<Command> command_from(const Incoming& message, const MqttSettings& settings) {
    const std::string set = settings.prefix + "/set/";
    const std::string cmd = settings.prefix + "/cmd/";
    const bool is_set = message.topic.starts_with(set);
    if (!settings.commands || (!is_set && !message.topic.starts_with(cmd))) return std::nullopt;

    constexpr std::size_t longest_target = 1024;
    const std::string_view target = std::string_view(message.topic).substr((is_set ? set : cmd).size());
    if (message.retained) {
        log::warning("ignored the retained command on {}: only live commands are carried out",
                     message.topic.substr(0, longest_target));
        return std::nullopt;
    }
    Command command = is_set ? parse_set(message.payload) : parse_command(message.payload);
    command.target = repair_utf8(target.substr(0, longest_target));
    command.source = "mqtt";
    return command;
}

}  // namespace pollgate::mqtt
