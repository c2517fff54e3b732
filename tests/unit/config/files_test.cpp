// A configuration as files: encodings, includes, profiles, shards and sizes.
#include <filesystem>
#include <fstream>
#include <set>

#include <rapidcheck.h>
#include <unistd.h>

#include "config/text_file.hpp"
#include "tests/unit/config/loading.hpp"

namespace pollgate::loading {
namespace {

namespace fs = std::filesystem;

std::string devices(std::size_t count, const std::string& keys = "") {
    return repeated(count,
                    [&](auto i) { return fmt::format("[[device]]\nname='d{0}'\nurl='tcp://h{0}'\n{1}\n", i, keys); });
}

class Folder {
public:
    Folder() { fs::create_directories(path_); }
    Folder(const Folder&) = delete;
    Folder& operator=(const Folder&) = delete;
    ~Folder() {
        std::error_code ignored;
        fs::remove_all(path_, ignored);
    }

    std::string operator/(const std::string& name) const { return path_ / name; }

    void write(const std::string& name, const std::string& text) const {
        fs::create_directories((path_ / name).parent_path());
        std::ofstream(path_ / name) << text;
    }

    Config load(const std::string& main) const {
        write("main.toml", main);
        return load_config(*this / "main.toml");
    }

    std::string error_of(const std::string& main) const {
        return sole(errors_from([&] { load(main); }));
    }

private:
    // The brackets would be a wildcard if the loader took them for part of a pattern.
    fs::path path_ = fs::temp_directory_path() / fmt::format("pollgate-[{}]", getpid());
};

std::string names_in(const Plant& plant) {
    return repeated(plant.tags.size(), [&](auto id) { return plant.full_name(static_cast<TagId>(id)) + " "; });
}

TEST_CASE("a file reads the same in each encoding and with any line ends") {
    const std::u16string text = u"[[device]]\r\nname = 'k\u00F6\U0001F525'\rurl = 'tcp://plc'\n";
    std::string little = "\xFF\xFE";
    std::string big = "\xFE\xFF";
    for (const char16_t unit : text) {
        little += {static_cast<char>(unit), static_cast<char>(unit >> 8)};
        big += {static_cast<char>(unit >> 8), static_cast<char>(unit)};
    }
    for (const auto& bytes : {little, big, std::string("\uFEFF[[device]]\r\nname = 'kö🔥'\r\nurl = 'tcp://plc'")}) {
        CHECK(parse(bytes).plant->devices.at(0).name == "kö🔥");
    }
    CHECK(error_of("#\r\n#\r\n# 20 \xB0 C") == std::string("plant.toml:3: ") + encoding_advice);
    CHECK(error_of(little.substr(2)) == std::string("plant.toml:1: ") + encoding_advice);
    CHECK(error_of(little.substr(0, little.size() - 1)) == std::string("plant.toml:3: ") + encoding_advice);
}

TEST_CASE("included files add their devices in order, and paths start at the file that holds them") {
    const Folder folder;
    const auto device = [](const char* name) {
        return fmt::format("[[device]]\nname = '{}'\nurl = 'tcp://plc'\nprofile = '../meter.toml'\n", name);
    };
    folder.write("meter.toml", "[[tag]]\nname = 'v'\naddress = 'ir:0'\n");
    folder.write("site/b.toml", device("b"));
    folder.write("site/a.toml", "[gateway]\ninclude = '*.toml'\n" + device("a"));
    const auto config = folder.load("[gateway]\nstate_dir = 'state'\ninclude = ['site/*.toml', 'empty/*.toml']\n");
    CHECK(names_in(*config.plant) == "a/v b/v ");
    CHECK(config.gateway.state_dir == folder / "state");
    CHECK(configured_state_dir(folder / "main.toml") == folder / "state");
}

TEST_CASE("what is wrong with an include is named at its own file") {
    const Folder folder;
    folder.write("back.toml", "[gateway]\ninclude = 'main.toml'");
    folder.write("broken.toml", "\n[[device");
    folder.write("named.toml", "[gateway]\nname = 'g'");
    folder.write("log.toml", "[log]");
    for (int i = 1; i <= 9; ++i)
        folder.write(fmt::format("{}.toml", i), i < 9 ? fmt::format("gateway.include = '{}.toml'", i + 1) : "");
    check_each({{"back.toml", "back.toml:2: include makes a cycle"},
                {"broken.toml", "broken.toml:2: "},
                {"missing.toml", "main.toml:3: include: cannot read"},
                {"named.toml", "named.toml:2: name belongs in the main file"},
                {"log.toml", "log.toml:1: log is already set"},
                {"/dev/null", "not a regular file"},
                {"1.toml", "8.toml:1: include is nested deeper than the limit of 8"}},
               [&](const auto& file) { return folder.error_of("[log]\n[gateway]\ninclude = '" + file + "'"); });
    CHECK_NOTHROW(folder.load("gateway.include = '2.toml'"));
}

TEST_CASE("devices share a profile, each with its own defaults and its own tags on top") {
    const Folder folder;
    folder.write("meter.toml",
                 "tag = [{ name = 'v', address = 'ir:0', type = 'f32' }, { name = 'i', address = 'ir:2' }]");
    const auto plant = folder
                           .load(devices(2, "profile = 'meter.toml'") + one_device + R"(
        profile = "meter.toml"
        order = "CDAB"
        poll = "9s"
        tag = [{ name = "i", address = "ir:8" }, { name = "own", address = "hr:0" }])")
                           .plant;
    REQUIRE(names_in(*plant) == "d0/v d0/i d1/v d1/i d/v d/i d/own ");
    CHECK(plant->tags[0].rules == plant->tags[2].rules);
    CHECK(std::tuple(plant->tags[2].poll, plant->tags[2].rules->encoding.order) == std::tuple(1s, Order::abcd));
    CHECK(std::tuple(plant->tags[4].poll, plant->tags[4].rules->encoding.order) == std::tuple(9s, Order::cdab));
    CHECK(plant->tags[5].address->offset == 8);

    folder.write("meter.toml", "[[tag]]\nname = 'v'\naddress = 5");
    CHECK(folder.error_of(devices(3, "profile = 'meter.toml'")).starts_with(folder / "meter.toml:3: "));
}

TEST_CASE("shards split the devices, and keep together those that share a connection or a tag") {
    const std::string text =
        "[gateway]\nname = 'g'\nstate_dir = '/s'\n[mqtt]\nurl = 'mqtt://b'\n[http]\nlisten = '127.0.0.1:9502'\n" +
        devices(60, "tag = [{ name = 'x', address = 'hr:0' }]") + R"(
        [[device]]
        name = "twin"
        url = "tcp://h7"
        [[device]]
        name = "sum"
        tag = [{ name = "x", expression = "a + b", inputs = { a = "d1/x", b = "d2/x" } }])";
    std::map<std::string, unsigned> shard_of;
    for (unsigned index = 0; index < 4; ++index) {
        const auto [gateway, plant, warnings] = parse_config(text, "plant.toml", Shard{index, 4});
        CHECK(plant->devices.size() > 5);
        for (const auto& device : plant->devices) CHECK(shard_of.emplace(device.name, index).second);
        for (TagId tag = 0; tag < plant->tags.size(); ++tag)
            CHECK(plant->devices.at(plant->tags[tag].device).first_tag == tag);
        CHECK(gateway.state_dir == fmt::format("/s/shard-{}", index));
        CHECK(gateway.mqtt->client_id == fmt::format("pollgate-g-{}", index));
        CHECK(gateway.http->listen.port == 9502 + index);
    }
    CHECK(shard_of.size() == 62);
    CHECK(shard_of["twin"] == shard_of["d7"]);
    CHECK(std::set{shard_of["sum"], shard_of["d1"], shard_of["d2"]}.size() == 1);
    CHECK(parse_shard("4/4")->index == 0);
    for (const auto* wrong : {"5/4", "1/0", "1", "/2", "-1/2"}) CHECK_FALSE(parse_shard(wrong));
}

TEST_CASE("past a limit the loader says which") {
    const auto times = [](std::size_t count, const char* part) { return repeated(count, [&](auto) { return part; }); };
    CHECK(errors_of(devices(2000)).empty());
    const auto inputs = repeated(256, [](auto i) { return fmt::format("a{} = 'e/x', ", i); });
    const auto source = "[[device]]\nname = 'e'\nurl = 'tcp://e'\ntag = [{ name = 'x', address = 'hr:0' }]";
    check_each({{"a = " + times(100'000, "["), "limit of 32"},
                {"a = [" + times(5'000'000, "1,"), "limit of 5000000 keys and commas"},
                {times(250'001, "a.b=1\n"), "limit of 250000 dotted keys"},
                {times(100'001, "[[device]]\n"), "limit of 100000 devices"},
                {times(100'000, "a.") + "a = 1", "limit of 32"},
                {"gateway.name = '" + times(201, "n") + "'", "at most 200 bytes"},
                {with_tag("expression = '" + times(2000, "a+") + "a', inputs = { a = 'e/x' }") + source, "4000 bytes"},
                {with_tag("expression = 'a', inputs = { " + inputs + "a = 'e/x' }") + source, "256 inputs"}},
               error_of);
    const auto errors = errors_of(repeated(5000, [](auto i) { return fmt::format("key{} = 1\n", i); }));
    CHECK(errors.size() == 1000);
    CHECK(errors.back().ends_with("(stopped after 1000 errors)"));
}

TEST_CASE("a damaged file is loaded or refused, and nothing else") {
    const std::string whole = with_tag(
        "address = 'hr:0', type = 'i16', invalid = [0x8000], range = { raw = [0, 9], eng = [1, 2] }, default = 1, "
        "limits = { high = 8 }, alarm = { on = ['high'] }, writable = true, failsafe = { after = '1s', value = 1 }");
    CHECK(rc::check([&] {
        auto text = whole;
        const auto at = *rc::gen::resize(100, rc::gen::inRange<std::size_t>(0, text.size()));
        text.replace(at, *rc::gen::inRange<std::size_t>(0, 9),
                     *rc::gen::element<std::string>("", "-", "9", "'", "[", "}", ".", "\n", "é"));
        for (const auto& error : errors_of(text)) RC_ASSERT(error.starts_with("plant.toml:"));
    }));
}

}  // namespace
}  // namespace pollgate::loading
