#include "drivers/store/inventory.hpp"

#include <array>

#include "decode/base/text.hpp"

namespace pollgate {
namespace {

/// Members of a tag's saved JSON, and what to call them. None can appear inside a string, where quotes are escaped.
constexpr auto saved_members =
    std::to_array<std::pair<std::string_view, std::string_view>>({{R"("total":)", "total"},
                                                                  {R"("counter":)", "counter"},
                                                                  {R"("force":)", "force"},
                                                                  {R"("default":)", "default"},
                                                                  {R"("frozen":)", "frozen value"},
                                                                  {R"("blocked":)", "alarm block"},
                                                                  {R"("unacked":)", "unacknowledged alarm"}});

}  // namespace

void Inventory::count(std::string_view text, int change) {
    for (const auto& [member, noun] : saved_members) {
        if (text.find(member) != std::string_view::npos) counts_[noun] += change;
    }
}

std::string Inventory::describe(std::uint64_t messages) const {
    std::string text = counted(messages, "spooled message");
    for (const auto& [noun, count] : counts_) {
        if (count > 0) text += ", " + counted(static_cast<std::uint64_t>(count), noun);
    }
    return text;
}

}  // namespace pollgate
