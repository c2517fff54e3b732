// The small languages inside strings: addresses, durations, sizes and URLs.
#include "config/spelling.hpp"

#include <rapidcheck.h>

#include "tests/unit/config/loading.hpp"

namespace pollgate::loading {
namespace {

TEST_CASE("every spelling of an address gives the one on the wire") {
    for (const auto& [written, wire] : Cases{{"hr:100", "hr:100"},
                                             {"IR:0x10", "ir:16"},
                                             {" coil : 5 ", "coil:5"},
                                             {"di:65535", "di:65535"},
                                             {"hr:100.3", "hr:100.3"},
                                             {"hr:010", "hr:10"},
                                             {"40101", "hr:100"},
                                             {"400101", "hr:100"},
                                             {"30001", "ir:0"},
                                             {"10008", "di:7"},
                                             {"00006", "coil:5"},
                                             {"465536", "hr:65535"},
                                             {"40001.15", "hr:0.15"},
                                             {"%MW100", "hr:100"},
                                             {"%m5", "coil:5"}}) {
        const auto address = parse_address(written);
        CHECK((address ? to_string(*address) : address.why()) == wire);
    }
}

TEST_CASE("an address that could mean two things is refused with the right spelling") {
    check_each({{"100", "\"hr:100\""},
                {"40000", "\"hr:40000\""},
                {"20001", "\"hr:20001\""},
                {"0x10", "\"hr:0x10\""},
                {"465537", "not a Modicon reference"},
                {"hr:65536", "from 0 to 65535"},
                {"hr:-1", "from 0 to 65535"},
                {"hr:1.16", "bits are 0 to 15"},
                {"coil:1.0", "already a single bit"},
                {"", "not an address"},
                {"%MF10", "not an address"}},
               [](const auto& text) { return refusal(parse_address(text)); });
    check_each({{"address = 100", "\"hr:100\""},
                {"address = 0x9C41", "\"hr:0x9C41\""},
                {"address = 40001.10", "needs quotes"},
                {"address = 00006", "a leading zero needs quotes"}},
               error_of_tag);
    CHECK(parse(with_tag("address = 40101")).plant->tags[0].address == Address{.offset = 100});
}

TEST_CASE("an address survives printing and parsing") {
    CHECK(rc::check([](std::uint16_t offset, std::uint8_t pick) {
        Address address{static_cast<Table>(pick % 4), offset};
        if (!holds_bits(address.table) && pick >= 128) address.bit = pick / 4 % 16;
        RC_ASSERT(bool{*parse_address(to_string(address)) == address});
    }));
}

TEST_CASE("durations and sizes need their unit") {
    CHECK(*parse_duration("250ms") == 250ms);
    CHECK(*parse_duration(" 1.5 S") == 1500ms);
    CHECK(*parse_duration("5m") == 300s);
    CHECK(*parse_duration("0.1h") == 360s);
    CHECK(*parse_size("256MB") == 256U << 20);
    CHECK(*parse_size("1.5 kib") == 1536);
    CHECK(parse(one_device + "request_gap = 0").plant->devices[0].access.request_gap == 0s);
    check_each({{"poll = 1000", R"(write "1000ms" or "1000s")"},
                {"poll = 0.5", R"("0.5s")"},
                {"poll = '1,5s'", R"(write "1.5s")"},
                {"poll = 1s", "text needs quotes"},
                {"poll = '-1s'", "not a duration"},
                {"poll = 'nans'", "not a duration"},
                {"poll = '0ms'", "at least 1ms"},
                {"timeout = '99999999999h'", "longer than ten years"}},
               [](const auto& line) { return error_of(one_device + line); });
    check_each({{"1000", "not a size"}, {"'1,5GB'", R"(write "1.5GB")"}, {"'1KB'", "at least 4KB"}},
               [](const auto& size) { return error_of("[mqtt]\nurl = 'mqtt://b'\nspool_size = " + size); });
}

TEST_CASE("URLs are taken apart") {
    CHECK(*parse_device_url("TCP://PLC-1.local") == Endpoint{.host = "plc-1.local", .port = 502});
    CHECK(*parse_device_url("tcp://[::1]:5020/") == Endpoint{.host = "::1", .port = 5020});
    CHECK(*parse_device_url("rtu+tcp://10.0.0.5:4001") == Endpoint{Transport::rtu_over_tcp, "10.0.0.5", 4001});
    CHECK(*parse_device_url("rtu:///dev/ttyUSB0?baud=19200&parity=e&stop_bits=2") ==
          Endpoint{Transport::serial, "/dev/ttyUSB0", 0, 19200, 'E', 8, 2});
    CHECK(*parse_device_url("udp://plc") == Endpoint{Transport::udp, "plc", 502});
    CHECK(*parse_device_url("ascii+tcp://plc:23?echo=true") ==
          Endpoint{.transport = Transport::ascii_over_tcp, .host = "plc", .port = 23, .echo = true});
    CHECK(*parse_device_url("ascii:///dev/ttyS0?baud=9600&data_bits=7&parity=E&rs485=true") ==
          Endpoint{Transport::ascii_serial, "/dev/ttyS0", 0, 9600, 'E', 7, 1, false, true});
    CHECK(*parse_broker_url("mqtt://b") == BrokerUrl{{"b", 1883}, false});
    CHECK(*parse_broker_url("mqtts://b") == BrokerUrl{{"b", 8883}, true});
    CHECK(*parse_listen_address("http://127.0.0.1:9502/") == HostPort{"127.0.0.1", 9502});
    CHECK(*parse_listen_address("[::]:80") == HostPort{"::", 80});
}

TEST_CASE("a wrong URL is refused with the right spelling") {
    check_each({{"10.0.0.5:502", "no scheme; start it with tcp://"},
                {"/dev/ttyS0", "no scheme; start it with rtu://"},
                {"modbus://plc", "starts with tcp://"},
                {"tcp://", "not a host name"},
                {"tcp://plc:0", "not a port"},
                {"tcp://plc:65536", "not a port"},
                {"tcp://::1", "needs brackets"},
                {"tcp://192.168.001.010", "not a host name"},
                {"rtu+tcp://plc", "port is missing"},
                {"rtu://dev/ttyS0", "rtu:///dev/ttyUSB0"},
                {"rtu:///dev/ttyS0?baud=9601", "standard rate"},
                {"rtu:///dev/ttyS0?data_bits=7", "RTU needs 8 data bits"},
                {"ascii:///dev/ttyS0?data_bits=9", "7 or 8"},
                {"ascii://ttyS0", "ascii:///dev/ttyUSB0"},
                {"ascii+tcp://plc", "port is missing"},
                {"rtu:///dev/ttyS0?rs485=yes", "rs485 must be true or false"},
                {"rtu+tcp://plc:4001?rs485=true", "the only parameter of an rtu+tcp:// URL is echo"},
                {"udp://plc?echo=true", "takes no parameters"},
                {"rtu:///dev/ttyS0?parity=M", "N, E or O"},
                {"rtu:///dev/ttyS0?speed=9600", "unknown parameter; a serial port has baud"}},
               [](const auto& text) { return refusal(parse_device_url(text)); });
    check_each({{"broker:1883", "no scheme; start it with mqtt://"},
                {"tcp://broker", "mqtt:// or mqtts://"},
                {"mqtt://me:secret@broker", "password_file"}},
               [](const auto& text) { return refusal(parse_broker_url(text)); });
    check_each({{"9502", "\"127.0.0.1:9502\""},
                {"':80'", "\"0.0.0.0:80\""},
                {"'127.0.0.1'", "\"127.0.0.1:9502\""},
                {"'gateway.local:80'", "give an IP address"}},
               [](const auto& place) { return error_of("[http]\nlisten = " + place); });
}

}  // namespace
}  // namespace pollgate::loading
