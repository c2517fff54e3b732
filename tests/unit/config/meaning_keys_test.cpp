// Repeats, the keys of the less common types, shipped profiles, and errors in the words of other tools.
#include "config/shipped_profiles.hpp"
#include "decode/model/directory.hpp"
#include "tests/unit/config/loading.hpp"

namespace pollgate::loading {
namespace {

std::string listed_tags(const std::string& tag) {
    std::string text;
    const Config config = parse(one_device + "tag = [{ " + tag + " }]");
    for (const TagSpec& each : config.plant->tags) text += fmt::format("{}={} ", each.name, to_string(*each.address));
    return text;
}

TEST_CASE("count makes tags, each at the address after the one before") {
    CHECK(listed_tags("name = 'w{n}', address = 'hr:10', type = 'f32', count = 2, first = 1") == "w1=hr:10 w2=hr:12 ");
    CHECK(listed_tags("name = 'b{n}', address = 'hr:10.15', count = 2") == "b0=hr:10.15 b1=hr:11.0 ");
    CHECK(listed_tags("name = 'c{n}', address = 'coil:65534', count = 2") == "c0=coil:65534 c1=coil:65535 ");
    CHECK(listed_tags("name = 'w{n}', address = 'hr:0'") == "w{n}=hr:0 ");

    const auto plant =
        parse(one_device + "tag = [{ name = 'f{n}', description = 'Pump {n}', address = 'hr:0.8-11', count = 3 }]")
            .plant;
    CHECK(plant->tags.at(1).rules->encoding.mask == 0xF000);
    CHECK(to_string(*plant->tags.at(2).address) == "hr:1.0-3");
    CHECK(plant->tags.at(2).description == "Pump 2");
}

TEST_CASE("a list of unit ids makes devices, whose own tags replace the profile's") {
    const auto plant =
        parse(
            "[[device]]\nname = 'm{n}'\nurl = 'tcp://plc'\nunit_id = [3, 7]\nprofile = 'eastron_sdm120'\n"
            "tag = [{ name = 'voltage', address = 'ir:900' }]")
            .plant;
    REQUIRE(plant->devices.size() == 2);
    CHECK(plant->devices[1].access.unit_id == 7);
    CHECK(plant->full_name(static_cast<TagId>(plant->tags.size() - 1)) == "m7/voltage");
    CHECK(plant->tags.at(*Directory(*plant).find_tag("m3/voltage")).address->offset == 900);
}

TEST_CASE("every shipped profile loads by its name, without a warning") {
    CHECK(shipped_profiles().size() >= 3);
    for (const auto& profile : shipped_profiles()) {
        const Config config = parse(fmt::format("{}profile = '{}'", one_device, profile.name));
        CHECK(config.plant->tags.size() > 1);
        CHECK(config.warnings == std::vector<std::string>{});
    }
}

TEST_CASE("repeats that cannot be are refused, and the limits count what they expand to") {
    check_each({{"name = 'w', address = 'hr:0', count = 2", "as in \"w{n}\""},
                {"name = 'w{n}', address = 'hr:65530', type = 'u32', count = 4", "at most 3 from hr:65530"},
                {"name = 'w{n}', address = 'hr:0.0-4', count = 4", "lie across two registers"},
                {"name = 'w{n}', address = ['hr:0', 'hr:9'], count = 2", "a list of addresses"},
                {"name = 'w{n}', address = 'hr:0', count = 0", "from 1 to 65536"},
                {"name = 'w', address = 'hr:0', first = 1", "first needs count"},
                {"name = 'w{n}', address = 'hr:0', count = 2 }, { name = 'w1', address = 'hr:5'", "already used"}},
               [](const std::string& tag) { return error_of(one_device + "tag = [{ " + tag + " }]"); });
    const std::string device = "[[device]]\nurl = 'tcp://plc'\n";
    CHECK(error_of(device + "name = 'm'\nunit_id = [1, 2]").ends_with("as in \"m{n}\""));
    CHECK(error_of(device + "name = 'm{n}'\nunit_id = [1, 1]").ends_with("lists 1 twice"));
    CHECK(error_of(device + "name = 'm{n}'\nunit_id = []").ends_with("an empty list"));
    const auto large = fmt::format(
        "name = 'm{{n}}'\nunit_id = [{}99]\ntag = [{{ name = 'w{{n}}', address = 'hr:0', count = 999, description = "
        "'{}' }}]",
        repeated(80, [](std::size_t i) { return fmt::format("{}, ", i); }), std::string(2000, 'x'));
    CHECK(error_of(device + large).find("exceeds the limit") != std::string::npos);
}

TEST_CASE("a meaning that cannot be is refused") {
    check_each({{"address = 'hr:0.4-2'", "lowest bit first: \"hr:0.2-4\""},
                {"address = 'hr:0.2..4'", "\"hr:200.2-4\""},
                {"address = 'hr:0.2-4', type = 'i16'", "an unsigned integer"},
                {"address = 'hr:0', byte = 'high'", "u8, i8 and string only"},
                {"address = 'hr:0', type = 'mod10k', length = 5", "from 2 to 4"},
                {"address = 'hr:0', type = 'sm16', invalid = [0x8000]", "minus zero"},
                {"address = 'hr:0', scale_factor = 'hr:1.0-3'", "a whole register"},
                {"address = ['hr:0', 'hr:5'], type = 'f64'", "lists 2 registers, but the type f64 takes 4"},
                {"address = ['hr:0', 'hr:0']", "lists hr:0 twice"},
                {"address = ['hr:0', 'hr:5'], order = 'CDAB'", "most significant word first"},
                {"address = ['hr:0', 'hr:5'], writable = true", "one request cannot write separate registers"},
                {"address = 'hr:0', states = { run = 1 }", "\"run\" is not a valid code"},
                {"address = 'hr:0', states = { 1 = 'a', 0x1 = 'b' }", "listed twice"},
                {"address = 'hr:0', states = ['a']", "{ 0 = \"stopped\""},
                {"address = 'coil:0', states = { 2 = 'a' }", "0 or 1"},
                {"address = 'hr:0', type = 'f32', states = { 1 = 'a' }", "kind analog"},
                {"address = 'hr:0', states = { 1 = 'a' }, alarm = { on = ['is:b'] }", "not one of the tag's states"},
                {"address = 'hr:0', alarm = { on = ['is:b'] }", "needs states"},
                {"address = 'hr:0', counter = { max_rate = 0 }", "above 0"},
                {"address = 'hr:0', counter = true, writable = true", "does not apply to an output"},
                {"expression = '1 + 2'", "at least one tag"},
                {"expression = 'x + 1'", "expression makes a cycle"}},
               error_of_tag);
}

TEST_CASE("the words of other tools get our spelling") {
    check_each({{"slave_id = 1", "write unit_id"},
                {"slaveId = 1", "write unit_id"},
                {"ip = 'a'", "go in url"},
                {"port = 502", "go in url"},
                {"baud = 9600", "?baud=9600"},
                {"scan_rate = 100", "write poll"},
                {"backup_url = 'COM3'", "rtu:///dev/ttyUSB0"},
                {"profile = 'eastron_smd120'", "\"eastron_sdm120\"?"}},
               [](const std::string& line) { return error_of(one_device + line); });
    check_each({{"data_type = 'f32'", "write type"},
                {"word_order = 'low'", "write order"},
                {"register = 1", "write address"},
                {"multiplier = 2", "write scale"},
                {"access = 'rw'", "writable = true"},
                {"limits = { low = 1, hihi = 9 }", "write very_high"},
                {"type = 'INT'", R"("i16" or "i32")"},
                {"alarm = { on = ['change'], on_delay = '1s' }", "write delay"}},
               error_of_register);
}

TEST_CASE("a suggestion never changes the meaning") {
    const auto among = [](const std::string& word) {
        return std::string(
            nearest(word, {"high", "poll", "i16", "u16", "u32", "max_age", "temp1", "deadband", "cat1s", "cut1s"})
                .value_or("none"));
    };
    check_each({{"hihi", "none"},
                {"port", "none"},
                {"f16", "none"},
                {"u24", "none"},
                {"min_age", "none"},
                {"temp2", "none"},
                {"cot1s", "none"},
                {"hihg", "high"},
                {"dead_band", "deadband"},
                {"tmep1", "temp1"}},
               among);
    const Config config = parse(one_device + "tag = [{ name = 'temperature', address = 'hr:0' }]");
    CHECK(Directory(*config.plant).suggestion("D/temprature") == "; did you mean \"d/temperature\"?");
    CHECK(Directory(*config.plant).suggestion("d/pressure").empty());
}

TEST_CASE("a forgotten header is named") {
    const std::string tag = "name = 'a'\naddress = 'hr:0'\n";
    CHECK(error_of(one_device + tag).starts_with("plant.toml:4: name is given twice under one [[device]];"));
    CHECK(error_of(one_device + "[[device.tag]] # a\n" + tag + tag).ends_with("start each tag with [[device.tag]]"));
    CHECK(error_of(one_device + "[device.tag]\n" + tag + "[device.tag]\n").ends_with("in double brackets"));
}

TEST_CASE("a frozen_after that ends before the next poll is an error") {
    CHECK(error_of_register("poll = '1m', frozen_after = '10s'")
              .starts_with("plant.toml:4: frozen_after (10s) is not longer than poll (1m)"));
    CHECK(error_of_register("frozen_after = '1s'").ends_with("set it to several poll periods"));
    CHECK(errors_of(with_tag("address = 'hr:0', frozen_after = '3s'")).empty());
}

TEST_CASE("a frozen_after on a value that may not change is an error") {
    check_each(
        {{"frozen_after = '1m', valid.equals = 3", "frozen_after would always fire"},
         {"frozen_after = '1m', valid = { min = 3, max = 3 }", "frozen_after would always fire"},
         {"frozen_after = '1m', bounds = { min = 1, max = 1, action = 'drop' }", "since bounds allows only one"}},
        error_of_register);
}

TEST_CASE("a state whose code the tag cannot read is an error") {
    check_each({{"address = 'hr:0', states = { 70000 = 'a' }", R"(4: states: the code 70000 ("a") is never)"},
                {"address = 'hr:0', states = { -1 = 'a' }", "values are 0 to 65535"},
                {"address = 'hr:0', type = 'i16', states = { 0xFFFF = 'a' }", "values are -32768 to 32767"},
                {"address = 'hr:0.2-3', states = { 4 = 'a' }", "values are 0 to 3"}},
               error_of_tag);
    for (const auto* fine :
         {"address = 'hr:0', states = { 0 = 'a', 65535 = 'b' }", "address = 'coil:0', states = { 0 = 'a', 1 = 'b' }",
          "address = 'hr:0', states = { -1 = 'unknown' }, default = -1",
          "address = 'hr:0', kind = 'integer', offset = -1, states = { -1 = 'a' }"}) {
        CHECK(errors_of(with_tag(fine)).empty());
    }
}

TEST_CASE("a subtraction that is also the name of a tag is an error") {
    const auto plant = [](const std::string& keys) {
        return with_tag(keys + " }, { name = 'flow', address = 'hr:0' }, { name = 'flow-2', address = 'hr:1'");
    };
    CHECK(error_of(plant("expression = '(flow-2)*10'")).starts_with("plant.toml:4: expression: flow-2 is a sub"));
    for (const auto* hidden : {"expression = '-flow-2'", "expression = 'flow-flow-2'"}) {
        CHECK(error_of(plant(hidden)).find("flow-2 is a subtraction") != std::string::npos);
    }
    for (const auto* fine :
         {"expression = 'flow - 2'", "expression = 'flow-20'", "expression = 'b * 10', inputs = { b = 'flow-2' }"}) {
        CHECK(errors_of(plant(fine)).empty());
    }
}

TEST_CASE("tags that overlap are warned of, but not two views of one value") {
    const auto warnings = [](const std::string& other) {
        return parse(one_device + "tag = [{ name = 'a', address = 'hr:3000', type = 'f32' },\n{ name = 'b', " + other +
                     " }]")
            .warnings;
    };
    CHECK(warnings("address = 'hr:3001', type = 'f32'") ==
          std::vector<std::string>{
              "plant.toml:5: warning: d/b (f32 at hr:3001..3002) overlaps d/a (f32 at hr:3000..3001); "
              "check their addresses and types"});
    for (const auto* fine : {"address = 'hr:3002'", "address = 'ir:3001'", "address = 'hr:3001.3'",
                             "address = 'hr:3000', type = 'u32'", "address = 'hr:3001', type = 'u8'"}) {
        CHECK(warnings(fine).empty());
    }
}

}  // namespace
}  // namespace pollgate::loading
