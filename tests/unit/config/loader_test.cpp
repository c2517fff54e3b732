// The tables and keys of one file.
#include "tests/unit/config/loading.hpp"

namespace pollgate::loading {
namespace {

TEST_CASE("what a file leaves out has its default") {
    const auto [gateway, plant, warnings] =
        parse("[gateway]\nname = 'g'\n[mqtt]\nurl = 'mqtt://b'\n" + with_tag("address = 'hr:0'"));
    CHECK(
        *gateway.mqtt ==
        MqttSettings{.urls = {{{"b", 1883}}}, .gateway_name = "g", .prefix = "pollgate/g", .client_id = "pollgate-g"});
    CHECK(gateway.log == LogSettings{LogLevel::info, LogFormat::text, false});
    CHECK_FALSE(gateway.http);
    CHECK(plant->devices.at(0).access == Access{.url = {.host = "plc"}});
    CHECK(plant->devices.at(0).packing == Packing{125, 2000, 16, true});
    CHECK(*plant->tags.at(0).rules == Rules{.kind = Kind::integer, .encoding = {DataType::u16, Order::abcd}});
    CHECK(parse(one_device).gateway.log.values);
}

TEST_CASE("a device's keys reach its settings, and its tags inherit order and period") {
    const auto plant = parse(one_device + R"(
        backup_url = "tcp://spare:503"
        unit_id = 255
        poll = "5s"
        timeout = "300ms"
        retries = 0
        hard_error_after = "1m"
        order = "cdab"
        max_registers = 60
        max_bits = 800
        max_gap = 0
        merge = false
        connect_delay = "2s"
        request_gap = "50ms"
        keep_open = false
        check_transaction_id = false
        check_unit_id = false
        driver = "ASIO"
        enabled = false
        tag = [{ name = "a", address = "hr:0" }, { name = "b", address = "hr:1", order = "DCBA", poll = "1h" }])")
                           .plant;
    const DeviceSpec& device = plant->devices.at(0);
    CHECK(device.access == Access{{.host = "plc"},
                                  Endpoint{.host = "spare", .port = 503},
                                  Driver::asio,
                                  255,
                                  300ms,
                                  0,
                                  2s,
                                  50ms,
                                  false,
                                  1,
                                  false,
                                  false});
    CHECK(device.packing == Packing{60, 800, 0, false});
    CHECK(std::tuple(device.hard_error_after, device.enabled) == std::tuple(60s, false));
    CHECK(std::tuple(plant->tags[0].poll, plant->tags[0].rules->encoding.order) == std::tuple(5s, Order::cdab));
    CHECK(std::tuple(plant->tags[1].poll, plant->tags[1].rules->encoding.order) == std::tuple(1h, Order::dcba));
}

TEST_CASE("a tag's kind follows from its type and keys") {
    check_each({{"address = 'coil:0'", "digital"},
                {"address = 'hr:0.3'", "digital"},
                {"address = 'hr:0', type = 'UINT32'", "integer"},
                {"address = 'hr:0', type = 'double'", "analog"},
                {"address = 'hr:0', offset = 1", "analog"},
                {"address = 'hr:0', filter = { k = 0.5 }", "analog"},
                {"address = 'hr:0', deadband = 2", "integer"},
                {"address = 'hr:0', scale = 2, kind = 'ci'", "integer"},
                {"address = 'hr:0', kind = 'TIR'", "interval"},
                {"address = 'hr:0', type = 'u32', kind = 'TIA'", "time"},
                {"address = 'di:0', address_off = 'di:1'", "quad"},
                {"address = 'hr:0', type = 'string', length = 4", "text"}},
               [](const auto& keys) { return std::string(name(rules_of(keys).kind)); });
}

TEST_CASE("the keys of the pipeline reach the rules") {
    const Rules rules = rules_of(
        "address = 'hr:0', type = 'i16', valid = { min = 3600 }, range = { raw = [4000, 20000], eng = [50, -150] }, "
        "bounds = { max = 9, action = 'Clamp' }, filter = { tau = '5s' }, absorb = { range = 0.5 }, deadband = '2%', "
        "limits = { low = 1, high = 8, hysteresis = 0.25, centered = true }, rate = { fall = 3 }, default = 7, "
        "on_fault = 'last', alarm = { on = ['high', 'to_low'], critical = 'to_low', delay = '3s', ack = true }, "
        "status = { format = 'profibus_pa', address = 'hr:1', byte = 'high' }, publish = 'always', heartbeat = '1m'");
    CHECK(rules.valid == Interval{3600, {}});
    CHECK(rules.linear == Linear{4000, -200, 16000, 50});
    CHECK(rules.bounds == Bounds{{{}, 9}, BoundsAction::clamp});
    CHECK(rules.filter->tau == 5s);
    CHECK(rules.absorb == Absorb{0, 0.5});
    CHECK(rules.deadband == 4);
    CHECK(rules.limits == Limits{{{{}, {}, 1.0, 8.0, {}, {}}}, 0.25, false, true});
    CHECK(rules.rate == Rate{{}, 3});
    CHECK(rules.default_value == Value{7.0});
    CHECK(rules.on_fault == OnFault::last);
    CHECK(rules.alarm == AlarmRules{{{{Condition::high}}, {{Condition::low, true}, true}}, 3s, 0s, true});
    CHECK(rules.status == StatusSource{StatusFormat::profibus_pa, {.offset = 1}, {}, true});
    CHECK(std::tuple(rules.publish_always, rules.heartbeat) == std::tuple(true, 60s));
    CHECK(rules_of("address = 'hr:0', bounds = { min = 10, max = 60 }, deadband = '2%'").deadband == 1);
}

TEST_CASE("an invalid marker matches as a number and as a bit pattern") {
    const auto raw = [](const std::string& keys) { return rules_of("address = 'hr:0', " + keys).invalid.back(); };
    CHECK(raw("type = 'i16', invalid = [0x8000]") == Value{-32768});
    CHECK(raw("type = 'i16', invalid = [-32768]") == Value{-32768});
    CHECK(raw("type = 'u16', invalid = [-1]") == Value{65535});
    CHECK(raw("type = 'u64', invalid = ['0xFFFFFFFFFFFFFFFF']") == Value{UINT64_MAX});
    CHECK(raw("type = 'f32', invalid = [-999.9]") == Value{-999.9});
    CHECK(raw("type = 'f32', invalid = [0x3FC00000]") == Value{1.5});
}

TEST_CASE("a write takes the function that suits its address") {
    const auto function = [](const std::string& keys) { return +rules_of("writable = true, " + keys).write->function; };
    CHECK(function("address = 'coil:0'") == 5);
    CHECK(function("address = 'hr:0'") == 6);
    CHECK(function("address = 'hr:0', write = { function = 16 }") == 16);
    CHECK(function("address = 'hr:0', type = 'f32'") == 16);
    CHECK(function("address = 'hr:0.1'") == 22);
    CHECK(
        rules_of(
            "address = 'hr:0', writable = true, write.confirm = { exchange = 'hr:9', rank = 'adjust', timeout = '2s' }")
            .write->confirm == Confirm{{.offset = 9}, 2, 2s});
}

TEST_CASE("a key that does not apply to the tag's kind is an error") {
    check_each({{"type = 'string', length = 2, deadband = 1", "deadband does not apply to a tag of the kind text"},
                {"kind = 'interval', polynomial = [0, 1]", "polynomial does not apply to a tag of the kind interval"},
                {"writable = true, polynomial = [0, 1]", "polynomial does not apply to an output"},
                {"kind = 'time', scale = 2", "scale does not apply"},
                {"invert = true", "invert does not apply"},
                {"length = 2", "length applies to the types string and mod10k"},
                {"time_unit = 'ms'", "time_unit does not apply"},
                {"kind = 'text'", "cannot be read from the type u16"},
                {"write = { min = 0 }", "needs writable = true"}},
               error_of_register);
    check_each({{"address = 'coil:0', limits = { high = 1 }", "limits does not apply"},
                {"address = 'di:0', address_off = 'di:1', invert = true", "kind quad"},
                {"address = 'ir:0', writable = true", "ir:0 is read-only"},
                {"address = 'coil:0', type = 'u16'", "is one bit"},
                {"address = 'hr:0', type = 'bool'", "\"hr:0.0\""},
                {"address = 'hr:65535', type = 'f32'", "past the last address, 65535"},
                {"unit = 'V'", "exactly one of address"}},
               error_of_tag);
}

TEST_CASE("keys that contradict each other or can never act are errors") {
    check_each({{"scale = 0", "cannot be 0"},
                {"scale = nan", "finite"},
                {"scale = 2, range = { raw = [0, 1], eng = [0, 2] }", "cannot be used with range"},
                {"range = { raw = [1, 1], eng = [0, 2] }", "two different numbers"},
                {"rtd = 'pt100', polynomial = [0, 1]", "cannot be used with polynomial"},
                {"filter = { k = 0.5, tau = '1s' }", "either k or tau"},
                {"filter = { k = 0 }", "above 0"},
                {"deadband = '2%'", "needs a span"},
                {"deadband = -1", "0 or more"},
                {"valid = { min = 2, max = 1 }", "min above its max"},
                {"invalid = [70000]", "is not a possible value of the type u16"},
                {"limits = { high = 9, very_high = 8 }", "out of order"},
                {"limits = { high = 9, hysteresis = '2%' }", "needs very_low and very_high"},
                {"on_fault = 'default'", "needs the key default"},
                {"default = 1.5", "not a whole number"},
                {"alarm = { on = ['high'] }", "needs limits.high"},
                {"alarm = { on = ['moving'] }", "a quad tag"},
                {"alarm = { on = ['change'], critical = ['invalid'] }", "not listed in alarm.on"},
                {"status = { format = 'bit', address = 'hr:1' }", "must be one bit"},
                {"writable = true, write = { function = 5 }", "6 or 16"},
                {"type = 'i64', scale = 0.1, writable = true, failsafe = { after = '1s', value = 200000000000000.25 }",
                 "cannot be written exactly"},
                {"writable = true, write = { max = 5 }, failsafe = { after = '1s', value = 6 }", "above the maximum"}},
               error_of_register);
    for (const std::string keys : {"valid.min = 4", "invalid = [3]"}) {
        const auto warnings =
            parse(with_tag("address = 'hr:0', writable = true, failsafe = { after = '1s', value = 3 }, " + keys))
                .warnings;
        REQUIRE(warnings.size() == 1);
        CHECK(warnings.front().find(": warning: failsafe.value: 3 would be raw 3, which is") != std::string::npos);
    }
    CHECK(errors_of("[[device]]\nname = 'd'\nurl = 'tcp://plc'\nmax_in_flight = 4").empty());
    check_each(
        {{"unit_id = 256", "from 0 to 255"},
         {"max_in_flight = 4\ncheck_length = false", "needs check_length"},
         {"backup_url = 'tcp://PLC:502'", "same as url"},
         {"max_registers = 1\ntag = [{ name = 'x', address = 'hr:0', type = 'f32' }]", "max_registers is 1"},
         {"[[device]]\nname = 'd'\nurl = 'tcp://b'", "already used by the device at plant.toml:2"},
         {"[[device]]\nname = 'e'\nurl = 'tcp://plc'\ndriver = 'asio'", "need the same driver"},
         {"backup_url = 'rtu:///dev/a'\n[[device]]\nname = 'e'\nurl = 'ascii:///dev/a'", "need the same framing"},
         {"[[device]]\nname = 'e'\nurl = 'udp://e'\nmax_in_flight = 2", "needs a tcp:// URL"},
         {"[[device]]\nname = 'a/b'\nurl = 'tcp://b'", "cannot contain \"/\""},
         {"[[device]]\nname = 'e'", "needs the key \"url\""},
         {"[mqtt]\nurl = []", "empty list"},
         {"[mqtt]\nurl = 'mqtt://b'\nprefix = 'a/#'", "must be a topic"},
         {"[mqtt]\nurl = 'mqtt://b'\nformat = 'batch'\nhome_assistant = true", "needs format = \"tag\""}},
        [](const auto& lines) { return error_of(one_device + lines); });
}

TEST_CASE("a slip gets the spelling that was meant") {
    check_each({{"deadbnad = 1", "unknown key \"deadbnad\"; did you mean \"deadband\"?"},
                {"Scale = 2", "did you mean \"scale\"?"},
                {"limits = { high = 1, hysterisis = 2 }", "did you mean \"hysteresis\"?"},
                {"hysteresis = 2", "belongs in tag.limits"},
                {"type = 'unit32'", "did you mean \"uint32\"?"},
                {"scale = 0,1", "write a decimal point, not a comma"},
                {"scale = '0,1'", "a number such as 5 or 0.5, without quotes, not text"},
                {"scale = .5", "write a 0 before the point"},
                {"unit = “bar”", "write the straight quote"},
                {"type = i16", "text needs quotes"},
                {"writable = True", "write true and false in small letters"},
                {"writable = 'yes'", "true or false"},
                {"scale\u00A0= 2", "non-breaking space"},
                {"\nscale = 2", "must end on the line"},
                {R"(description = "C:\maps")", "write a backslash as"},
                {"limits = { high = '80' }", "write a number without quotes"}},
               error_of_register);
    check_each({{"[device]\nname = 'd'", "in double brackets"},
                {"\n", "the file is empty"},
                {"```toml", "Markdown"},
                {"log.level = 'warn'", "use one of debug, info, warning, error"},
                {"log.level = 'trace'", "use one of debug, info, warning, error"},
                {"[[devices]]", "start each device with [[device]]"},
                {"[[device.tag]]\nname = 'x'", "needs a [[device]] above it"},
                {"[mqtt]\nurl = 'mqtt://b'\npassword = 'x'", "password_file"}},
               error_of);
}

TEST_CASE("all errors come in one go, each at its line") {
    const auto errors = errors_of(R"([log]
level = "loud"
[[device]]
name = "d"
url = "plc"
[[device.tag]]
name = "a"
address = 7
alarm = { no = ["high"] }
[[device.tag]]
name = "a"
address = "hr:0"
limits = { high = "nothing" }
scal = 2)");
    const auto places = repeated(errors.size(), [&](auto i) { return errors[i].substr(0, errors[i].find(' ') + 1); });
    CHECK(places ==
          "plant.toml:2: plant.toml:5: plant.toml:8: plant.toml:9: plant.toml:11: plant.toml:13: plant.toml:14: ");
}

TEST_CASE("tags that name other tags are checked, and none is computed from itself") {
    const auto error = [](const std::string& tags) {
        return error_of(one_device + "tag = [{ name = 'flow', address = 'hr:0' }, { name = 'on', address = 'di:0' }, " +
                        tags + "]");
    };
    check_each(
        {{"{ name = 'x', total = { of = 'd/folw' } }", "did you mean \"d/flow\"?"},
         {"{ name = 'x', total = { of = 'e/flow' } }", "no such device"},
         {"{ name = 'x', total = { of = 'x' } }", "cycle: d/x -> d/x"},
         {"{ name = 'x', expression = 'a', inputs = { a = 'y' } }, { name = 'y', total = { of = 'x' } }",
          "cycle: d/x -> d/y -> d/x"},
         {"{ name = 'x', expression = 'a * b', inputs = { a = 'flow' } }", "\"b\", which does not exist"},
         {"{ name = 'x', expression = 'a * 1,5', inputs = { a = 'flow' } }", "write decimals as 1.5"},
         {"{ name = 'x', expression = 'a = 5 ? 1 : 0', inputs = { a = 'flow' } }", "write =="},
         {"{ name = 'x', expression = 'a==1 || a!=2 || a<=3 || a>=b', inputs = { a = 'flow' } }",
          "\"b\", which does not exist"},
         {"{ name = 'x', expression = 'a', inputs = { a = 'flow' }, scale = 2 }", "does not apply to a computed tag"},
         {"{ name = 'x', address = 'hr:1', limits = { high = 'on' } }", "needs a number"},
         {"{ name = 'x', address = 'hr:1', limits = { high = 'x' } }", "the tag itself"}},
        error);
}

}  // namespace
}  // namespace pollgate::loading
