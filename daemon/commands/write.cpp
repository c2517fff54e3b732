#include "daemon/commands/write.hpp"

#include "decode/pipeline/operand.hpp"
#include "drivers/modbus/protocol/reply_action.hpp"
#include "drivers/modbus/server/request_pdu.hpp"

namespace pollgate {
namespace {

constexpr const char* doubt = "; the device may have carried the write out, and it is not sent again";
constexpr const char* first_read_failed = "not written, since reading the tag first failed: ";

/// The fail-safe and the repeats feed watchdogs, and clients have no order among themselves. So they do not wait while
/// a `set` of another register settles.
WriteTurns::Order order_for(Purpose purpose) {
    if (purpose == Purpose::set) return WriteTurns::Order::in_sequence;
    return purpose == Purpose::on_connect ? WriteTurns::Order::first : WriteTurns::Order::independent;
}

}  // namespace

std::optional<bool> holds_value(const WriteSite& site, TagId tag, const Value& value) {
    const auto words = site.poller.words(tag);
    if (words.empty() || !site.engine.has_current_reading(tag)) return std::nullopt;
    const TagSpec& spec = site.engine.plant().tags[tag];
    const auto setpoint = prepare_setpoint(spec, value, words);
    return setpoint && !check_read_back(spec, *setpoint, words);
}

Write::Write(WriteSite& site, WriteOrder order, Done done)
    : site_(site),
      order_(std::move(order)),
      done_(std::move(done)),
      device_before_(site.engine.status(order_.device)),
      timer_(site.loop) {
    if (order_.tag) tag_ = site.engine.plant().tags[*order_.tag];
    // A device has its turns under its own unit id, also when a client calls it by another.
    const Access& own = site.engine.plant().devices[order_.device].access;
    const bool is_own = order_.tag || site.map.devices(order_.footprint).contains(order_.device);
    const Span& span = order_.footprint.bits.span;
    turn_ = site.turns.await(is_own ? own : order_.footprint.access,
                             {span.count > 0 ? std::optional(span) : std::nullopt, order_for(order_.purpose)},
                             [this] { begin(); });
    // Once the write has its turn, the connection watches the deadline.
    timer_.at(order_.not_after, [this] {
        reply_.exception = static_cast<std::uint8_t>(modbus::Exception::busy);
        finish({Outcome::failed, order_.tag ? "not written: it waited for more than " + to_string(longest_wait)
                                            : "not written: it waited too long for another write to end"});
    });
}

void Write::renumber(TagId id, DeviceId device) {
    order_.tag = id;
    order_.device = device;
}

WriteOutcome Write::abandoned(const std::string& why) const {
    if (reply_.fault == modbus::Fault::none) return {{Outcome::failed, "written, but not checked: " + why}, reply_};
    return {{Outcome::failed, may_be_carried_out(reply_) ? why + doubt : "not written: " + why}, reply_};
}

Poller::Done Write::then(Step step, std::string failure) {
    return callbacks_.guard([this, step, failure = std::move(failure)](const modbus::Reply& reply) {
        if (reply.fault != modbus::Fault::none) return finish({Outcome::failed, failure + reply.cause});
        if (has_lost_device()) return finish({Outcome::failed, failure + device_was_lost});
        (this->*step)(reply);
    });
}

bool Write::repeats_shown_value() const {
    if (order_.purpose != Purpose::repeat) return false;
    return !is_read(tag_) || holds_value(site_, *order_.tag, order_.value) == true;
}

/// The device has failed or was stopped since. What answers next may be its backup, which knows nothing of this write.
bool Write::has_lost_device() const {
    const DeviceStatus& status = site_.engine.status(order_.device);
    return device_before_.state == DeviceState::online &&
           (status.since.steady != device_before_.since.steady || status.backup != device_before_.backup);
}

std::optional<CommandResult> Write::refusal() {
    if (order_.sender_has_gone && order_.sender_has_gone()) {
        return CommandResult{Outcome::rejected, std::string("not written: ") + sender_gone};
    }
    if (has_lost_device()) return CommandResult{Outcome::failed, std::string("not written: ") + device_was_lost};
    return site_.refusal(order_.device, order_.footprint);
}

std::string Write::unless_secret(std::string text, const char* instead) {
    return site_.touches_secret(order_.footprint) ? instead : std::move(text);
}

void Write::begin() {
    timer_.cancel();
    if (auto refused = refusal()) return finish(std::move(*refused));
    has_begun_ = true;
    if (!order_.tag) return find_limits();
    // A scan that the previous write's failure has started gets to the connection first.
    timer_.after(0s, [this] { read_tag(); });
    if (repeats_shown_value()) return;
    site_.engine.write_started(*order_.tag);
    site_.settle();
}

void Write::read_tag() {
    if (tag_.rules->scale_factor || (rewrites_register(tag_) && !tag_.rules->write->address)) {
        return site_.poller.read_back(*order_.tag, then(&Write::read_register, first_read_failed));
    }
    read_register({});
}

/// With a `write.address`, the bits to keep are not those of the register that the tag reads.
void Write::read_register(const modbus::Reply& reading) {
    words_ = reading.words;
    if (!rewrites_register(tag_) || !tag_.rules->write->address) return encode();
    site_.poller.read(order_.device, written_span(tag_), then(&Write::merge_register, first_read_failed));
}

void Write::merge_register(const modbus::Reply& reply) {
    if (words_.empty()) words_.resize(1);
    words_.front() = reply.words.front();
    encode();
}

void Write::encode() {
    auto setpoint = prepare_setpoint(tag_, order_.value, words_);
    if (!setpoint) return finish({Outcome::rejected, unless_secret(setpoint.why(), secret_does_not_fit)});
    setpoint_ = std::move(*setpoint);
    order_.request = setpoint_.request;
    find_limits();
}

/// A tag's own limits were checked when its value was encoded.
void Write::find_limits() {
    auto write = modbus::data_write_of(order_.request);
    if (!write) return send();
    std::set<TagId> tags = site_.map.tags(order_.footprint);
    if (order_.tag) tags.erase(*order_.tag);
    limits_.emplace(site_.engine.plant(), tags, std::move(*write), order_.footprint.bits);
    check_limits();
}

void Write::check_limits() {
    if (const auto span = limits_->next_to_read()) {
        Poller::Done done = callbacks_.guard([this](const modbus::Reply& reply) { take_limits_read(reply); });
        if (order_.carrier) return order_.carrier(modbus::read_request(*span), nullptr, std::move(done));
        return site_.poller.read(order_.device, *span, std::move(done));
    }
    const auto why = limits_->violation();
    why ? finish({Outcome::rejected, unless_secret(*why, secret_does_not_fit)}) : send();
}

void Write::take_limits_read(const modbus::Reply& reply) {
    if (reply.fault == modbus::Fault::none) {
        limits_->was_read(reply.words);
        return check_limits();
    }
    const bool was_refused = reply.fault == modbus::Fault::exception;
    if (!was_refused) reply_.exception = reply.exception;
    finish({was_refused ? Outcome::rejected : Outcome::failed,
            "not written, since write.min and write.max cannot be checked: " + reply.cause});
}

void Write::send() {
    Poller::MayGo may_go = [weak = weak_from_this()] {
        const auto write = weak.lock();
        return write && write->goes_out();
    };
    Poller::Done done = [weak = weak_from_this(), &site = site_, footprint = order_.footprint,
                         has_outdated = has_outdated_](const modbus::Reply& reply) {
        const auto write = weak.lock();
        if (*has_outdated) site.ended(footprint, reply, write ? write->order_.tag : std::nullopt);
        if (write) write->answered(reply);
    };
    if (order_.carrier) return order_.carrier(order_.request, std::move(may_go), std::move(done));
    site_.poller.write(order_.device, order_.request, order_.not_after, std::move(may_go), std::move(done));
}

/// Nothing happens between this call and the request's going out.
bool Write::goes_out() {
    last_refusal_ = refusal();
    if (last_refusal_) return false;
    reply_.fault = modbus::Fault::timeout;  // until a reply comes
    // A repeat of the value that its tag has read changes no bit.
    *has_outdated_ = !repeats_shown_value() || !is_read(tag_);
    if (*has_outdated_) site_.sent(order_.footprint);
    return true;
}

void Write::answered(const modbus::Reply& reply) {
    if (last_refusal_) return finish(*last_refusal_);
    reply_ = reply;
    // A write-only tag is never good, so it has kept the last value written until now.
    if (order_.tag && !is_read(tag_) && order_.purpose != Purpose::repeat && may_be_carried_out(reply)) {
        site_.engine.outdate(*order_.tag, unread_since_write, reply.arrived.steady);
    }
    if (reply.fault == modbus::Fault::none) return order_.tag ? check() : finish({});
    if (may_be_carried_out(reply)) return finish({Outcome::failed, reply.cause + doubt});
    std::string error = "not written: " + reply.cause;
    if (!order_.tag) return finish({Outcome::failed, error});
    if (reply.exception == static_cast<std::uint8_t>(modbus::Exception::illegal_function) &&
        order_.request.function == modbus::Function::mask_write_register && is_read(tag_)) {
        error += "; write = { function = 6 } rewrites the whole register instead";
    }
    refresh({Outcome::failed, error});
}

void Write::finish(CommandResult result) { std::exchange(done_, nullptr)({std::move(result), reply_}); }

}  // namespace pollgate
