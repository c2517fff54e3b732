// Whether a copy of the request that comes back on a serial line is an adapter's echo, or the device's reply.
#pragma once

#include <algorithm>
#include <utility>

#include "drivers/modbus/protocol/pdu.hpp"

namespace pollgate::modbus {

/// Some writes are confirmed by a copy of themselves, which looks just like an echo. For those, the reads before them
/// show whether the adapter echoes.
class Echo {
public:
    explicit Echo(bool always) : always_(always) {}

    void sent(const Request& request) {
        using enum Function;
        const Function function = request.function;
        const bool confirmed_by_copy = function == write_coil || function == write_register ||
                                       function == mask_write_register || function == diagnostics ||
                                       function == write_file_record;
        is_read_ = !is_write(request);
        state_ = !confirmed_by_copy || always_ || since_echo_ < memory ? State::possible : State::not_expected;
    }

    /// The next copy of the request is an echo.
    bool is_possible() const { return state_ == State::possible; }
    /// A recent read had no echo, so that copy may also be a second master's request.
    bool is_surprising() const { return !always_ && since_no_echo_ < memory; }
    void skipped() { state_ = State::skipped; }
    void reply_came() {
        if (std::exchange(is_read_, false)) {
            since_echo_ = state_ == State::skipped ? 0 : std::min(since_echo_ + 1, memory);
            since_no_echo_ = state_ == State::skipped ? std::min(since_no_echo_ + 1, memory) : 0;
        }
        state_ = State::not_expected;
    }

private:
    enum class State : std::uint8_t { not_expected, possible, skipped };

    /// Noise does not damage so many echoes in a row, and another master does not repeat so many of our reads.
    static constexpr unsigned memory = 4;

    bool always_;
    unsigned since_echo_ = memory;     ///< reads since one had an echo
    unsigned since_no_echo_ = memory;  ///< reads since one had none
    bool is_read_ = false;             ///< the latest request
    State state_ = State::not_expected;
};

}  // namespace pollgate::modbus
