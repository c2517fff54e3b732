#include "drivers/store/spool.hpp"

#include <map>
#include <random>
#include <set>

#include <doctest/doctest.h>

namespace pollgate {
namespace {

/// A spool with a map for its file. Each message's payload starts with its number.
struct Bench {
    explicit Bench(std::uint64_t size = 1 << 20) { spool.resize({size}); }

    void append(int count, std::size_t padding = 0) {
        for (; count > 0; --count) {
            spool.append({MessageKind::sample, "t", std::to_string(spool.end()) + std::string(padding, ' ')});
        }
    }

    void tick(bool everything, bool disk_works = true) {
        spool.tick(everything);
        for (const Chunk& chunk : spool.take_unwritten()) {
            if (disk_works) file[chunk.end] = chunk;
        }
        if (disk_works) file.erase(file.begin(), file.upper_bound(spool.oldest()));
        spool.written(disk_works);
    }

    std::vector<std::uint64_t> take(std::size_t most = SIZE_MAX) {
        std::vector<std::uint64_t> numbers;
        while (numbers.size() < most && !spool.caught_up()) {
            if (const auto message = spool.next()) {
                numbers.push_back(std::stoull(std::string(message->payload)));
            } else if (const auto from = spool.wanted()) {
                std::vector<Chunk> chunks;
                for (auto row = file.upper_bound(*from); row != file.end() && chunks.size() < 3; ++row) {
                    chunks.push_back(row->second);
                }
                spool.loaded(*from, chunks);
            } else {
                REQUIRE(spool.caught_up());
            }
        }
        return numbers;
    }

    Spool spool;
    std::map<std::uint64_t, Chunk> file;
};

using Numbers = std::vector<std::uint64_t>;

TEST_CASE("spool: what is acknowledged within a tick is never written") {
    Bench bench;
    bench.append(3);
    bench.tick(false);
    CHECK(bench.take() == Numbers{1, 2, 3});
    bench.spool.acknowledge(4);
    bench.append(1);
    bench.tick(false);
    CHECK(bench.file.empty());
    bench.tick(false);
    CHECK(bench.file.size() == 1);
    CHECK(bench.spool.delivered() == 3);
}

TEST_CASE("spool: a refused message is counted once, and not as delivered") {
    Bench bench;
    bench.append(3);
    bench.take();
    CHECK(bench.spool.count_refused(2));
    bench.spool.rewind();
    bench.take();
    CHECK_FALSE(bench.spool.count_refused(2));
    bench.spool.acknowledge(4);
    CHECK_FALSE(bench.spool.count_refused(3));
    CHECK(bench.spool.dropped() == 1);
    CHECK(bench.spool.delivered() == 2);
}

TEST_CASE("spool: a new connection starts at the first message not acknowledged") {
    Bench bench;
    bench.append(3);
    bench.tick(true);
    bench.append(1);
    bench.take();
    bench.spool.acknowledge(3);
    bench.spool.rewind();
    CHECK(bench.take() == Numbers{3, 4});
    CHECK(bench.spool.messages() == 2);
}

TEST_CASE("spool: a burst larger than the spool is not dropped while the broker takes it") {
    Bench bench(4096);
    bench.append(1000, 100);
    bench.tick(false);
    CHECK(bench.take().size() == 1000);
    CHECK(bench.spool.dropped() == 0);
}

TEST_CASE("spool: when full it keeps the newest") {
    Bench bench(4096);
    bench.append(1000, 100);
    bench.tick(true);
    const Numbers kept = bench.take();
    REQUIRE(kept.size() > 10);
    CHECK(kept.back() == 1000);
    CHECK(kept.front() == bench.spool.dropped() + 1);
    CHECK(bench.spool.bytes() <= 4096);
}

TEST_CASE("spool: a failing disk bounds memory without giving up what is stored") {
    Bench bench(std::uint64_t{1} << 30);
    bench.append(2);
    bench.tick(true);
    bench.append(40, 1 << 20);
    bench.tick(true, false);
    CHECK(bench.spool.bytes() <= 32 << 20);
    const Numbers kept = bench.take();
    CHECK(kept.front() == 1);
    CHECK(kept.back() == 42);
    CHECK(kept.size() + bench.spool.dropped() == 42);
}

TEST_CASE("spool: a chunk missing from the file is counted and passed over") {
    Bench bench;
    for (int chunk = 0; chunk < 3; ++chunk) {
        bench.append(2);
        bench.tick(true);
    }
    bench.file.erase(5);
    CHECK(bench.take() == Numbers{1, 2, 5, 6});
    bench.spool.acknowledge(7);
    CHECK(bench.spool.dropped() == 2);
    CHECK(bench.spool.delivered() == 4);
}

TEST_CASE("spool: in any order of events, each message is delivered or counted") {
    for (unsigned seed = 0; seed < 40; ++seed) {
        CAPTURE(seed);
        std::mt19937 dice(seed);
        Bench bench(seed % 2 == 0 ? 8192 : 1 << 24);
        std::set<std::uint64_t> seen;
        const auto take = [&](std::size_t most) {
            const std::uint64_t from = bench.spool.position();
            const Numbers numbers = bench.take(most);
            REQUIRE(std::ranges::is_sorted(numbers));
            REQUIRE((numbers.empty() || (numbers.front() >= from && numbers.back() < bench.spool.position())));
            seen.insert(numbers.begin(), numbers.end());
        };
        for (int step = 0; step < 400; ++step) {
            const auto event = dice() % 7;
            if (event <= 1) bench.append(static_cast<int>(dice() % 20), dice() % 200);
            if (event == 2) bench.tick(dice() % 2 == 0, dice() % 4 != 0);
            if (event == 3) take(dice() % 40);
            if (event == 4) bench.spool.acknowledge(bench.spool.position() - dice() % 2);
            if (event == 5) bench.spool.rewind();
        }
        take(SIZE_MAX);
        bench.spool.acknowledge(bench.spool.end());
        const std::uint64_t total = bench.spool.end() - 1;
        CHECK(bench.spool.delivered() + bench.spool.dropped() == total);
        CHECK(seen.size() >= bench.spool.delivered());
        CHECK((bench.spool.dropped() > 0) == (seed % 2 == 0));
        CHECK(bench.spool.bytes() == 0);
    }
}

TEST_CASE("spool: a cut-off message is not read") {
    std::string bytes;
    append_message(bytes, {MessageKind::retained_sample, "topic", "payload"});
    for (std::size_t size = 0; size < bytes.size(); ++size) {
        std::string_view part = std::string_view(bytes).substr(0, size);
        CHECK_FALSE(take_message(part));
    }
}

}  // namespace
}  // namespace pollgate
