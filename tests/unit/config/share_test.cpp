// [[share]].
#include "tests/unit/config/loading.hpp"

namespace pollgate::loading {
namespace {

std::string with_share(const std::string& keys, const std::string& listen = "127.0.0.1:1502") {
    return fmt::format("{}[[share]]\ndevice = 'd'\nlisten = '{}'\n{}\n", one_device, listen, keys);
}

}  // namespace

TEST_CASE("a share's ranges and networks are taken apart") {
    const auto share_of = [](const std::string& keys) { return parse(with_share(keys)).gateway.shares.at(0); };
    using enum Table;
    CHECK(share_of("").writes.empty());
    CHECK(share_of("writes = false").writes.empty());
    CHECK(share_of("writes = true").writes ==
          std::vector<WritableRange>{{coil, 0, 65535}, {holding_register, 0, 65535}});
    CHECK(share_of("writes = ['hr:40..49', 'coil:3', '40001..40010', 'hr:0x10..hr:0x1F']").writes ==
          std::vector<WritableRange>{
              {holding_register, 40, 49}, {coil, 3, 3}, {holding_register, 0, 9}, {holding_register, 16, 31}});

    const auto allow =
        share_of("allow = ['192.0.2.128/25', '192.0.2.127', '192.0.2.255', 'fd00::/8', '0.0.0.0/0']").allow;
    CHECK_FALSE(allow[0].contains(allow[1].address));
    CHECK(allow[0].contains(allow[2].address));
    CHECK_FALSE(allow[1].contains(allow[2].address));
    CHECK_FALSE(allow[3].contains(allow[0].address));
    CHECK(allow[4].contains(allow[0].address));
    CHECK_FALSE(allow[4].contains(allow[3].address));
}

TEST_CASE("a wrong share is refused with its cause") {
    check_each(
        {{"writes = ['hr:49..40']", "ends before it begins"},
         {"writes = ['hr:1..coil:4']", "in different tables"},
         {"writes = ['ir:1..4']", "cannot be written"},
         {"writes = ['hr:1.3']", "names a bit"},
         {"writes = ['hr:1..65536']", "from 0 to 65535"},
         {"allow = ['plant.example']", "is not an IP address"},
         {"allow = ['192.0.2.0/33']", "from 0 to 32"},
         {"allow = ['192.0.2.0/']", "from 0 to 32"},
         {"allow = []", "every request would be refused"},
         {"functions = [128]", "from 1 to 127"},
         {"idle_timeout = '0'", "at least 1s"},
         {"[http]\nlisten = '0.0.0.0:1502'", "already used by [http]"},
         {"[[share]]\ndevice = 'd'\nlisten = 'localhost:1502'", "already used by the share at plant.toml:4"},
         {"[[share]]\nlisten = '127.0.0.1:1503'", "needs the key \"device\""},
         {"[[share]]\ndevice = 'nobody'\nlisten = '127.0.0.1:1503'", "is not the name of a [[device]]"},
         {"[[share]]\ndevice = 'e'\nlisten = '127.0.0.1:502'\n[[device]]\nname = 'e'\nurl = 'tcp://localhost'",
          "to itself"},
         {"[[share]]\ndevice = 'e'\nlisten = '127.0.0.1:502'\n[[device]]\nname = 'e'\nsimulate = true", "has no url"},
         {"[[share]]\ndevice = 'e'\nlisten = '127.0.0.1:502'\nfunctions = [17, 65]\n"
          "[[device]]\nname = 'e'\nurl = 'rtu:///dev/a'",
          "cannot include 65 for e, because"}},
        [](const std::string& keys) { return error_of(with_share(keys)); });
    CHECK(error_of(with_share("", "0.0.0.0:1502"))
              .starts_with("plant.toml:6: listen can be reached from other machines"));
    CHECK(errors_of(with_share("", "[::1]:1502")).empty());
}

TEST_CASE("a share goes to the shard of its device, on the same port") {
    std::size_t shares = 0;
    for (unsigned index = 0; index < 3; ++index) {
        const Config config = parse_config(with_share(""), "plant.toml", Shard{index, 3});
        CHECK(config.gateway.shares.size() == config.plant->devices.size());
        for (const ShareSettings& share : config.gateway.shares) shares += share.listen.port == 1502 ? 1 : 0;
    }
    CHECK(shares == 1);
}

}  // namespace pollgate::loading
