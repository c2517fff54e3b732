// One Modbus request, and what became of it.
#pragma once

#include <array>
#include <span>
#include <string>
#include <vector>

#include "decode/base/time.hpp"
#include "decode/model/address.hpp"

namespace pollgate::modbus {

using Bytes = std::span<const std::uint8_t>;

inline constexpr std::size_t largest_pdu = 253;

/// A request may also have a code that is not named here.
enum class Function : std::uint8_t {
    read_coils = 1,
    read_discrete_inputs = 2,
    read_holding_registers = 3,
    read_input_registers = 4,
    write_coil = 5,
    write_register = 6,
    write_coils = 15,
    write_registers = 16,
    mask_write_register = 22,

    // These are raw.
    read_exception_status = 7,
    diagnostics = 8,
    get_event_counter = 11,
    get_event_log = 12,
    report_server_id = 17,
    read_file_record = 20,
    write_file_record = 21,
    read_write_registers = 23,
    read_fifo_queue = 24,
    encapsulated_interface = 43,
};

/// The byte after `encapsulated_interface` that makes function 43/14.
inline constexpr std::uint8_t read_device_identification = 14;

/// Polling does not use the function, so its requests and replies travel as bytes. See `raw_request`.
constexpr bool is_raw(Function function) {
    using enum Function;
    return (function < read_coils || function > write_register) && function != write_coils &&
           function != write_registers && function != mask_write_register;
}

struct Request {
    Function function = Function::read_holding_registers;
    std::uint16_t address = 0;
    std::uint16_t count = 1;
    std::vector<std::uint16_t> data;  ///< registers to write, a word of 0 or 1 for each coil, or the AND and OR masks
    std::vector<std::uint8_t> body;   ///< of a raw request: what follows the function code

    bool operator==(const Request&) const = default;
};

Request read_request(const Span& span);

/// Which other lengths a read may have, so that its reply gets another shape.
struct Lengths {
    std::uint16_t first_value = 0;  ///< the count of its first value; 0 if that is not known
    std::uint16_t step = 1;         ///< it is lengthened by so many at a time
    std::uint16_t longest = 0;      ///< up to this count
};

/// It may change the device, so it is sent at most once.
bool is_write(const Request& request);

/// What the request reads or writes. It is empty for a raw one.
Span span_of(const Request& request);

/// "hr:40..47", or "function 17" for a raw one.
std::string subject_of(const Request& request);

enum class Fault : std::uint8_t {
    none,
    exception,    ///< the device refused the request
    timeout,      ///< no whole reply in time
    damaged,      ///< something came that cannot be trusted, as on a noisy line
    bad_reply,    ///< a sound frame came, but not the answer to this request
    closed,       ///< the connection or the port went away
    unreachable,  ///< there was no connection, so nothing was sent
};

constexpr auto spellings(Fault) {
    using enum Fault;
    return std::to_array<Spelling<Fault>>({{none, "none"},
                                           {exception, "exception"},
                                           {timeout, "timeout"},
                                           {damaged, "damaged"},
                                           {bad_reply, "bad_reply"},
                                           {closed, "closed"},
                                           {unreachable, "unreachable"}});
}

struct Reply {
    Fault fault = Fault::none;
    std::uint8_t exception = 0;
    std::vector<std::uint16_t> words;  ///< what was read; a word of 0 or 1 for each bit
    Instant asked;                     ///< what was read is no older than this
    Moment arrived;
    Duration round_trip{};
    std::string cause;              ///< of a fault, in an engineer's words: "no reply in 1s"
    std::vector<std::uint8_t> pdu;  ///< the whole reply to a raw request, from its function code on
};

inline bool is_garbled(const Reply& reply) { return reply.fault == Fault::damaged || reply.fault == Fault::bad_reply; }

/// Makes `reply` a fault, whatever it held.
void fail(Reply& reply, Fault fault, std::string cause);

/// Function codes with this bit mark an exception.
inline constexpr std::uint8_t exception_bit = 0x80;

/// How the reply to a request begins. Without a transaction id, nothing else tells it from the reply to another.
struct ReplyHead {
    std::array<std::uint8_t, 7> bytes{};  ///< a read's function and byte count, or all of a write's confirmation
    std::size_t size = 0;                 ///< 0 for a request of which nothing is known

    /// The PDU is such a reply, or an exception to such a request.
    bool fits(Bytes pdu) const;
    Bytes known() const { return {bytes.data(), size}; }
};

ReplyHead head_of_reply(const Request& request);

// Another master's requests, as they appear on a serial line.

/// The size of the request that begins with these bytes, if it cannot also be a reply. While they are too few to tell,
/// it is more than there are. 0 for any other function.
std::size_t overheard_request_size(Bytes pdu);
/// As a reply, the PDU would have one and a half registers. It is a request for an address from 768 to 1023.
inline bool has_half_register(Bytes pdu) { return (pdu[0] == 3 || pdu[0] == 4) && pdu[1] == 3; }
/// The PDU is a sound reply, but it is also a sound request.
bool may_be_request(Bytes pdu);
/// For a request of either kind.
ReplyHead head_of_reply_to(Bytes request_pdu);

void append_pdu(std::vector<std::uint8_t>& out, const Request& request);
/// Registers, or bits packed from the lowest up.
void append_data(std::vector<std::uint8_t>& out, Table table, std::span<const std::uint16_t> words);

/// The size of the reply's PDU that begins with these two bytes. 0 for a raw function.
std::size_t reply_pdu_size(std::uint8_t function, std::uint8_t second);

/// Why a PDU that does not fit is no reply to the request.
std::string explain_misfit(Bytes pdu, const Request& request);

/// Sets all of `reply` but its times. The PDU is whole, and fits the request.
void read_pdu(Bytes pdu, const Request& request, Reply& reply);

/// The PDU holds the words or the exception that `reply` holds. It fits the read, or a longer one.
bool says_the_same(Bytes pdu, const Request& read, const Reply& reply);
/// The frame is the reply to a read, and its data begin with these words or bits, of which there is at least one.
bool begins_with(Bytes pdu, const std::vector<std::uint16_t>& words);

/// The first few bytes, each after a space: " 01 83 02".
std::string first_bytes(Bytes bytes);
/// The same for an RTU or ASCII frame, without its values, which may be an unlock code.
std::string head_bytes(Bytes frame);

inline std::uint16_t word_at(Bytes bytes, std::size_t at) {
    return static_cast<std::uint16_t>(bytes[at] << 8 | bytes[at + 1]);
}

inline void append_word(std::vector<std::uint8_t>& out, std::size_t word) {
    out.push_back(static_cast<std::uint8_t>(word >> 8));
    out.push_back(static_cast<std::uint8_t>(word));
}

}  // namespace pollgate::modbus
