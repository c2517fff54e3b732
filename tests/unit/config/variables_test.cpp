#include <cstdlib>

#include "tests/unit/config/loading.hpp"

namespace pollgate::loading {
namespace {

/// Sets an environment variable for the length of a test.
class Variable {
public:
    Variable(const char* name, const char* value) : name_(name) { setenv(name, value, 1); }
    Variable(const Variable&) = delete;
    Variable& operator=(const Variable&) = delete;
    ~Variable() { unsetenv(name_); }

private:
    const char* name_;
};

std::string device_at(const std::string& url) { return "[[device]]\nname = 'd'\nurl = '" + url + "'\n"; }

TEST_CASE("variables are replaced in the URLs of devices and brokers, and in no other key") {
    const Variable host("TEST_HOST", "plc7");
    const Variable port("TEST_PORT_2", "1502");
    const Variable broker("_test_broker", "mqtts://hub");
    const Config config = parse(device_at("tcp://${TEST_HOST}:${TEST_PORT_2}") +
                                "backup_url = 'udp://${TEST_HOST}b'\n"
                                "tag = [{ name = 'x', address = 'hr:0', description = '${TEST_HOST}' }]\n"
                                "[mqtt]\nurl = ['${_test_broker}', 'mqtt://${TEST_HOST}']\n");
    const Access& access = config.plant->devices.at(0).access;
    CHECK(to_string(access.url) == "tcp://plc7:1502");
    CHECK(to_string(*access.backup_url) == "udp://plc7b:502");
    CHECK(config.plant->tags.at(0).description == "${TEST_HOST}");
    CHECK(config.gateway.mqtt->urls.at(0) == BrokerUrl{{"hub", 8883}, true});
    CHECK(config.gateway.mqtt->urls.at(1) == BrokerUrl{{"plc7", 1883}, false});
}

TEST_CASE("a variable that gives no URL is one error, with its place and its name") {
    const Variable empty("TEST_EMPTY", "");
    const Variable scheme("TEST_SCHEME", "http");
    check_each({{"tcp://plc${TEST_UNSET}", "plant.toml:3:"},
                {"tcp://plc${TEST_UNSET}", "url: the environment variable TEST_UNSET is not set"},
                {"tcp://plc${TEST_EMPTY}", "TEST_EMPTY is empty"},
                {"tcp://${TEST_HOST", "has no closing"},
                {"tcp://${}", "${ } is not the name of a variable"},
                {"tcp://${2ND}", "${ } is not the name of a variable"},
                {"tcp://${TEST_HOST:-plc}", "is not the name of a variable"},
                {"${TEST_SCHEME}://plc", "(with ${TEST_SCHEME})"}},
               [](const std::string& url) { return error_of(device_at(url)); });
}

TEST_CASE("a share adds no error to that of its device's URL") {
    const std::string share = "[[share]]\ndevice = 'd'\nlisten = '127.0.0.1:1502'\n";
    CHECK(error_of(share + device_at("tcp://${TEST_UNSET}")).find("TEST_UNSET is not set") != std::string::npos);
}

TEST_CASE("the value of a variable is not searched for more variables") {
    const Variable port("TEST_PORT", "/dev/${TEST_PORT}");
    CHECK(to_string(parse(device_at("rtu://${TEST_PORT}")).plant->devices.at(0).access.url)
              .starts_with("rtu:///dev/${TEST_PORT}"));
}

TEST_CASE("a password in a URL is not shown by the error that refuses it") {
    const Variable broker("TEST_BROKER", "mqtt://me:secret@hub");
    const Variable host("TEST_HOST", "hub");
    for (const char* url : {"${TEST_BROKER}", "mqtt://me:secret@${TEST_HOST}", "mqtt://hub?password=secret",
                            "hub:1883?password=secret"}) {
        const auto error = error_of(one_device + "[mqtt]\nurl = '" + url + "'\n");
        CHECK_MESSAGE(error.find("cannot contain a user name") != std::string::npos, error);
        CHECK_MESSAGE(error.find("secret") == std::string::npos, error);
    }
}

}  // namespace
}  // namespace pollgate::loading
