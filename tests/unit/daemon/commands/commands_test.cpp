#include <doctest/doctest.h>
#include <fmt/format.h>

#include "config/config.hpp"
#include "daemon/commands/recent_commands.hpp"
#include "daemon/commands/setpoint.hpp"
#include "tests/unit/story.hpp"

namespace pollgate {
namespace {

using Words = std::vector<std::uint16_t>;

TagSpec output(const std::string& keys) { return plant_of(keys + ", writable = true")->tags.front(); }

/// "function: data", or why not.
std::string request(const std::string& keys, const std::string& payload, const Words& current = {}) {
    const auto setpoint = prepare_setpoint(output(keys), parse_set(payload).value, current);
    if (!setpoint) return setpoint.why();
    return fmt::format("{}: {:04X}", static_cast<int>(setpoint->request.function),
                       fmt::join(setpoint->request.data, " "));
}

TEST_CASE("a setpoint goes backwards through the conversion, and is rounded to its type") {
    CHECK(request("type = 'i16', scale = 0.1", "-2.3") == "6: FFE9");
    CHECK(request("scale = 0.1, write = { function = 16 }", "0.25") == "16: 0003");
    CHECK(request("range = { raw = [4000, 20000], eng = [0, 100] }", "50") == "6: 2EE0");
    CHECK(request("type = 'u64'", "18446744073709551615") == "16: FFFF FFFF FFFF FFFF");
    CHECK(request("type = 'i64', order = 'CDAB'", "9007199254740993") == "16: 0001 0000 0000 0020");
    CHECK(request("scale_factor = 'hr:1'", "23.4", {0, 0xFFFF}) == "6: 00EA");
    CHECK(request("address = 'coil:0', invert = true", "true") == "5: 0000");
    CHECK(request("type = 'bcd16'", "1234") == "6: 1234");
}

TEST_CASE("writing a register's bit leaves its neighbours alone") {
    CHECK(request("address = 'hr:0.3'", "true") == "22: FFF7 0008");
    CHECK(request("address = 'hr:0.15'", "false") == "22: 7FFF 0000");
    CHECK(request("address = 'hr:0.0', write = { function = 6 }", "false", {0xA5A5}) == "6: A5A4");
}

TEST_CASE("a setpoint is refused, never clamped or guessed") {
    CHECK(request("write = { max = 90 }", "91") == "91 is above the maximum of 90");
    CHECK(request("write = { max = 90.5 }", "90.5") ==
          "90.5 must be rounded to fit the register, and then 91 is above the maximum of 90.5");
    CHECK(request("scale = 1", R"("5")") == R"("5" is not a number)");
    CHECK(request("type = 'i64'", "-9223372036854775809").find("exactly") != std::string::npos);
    CHECK(request("type = 'i64', kind = 'CO', offset = 1", "1152921504606846978").find("exactly") != std::string::npos);
    CHECK(request("address = 'coil:0'", "1") == "1 is not true or false");
    CHECK(request("scale_factor = 'hr:1'", "1", {0, 0x8000}).find("-32768") != std::string::npos);
    for (const auto* keys : {"type = 'u16'", "type = 'i16'", "type = 'bcd16'", "type = 'f32', scale = 1e-35"}) {
        CHECK_FALSE(prepare_setpoint(output(keys), Value{65536.0}, {}));
    }
    CHECK_FALSE(prepare_setpoint(output("type = 'string', length = 1"), std::string("abc"), {}));
}

TEST_CASE("a setpoint that the tag itself would read as bad is refused") {
    const std::string ranged = "range = { raw = [4000, 20000], eng = [0, 100] }, valid = { min = 3800, max = 20500 }";
    CHECK(request(ranged, "250") == "250 would be raw 44000, which is above valid.max (20500)");
    CHECK(request(ranged, "-2") == "-2 would be raw 3680, which is below valid.min (3800)");
    CHECK(request(ranged, "103") == "6: 5000");
    CHECK(request("type = 'f32', invalid = [-999]", "-999") == "-999 would be raw -999, which is listed as invalid");
    const std::string scaled = "scale_factor = 'hr:1', write.min = 100";
    CHECK(request(scaled, "600", {0, 0x7FFF}) == "the scale factor is 32767, but must be from -10 to 10");
    CHECK(request(scaled, "600", {0, 4}) ==
          "600 must be rounded to fit the register, and then 0 is below the minimum of 100");
}

TEST_CASE("a scaled 64-bit integer is written exactly, or not at all") {
    struct Scale {
        const char* keys;
        std::int64_t times;
        std::int64_t minus;
    };
    for (const auto& [keys, times, minus] :
         {Scale{"scale = 0.1", 10, 0}, {"scale = 0.001", 1000, 0}, {"scale = 0.25", 4, 0}, {"offset = 7", 1, 7}}) {
        const TagSpec tag = output(std::string("type = 'i64', ") + keys);
        for (std::int64_t value = 11; value < INT64_MAX / 1000; value += value / 50 + 1) {
            const auto setpoint = prepare_setpoint(tag, value, {});
            CHECK((setpoint ? setpoint->expected.raw == Value{value * times - minus}
                            : value * times >= 100'000'000'000'000));
        }
    }
    CHECK_FALSE(prepare_setpoint(output("type = 'i64', offset = 1000"), std::int64_t{9007199254740993}, {}));
}

TEST_CASE("keys of an output that contradict each other are refused") {
    const std::vector<std::pair<const char*, const char*>> cases{
        {"write = { only = true, settle = '1s' }", "never read"},
        {"write.only = true, scale_factor = 'hr:1'", "never read"},
        {"write = { only = true, address = 'hr:1' }", "is not needed"},
        {"address = 'hr:0.1', write.only = true, write.function = 6", "must first read the other bits"},
        {"address = 'ir:0'", "set write.address"},
        {"write = { address = 'ir:1' }", "ir:1 is read-only"},
        {"write = { address = 'coil:1' }", "must be a whole register"},
        {"address = 'di:0', write.address = 'hr:1'", "must be one bit"},
        {"type = 'u32', write = { address = 'hr:65535' }", "2 registers in a row"},
        {"write = { verify = false, settle = '1s' }", "cannot be used with verify = false"},
        {"write = { on_connect = 9, max = 5 }", "between write.min and write.max"},
        {"write.on_connect = 'Sesame'", "on_connect must be a number"},
        {"guard = true, write.on_connect = 9", "cannot be used on a guard"},
        {"write.every = '0s'", "10ms"},
        {"failsafe.after = '1s'", "value"},
        {"failsafe = { after = '1s', action = 'hold', value = 1 }", "is never written"}};
    for (const auto& [keys, complaint] : cases) {
        std::string errors;
        try {
            output(keys);
        } catch (const ConfigError& error) {
            errors = error.lines.front();
        }
        INFO(errors);
        CHECK(errors.find(complaint) != std::string::npos);
    }
    CHECK(request("address = 'di:0', write.address = 'coil:4'", "true") == "5: 0001");
}

TEST_CASE("what is read back must be what was written, within the tolerance") {
    const auto mismatch = [](const std::string& keys, const Words& found) {
        const TagSpec tag = output(keys);
        return check_read_back(tag, *prepare_setpoint(tag, 5.0, {}), found).value_or("none");
    };
    CHECK(mismatch("scale = 0.1", {50}) == "none");
    CHECK(mismatch("scale = 0.1, kind = 'CO'", {51}) == "wrote 5, but read back 5.1");
    CHECK(mismatch("scale = 0.1, write = { tolerance = 0.2 }", {52}) == "none");
    CHECK(mismatch("scale = 0.1, write = { tolerance = 0.2 }", {53}) == "wrote 5, but read back 5.3");
    CHECK(mismatch("type = 'f32', write = { tolerance = 1 }", {0x7FC0, 0}) == "wrote 5, but read back null");
}

TEST_CASE("a payload that is not exactly a command is refused, with its id if it has one") {
    for (const auto* payload :
         {"", "5 6", "null", "[5]", "{}", R"({"value":1,"value":2})", R"({"value":[1]})", "1e999", "NaN",
          R"({"failsafe":false})", R"({"failsafe":1})", R"({"failsafe":true,"value":1})"}) {
        CHECK_FALSE(parse_set(payload).problem.empty());
    }
    const Command typo = parse_set(R"({"valeu":1,"id":"a\"b"})");
    CHECK(result_json(typo.id, {Outcome::rejected, "no"}) == R"({"id":"a\"b","result":"rejected","error":"no"})");
    CHECK_FALSE(parse_command(R"({"command":"set","value":1})").problem.empty());
    CHECK(parse_command(R"({"command":"ACK"})").verb == Verb::ack);
}

TEST_CASE("an id is remembered for its own target, for a while, and in bounded numbers") {
    RecentCommands recent;
    const auto is_new = [&recent](const std::string& id, Duration at, const char* target = "d/x") {
        return recent.note({.verb = Verb::set, .target = target, .id = id}, Instant(at)).second;
    };
    CHECK(is_new("1", 0s));
    CHECK_FALSE(is_new("1", 9min));
    CHECK(is_new("1", 9min, "d/y"));
    CHECK(is_new("1", 10min));
    for (std::size_t i = 0; i < RecentCommands::most_kept; ++i) is_new("n" + std::to_string(i), 10min);
    CHECK(is_new("1", 10min));
}

}  // namespace
}  // namespace pollgate
