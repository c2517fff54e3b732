// How a scan finds the holes in a register map, whether the device refuses them or meets them with silence.
#include <algorithm>
#include <set>
#include <utility>

#include "daemon/polling/scan.hpp"
#include "drivers/log/log.hpp"

namespace pollgate {

using modbus::ReplyAction;
using modbus::Transaction;

void Scan::plan_anew(Instant now) {
    reads_ = PlannedReads(device().access, modbus::plan_scan(engine_.plant(), tags(), holes_));
    slots_of_block_.assign(plan().blocks.size(), {});
    for (std::size_t i = 0; i < slots_.size(); ++i) slots_of_block_[plan().places_of(i).front().block].push_back(i);
    std::set<Span> planned;
    for (const modbus::Block& block : plan().blocks) planned.insert(block.span);
    split_.insert(plan().parted.begin(), plan().parted.end());
    // A request that is planned again belongs to the passes, since only they can split it.
    rests_.end_if([&](const Span& span) { return was_split(span) && planned.contains(span); });
    std::erase_if(split_, [&](const Span& span) { return !holes_.splits(span) || planned.contains(span); });
    for (const Span& span : split_) {
        if (rests_.find(span) == nullptr) rests_.begin(span, ReplyAction::split, now);
    }
    rests_.end_if([&](const Span& span) { return !planned.contains(span) && !was_split(span); });
}

/// Only the request that the search for a hole began with is tried whole again.
void Scan::note_split(const Span& span) {
    if (std::ranges::any_of(split_, [&span](const Span& wider) { return wider.overlaps(span); })) return;
    split_.insert(span);
    rests_.end(span);
}

/// The device has a new program, or had not started yet, so its other holes may have closed too. A silent one costs too
/// much to find again.
void Scan::forget_holes() {
    const modbus::Holes before = std::exchange(holes_, {});
    holes_.avoids_gaps = before.avoids_gaps;
    rests_.end_if([this](const Span& span) { return rests_.find(span)->outcome != Rests::silence; });
    for (const auto& [span, rest] : rests_.all()) {
        holes_.cut(span.table, span.first);
        holes_.cut(span.table, span.end());
        if (before.was_refused(span)) holes_.refused(span);
    }
}

/// Plans anew if the pass has shown a hole, or that there is none. False if it has taught nothing.
bool Scan::learn_from_pass(Instant now) {
    const auto action_on = [this](std::size_t block) {
        const Transaction& transaction = reads_.of_block(block);
        return transaction.stage == Transaction::Stage::ended ? std::optional(action_for(transaction.reply))
                                                              : std::nullopt;
    };
    bool news = false;
    bool map_changed = false;
    for (std::size_t i = 0; i < plan().blocks.size(); ++i) {
        const modbus::Block& block = plan().blocks[i];
        const auto action = action_on(i);
        if (action == ReplyAction::accept && !rests_.is_left_out(block.span)) rests_.end(block.span);
        news =
            news || (action == ReplyAction::split && !block.refused) || (action == ReplyAction::accept && block.trial);
        map_changed = map_changed || (action == ReplyAction::accept && block.refused);
    }
    if (!news && !map_changed) return false;

    if (map_changed) forget_holes();
    for (std::size_t i = 0; i < plan().blocks.size(); ++i) {
        if (action_on(i) == ReplyAction::accept) holes_.accepted(plan().blocks[i].span);
        if (action_on(i) != ReplyAction::split) continue;
        holes_.refused(plan().blocks[i].span);
        if (plan().blocks[i].middle) note_refusal(reads_.of_block(i));
    }
    plan_anew(now);
    return true;
}

void Scan::note_refusal(const Transaction& refused) {
    const auto cause = modbus::explain_exception(refused.reply.exception, refused.request);
    log::write(LogLevel::debug, {.device = device().name},
               fmt::format("{}: {}; trying smaller requests", device().name, cause));
    if (first_refusal_.empty()) first_refusal_ = cause;
    note_split(span_of(refused.request));
}

void Scan::log_holes_found() {
    if (first_refusal_.empty()) return;
    log::write(LogLevel::info, {.device = device().name},
               fmt::format("{}: {}, so the scan now avoids the refused addresses and uses {}", device().name,
                           std::exchange(first_refusal_, {}), counted(plan().blocks.size(), "request")));
}

Scan::NextPass Scan::choose_next(Instant now) {
    const bool clean = is_pass_clean();
    const bool learned = learn_from_pass(now);
    if (!learned) log_holes_found();
    if (!learned && postponed_.empty()) return NextPass::none;

    choose_none();
    for (const std::size_t index : postponed_) choose(index);
    for (std::size_t i = 0; learned && i < plan().blocks.size(); ++i) {
        const modbus::Block& block = plan().blocks[i];
        const bool proven = block.refused || block.span.end() <= holes_.proven_end(block.span.table, block.span.first);
        if (!proven && !rests_.is_left_out(block.span)) reads_.choose_block(i);
    }
    if (!reads_.any_chosen()) return NextPass::none;
    if (learned) choose_along();
    return clean && !learned ? NextPass::repeat : NextPass::search;
}

std::vector<Span> Scan::choose_trial(Instant now) {
    std::vector<Span> spans;
    for (const Span& span : rests_.due(now)) {
        if (rests_.is_left_out(span)) {
            spans.push_back(span);
            continue;
        }
        rests_.begin(span, rests_.find(span)->outcome, now);
        const auto lies_in_it = [&](const modbus::Place& place) { return plan().blocks[place.block].span == span; };
        for (std::size_t i = 0; i < slots_.size(); ++i) {
            if (std::ranges::any_of(plan().places_of(i), lies_in_it)) wanted_.insert(i);
        }
    }
    return spans;
}

bool Scan::learn_from_trial(const modbus::Batch& trial, Instant now, Instant next_try) {
    bool news = false;
    bool map_changed = false;
    for (const Transaction& transaction : trial.transactions) {
        const Span span = span_of(transaction.request);
        const Rests::Rest* rest = rests_.find(span);
        if (rest == nullptr || transaction.stage != Transaction::Stage::ended || &transaction == trial.failed) continue;
        const ReplyAction action = action_for(transaction.reply);
        if (action == rest->outcome || (was_split(span) && action != ReplyAction::accept)) {
            rests_.begin(span, rest->outcome, now);
            continue;
        }
        news = true;
        map_changed = map_changed || (action == ReplyAction::accept && (was_split(span) || holes_.was_refused(span)));
        rests_.end_if([&span](const Span& part) { return span.contains(part); });
        split_.erase(span);
    }
    if (trial.failed != nullptr) split_silent(*trial.failed, now, next_try);
    if (map_changed) {
        forget_holes();
        plan_anew(now);
    }
    return news;
}

/// Each try of a silent request costs a time-out. So it is cut in two, and the halves never merge with their
/// neighbours.
void Scan::split_silent(const Transaction& silent, Instant now, Instant next_try) {
    const Span span = span_of(silent.request);
    const Rests::Rest* rest = rests_.find(span);
    if (rest == nullptr) return;
    if (was_split(span)) return rests_.begin(span, ReplyAction::split, now, next_try);
    if (rest->outcome != Rests::silence) return rests_.suspect(span);

    rests_.begin(span, Rests::silence, now, next_try);
    const auto block = std::ranges::find(plan().blocks, span, &modbus::Block::span);
    holes_.cut(span.table, span.first);
    holes_.cut(span.table, span.end());
    if (block->middle) {
        holes_.cut(span.table, *block->middle);
        note_split(span);
    } else {
        holes_.refused(span);
    }
    plan_anew(now);
    for (const modbus::Block& part : plan().blocks) {
        if (part.span != span && span.contains(part.span)) rests_.suspect(part.span);
    }
    for (std::size_t i = 0; i < slots_.size(); ++i) {
        const auto is_silent = [&](const modbus::Place& place) { return plan().blocks[place.block].span == span; };
        if (std::ranges::none_of(plan().places_of(i), is_silent)) continue;
        engine_.unreadable(slots_[i].tag, Code::comm_failure, cause_with_span(silent), silent.reply.arrived);
    }
}

void Scan::end_rests() {
    rests_.end_if([this](const Span& span) { return !was_split(span); });
}

std::optional<GapCheck> Scan::next_gap_check() const {
    for (std::size_t i = 0; i < plan().blocks.size(); ++i) {
        const Transaction& read = reads_.of_block(i);
        if (has_unchecked_gap(i) && read.succeeded()) return GapCheck(plan().blocks[i], read.reply.words);
    }
    return std::nullopt;
}

Transaction Scan::put_off_gap_check(const Span& span, const modbus::Reply& reply) {
    const auto block = std::ranges::find(plan().blocks, span, &modbus::Block::span);
    Transaction& read = reads_.of_block(static_cast<std::size_t>(block - plan().blocks.begin()));
    Transaction before = read;
    read.reply = reply;
    return before;
}

void Scan::stop_bridging_gaps(Instant now) {
    const auto has_gap = [this](const modbus::Place& place) { return plan().blocks[place.block].last_run.has_value(); };
    for (std::size_t i = 0; i < slots_.size(); ++i) {
        if (std::ranges::none_of(plan().places_of(i), has_gap)) continue;
        engine_.outdate(slots_[i].tag, "its register may have moved up in a long read", now);
    }
    holes_ = {};
    holes_.avoids_gaps = true;
    plan_anew(now);
}

}  // namespace pollgate
