// Follows the engine and the broker, stores their episodes off the loop, and answers questions about them.
#pragma once

#include "decode/engine/engine.hpp"
#include "decode/history/episode_tracker.hpp"
#include "decode/history/query.hpp"
#include "drivers/history/history_file.hpp"
#include "drivers/store/worker.hpp"

namespace pollgate::history {

using OnReport = std::function<void(Result<Report>)>;

inline constexpr const char* turned_off = "the history is turned off, since gateway.history_size is 0";
inline constexpr const char* too_busy = "the history is busy with other requests; try again";

class History final : public Sink {
public:
    /// A change is written at once, except that the count of a flapping episode waits this long.
    static constexpr Duration recount_pause = 1s;
    /// The disk is made to store it after the shortest pause. That doubles while changes go on, to spare an SD card.
    static constexpr Duration shortest_pause = 500ms;
    static constexpr Duration longest_pause = 30s;
    /// With no change, the time is noted this often, so that it is known when a crash happened.
    static constexpr Duration sign_of_life = 60s;
    /// A smaller step of the wall clock is ignored.
    static constexpr Duration least_clock_step = 10s;
    /// Further questions are refused.
    static constexpr unsigned most_questions = 8;

    History(Loop& loop, const Engine& engine, std::string folder);
    /// Closes the history, and waits for the disk. It does not use the engine.
    ~History() override;
    /// Starts to write what is pending, and that the daemon has stopped.
    void close();

    /// The history is off until this gives it a size. Zero turns it off again, and deletes it.
    void resize(std::uint64_t size);
    void deliver(const Changes& changes) override;
    void reloaded(const Reload& reload) override;
    /// `why_down` is none when the broker is connected, or is no longer configured.
    void broker_changed(const std::optional<std::string>& why_down);

    void add_loss(const std::string& name, const std::string& cause);
    /// `handler` gets the cause whenever the history itself loses something. It is called from the loop.
    void on_loss(std::function<void(const std::string&)> handler) { on_loss_ = std::move(handler); }
    bool cannot_write() const { return is_on() && failing_; }

    bool is_on() const { return size_ > 0; }
    bool is_busy() const { return questions_ >= most_questions; }
    /// Calls back exactly once, at once or later, unless the history ends first.
    void ask(Query query, OnReport on_report);
    /// The same with `report_lines`, which are made off the loop too.
    void ask_for_lines(Query query, std::function<void(Result<std::string>)> on_lines);

private:
    template <typename Form>
    void ask_in_form(Query query, Form (*form_of)(Report&&), std::function<void(Result<Form>)> on_answer);
    void list_devices();
    void follow_clock(Moment moment);
    void hand_over(Moment moment);
    void write_soon();
    void write();
    void sync_soon();
    void sync();
    void start_write(Flush flush, Task done);
    void post_loss(const std::string& cause);

    Loop& loop_;
    const Engine& engine_;
    std::string folder_;
    std::uint64_t size_ = 0;
    std::optional<std::string> broker_down_;
    EpisodeTracker tracker_;
    Duration pause_ = shortest_pause;
    Instant last_busy_;  ///< when episodes were last synced
    Moment handed_over_;
    bool changed_ = true;
    bool writing_ = false;
    bool syncing_ = false;
    bool failing_ = false;
    std::function<void(const std::string&)> on_loss_;
    unsigned questions_ = 0;
    std::uint64_t reported_drops_ = 0;
    Timer write_timer_;
    Timer sync_timer_;
    CallbackGuard callbacks_;
    std::optional<HistoryFile> file_;  ///< used on the worker's thread only
    StoreWorker worker_;               ///< last, since its jobs use the rest
};

}  // namespace pollgate::history
