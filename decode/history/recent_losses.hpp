// The losses of the last hour, for which `status --check` warns.
#pragma once

#include <map>
#include <vector>

#include "decode/base/time.hpp"

namespace pollgate::history {

struct Loss {
    std::string name;  ///< what was lost, such as "spool" or "history.tsv"
    std::string cause;
    WallTime time;
};

class RecentLosses {
public:
    static constexpr Duration period = 1h;

    /// It replaces an earlier loss with the same name.
    void add(const std::string& name, std::string cause, Moment now);
    std::vector<Loss> at(Instant now) const;

    /// Each loss with the time that it has left. Empty if there is none.
    std::string save(Moment now) const;
    /// The time since `save` counts as far as the wall clock shows it, so a clock that is behind adds nothing.
    void restore(std::string_view saved, Moment now);

private:
    std::map<std::string, std::pair<Loss, Instant>> losses_;  ///< each with the end of its hour
};

}  // namespace pollgate::history
