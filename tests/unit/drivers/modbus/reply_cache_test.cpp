// The bounds of the reply cache, and which units a write empties. The simulation tries it behind a share.
#include "drivers/modbus/client/reply_cache.hpp"

#include <doctest/doctest.h>

namespace pollgate::modbus {
namespace {

Span one_register(unsigned address) { return {Table::holding_register, static_cast<std::uint16_t>(address), 1}; }

/// The transaction's number is also its register, its value and its time in seconds.
Batch answered_read(std::uint8_t unit, std::uint16_t number) {
    return {{.unit_id = unit},
            {{.request = read_request(one_register(number)),
              .stage = Transaction::Stage::ended,
              .reply = {.words = {number}, .asked = Instant(number * 1s)},
              .tries = {.number = number}}}};
}

}  // namespace

TEST_CASE("a full cache forgets its oldest reply") {
    ReplyCache cache;
    cache.switch_on(0);
    for (std::uint16_t number = 1; number <= ReplyCache::most_replies + 1; ++number)
        cache.add(answered_read(1, number));
    CHECK_FALSE(cache.find(1, one_register(1), {}));
    CHECK(cache.find(1, one_register(2), {}));
    CHECK(cache.find(1, one_register(ReplyCache::most_replies + 1), {}));
}

TEST_CASE("a write empties the cache of its unit and of the ids 0 and 255, also for replies yet to come") {
    ReplyCache cache;
    cache.switch_on(0);
    for (const int unit : {1, 2, 255}) cache.add(answered_read(static_cast<std::uint8_t>(unit), 1));
    cache.empty(1, 5);
    cache.add(answered_read(1, 5));
    cache.add(answered_read(1, 6));
    CHECK_FALSE(cache.find(1, one_register(1), {}));
    CHECK_FALSE(cache.find(255, one_register(1), {}));
    CHECK_FALSE(cache.find(1, one_register(5), {}));
    CHECK(cache.find(1, one_register(6), {}));
    CHECK(cache.find(2, one_register(1), {}));
    cache.empty(0, 7);
    CHECK_FALSE(cache.find(2, one_register(1), {}));
}

}  // namespace pollgate::modbus
