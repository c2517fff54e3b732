// What each reply means, and the rules for retrying.
#include "drivers/modbus/client/batch.hpp"

#include <map>

#include <doctest/doctest.h>

#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate::modbus {
namespace {

Request two_registers() { return read_request({Table::holding_register, 40, 2}); }

Reply refusal(std::uint8_t code) { return {.fault = Fault::exception, .exception = code}; }

/// How often the request is sent if it always fares so.
int tries(const Request& request, const Reply& reply, Before before = Before::nothing, Batch batch = {}) {
    batch.access.retries = 2;
    batch.transactions = {{request}};
    batch.rewind();
    int count = 0;
    for (; batch.first_waiting() != nullptr && count < 100; ++count) {
        batch.transactions[0].reply = reply;
        batch.review(batch.transactions[0], before);
    }
    return count;
}

}  // namespace

TEST_CASE("each outcome has its action") {
    using enum ReplyAction;
    const std::map<std::uint8_t, ReplyAction> actions{{1, refuse_tags},  {2, split},        {3, split},
                                                      {4, fail_tags},    {5, busy},         {6, busy},
                                                      {0x0A, fail_unit}, {0x0B, fail_unit}, {0x63, fail_tags}};
    for (const auto& entry : actions) CHECK(action_for(refusal(entry.first)) == entry.second);
    CHECK(action_for({}) == accept);
    CHECK(action_for({.fault = Fault::timeout}) == retry);
    for (const Fault fault : {Fault::damaged, Fault::bad_reply, Fault::closed, Fault::unreachable})
        CHECK(action_for({fault}) == drop_link);
}

TEST_CASE("a read is retried when that can help") {
    CHECK(tries(two_registers(), {Fault::timeout}) == 3);
    CHECK(tries(two_registers(), refusal(6)) == 3);
    CHECK(tries(two_registers(), refusal(2)) == 1);
    CHECK(tries(two_registers(), refusal(0x0B)) == 1);
    CHECK(tries(two_registers(), {Fault::timeout}, Before::nothing, {.purpose = Batch::Purpose::probe}) == 1);
}

TEST_CASE("a closed idle connection and a neighbour's litter each earn one more try") {
    CHECK(tries(two_registers(), {Fault::closed}) == 3);
    CHECK(tries(two_registers(), {Fault::closed}, Before::same_unit) == 4);
    CHECK(tries(two_registers(), {Fault::bad_reply}, Before::same_unit) == 3);
    CHECK(tries(two_registers(), {Fault::bad_reply}, Before::other_unit) == 4);
}

TEST_CASE("a write that reached the wire is never sent again") {
    const Request write{Function::write_register, 7, 1, {500}};
    for (const Reply& reply : {Reply{Fault::timeout}, Reply{Fault::closed}, Reply{Fault::bad_reply}, refusal(6)}) {
        CHECK(tries(write, reply, Before::other_unit) == 1);
    }
    CHECK(tries(write, {Fault::unreachable}) == 3);
}

}  // namespace pollgate::modbus
