// Counts the totals, forces and so on among the stored texts, so that the log can name them once they are gone.
#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace pollgate {

class Inventory {
public:
    /// `change` is 1 for a text that is stored, and -1 for one that is removed.
    void count(std::string_view text, int change);
    /// "15 spooled messages, 2 totals, 1 force".
    std::string describe(std::uint64_t messages) const;

private:
    std::map<std::string_view, std::int64_t> counts_;
};

}  // namespace pollgate
