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
        state_ = !confirmed_by_copy || always_ || last_read_was_echoed_ ? State::possible : State::not_expected;
    }

    /// The next copy of the request is an echo.
    bool is_possible() const { return state_ == State::possible; }
    /// A recent read had no echo, so that copy may also be a second master's request.
    bool is_surprising() const { return !always_ && echoes_to_prove_ > 0; }
    void skipped() { state_ = State::skipped; }
    void reply_came() {
        if (std::exchange(is_read_, false)) {
            last_read_was_echoed_ = state_ == State::skipped;
            echoes_to_prove_ = last_read_was_echoed_ ? std::max(echoes_to_prove_ - 1, 0) : proof;
        }
        state_ = State::not_expected;
    }

private:
    enum class State : std::uint8_t { not_expected, possible, skipped };

    /// An adapter echoes every request. Another master does not repeat so many of ours in a row.
    static constexpr int proof = 4;

    bool always_;
    bool last_read_was_echoed_ = false;
    int echoes_to_prove_ = 0;
    bool is_read_ = false;  ///< the latest request
    State state_ = State::not_expected;
};

}  // namespace pollgate::modbus
