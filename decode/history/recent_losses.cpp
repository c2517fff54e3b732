#include "decode/history/recent_losses.hpp"

#include "decode/base/elapsed.hpp"
#include "decode/base/json.hpp"
#include "decode/base/text.hpp"
#include "decode/model/json_input.hpp"

namespace pollgate::history {

void RecentLosses::add(const std::string& name, std::string cause, Moment now) {
    losses_[name] = {{name, std::move(cause), now.wall}, now.steady + period};
}

std::vector<Loss> RecentLosses::at(Instant now) const {
    std::vector<Loss> recent;
    for (const auto& [name, entry] : losses_) {
        if (now < entry.second) recent.push_back(entry.first);
    }
    return recent;
}

std::string RecentLosses::save(Moment now) const {
    std::string lines;
    for (const Loss& loss : at(now.steady)) {
        const Duration left = losses_.at(loss.name).second - now.steady;
        JsonObject line(lines);
        line.text("name", loss.name).text("cause", loss.cause).text("time", to_string(loss.time));
        line.text("saved", to_string(now.wall)).count("left_ms", static_cast<std::uint64_t>(left / 1ms)).close();
        lines += '\n';
    }
    return lines;
}

void RecentLosses::restore(std::string_view saved, Moment now) {
    while (!saved.empty()) {
        const auto line = parse_json(take_until(saved, '\n'));
        if (!line) continue;
        const auto time = [&](std::string_view key) { return parse_time(line->text(key)).value_or(now.wall); };
        const auto left_ms = parse_unsigned(to_string((*line)["left_ms"])).value_or(0);
        const Duration left = std::chrono::milliseconds(std::min<std::uint64_t>(left_ms, period / 1ms));
        losses_[line->text("name")] = {{line->text("name"), line->text("cause"), time("time")},
                                       now.steady + left - elapsed_between(time("saved"), now.wall)};
    }
}

}  // namespace pollgate::history
