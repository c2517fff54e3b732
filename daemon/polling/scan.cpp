#include "daemon/polling/scan.hpp"

#include <algorithm>
#include <utility>

namespace pollgate {

using modbus::Place;
using modbus::ReplyAction;
using modbus::Transaction;

std::string cause_with_span(const Transaction& transaction) {
    const modbus::Reply& reply = transaction.reply;
    if (reply.fault == modbus::Fault::exception) return reply.cause;  // it names the addresses already
    const std::string span = to_string(span_of(transaction.request));
    return reply.fault == modbus::Fault::timeout ? reply.cause + " for " + span : span + ": " + reply.cause;
}

Scan::Scan(Engine& engine, const std::vector<TagId>& tags, modbus::Holes holes)
    : engine_(engine), slots_(tags.size()), holes_(std::move(holes)), reads_({}, {}) {
    renumber(tags);
    // The holes may have been found before a reload.
    for (const modbus::Block& block :
         holes_.is_empty() ? std::vector<modbus::Block>{} : modbus::plan_scan(engine.plant(), tags).blocks) {
        if (block.middle && holes_.splits(block.span) && !holes_.avoids_gaps) split_.insert(block.span);
    }
    plan_anew({});
    std::uint32_t words = 0;
    for (std::size_t i = 0; i < slots_.size(); ++i) {
        slots_[i].first_word = words;
        slots_[i].is_guard = engine.plant().tags[tags[i]].rules->guard;
        if (slots_[i].is_guard) guards_.push_back(i);
        for (const Place& place : plan().places_of(i)) words += place.count;
    }
    words_.resize(words);
}

const DeviceSpec& Scan::device() const {
    const Plant& plant = engine_.plant();
    return plant.devices[plant.tags[slots_.front().tag].device];
}

bool Scan::is_left_out(std::size_t index) const {
    return std::ranges::any_of(plan().places_of(index), [this](const Place& place) {
        return rests_.is_left_out(plan().blocks[place.block].span);
    });
}

/// A tag whose request rests cannot be chosen. Its last reading must not be combined with the new ones of other tags.
void Scan::choose(std::size_t index) {
    chosen_[index] = !is_left_out(index);
    chosen_[index] ? reads_.choose_tag(index) : engine_.postpone(slots_[index].tag);
}

bool Scan::has_unchecked_gap(std::size_t block) const {
    return plan().blocks[block].last_run && !holes_.checked_gaps.contains(plan().blocks[block].span);
}

void Scan::choose_none() {
    reads_.choose_all(false);
    chosen_.assign(slots_.size(), false);
    reported_ = 0;
}

/// The other tags of the chosen requests are taken too, so that no part of a reply is thrown away. False if one is an
/// input: it is never read without the other inputs, since a computed tag would mix two scans.
bool Scan::choose_along() {
    const auto is_read_anyway = [](const Transaction* each) { return each->stage == Transaction::Stage::waiting; };
    bool has_input = false;
    for (std::size_t i = 0; i < slots_.size(); ++i) {
        if (chosen_[i] || !std::ranges::all_of(reads_.transactions_of(i), is_read_anyway)) continue;
        chosen_[i] = !engine_.is_input(slots_[i].tag);
        has_input = has_input || !chosen_[i];
    }
    return !has_input;
}

bool Scan::choose_wanted() {
    if (wanted_.empty()) return false;
    choose_none();
    for (const std::size_t index : std::exchange(wanted_, {})) choose(index);
    return choose_along() ? reads_.any_chosen() : choose_all();
}

WallTime Scan::last_guard_trouble() const {
    WallTime latest;
    for (const std::size_t guard : guards_) latest = std::max(latest, engine_.times(slots_[guard].tag).quality_since);
    return latest;
}

bool Scan::doubts(std::size_t guard) const {
    const auto transactions = reads_.transactions_of(guard);
    if (!std::ranges::all_of(transactions, &Transaction::succeeded)) {
        const bool was_postponed = std::ranges::find(postponed_, guard) != postponed_.end();
        const bool is_half_read = std::ranges::any_of(transactions, &Transaction::succeeded) &&
                                  std::ranges::any_of(transactions, &Transaction::lacks_result);
        return was_postponed || is_half_read || std::ranges::any_of(transactions, &Transaction::has_failed);
    }
    return !is_read(guard) || closes(guard);
}

bool Scan::closes(std::size_t guard) const {
    if (!(chosen_.empty() || chosen_[guard]) || !is_read(guard)) return false;
    const TagId tag = slots_[guard].tag;
    return engine_.would_lower_guard(tag, decode_reading(engine_.plant().tags[tag], reads_.words_of(guard)),
                                     reads_.time_of(guard).arrived);
}

bool Scan::closes_a_guard() const {
    return std::ranges::any_of(guards_, [this](std::size_t guard) { return closes(guard); });
}

bool Scan::doubts_a_guard() const {
    return std::ranges::any_of(guards_, [this](std::size_t guard) { return doubts(guard); });
}

void Scan::outdate_doubted_guards() {
    for (const std::size_t guard : guards_) {
        // As of the time of its request, so that the reply is still taken if the pass does end.
        const Instant asked = reads_.transactions_of(guard).front()->tries.first_sent;
        if (doubts(guard)) engine_.outdate(slots_[guard].tag, "its latest reply was not good or not whole", asked);
    }
}

std::map<TagId, std::optional<Instant>> Scan::guard_replies() const {
    std::map<TagId, std::optional<Instant>> replies;
    for (const std::size_t guard : guards_) {
        if (!chosen_.empty() && !chosen_[guard]) continue;
        const Transaction& read = reads_.of_block(plan().places_of(guard).front().block);
        replies[slots_[guard].tag] = read.succeeded() ? std::optional(read.reply.arrived.steady) : std::nullopt;
    }
    return replies;
}

bool Scan::choose_all() {
    wanted_.clear();
    reported_ = 0;
    const bool all = rests_.all().empty();
    reads_.choose_all(all);
    chosen_.assign(all ? 0 : slots_.size(), false);
    for (std::size_t i = 0; i < chosen_.size(); ++i) choose(i);
    return reads_.any_chosen();
}

bool Scan::is_pass_clean() { return std::ranges::none_of(batch().transactions, &Transaction::lacks_result); }

bool Scan::is_read(std::size_t index) const {
    return std::ranges::all_of(reads_.transactions_of(index), &Transaction::succeeded) &&
           reads_.is_whole(index, engine_.plant().tags[slots_[index].tag]);
}

bool Scan::is_complete(std::size_t index) const {
    const auto is_unchecked = [this](const Place& place) { return has_unchecked_gap(place.block); };
    return is_read(index) && std::ranges::none_of(plan().places_of(index), is_unchecked);
}

void Scan::report_so_far() {
    if (std::exchange(reported_, batch().next) == batch().next) return;
    if (chosen_.empty()) chosen_.assign(slots_.size(), true);
    const auto holds_back = [this](std::size_t guard) { return chosen_[guard] && !is_complete(guard); };
    if (std::ranges::none_of(guards_, holds_back)) report_those(&Scan::is_complete);
}

/// Nothing needs to be held back, since no value is good under that guard.
void Scan::report_closed_guard() {
    if (chosen_.empty()) chosen_.assign(slots_.size(), true);
    report_those(&Scan::is_read);
}

inline void Scan::report_reading(std::size_t index) {
    const auto places = plan().places_of(index);
    if (places.size() != 1) return report_parts(index);
    const Place& place = places.front();
    const modbus::Reply& reply = reads_.of_block(place.block).reply;
    take_words(index, {&reply.words[place.offset], place.count}, {reply.asked, reply.arrived});
}

void Scan::report_those(bool (Scan::*is_due)(std::size_t) const) {
    bool any = false;
    guards_first([&](std::size_t i) {
        if (!chosen_[i] || !(this->*is_due)(i)) return;
        report_reading(i);
        chosen_[i] = false;
        any = true;
    });
    for (std::size_t i = 0; any && i < slots_.size(); ++i) {
        if (chosen_[i]) engine_.postpone(slots_[i].tag);
    }
}

void Scan::report(Instant now) {
    postponed_.clear();
    const bool clean = is_pass_clean();
    bool guard_follows = false;
    guards_first([&](std::size_t i) {
        const bool is_guard = slots_[i].is_guard;
        // A request that fails will rest for all of its tags, also for those that this pass did not choose.
        if (!clean && std::ranges::any_of(reads_.transactions_of(i), &Transaction::lacks_result)) {
            report_trouble(i, now);
        } else if (chosen_.empty() || chosen_[i]) {
            guard_follows && !is_guard ? postpone(i) : report_reading(i);
        }
        if (is_guard) guard_follows = !postponed_.empty();
    });
    if (batch().failed != nullptr) rests_.suspect(span_of(batch().failed->request));
}

void Scan::report_parts(std::size_t index) {
    constexpr std::uint8_t most_torn_readings = 3;
    Slot& slot = slots_[index];
    const ReadTime when = reads_.time_of(index);
    if (reads_.is_whole(index, engine_.plant().tags[slot.tag])) {
        take_words(index, reads_.words_of(index), when);
    } else if (++slot.torn_readings < most_torn_readings) {
        return postpone(index);
    } else {
        engine_.outdate(slot.tag, companion_changed, when.asked);
    }
    slot.torn_readings = 0;
}

bool Scan::take_new_words(Slot& slot, std::span<const std::uint16_t> words, const ReadTime& when) {
    if (!engine_.read(slot.tag, decode_reading(engine_.plant().tags[slot.tag], words), when)) return false;
    std::ranges::copy(words, &words_[slot.first_word]);
    return slot.has_words = true;
}

void Scan::report_trouble(std::size_t index, Instant now) {
    const TagId tag = slots_[index].tag;
    const auto places = plan().places_of(index);
    for (const Transaction* transaction : reads_.transactions_of(index)) {
        if (!transaction->has_failed()) continue;
        const modbus::Reply& reply = transaction->reply;
        const ReplyAction action = action_for(reply);
        const Instant asked = transaction->tries.first_sent;
        if (transaction == batch().failed) return engine_.outdate(tag, cause_with_span(*transaction), asked);
        const bool is_damaged = reply.fault == modbus::Fault::damaged;
        if (!device_answered(action) && !is_damaged) continue;
        const Span span = span_of(transaction->request);
        const auto fills_it = [&](const Place& place) {
            return plan().blocks[place.block].span == span && place.count == span.count;
        };
        // The refusal may be for another tag's address.
        if (action == ReplyAction::split && std::ranges::none_of(places, fills_it)) continue;
        if (const Rests::Rest* rest = rests_.find(span); rest == nullptr || rest->outcome != action) {
            rests_.begin(span, action, now);
        }
        const std::string cause = action == ReplyAction::split ? modbus::with_address_advice(reply.cause, span)
                                                               : cause_with_span(*transaction);
        // Noise and a busy device usually pass.
        if (!is_final(action) && now < rests_.find(span)->since + device().hard_error_after) {
            return engine_.outdate(tag, cause, asked);
        }
        return engine_.unreadable(tag, is_damaged ? Code::comm_failure : code_of(action), cause, reply.arrived);
    }
    postpone(index);
}

void Scan::postpone(std::size_t index) {
    engine_.postpone(slots_[index].tag);
    postponed_.push_back(index);
}

std::vector<std::uint16_t> Scan::words(TagId tag) const {
    const std::size_t index = index_of(tag);
    if (!slots_[index].has_words) return {};
    const std::size_t end = index + 1 < slots_.size() ? slots_[index + 1].first_word : words_.size();
    return {words_.data() + slots_[index].first_word, words_.data() + end};
}

std::vector<TagId> Scan::tags() const {
    std::vector<TagId> tags;
    tags.reserve(slots_.size());
    for (const Slot& slot : slots_) tags.push_back(slot.tag);
    return tags;
}

void Scan::renumber(const std::vector<TagId>& tags) {
    for (std::size_t i = 0; i < slots_.size(); ++i) slots_[i].tag = tags[i];
}

std::size_t Scan::index_of(TagId tag) const {
    return static_cast<std::size_t>(std::ranges::lower_bound(slots_, tag, {}, &Slot::tag) - slots_.begin());
}

}  // namespace pollgate
