// Whether a copy of the request that comes back on a serial line is an adapter's echo, or the device's reply.
#pragma once

#include <optional>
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
        state_ = !confirmed_by_copy || always_ || last_read_was_echoed_ == true ? State::possible : State::not_expected;
    }

    /// The next copy of the request is an echo.
    bool is_possible() const { return state_ == State::possible; }
    /// The last read had no echo, so that copy may also be a second master's request.
    bool is_surprising() const { return !always_ && last_read_was_echoed_ == false; }
    void skipped() { state_ = State::skipped; }
    void reply_came() {
        if (std::exchange(is_read_, false)) last_read_was_echoed_ = state_ == State::skipped;
        state_ = State::not_expected;
    }

private:
    enum class State : std::uint8_t { not_expected, possible, skipped };

    bool always_;
    std::optional<bool> last_read_was_echoed_;
    bool is_read_ = false;  ///< the latest request
    State state_ = State::not_expected;
};

}  // namespace pollgate::modbus
