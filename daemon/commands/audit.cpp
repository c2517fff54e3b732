#include "daemon/commands/audit.hpp"

#include "drivers/io/loop.hpp"
#include "drivers/log/log.hpp"

namespace pollgate {
namespace {

/// Whoever sends commands must not be able to fill the disk with a few.
std::string shortened(std::string text) {
    constexpr std::size_t longest = 300;
    return text.size() <= longest ? std::move(text) : text.substr(0, longest) + "…";
}

/// " hr:40..41 = 7, 8", or the first bytes of a request whose layout is not known.
std::string describe_data(const modbus::ParsedRequest& parsed, bool is_secret) {
    constexpr std::size_t most_shown = 125;
    if (parsed.exception) return " malformed";
    const auto write = data_write_of(parsed.request);
    if (!write) return modbus::first_bytes(parsed.request.body);
    std::string text = ' ' + to_string(span_of(*write));
    if (is_secret) return text;
    if (write->function == modbus::Function::mask_write_register) {
        return text + fmt::format(" AND {:#06x} OR {:#06x}", write->data[0], write->data[1]);
    }
    for (std::size_t i = 0; i < write->data.size(); ++i) {
        if (i == most_shown) return text + ", …";
        text += fmt::format("{} {}", i == 0 ? " =" : ",", write->data[i]);
    }
    return text;
}

/// `action` ends where the result begins.
void log_command(const std::string& target, const std::string& source, const std::string& action,
                 const CommandResult& result, log::Throttle* throttle) {
    std::optional line = fmt::format("command from {}: {}{}", source, action, name(result.outcome));
    if (!result.error.empty()) *line += ": " + shortened(result.error);
    if (throttle != nullptr) line = throttle->pass(std::move(*line), steady_now());
    if (!line) return;
    const auto slash = target.find('/');
    log::write(result.outcome == Outcome::ok ? LogLevel::info : LogLevel::warning,
               {target.substr(0, slash), slash == std::string::npos ? "" : target}, std::move(*line));
}

}  // namespace

void audit(const Command& command, const CommandResult& result, bool repeated) {
    const auto target = shortened(command.target);
    std::string action = fmt::format("{} {}", command.verb ? name(*command.verb) : "?", target);
    if (!is_null(command.value)) action += ' ' + shortened(to_string(command.value));
    if (command.failsafe) action += " to its fail-safe";
    if (!command.id.empty()) action += fmt::format(" (id {})", command.id);
    action += repeated ? ": a duplicate, not carried out again; the first result was " : ": ";
    log_command(target, command.source, action, result, nullptr);
}

void audit(const ClientWrite& write, const CommandResult& result, log::Throttle* throttle) {
    log_command(
        write.device, fmt::format("{}, a client of the share of {}", write.client, write.device),
        fmt::format("write unit {}, function {},{}: ", write.unit, static_cast<int>(write.parsed.request.function),
                    describe_data(write.parsed, write.is_secret)),
        result, throttle);
}

}  // namespace pollgate
