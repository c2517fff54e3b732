// Whose reply a frame is, and which requests would make that unclear.
#include "drivers/modbus/client/ledger.hpp"

#include <deque>
#include <random>

#include <doctest/doctest.h>

namespace pollgate::modbus {
namespace {

using Pdu = std::vector<std::uint8_t>;
using Kind = Receipt::Kind;

/// The reply to a read of so many registers, which each hold `value`.
Pdu registers(unsigned count, std::uint8_t value = 0) {
    Pdu pdu{3, static_cast<std::uint8_t>(2 * count)};
    for (unsigned i = 0; i < count; ++i) append_word(pdu, value);
    return pdu;
}

/// A ledger with its clock. The time-out is 1 s.
struct Books {
    SentRequest plan(unsigned address, unsigned count, std::uint8_t unit = 1) {
        const Request request = read_request(
            {Table::holding_register, static_cast<std::uint16_t>(address), static_cast<std::uint16_t>(count)});
        ledger.advance(unit, now);
        return {.number = ++numbers,
                .unit = unit,
                .request = request,
                .head = head_of_reply(request),
                .asked = now,
                .at = now,
                .timeout = 1s};
    }
    SentRequest send(SentRequest request) {
        request.at = now;
        request.id = ++ids;
        ledger.advance(request.unit, now);
        ledger.sent(request);
        return request;
    }
    SentRequest send(unsigned address, unsigned count, std::uint8_t unit = 1) {
        return send(plan(address, count, unit));
    }
    SentRequest time_out(const SentRequest& request) {
        now += 1s;
        ledger.timed_out(request);
        return request;
    }
    Receipt receive(const Pdu& pdu, std::uint8_t unit = 1) {
        ledger.advance(unit, now);
        return ledger.received(unit, pdu, false, false);
    }
    Clash::Kind clash(unsigned address, unsigned count, std::uint8_t unit = 1) {
        return ledger.clash(plan(address, count, unit)).kind;
    }

    Ledger ledger;
    Instant now{1h};
    std::uint64_t numbers = 0;
    std::uint16_t ids = 0;
};

/// Two units that answer in order, but lose, delay and double their replies, and a client that avoids no clash.
class RandomLine {
public:
    explicit RandomLine(unsigned seed) : engine_(seed) {}

    /// One request, and the frames that come until it is answered or has timed out.
    void exchange() {
        const auto unit = static_cast<std::uint8_t>(1 + below(2));
        const bool retries = is_unanswered_ && below(2) == 0;
        last_ = books_.send(retries ? last_ : books_.plan(100 * below(4), 1 + below(4), unit));
        std::deque<Due>& queue = queues_.at(last_.unit - 1U);
        if (below(6) != 0) {
            const Pdu pdu =
                below(8) == 0 ? Pdu{0x83, 2} : registers(last_.request.count, static_cast<std::uint8_t>(below(2)));
            queue.insert(queue.end(), below(6) == 0 ? 2 : 1, {last_, pdu});
        }
        is_unanswered_ = true;
        while (is_unanswered_ && !queue.empty() && below(6) != 0) deliver(queue);
        if (is_unanswered_) books_.time_out(last_);
    }

    unsigned certain = 0;
    unsigned wrong = 0;  ///< of those

private:
    struct Due {
        SentRequest answers;
        Pdu pdu;
    };

    unsigned below(unsigned limit) { return static_cast<unsigned>(engine_() % limit); }

    void deliver(std::deque<Due>& queue) {
        const Due due = queue.front();
        queue.pop_front();
        books_.now += 10ms;
        if (books_.now >= due.answers.expires()) return;
        is_unanswered_ = !last_.head.fits(due.pdu);
        const Receipt receipt = books_.receive(due.pdu, due.answers.unit);
        if (receipt.kind != Kind::certain) return;
        ++certain;
        if (receipt.request.request != due.answers.request || receipt.request.unit != due.answers.unit) ++wrong;
    }

    std::mt19937 engine_;
    Books books_;
    std::array<std::deque<Due>, 2> queues_;
    SentRequest last_;
    bool is_unanswered_ = false;
};

}  // namespace

TEST_CASE("with replies in order, whatever is lost, late or doubled, a certain receipt names the true request") {
    unsigned certain = 0;
    for (unsigned seed = 1; seed <= 200; ++seed) {
        RandomLine line(seed);
        for (unsigned i = 0; i < 200; ++i) line.exchange();
        CHECK_MESSAGE(line.wrong == 0, "seed ", seed);
        certain += line.certain;
    }
    CHECK(certain > 15'000);  // so a ledger that doubts everything does not pass
}

TEST_CASE("a frame that fits one request is certain, its copy is spare, and any other frame is stray") {
    Books books;
    const SentRequest sent = books.send(0, 2);
    CHECK(books.receive(registers(1)).kind == Kind::stray);
    CHECK(books.receive(registers(2), 9).kind == Kind::stray);
    const Receipt receipt = books.receive(registers(2, 7));
    CHECK(receipt.kind == Kind::certain);
    CHECK(receipt.request.number == sent.number);
    CHECK(books.receive(registers(2, 7)).kind == Kind::spare);
    CHECK(books.receive(registers(2, 8)).kind == Kind::stray);
}

TEST_CASE("a frame like the unit's last reply may be its copy, and any other is the next request's") {
    for (const bool same : {true, false}) {
        Books books;
        books.send(0, 1);
        books.receive(registers(1, 7));
        CHECK(books.clash(500, 1) == Clash::Kind::copy);
        CHECK(books.clash(500, 2) == Clash::Kind::none);
        books.send(500, 1);
        CHECK(books.receive(registers(1, same ? 7 : 8)).kind == (same ? Kind::repeated : Kind::certain));
    }
}

TEST_CASE("an unanswered request clashes with those of its unit and shape, for four time-outs") {
    Books books;
    books.time_out(books.send(0, 1));
    CHECK(books.clash(500, 1) == Clash::Kind::open);
    CHECK(books.clash(500, 2) == Clash::Kind::none);
    CHECK(books.clash(500, 1, 2) == Clash::Kind::none);
    CHECK(books.ledger.clash_of_exception(books.plan(500, 2)).kind == Clash::Kind::open);
    books.now += 2999ms;
    CHECK(books.clash(500, 1) == Clash::Kind::open);
    CHECK(books.ledger.expects_reply(books.now));
    books.now += 1ms;
    CHECK(books.clash(500, 1) == Clash::Kind::none);
    CHECK_FALSE(books.ledger.expects_reply(books.now));
}

TEST_CASE("a frame that fits two open requests is ambiguous, but the tries of one request are no rivals") {
    for (const bool retries : {true, false}) {
        Books books;
        const SentRequest first = books.time_out(books.send(0, 1));
        books.send(retries ? first : books.plan(500, 1));
        CHECK(books.receive(registers(1)).kind == (retries ? Kind::certain : Kind::ambiguous));
    }
}

TEST_CASE("a reply closes the requests before it, after which their shape is only doubtful") {
    Books books;
    books.time_out(books.send(0, 1));
    books.send(500, 2);
    CHECK(books.receive(registers(2)).kind == Kind::certain);
    CHECK(books.clash(900, 1) == Clash::Kind::overtaken);
    const SentRequest sent = books.send(900, 1);
    const Receipt receipt = books.receive(registers(1));
    CHECK(receipt.kind == Kind::doubtful);
    CHECK(receipt.request.number == sent.number);
}

TEST_CASE("a late reply under its own id is certain, unless another late request has its shape") {
    Books books;
    const SentRequest first = books.time_out(books.send(0, 1));
    CHECK(books.ledger.received_late(first.id, 1, registers(1)).kind == Kind::certain);
    CHECK(books.ledger.received_late(first.id, 1, registers(2)).kind == Kind::spare);
    books.time_out(books.send(500, 1));
    CHECK(books.ledger.received_late(first.id, 1, registers(1)).kind == Kind::late);
}

TEST_CASE("no frame is certain while it may answer another master or the previous run") {
    Books overheard;
    SentRequest theirs = overheard.plan(40, 1);
    theirs.number = 0;
    overheard.ledger.overheard(theirs);
    overheard.send(0, 1);
    CHECK(overheard.receive(registers(1)).kind == Kind::ambiguous);

    for (const Legacy legacy : {Legacy::copy, Legacy::replies}) {
        Books books;
        books.ledger.inherit(legacy, books.now + 4s);
        books.send(0, 1);
        CHECK(books.receive(registers(1)).kind != Kind::certain);
        books.now += 4s;
        books.send(0, 1);
        CHECK(books.receive(registers(1)).kind == Kind::certain);
    }
}

}  // namespace pollgate::modbus
