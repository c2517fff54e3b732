// The addresses of a unit that belong to tags.
#pragma once

#include <algorithm>
#include <vector>

#include "decode/model/address.hpp"

namespace pollgate::modbus {

/// An extra read keeps off these, since one may clear when it is read, or must not be read at all.
class TagAddresses {
public:
    TagAddresses() = default;
    explicit TagAddresses(std::vector<Span> spans) {
        std::ranges::sort(spans);
        for (const Span& span : spans) {
            if (runs_.empty() || runs_.back().table != span.table || runs_.back().end < span.first) {
                runs_.push_back({span.table, span.first});
            }
            runs_.back().end = std::max(runs_.back().end, span.end());
        }
    }

    /// The first address from `from` on that belongs to a tag, or 65536.
    unsigned next_taken(Table table, unsigned from) const {
        const Run* run = find(table, from);
        return run == nullptr ? 65536 : std::max(run->first, from);
    }

    /// The first address from `from` on that belongs to no tag, or 65536.
    unsigned next_free(Table table, unsigned from) const {
        const Run* run = find(table, from);
        return run == nullptr || run->first > from ? from : run->end;
    }

private:
    struct Run {
        Table table{};
        unsigned first = 0;
        unsigned end = 0;
    };

    /// The first run of the table that ends behind the address.
    const Run* find(Table table, unsigned address) const {
        const auto run = std::ranges::partition_point(
            runs_, [&](const Run& each) { return std::pair(each.table, each.end) <= std::pair(table, address); });
        return run == runs_.end() || run->table != table ? nullptr : &*run;
    }

    std::vector<Run> runs_;
};

}  // namespace pollgate::modbus
