#include "tests/simulation/faults.hpp"
#include "tests/simulation/output_checkers.hpp"
#include "tests/simulation/random_setup.hpp"
#include "tests/simulation/runs.hpp"

namespace pollgate::simulation {
namespace {

/// The tables `a` and `b` each have a bit of one register. The table `c` has an unlock code, and an output with a
/// fail-safe, which reloads move between two addresses.
class OutputRun {
public:
    explicit OutputRun(std::uint64_t seed) : world_(seed) {
        line_.timeout = timeout;
        line_.ids_checked = random_.one_in(2);
        roughen(line_, random_, random_.pick({6U, 15U, 50U}));
        if (random_.one_in(4)) slow_down(line_);
        if (line_.has_checksum() && random_.one_in(3)) add_second_master(line_, random_);
        for (const std::uint16_t address : {bits_at, output_at, other_output_at}) unit_.points.push_back({address});
        unit_.on_write = [this](std::uint16_t address, std::uint32_t value) { carried_out(address, value); };
        world_.before_event = [this](Instant) {
            if (world_.is_running()) check_shown_values();
        };
    }

    std::uint64_t run() {
        start();
        const Instant calm = steady_now() + 4min;
        while (steady_now() < calm) {
            world_.run_for(random_.one_in(10) ? random_.between(0s, 2 * after) : random_.between(0s, 500ms));
            disturb();
        }
        stop_faults(line_);
        line_.slowest = 0s;
        world_.run_for(RecoveryChecker::allowed);
        check_repeats_and_failsafe();
        return faults_ + line_.faults;
    }

private:
    static constexpr std::uint16_t bits_at = 0;
    static constexpr std::uint16_t output_at = 100;
    static constexpr std::uint16_t other_output_at = 200;
    static constexpr std::uint16_t unlock_at = 300;
    static constexpr std::uint32_t unlock_code = 4711;
    static constexpr Duration timeout = 200ms;
    static constexpr Duration every = 500ms;
    static constexpr Duration after = 5s;

    std::string table(const char* device, const std::string& tags) const {
        return fmt::format("[[device]]\nname = '{}'\n{}hard_error_after = '2s'\ntag = [{}]\n", device, keys_for(line_),
                           tags);
    }

    std::string describe() const {
        const auto bit = [](unsigned number, int function) {
            return fmt::format("{{ name = 'x', address = 'hr:{}.{}', writable = true, write.function = {} }}", bits_at,
                               number, function);
        };
        const std::string safe =
            action_ == FailsafeAction::value ? fmt::format(", value = {}", RepeatChecker::safe_value) : "";
        const std::string outputs = fmt::format(
            "{{ name = 'x', address = 'hr:{}', writable = true, write = {{ {}{} }}, "
            "failsafe = {{ after = '{}', action = '{}'{} }} }},\n"
            "{{ name = 'unlock', address = 'hr:{}', writable = true, write = {{ only = true, on_connect = {} }} }}",
            address_, write_only_ ? "only = true" : "settle = '300ms'",
            repeats_ ? fmt::format(", every = '{}'", to_string(every)) : "", to_string(after), name(action_), safe,
            unlock_at, unlock_code);
        return table("a", bit(0, 6)) + table("b", bit(1, second_bit_function_)) + table("c", outputs);
    }

    void start() {
        bits_.forget();
        output_.started();
        world_.start(describe());
    }

    std::uint32_t held_at(std::uint16_t address) const { return unit_.points.at(address / 100U).first; }

    void carried_out(std::uint16_t address, std::uint32_t value) {
        if (address == bits_at) return bits_.carried_out(value);
        if (address == address_) return output_.carried_out(address, value);
        if (address != unlock_at || value != unlock_code) {
            throw Violation(fmt::format("{} was written to hr:{}, which nobody asked for", value, address));
        }
        ++unlocks_;
    }

    /// Only the daemon changes these registers, so a tag that is plainly good must show what they hold now.
    void check_shown_values() const {
        const std::array<std::uint32_t, 3> held{held_at(bits_at) & 1U, held_at(bits_at) >> 1 & 1U, held_at(address_)};
        for (TagId tag = 0; tag < held.size(); ++tag) {
            const Sample& sample = world_.engine().published(tag).sample;
            if (sample.code != Code::good || sample.flags.any() || as_double(sample.value) == held.at(tag)) continue;
            throw Violation(fmt::format("{} is {} and plainly good, but {} was written",
                                        world_.engine().plant().full_name(tag), to_string(sample.value), held.at(tag)));
        }
    }

    void set_bit(unsigned bit) {
        const bool value = random_.one_in(2);
        bits_.asked(bit, value);
        world_.runtime().take_command({Verb::set, bit == 0 ? "a/x" : "b/x", value},
                                      [this, bit, value](const auto& result) { bits_.answered(bit, value, result); });
    }

    std::uint32_t set_output() {
        const std::uint32_t value = output_.asked(address_);
        world_.runtime().take_command({Verb::set, "c/x", std::int64_t{value}},
                                      [this, value](const auto& result) { output_.answered(value, result); });
        return value;
    }

    void refuse_writes(Duration length) {
        unit_.write_refusal = random_.pick<std::uint8_t>({0x01, 0x02, 0x03, 0x06, 0x0A});
        unit_.refuses_until = steady_now() + length;
    }

    void disturb() {
        const unsigned choice = random_.below(60);
        if (choice >= 35) return void(set_output());
        if (choice >= 7) {
            for (unsigned count = random_.pick({1U, 2U, 4U}); count > 0; --count) set_bit(random_.below(2));
            return;
        }
        ++faults_;
        switch (choice) {
            case 0: return line_.power_off(random_.between(0s, 8s));
            case 1: return line_.silence(unit_.id, random_.between(0s, 8s));
            case 2: return refuse_writes(random_.between(0s, 8s));
            case 3:
                stop_or_crash(world_);
                world_.run_for(random_.between(0s, timeout));
                return start();
            case 4:
                address_ = address_ == output_at ? other_output_at : output_at;
                output_.moved();
                return world_.reload(describe());
            case 5: return world_.reload(describe());
            default:
                output_.failsafe_asked();
                world_.runtime().take_command({.verb = Verb::set, .target = "c/x", .failsafe = true}, [](auto&) {});
        }
    }

    /// On a sound line, a value is repeated on time. Then the fail-safe acts, though the unit refuses writes at first.
    void check_repeats_and_failsafe() {
        const auto demand = [](bool holds, const char* what) {
            if (!holds) throw Violation(fmt::format("after the faults stopped, {}", what));
        };
        demand(unlocks_ > 0, "the unlock code had never been written");
        const std::uint32_t value = set_output();
        world_.run_for(every / 2);
        output_.take_count();
        world_.run_for(8 * every);
        demand(held_at(address_) == value, "a set was not written");
        demand(output_.take_count() == (repeats_ ? 8 : 0), "the repeats did not keep their period");

        refuse_writes(3s);
        world_.run_for(20s);
        output_.take_count();
        world_.run_for(2 * every);
        const bool is_safe = held_at(address_) == RepeatChecker::safe_value;
        demand(is_safe == (action_ == FailsafeAction::value), "the fail-safe did not leave the right value");
        demand((output_.take_count() > 0) == (repeats_ && action_ != FailsafeAction::device),
               "the repeats did not follow the fail-safe's action");
    }

    World world_;
    Random& random_ = world_.random;
    Line& line_ = world_.add_line(any_kind(random_));
    Unit& unit_ = world_.add_unit(line_, 1);
    int second_bit_function_ = random_.pick({6, 6, 22});
    bool write_only_ = random_.one_in(3);
    bool repeats_ = !random_.one_in(3);
    FailsafeAction action_ = static_cast<FailsafeAction>(random_.below(3));
    std::uint16_t address_ = output_at;
    BitChecker bits_;
    RepeatChecker output_{{.after = after, .action = action_}, repeats_};
    unsigned unlocks_ = 0;
    std::uint64_t faults_ = 0;  ///< other than those that the line counts
};

}  // namespace

std::uint64_t run_outputs(std::uint64_t seed) { return OutputRun(seed).run(); }

}  // namespace pollgate::simulation
