// The tags of one device and period: which requests read them, and what the replies mean for each.
#pragma once

#include <set>

#include "daemon/polling/gap_check.hpp"
#include "daemon/polling/planned_reads.hpp"
#include "daemon/polling/rests.hpp"
#include "decode/engine/engine.hpp"

namespace pollgate {

/// A scan is one pass over its requests, and further passes for the tags that this could not read. A request that does
/// not work rests, and is tried again in a trial between scans.
class Scan {
public:
    enum class NextPass : std::uint8_t {
        none,
        repeat,  ///< for tags whose companion changed; there are only a few of these
        search,  ///< for tags that a refusal or a failure left unread; there can be many
    };

    Scan(Engine& engine, const std::vector<TagId>& tags, modbus::Holes holes = {});

    /// The batch is replaced when the plan changes.
    modbus::Batch& batch() { return reads_.batch(); }
    const modbus::Plan& plan() const { return reads_.plan(); }
    const modbus::Holes& holes() const { return holes_; }
    const Rests& rests() const { return rests_; }
    bool has_guard() const { return !guards_.empty(); }

    // scan.cpp

    /// When one of its guards last stopped being plainly good, or was forced.
    WallTime last_guard_trouble() const;
    /// Whether the pass under way has a new reply by which a guard is not good, has read only a part of one, or has
    /// yet to read one that the last pass could not.
    bool doubts_a_guard() const;
    /// Makes such guards uncertain at once, for a pass that may never be reported.
    void outdate_doubted_guards();
    /// Whether the pass under way has yet to report a reading that a guard does not accept.
    bool closes_a_guard() const;
    /// Tells the engine of that reading, and of all that the pass has read with it.
    void report_closed_guard();
    /// The guards that the pass under way has yet to report, each with the time of its reply if that has come.
    std::map<TagId, std::optional<Instant>> guard_replies() const;
    /// Chooses every tag whose requests do not rest. False if there is none.
    bool choose_all();
    /// The tag is to be read again before its period is over.
    void want(TagId tag) { wanted_.insert(index_of(tag)); }
    /// Chooses the tags that are wanted. False if there is none.
    bool choose_wanted();
    /// Tells the engine what the pass under way has read, and postpones the rest.
    void report_so_far();
    /// Tells the engine what the pass found. The device is there, even if a request failed.
    void report(Instant now);

    // For what is read outside the passes.

    /// The requests by which the tag is polled.
    modbus::Plan plan_for(TagId tag) const;
    /// Whether the span is part of a planned request, or such a request lengthened, and has one of its tags.
    bool has_use_for(const Span& span) const;
    /// The pass under way has a reply for some of the span that it has yet to report.
    bool holds_unreported(const Span& span) const;
    /// A reading of this age would make one of the span's tags bad, so that its value is never shown.
    bool is_too_old(const Span& span, Duration age) const;
    /// Takes the tags that lie wholly in the span. If they include an input that has changed, the other inputs are
    /// postponed. False if any of the reply is left unused.
    bool report_extra(const Span& span, const modbus::Reply& reply);
    /// The inputs that `report_extra` has postponed are to be read before their period is over.
    void want_inputs() { wanted_.merge(waiting_inputs_); }
    void report_tag(TagId tag, std::span<const std::uint16_t> words, const ReadTime& when);
    /// Short reads at its tags' addresses, the most promising first.
    std::vector<Span> test_reads() const;

    std::vector<std::uint16_t> words(TagId tag) const;
    std::vector<TagId> tags() const;
    /// The same tags in the same order have new ids.
    void renumber(const std::vector<TagId>& tags);

    // scan_learning.cpp

    /// After `report`. Plans anew if the pass taught something, and chooses what is still unread or unproven.
    NextPass choose_next(Instant now);
    /// The requests whose rest is over. Those that scans do not leave out need no trial, and their tags are wanted.
    std::vector<Span> choose_trial(Instant now);
    /// Takes the outcome of a trial. A silent request rests until `next_try` at least. True if a scan now has something
    /// new to read.
    bool learn_from_trial(const modbus::Batch& trial, Instant now, Instant next_try);
    /// The request is no longer planned, but is tried whole again after each rest.
    bool was_split(const Span& span) const { return split_.contains(span); }
    /// For a block that the pass has read, and whose values do not count until its gap is checked.
    std::optional<GapCheck> next_gap_check() const;
    void gap_was_checked(const Span& span) { holes_.checked_gaps.insert(span); }
    /// The block's read counts as having failed with this reply. Gives that read as it was.
    modbus::Transaction put_off_gap_check(const Span& span, const modbus::Reply& reply);
    void stop_bridging_gaps(Instant now);
    /// The device failed, so its silence has taught nothing, and it may come back with another program.
    void end_rests();

private:
    struct Slot {
        TagId tag = 0;
        std::uint32_t first_word = 0;    ///< in `words_`
        bool has_words = false;          ///< those of the last reading that the engine took
        std::uint8_t torn_readings = 0;  ///< tries in this scan during which a companion changed
        bool is_guard = false;
    };

    const DeviceSpec& device() const;
    /// Every request of the pass that has just ended has succeeded.
    bool is_pass_clean();
    bool doubts(std::size_t guard) const;
    bool closes(std::size_t guard) const;
    bool is_left_out(std::size_t index) const;
    bool has_unchecked_gap(std::size_t block) const;
    std::vector<std::size_t> slots_within(const Span& span) const;
    std::vector<std::size_t> slots_in(const Span& span) const;
    Span span_at(const modbus::Place& place) const;
    bool is_read(std::size_t index) const;
    /// It is read, and no gap of its requests is still to be checked.
    bool is_complete(std::size_t index) const;
    /// The slots, with the guards first. The engine must know what they say before it takes the other readings.
    template <typename Visit>
    void guards_first(Visit visit) const {
        std::ranges::for_each(guards_, visit);
        for (std::size_t i = 0; i < slots_.size(); ++i) {
            if (!slots_[i].is_guard) visit(i);
        }
    }
    void choose_none();
    bool choose_along();
    void choose(std::size_t index);
    void report_those(bool (Scan::*is_due)(std::size_t) const);
    void report_reading(std::size_t index);
    /// For a tag that has several places in the replies.
    void report_parts(std::size_t index);
    void report_trouble(std::size_t index, Instant now);
    void postpone(std::size_t index);
    /// False if the engine has a newer reading.
    bool take_words(std::size_t index, std::span<const std::uint16_t> words, const ReadTime& when) {
        Slot& slot = slots_[index];
        bool is_same = slot.has_words;
        for (std::size_t i = 0; is_same && i < words.size(); ++i) is_same = words[i] == words_[slot.first_word + i];
        return (is_same && engine_.confirm(slot.tag, when)) || take_new_words(slot, words, when);
    }
    bool take_new_words(Slot& slot, std::span<const std::uint16_t> words, const ReadTime& when);
    std::size_t index_of(TagId tag) const;

    bool learn_from_pass(Instant now);
    void note_refusal(const modbus::Transaction& refused);
    void log_holes_found();
    void plan_anew(Instant now);
    void forget_holes();
    void note_split(const Span& span);
    void split_silent(const modbus::Transaction& silent, Instant now, Instant next_try);

    Engine& engine_;
    std::vector<Slot> slots_;          ///< by rising tag id
    std::vector<std::size_t> guards_;  ///< into `slots_`
    std::vector<std::uint16_t> words_;
    std::vector<std::size_t> postponed_;                    ///< the slots that the next pass is to read
    std::set<std::size_t> wanted_;                          ///< the slots to read before their period is over
    std::vector<std::vector<std::size_t>> slots_of_block_;  ///< those whose value it holds
    std::set<std::size_t> waiting_inputs_;                  ///< the slots that the last `report_extra` postponed
    std::vector<bool> chosen_;                              ///< by slot: what this pass has yet to report; empty if all
    std::size_t reported_ = 0;                              ///< `Batch::next` at the last `report_so_far`

    modbus::Holes holes_;
    PlannedReads reads_;
    Rests rests_;
    std::set<Span> split_;
    std::string first_refusal_;  ///< what began the search for holes that is under way
};

/// "no reply in 1s for hr:500".
std::string cause_with_span(const modbus::Transaction& transaction);

}  // namespace pollgate
