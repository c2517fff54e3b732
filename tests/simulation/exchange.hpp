// A request on a simulated line, the fault that it meets, and the frames that answer it.
#pragma once

#include "decode/base/names.hpp"
#include "tests/simulation/unit.hpp"

namespace pollgate::simulation {

enum class Injected : std::uint8_t {
    none,
    lost_request,
    lost_reply,
    late,              ///< by up to three time-outs, and the unit's next replies queue behind it
    late_and_deaf,     ///< the unit hears nothing meanwhile
    overtaken,         ///< late, while the unit answers other requests at once
    doubled,           ///< the copy follows at once, or within a round trip
    doubled_later,     ///< the copy comes after the unit's next request, ahead of its reply
    hang_up,           ///< the reply comes all the same, to whoever is connected then
    exception,         ///< 02, 04 or 06, over TCP sometimes with a wrong length
    gateway_gives_up,  ///< exception 0B, and then the reply after all
    cut_short,
    noise,  ///< stray bytes around the reply, or under a checksum a flipped bit in it
};

constexpr auto spellings(Injected) {
    using enum Injected;
    return std::to_array<Spelling<Injected>>({{none, "none"},
                                              {lost_request, "lost request"},
                                              {lost_reply, "lost reply"},
                                              {late, "late"},
                                              {late_and_deaf, "late and deaf"},
                                              {overtaken, "overtaken"},
                                              {doubled, "doubled"},
                                              {doubled_later, "doubled later"},
                                              {hang_up, "hang-up"},
                                              {exception, "exception"},
                                              {gateway_gives_up, "gateway gives up"},
                                              {cut_short, "cut short"},
                                              {noise, "noise"}});
}

constexpr bool damages(Injected fault) { return fault == Injected::cut_short || fault == Injected::noise; }

struct Exchange {
    std::uint64_t number = 0;  ///< counts the line's requests
    std::uint16_t transaction = 0;
    std::uint8_t unit = 0;
    std::uint64_t connection = 0;
    std::uint64_t run = 0;
    Instant asked;
    Octets request;
    Injected fault = Injected::none;
    Duration took = Duration::max();  ///< until its reply is due, if it gets one
};

struct Frame {
    Exchange answers;
    Octets pdu;
    Injected fault = Injected::none;  ///< that changes its bytes
    bool whole = false;               ///< it must not come in pieces
    bool is_copy = false;
    std::uint64_t ahead_of = 0;  ///< the number of the request whose undamaged reply follows in the same piece
};

}  // namespace pollgate::simulation
