#include "decode/base/time.hpp"

#include <doctest/doctest.h>

namespace pollgate {
namespace {

TEST_CASE("a time stamp has each digit in its place") {
    CHECK(to_string(WallTime(0ms)) == "1970-01-01T00:00:00.000Z");
    CHECK(to_string(WallTime(981'173'106'007ms)) == "2001-02-03T04:05:06.007Z");
    CHECK(to_string(WallTime(1'798'761'598'987ms)) == "2026-12-31T23:59:58.987Z");
}

}  // namespace
}  // namespace pollgate
