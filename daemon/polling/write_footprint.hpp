// Which tags a write concerns, whichever [[device]] table they are in.
#pragma once

#include <map>
#include <set>

#include "decode/model/plant.hpp"

namespace pollgate {

/// Some bits of each register in a span.
struct RegisterBits {
    Span span;
    std::uint16_t mask = 0xFFFF;

    bool meets(const RegisterBits& other) const { return span.overlaps(other.span) && (mask & other.mask) != 0; }
};

RegisterBits written_bits(const TagSpec& output);

/// The URL, and the backup if it is another.
std::vector<std::string> urls_of(const Access& access);

/// Whether both carry the frames of Modbus/TCP, in which no unit id is a broadcast.
bool is_modbus_tcp(const Access& access);

/// What a write changes. It holds no id, so it lasts over a reload.
struct WriteFootprint {
    Access access;           ///< of the unit
    RegisterBits bits;       ///< its span is empty if the function's layout is not known
    bool any_alias = false;  ///< a client chose the unit id, so 0 and 255 may stand for any unit of the connection
};

/// Finds what lies under a footprint, in a time that does not grow with the number of tags.
class WriteMap {
public:
    /// The plant must outlive it.
    explicit WriteMap(const Plant& plant);

    /// The tables that describe the unit, at either of its URLs.
    std::set<DeviceId> devices(const WriteFootprint& footprint);
    /// Their tags that read or write those bits, and those that read where such an output shows its value.
    std::set<TagId> tags(const WriteFootprint& footprint);

private:
    struct Use {
        TagId tag;
        std::uint16_t mask;
    };
    struct Unit {
        std::vector<DeviceId> devices;
        std::multimap<std::pair<Table, unsigned>, Use> uses;  ///< filled at the first write, since most units get none
    };

    std::vector<Unit*> units(const WriteFootprint& footprint);
    void collect(Unit& unit, const RegisterBits& bits, std::set<TagId>& found) const;

    const Plant* plant_;
    std::map<std::string, std::map<std::uint8_t, Unit>> units_;  ///< by URL and unit id
};

}  // namespace pollgate
