#include "drivers/modbus/client/tag_addresses.hpp"

#include <doctest/doctest.h>

namespace pollgate::modbus {

TEST_CASE("the addresses of tags are found in any order, also where they touch or overlap") {
    constexpr Table hr = Table::holding_register;
    const TagAddresses addresses(
        {{hr, 12, 1}, {hr, 3, 4}, {Table::input_register, 1, 1}, {hr, 4, 1}, {hr, 7, 2}, {hr, 65535, 1}});
    CHECK(addresses.next_taken(hr, 0) == 3);
    CHECK(addresses.next_taken(hr, 6) == 6);
    CHECK(addresses.next_taken(hr, 9) == 12);
    CHECK(addresses.next_taken(Table::coil, 0) == 65536);
    CHECK(addresses.next_free(hr, 2) == 2);
    CHECK(addresses.next_free(hr, 3) == 9);
    CHECK(addresses.next_free(hr, 65535) == 65536);
    CHECK(addresses.next_free(Table::input_register, 3) == 3);
}

}  // namespace pollgate::modbus
