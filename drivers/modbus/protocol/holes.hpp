// What a device's answers have taught about its register map.
#pragma once

#include <algorithm>
#include <set>
#include <utility>

#include "decode/model/address.hpp"

namespace pollgate::modbus {

/// A refusal does not say which address was wrong, only that any request around the refused one would fail too.
class Holes {
public:
    void refused(const Span& span);
    void accepted(const Span& span);

    /// No request is to join what begins before this address with what begins at it or later.
    void cut(Table table, unsigned address) { cuts_.emplace(table, address); }
    /// The first cut after `first`.
    unsigned next_cut(Table table, std::uint16_t first) const;

    /// The device leaves missing addresses out of a long read, so no request is to bridge a gap.
    bool avoids_gaps = false;
    /// The requests with a gap that have been checked for that.
    std::set<Span> checked_gaps;

    bool is_empty() const { return refused_.empty() && cuts_.empty(); }
    /// No request for the span is planned, since a refusal or a cut lies inside it.
    bool splits(const Span& span) const {
        return std::min(possible_end(span.table, span.first), next_cut(span.table, span.first)) < span.end();
    }
    /// This very request was refused.
    bool was_refused(const Span& span) const { return refused_.contains(span); }
    /// The furthest end of a request from `first` that takes in no refused one.
    unsigned possible_end(Table table, std::uint16_t first) const;
    /// The furthest end of a request from `first` that lies inside an accepted one.
    unsigned proven_end(Table table, std::uint16_t first) const;

private:
    std::set<Span> refused_;
    std::set<std::pair<Table, unsigned>> cuts_;
    // In these two no span lies inside another, so their ends rise with their starts.
    std::set<Span> narrowest_refused_;
    std::set<Span> widest_accepted_;
};

}  // namespace pollgate::modbus
