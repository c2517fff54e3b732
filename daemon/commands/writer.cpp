#include "daemon/commands/writer.hpp"

#include <fmt/core.h>

#include "decode/pipeline/operand.hpp"

namespace pollgate {

std::optional<CommandResult> Writer::submit(TagId tag, const Value& value, Purpose purpose, Write::Done done,
                                            std::function<bool()> sender_has_gone) {
    const TagSpec& spec = site_.engine.plant().tags[tag];
    const DeviceSpec& device = site_.engine.plant().devices[spec.device];
    if (closed_) return CommandResult{Outcome::failed, *closed_};
    if (!spec.rules->write) return CommandResult{Outcome::rejected, "the tag needs writable = true"};
    if (const auto checked = precheck_setpoint(value, *spec.rules); !checked) {
        return CommandResult{Outcome::rejected, has_secret(*spec.rules) ? secret_does_not_fit : checked.why()};
    }
    WriteOrder order{purpose, spec.device, {device.access, written_bits(spec)}, steady_now() + Write::longest_wait,
                     tag,     value,       std::move(sender_has_gone)};
    if (auto refused = site_.refusal(spec.device, order.footprint)) {
        show_outcome(order, false, refused->outcome);
        site_.settle();
        return refused;
    }
    // The daemon's own writes are bounded by the number of outputs.
    if (purpose == Purpose::set) {
        std::size_t& sets = sets_[device.name];
        if (sets == most_waiting) {
            return CommandResult{Outcome::rejected,
                                 fmt::format("{} writes are already waiting for the device", most_waiting)};
        }
        ++sets;
        done = [&sets, then = std::move(done)](const WriteOutcome& outcome) {
            --sets;
            then(outcome);
        };
    }
    const auto accepted = writes_.insert(writes_.end(), {std::move(done)});
    accepted->write = std::make_shared<Write>(site_, std::move(order), [this, accepted](const WriteOutcome& outcome) {
        const Accepted last = take(accepted);
        show_outcome(last.write->order(), last.write->has_begun(), outcome.result.outcome);
        // The sample goes out first, so that whoever sees the result has the new value.
        site_.settle();
        last.done(outcome);
    });
    return std::nullopt;
}

Writer::Accepted Writer::take(Writes::iterator accepted) {
    Accepted taken = std::move(*accepted);
    writes_.erase(accepted);
    return taken;
}

/// Ends `transient`, and raises or ends the alarm `write_failed`. `rejected` leaves that alarm as it is.
void Writer::show_outcome(const WriteOrder& order, bool has_begun, Outcome outcome) {
    // Another write to the tag is under way, and its outcome is the one to show.
    if (!has_begun && site_.engine.published(*order.tag).sample.flags.has(Flag::transient)) return;
    std::string name = site_.engine.plant().full_name(*order.tag);
    if (order.purpose == Purpose::repeat) {
        // That the old value is still repeated does not make up for a new one that failed.
        if (failed_sets_.contains(name)) outcome = Outcome::rejected;
    } else if (outcome == Outcome::failed) {
        failed_sets_.insert(std::move(name));
    } else if (outcome == Outcome::ok) {
        failed_sets_.erase(name);
    }
    site_.engine.write_ended(*order.tag, outcome);
}

/// The caller must settle afterwards.
void Writer::cut_short(Writes::iterator accepted, const std::string& why, Outcome shown) {
    const Accepted last = take(accepted);
    show_outcome(last.write->order(), last.write->has_begun(), shown);
    last.done(last.write->abandoned(why));
}

void Writer::withdraw(TagId tag, const std::string& why) {
    for (auto next = writes_.begin(); next != writes_.end();) {
        const auto accepted = next++;
        if (accepted->write->order().tag == tag) cut_short(accepted, why, Outcome::rejected);
    }
    site_.settle();
}

void Writer::abandon_all(const std::string& why) {
    while (!writes_.empty()) cut_short(writes_.begin(), why, Outcome::failed);
}

void Writer::close(const std::string& why) {
    closed_ = why;
    abandon_all(why);
}

void Writer::reloaded(const Reload& reload) {
    const Engine& engine = site_.engine;
    std::erase_if(failed_sets_, [&engine](const std::string& name) { return !engine.find_tag(name); });
    for (auto next = writes_.begin(); next != writes_.end();) {
        const auto accepted = next++;
        const auto tag = engine.find_tag(reload.before->full_name(*accepted->write->order().tag));
        if (tag && reload.tag_kept[*tag]) {
            accepted->write->renumber(*tag, engine.plant().tags[*tag].device);
            continue;
        }
        const Accepted last = take(accepted);
        last.done(last.write->abandoned("a reload changed the tag"));
    }
}

}  // namespace pollgate
