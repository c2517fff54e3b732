// PDUs, and how each framing finds them among damaged and stray bytes.
#include <doctest/doctest.h>

#include "drivers/modbus/protocol/ascii.hpp"
#include "drivers/modbus/protocol/datagram.hpp"
#include "drivers/modbus/protocol/mbap.hpp"
#include "drivers/modbus/protocol/raw_pdu.hpp"
#include "drivers/modbus/protocol/rtu.hpp"
#include "drivers/modbus/server/request_frames.hpp"

namespace pollgate::modbus {
namespace {

using Octets = std::vector<std::uint8_t>;
using Words = std::vector<std::uint16_t>;

Request two_registers() { return read_request({Table::holding_register, 40, 2}); }

Octets framed(Framing&& framing, const Envelope& envelope, const Request& request) {
    Octets frame;
    framing.append_request(frame, envelope, request);
    return frame;
}

Octets pdu_of(const Request& request) {
    Octets pdu;
    append_pdu(pdu, request);
    return pdu;
}

Octets operator+(Octets a, const Octets& b) {
    a.insert(a.end(), b.begin(), b.end());
    return a;
}

Octets with_crc(const Octets& body) {
    const std::uint16_t crc = crc16(body);
    return body + Octets{static_cast<std::uint8_t>(crc), static_cast<std::uint8_t>(crc >> 8)};
}

Octets octets(std::string_view text) { return {text.begin(), text.end()}; }

Octets reply_frame(Transport transport, const Octets& pdu) {
    Octets frame;
    append_reply(frame, frame_format(transport), {.unit = 1}, pdu);
    return frame;
}

/// The PDUs and the damage that the framing finds, when the bytes come `at_once` at a time. Echoes are left out.
std::string found(Framing& framing, const Octets& bytes, std::size_t at_once = 999) {
    std::string text;
    for (Bytes rest = bytes; !rest.empty(); rest = rest.subspan(std::min(at_once, rest.size()))) {
        framing.add(rest.first(std::min(at_once, rest.size())));
        while (const auto frame = framing.take_frame(false)) {
            if (frame->sender != Sender::echo_or_second_master) text += frame->damage + first_bytes(frame->pdu) + ';';
        }
    }
    return text;
}

Octets ask(Framing& framing, const Request& request, const Envelope& envelope = {}) {
    Octets frame;
    framing.append_request(frame, envelope, request);
    return frame;
}

}  // namespace

TEST_CASE("a Modbus/TCP reply that is cut short is not made up to length by the next") {
    Octets first;
    SUBCASE("a short one") { first = {0, 1, 0, 0, 0, 7, 1, 3, 4, 0xAA, 0xBB, 0xCC, 0xDD}; }
    SUBCASE("one with room for a frame") { first = Octets{0, 1, 0, 0, 0, 23, 1, 3, 20} + Octets(20, 0xAA); }
    const Octets data{0, 2, 0, 0, 0, 7, 1, 3, 4, 0, 0, 0, 0};
    const Octets exception{0, 2, 0, 0, 0, 3, 1, 0x83, 2};
    const Octets exception_of_wrong_length{0, 2, 0, 0, 0, 4, 1, 0x83, 2};
    for (const Octets& second : {data, exception, exception_of_wrong_length}) {
        for (std::ptrdiff_t kept = 1; kept < std::ssize(first); ++kept) {
            CAPTURE(kept);
            MbapFraming framing;
            ask(framing, read_request({Table::holding_register, 0, static_cast<std::uint16_t>(first[8] / 2)}));
            REQUIRE(found(framing, {first.begin(), first.begin() + kept}).empty());
            framing.add(second);
            const auto frame = framing.take_frame(false);
            CHECK((!frame || !frame->damage.empty()));
        }
    }
}

TEST_CASE("data that looks like a header does not spoil a reply with another behind it") {
    for (std::uint8_t value = 0; value < 8; ++value) {
        CAPTURE(int(value));
        MbapFraming framing;
        ask(framing, two_registers());
        framing.add(Octets{0, 0x82, 0, 0, 0, 7, 1, 3, 4, 0, 0, 0, value} + Octets{0, 0x83, 0, 0, 0, 5, 1, 3, 2, 0, 9});
        CHECK(first_bytes(framing.take_frame(false).value_or(Frame{}).pdu) ==
              first_bytes(Octets{3, 4, 0, 0, 0, value}));
    }
}

TEST_CASE("requests are framed for TCP and for RTU") {
    CHECK(framed(MbapFraming(), {0x0102, 9}, two_registers()) == Octets{1, 2, 0, 0, 0, 6, 9, 3, 0, 40, 0, 2});
    CHECK(framed(RtuFraming(false), {}, read_request({Table::holding_register, 0, 10})) ==
          Octets{1, 3, 0, 0, 0, 10, 0xC5, 0xCD});
    CHECK(crc16(Octets{'1', '2', '3', '4', '5', '6', '7', '8', '9'}) == 0x4B37);
}

TEST_CASE("each write has its own layout") {
    using enum Function;
    CHECK(pdu_of({write_coil, 7, 1, {1}}) == Octets{5, 0, 7, 0xFF, 0});
    CHECK(pdu_of({write_coil, 7, 1, {0}}) == Octets{5, 0, 7, 0, 0});
    CHECK(pdu_of({write_register, 0x100, 1, {0xBEEF}}) == Octets{6, 1, 0, 0xBE, 0xEF});
    CHECK(pdu_of({write_coils, 7, 9, {1, 1, 0, 0, 0, 0, 0, 1, 1}}) == Octets{15, 0, 7, 0, 9, 2, 0x83, 1});
    CHECK(pdu_of({write_registers, 7, 2, {1, 0x203}}) == Octets{16, 0, 7, 0, 2, 4, 0, 1, 2, 3});
    CHECK(pdu_of({mask_write_register, 7, 1, {0xFFF7, 8}}) == Octets{22, 0, 7, 0xFF, 0xF7, 0, 8});
}

TEST_CASE("a reply gives registers, bits from the lowest up, or an exception") {
    Reply reply;
    read_pdu(Octets{3, 4, 0x12, 0x34, 0xAB, 0xCD}, two_registers(), reply);
    CHECK(reply.words == Words{0x1234, 0xABCD});
    read_pdu(Octets{1, 2, 0x06, 0x01}, read_request({Table::coil, 0, 9}), reply);
    CHECK(reply.words == Words{0, 1, 1, 0, 0, 0, 0, 0, 1});
    read_pdu(Octets{0x83, 2}, two_registers(), reply);
    CHECK(reply.cause == "illegal data address hr:40..41 (exception 02)");
}

TEST_CASE("a read fits replies of its own size, and a write only its own confirmation") {
    const ReplyHead read = head_of_reply(two_registers());
    CHECK(read.fits(Octets{3, 4, 0, 0, 0, 0}));
    CHECK(read.fits(Octets{0x83, 2}));
    CHECK_FALSE(read.fits(Octets{3, 2, 0, 0}));
    CHECK_FALSE(read.fits(Octets{4, 4, 0, 0, 0, 0}));
    CHECK_FALSE(read.fits(Octets{0x84, 2}));
    const ReplyHead write = head_of_reply({Function::write_register, 7, 1, {500}});
    CHECK(write.fits(Octets{6, 0, 7, 1, 0xF4}));
    CHECK_FALSE(write.fits(Octets{6, 0, 8, 1, 0xF4}));
    CHECK_FALSE(write.fits(Octets{6, 0, 7, 1, 0xF5}));
}

TEST_CASE("an exception counts whatever length its header gives, and whatever follows it") {
    const Octets data{0, 2, 0, 0, 0, 7, 1, 3, 4, 0, 1, 0, 2};
    for (const int length : {0, 2, 3, 4, 255}) {
        for (const std::size_t at_once : {1U, 999U}) {
            MbapFraming framing;
            ask(framing, two_registers());
            const Octets exception{0, 1, 0, 0, 0, static_cast<std::uint8_t>(length), 1, 0x83, 2};
            const Octets padding(length == 4 ? 1 : 0, 0x55);
            CHECK(found(framing, exception + padding + data, at_once) == " 83 02; 03 04 00 01 00 02;");
        }
    }
}

TEST_CASE("a wrong length or extra bytes on a data reply name check_length, which accepts them") {
    const Octets wrong_length{0, 1, 0, 0, 0, 6, 1, 3, 4, 0, 1, 0, 2};
    const Octets padded{0, 1, 0, 0, 0, 7, 1, 3, 4, 0, 1, 0, 2, 0xAA, 0xBB, 0xCC};
    for (const Octets& reply : {wrong_length, padded}) {
        MbapFraming framing;
        ask(framing, two_registers());
        CHECK(found(framing, reply).ends_with("check_length = false accepts that;"));
        ask(framing, two_registers(), {.check_length = false});
        CHECK(found(framing, reply + reply) == " 03 04 00 01 00 02; 03 04 00 01 00 02;");
    }
}

TEST_CASE("after an exception of wrong length, the reply to any request on the wire is found") {
    MbapFraming framing;
    ask(framing, two_registers());
    ask(framing, two_registers(), {.alone = false});
    ask(framing, read_request({Table::input_register, 0, 1}), {.alone = false});
    const Octets exception{0, 1, 0, 0, 0, 6, 1, 0x83, 4};
    const Octets holding{0, 2, 0, 0, 0, 7, 1, 3, 4, 0, 1, 0, 2};
    CHECK(found(framing, exception + holding) == " 83 04; 03 04 00 01 00 02;");
}

TEST_CASE("no flipped bit in an RTU reply goes unnoticed") {
    const Octets good = with_crc({1, 3, 4, 0, 0, 0, 0});
    for (std::size_t bit = 0; bit < 8 * good.size(); ++bit) {
        RtuFraming framing(false);
        ask(framing, two_registers());
        Octets frame = good;
        frame[bit / 8] ^= static_cast<std::uint8_t>(1 << bit % 8);
        CHECK(found(framing, frame).empty());
        if (bit >= 24) CHECK(framing.explain_timeout(1s).cause.starts_with("the reply has a wrong CRC"));
    }
}

TEST_CASE("stray bytes around an RTU frame are skipped, and alone they are no reply") {
    for (const std::size_t at_once : {1U, 4U, 999U}) {
        RtuFraming framing(false);
        ask(framing, two_registers());
        CHECK(found(framing, {0, 0xFF, 1, 3}, at_once).empty());
        CHECK(framing.explain_timeout(1s).cause == "no reply in 1s, only stray bytes: 00 FF 01 03");
        CHECK(found(framing, with_crc({1, 3, 4, 0, 1, 0, 2}) + Octets{0, 0}, at_once) == " 03 04 00 01 00 02;");
    }
}

TEST_CASE("a frame inside the data of an RTU reply is not taken for one") {
    RtuFraming framing(false);
    ask(framing, read_request({Table::holding_register, 0, 3}));
    CHECK(
        found(framing, with_crc(Octets{1, 3, 6} + with_crc({1, 0x83, 2}) + Octets{0}), 1).starts_with(" 03 06 01 83"));
}

TEST_CASE("the replies of functions 17 and 43/14 end where their contents say, on every framing") {
    const Octets server_id{17, 3, 'A', 'B', 0xFF};
    const Octets identification{43, 14, 1, 1, 0, 0, 2, 0, 2, 'A', 'B', 1, 1, 'C'};
    for (const auto& [asked, pdu] : {std::pair{Octets{17}, server_id}, {Octets{43, 14, 1, 0}, identification}}) {
        const Request request = raw_request(asked);
        CHECK_FALSE(is_write(request));
        CHECK(pdu_of(request) == asked);
        CHECK(head_of_reply(request).fits(pdu));
        for (const std::size_t at_once : {1U, 999U}) {
            RtuFraming rtu(false);
            const Octets echo = ask(rtu, request);
            CHECK(found(rtu, echo + with_crc(Octets{1} + pdu) + Octets{0, 0}, at_once) == first_bytes(pdu) + ';');

            MbapFraming mbap;
            ask(mbap, request);
            const auto length = static_cast<std::uint8_t>(1 + pdu.size());
            CHECK(found(mbap, Octets{0, 0, 0, 0, 0, length, 1} + pdu, at_once) == first_bytes(pdu) + ';');
            ask(mbap, request, {.check_length = false});
            CHECK(found(mbap, Octets{0, 0, 0, 0, 0, 99, 1} + pdu, at_once) == first_bytes(pdu) + ';');
        }
        Reply reply;
        read_pdu(pdu, request, reply);
        CHECK(reply.pdu == pdu);
    }
}

TEST_CASE("a vendor's function counts as a write, and its reply ends at the header's length or the time-out") {
    const Request request = raw_request(Octets{65, 1, 2});
    CHECK(is_write(request));
    CHECK(is_write(raw_request(Octets{43, 13, 0})));
    MbapFraming mbap;
    ask(mbap, request);
    CHECK(found(mbap, {0, 0, 0, 0, 0, 4, 1, 65, 7, 8, 0, 1, 0, 0, 0, 2, 1, 65}, 1) == " 41 07 08; 41;");

    for (unsigned last = 0; last < 256; ++last) {
        const Octets pdu{65, 7, static_cast<std::uint8_t>(last)};
        RtuFraming rtu(false);
        ask(rtu, request);
        CHECK(found(rtu, with_crc(Octets{1} + pdu), 1).empty());
        CHECK(first_bytes(rtu.take_frame(true).value_or(Frame{}).pdu) == first_bytes(pdu));
    }
}

TEST_CASE("an echo is never the reply, though it may be a well-formed one") {
    const Request write{Function::write_register, 7, 1, {500}};
    RtuFraming framing(false);
    CHECK(found(framing, ask(framing, write)) == " 06 00 07 01 F4;");
    CHECK(found(framing, ask(framing, read_request({Table::coil, 0x300, 24})), 1).empty());
    CHECK(found(framing, with_crc({1, 1, 3, 255, 255, 255})) == " 01 03 FF FF FF;");
    CHECK(found(framing, ask(framing, write)).empty());

    RtuFraming told(true);
    const Octets request = ask(told, write);
    CHECK(found(told, request).empty());
    CHECK(found(told, request) == " 06 00 07 01 F4;");
}

TEST_CASE("every framing carries every kind of reply, and takes none that is cut short") {
    const std::vector<std::pair<Request, Octets>> cases{
        {two_registers(), {3, 4, ':', '\n', 0, 2}},
        {two_registers(), {0x83, 2}},
        {read_request({Table::input_register, 0, 125}), Octets{4, 250} + Octets(250, 0xA5)},
        {{Function::write_registers, 7, 1, {5}}, {16, 0, 7, 0, 1}},
        {raw_request(Octets{17}), {17, 2, 9, 0xFF}},
        {raw_request(Octets{43, 14, 1, 0}), {43, 14, 1, 1, 0, 0, 1, 0, 1, 'A'}}};
    for (const auto& spelling : spellings(Transport{})) {
        const Transport transport = spelling.value;
        CAPTURE(std::string(spelling.word));
        for (const auto& [request, pdu] : cases) {
            const Octets frame = reply_frame(transport, pdu);
            const auto framing = make_framing({transport});
            CHECK(first_request(frame_format(transport), ask(*framing, request)).pdu == pdu_of(request));
            CHECK(found(*framing, frame, transport == Transport::udp ? 999 : 1) == first_bytes(pdu) + ';');
            ask(*framing, request);
            CHECK(found(*framing, {frame.begin(), frame.end() - 1}).empty());
            CHECK_FALSE(framing->take_frame(true));
            CHECK(framing->explain_timeout(1s).fault == Fault::damaged);
        }
    }
}

TEST_CASE("with a checksum, a flipped bit never changes a reply, and stray bytes and echoes are skipped") {
    const Octets pdu{3, 4, 0x12, 0xAB, 0, 0xF0};
    const std::string wanted = first_bytes(pdu) + ';';
    for (const Transport transport : {Transport::serial, Transport::ascii_serial}) {
        const Octets good = reply_frame(transport, pdu);
        const auto framing = make_framing({transport});
        for (std::size_t bit = 0; bit < 8 * good.size(); ++bit) {
            ask(*framing, two_registers());
            Octets frame = good;
            frame[bit / 8] ^= static_cast<std::uint8_t>(1 << bit % 8);
            const std::string taken = found(*framing, frame);
            CHECK((taken.empty() || taken == wanted));  // a hex digit may change its letter case
        }
        for (const std::size_t at_once : {1U, 999U}) {
            const Octets echo = ask(*framing, two_registers());
            CHECK(found(*framing, echo + octets("\xFF:0\n:") + good + Octets{0}, at_once) == wanted);
            const Octets write = ask(*framing, {Function::write_register, 7, 1, {500}});
            CHECK(found(*framing, write, at_once).empty());
            CHECK(found(*framing, write, at_once) == " 06 00 07 01 F4;");
        }
    }
}

TEST_CASE("an ASCII frame is hex digits with an LRC, and each kind of damage has its own words") {
    CHECK(framed(AsciiFraming(false), {.unit = 17}, read_request({Table::holding_register, 0x6B, 3})) ==
          octets(":1103006B00037E\r\n"));
    const auto cause = [](const std::string& reply) {
        AsciiFraming framing(false);
        ask(framing, two_registers());
        const std::string taken = found(framing, octets(reply));
        return taken.empty() ? framing.explain_timeout(1s).cause : taken;
    };
    CHECK(cause(":01030400ab00024b\n") == " 03 04 00 AB 00 02;");
    CHECK(cause(":01030400AB00024C\r\n") == "the reply has a wrong LRC; its bytes begin 01 03 04");
    CHECK(cause(":01030400AB4D\r\n") == "the reply should have 6 bytes, but has 4");
    CHECK(cause(":01030400-B00024B\r\n").starts_with("the reply is not a Modbus ASCII frame"));
    CHECK(cause(":010304") == "only part of a reply in 1s");
    CHECK(cause(':' + std::string(600, '0')) == "the reply does not end with CR LF");
    CHECK(cause("\x01\x83\x02") == "no reply in 1s, only stray bytes: 01 83 02");
}

TEST_CASE("two datagrams never make one reply, and a damaged one does not spoil the next") {
    const Octets good = reply_frame(Transport::udp, {3, 4, 0, 1, 0, 2});
    for (std::size_t at_once = 1; at_once < good.size(); ++at_once) {
        DatagramFraming framing;
        ask(framing, two_registers());
        CHECK(found(framing, good, at_once).empty());
        CHECK(found(framing, octets("not Modbus at all")).empty());
        CHECK(found(framing, good) == " 03 04 00 01 00 02;");
    }
}

TEST_CASE("a second master's request is told from a reply, in RTU and in ASCII") {
    // The second would be a reply with three bytes of data.
    for (const Octets& request : {Octets{3, 0, 7, 0, 2}, Octets{3, 3, 7, 0, 2}, Octets{16, 0, 7, 0, 1, 2, 0, 9}}) {
        for (const Transport transport : {Transport::serial, Transport::ascii_serial}) {
            INFO(first_bytes(request), ", transport ", int(transport));
            const auto framing = make_framing({transport});
            ask(*framing, two_registers());
            framing->add(reply_frame(transport, request) + reply_frame(transport, {3, 4, 0, 1, 0, 2}));
            const Frame theirs = framing->take_frame(false).value_or(Frame{});
            CHECK(theirs.sender == Sender::second_master);
            CHECK(first_bytes(theirs.pdu) == first_bytes(request));
            const Frame reply = framing->take_frame(false).value_or(Frame{});
            CHECK(reply.sender == Sender::unit);
            CHECK(first_bytes(reply.pdu) == " 03 04 00 01 00 02");
        }
    }
}

TEST_CASE("where the last read had no echo, a copy of our request may be a second master's") {
    for (const Transport transport : {Transport::serial, Transport::ascii_serial}) {
        const auto framing = make_framing({transport});
        ask(*framing, two_registers());
        REQUIRE(found(*framing, reply_frame(transport, {3, 4, 0, 1, 0, 2})) == " 03 04 00 01 00 02;");
        framing->add(ask(*framing, two_registers()));
        CHECK(framing->take_frame(false).value_or(Frame{}).sender == Sender::echo_or_second_master);
    }
}

TEST_CASE("one damaged echo does not make a write's echo pass for its confirmation") {
    for (const Transport transport : {Transport::serial, Transport::ascii_serial}) {
        const auto framing = make_framing({transport});
        const Octets reply = reply_frame(transport, {3, 4, 0, 1, 0, 2});
        REQUIRE(found(*framing, ask(*framing, two_registers()) + reply) == " 03 04 00 01 00 02;");
        ask(*framing, two_registers());
        REQUIRE(found(*framing, reply) == " 03 04 00 01 00 02;");
        CHECK(found(*framing, ask(*framing, {Function::write_register, 7, 1, {5}})).empty());
    }
}

TEST_CASE("a second master's request is found though ours goes out in the middle of it") {
    const Octets theirs = with_crc({1, 3, 0, 7, 0, 2});
    for (std::ptrdiff_t cut = 1; cut < std::ssize(theirs); ++cut) {
        CAPTURE(cut);
        RtuFraming framing(false);
        REQUIRE(found(framing, {theirs.begin(), theirs.begin() + cut}).empty());
        ask(framing, two_registers());
        CHECK(found(framing, {theirs.begin() + cut, theirs.end()}) == " 03 00 07 00 02;");
    }
}

TEST_CASE("a reply with a wrong checksum is known to be damaged with its last byte, and no sooner") {
    for (const Transport transport : {Transport::serial, Transport::ascii_serial}) {
        CAPTURE(int(transport));
        const auto framing = make_framing({transport});
        ask(*framing, two_registers());
        Octets reply = reply_frame(transport, {3, 4, 0, 2, 0, 2});
        reply[reply.size() - 5] ^= 1U;
        for (const std::uint8_t byte : reply) {
            CHECK_FALSE(framing->holds_damaged_reply());
            CHECK(found(*framing, {byte}).empty());
        }
        CHECK(framing->holds_damaged_reply());
        CHECK(framing->explain_timeout(1s).fault == Fault::damaged);
        ask(*framing, two_registers());
        CHECK_FALSE(framing->holds_damaged_reply());
    }
}

TEST_CASE("a damaged frame of another unit or size does not end the wait for an RTU reply") {
    for (Octets other : {with_crc({2, 3, 4, 0, 9, 0, 9}), with_crc({1, 3, 2, 0, 9})}) {
        RtuFraming framing(false);
        ask(framing, two_registers());
        other.back() ^= 0x10U;
        CHECK(found(framing, other).empty());
        CHECK_FALSE(framing.holds_damaged_reply());
    }
}

}  // namespace pollgate::modbus
