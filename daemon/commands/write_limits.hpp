// Holds a request to the `write.min` and `write.max` of each tag whose value it changes.
#pragma once

#include "daemon/polling/write_footprint.hpp"
#include "drivers/modbus/protocol/pdu.hpp"

namespace pollgate {

/// The bits that a request of function 5, 6, 15, 16 or 22 writes.
RegisterBits written_bits(const modbus::Request& write);

class WriteLimits {
public:
    /// `write` is of function 5, 6, 15, 16 or 22, and changes `bits`. Of `tags`, those count that it gives a new value
    /// or a new scale factor.
    WriteLimits(const Plant& plant, const std::set<TagId>& tags, modbus::Request write, const RegisterBits& bits);

    /// What must be read before the write can be judged, since it is a part of such a value and is not written whole.
    std::optional<Span> next_to_read() const;
    void was_read(std::span<const std::uint16_t> words);

    /// Once nothing is left to read: why the write must be refused, if it must.
    std::optional<std::string> violation() const;

private:
    struct LimitedTag {
        std::string name;
        TagSpec spec;
    };

    std::vector<std::uint16_t> words_after(const Span& span) const;

    modbus::Request write_;
    Span span_;
    std::vector<LimitedTag> tags_;
    std::optional<std::string> written_in_part_;  ///< such a tag whose other part cannot be relied on, or read
    std::set<Span> unread_;
    std::map<std::pair<Table, unsigned>, std::uint16_t> read_;
};

}  // namespace pollgate
