#include "drivers/store/store.hpp"

#include "decode/base/text.hpp"
#include "drivers/log/log.hpp"
#include "drivers/store/state_folder.hpp"
#include "drivers/store/worker.hpp"

namespace pollgate {
namespace {

constexpr Duration tick_period = 250ms;
constexpr Duration pause_after_failure = 2s;
constexpr Duration between_loss_reports = 30s;
constexpr std::uint64_t seq_block = 100'000'000;

/// The stored names of metadata start with this character, which no device's name can.
constexpr char metadata_prefix = '#';

/// What the next start takes as its `PreviousEnd`. It says "crashed" for as long as the daemon runs.
constexpr const char* end_record = "#end";

PreviousEnd end_by_the_file(const StateFolder& folder) {
    if (!folder.loss().empty()) return PreviousEnd::state_lost;
    if (folder.texts().empty()) return PreviousEnd::none;
    const auto stored = folder.texts().find(end_record);
    if (stored != folder.texts().end()) return from_name<PreviousEnd>(stored->second).value_or(PreviousEnd::crashed);
    // Releases before 0.3.0 did not store it.
    return folder.was_left_open() ? PreviousEnd::crashed : PreviousEnd::stopped;
}

PreviousEnd previous_end_of(const StateFolder& folder) {
    const PreviousEnd end = end_by_the_file(folder);
    return folder.was_left_unsaved() && end != PreviousEnd::state_lost ? PreviousEnd::crashed : end;
}

/// Keeps `seq` rising even when the file is lost, and stays exact in a double for 285 years.
std::uint64_t microseconds_since_2026() {
    using namespace std::chrono;
    const microseconds since = now().wall - sys_days(2026y / January / 1);
    return static_cast<std::uint64_t>(std::max<std::int64_t>(since.count(), 1));
}

}  // namespace

struct Store::State {
    State(Loop& its_loop, const std::string& path)
        : loop(its_loop),
          folder(path, spool, std::bind_front(&State::post_loss, this)),
          timer(loop),
          read_retry(loop) {}

    void post_loss(const std::string& cause) {
        loop.post(callbacks.guard([this, cause] {
            if (on_loss) on_loss(cause);
        }));
    }

    void schedule() {
        const bool work = !pending.empty() || spool.has_unwritten() || must_release() || failed || unreported() > 0;
        if (work && !timer.pending()) timer.after(tick_period, [this] { tick(); });
    }

    void tick() {
        const std::uint64_t lost = spool.lost();
        spool.tick(!draining);
        if (steady_now() >= next_loss_report) report_losses();
        write();
        schedule();
        if (spool.lost() != lost && on_change) on_change();
    }

    std::uint64_t unreported() const { return spool.lost() - reported_lost; }

    void report_losses() {
        if (unreported() == 0) return;
        log::warning(
            "the spool is full or damaged: dropped the oldest {} ({} since the start); each tag's current "
            "sample will follow the backlog",
            counted(unreported(), "message"), spool.lost());
        reported_lost = spool.lost();
        next_loss_report = steady_now() + between_loss_reports;
    }

    /// Whether the file may hold messages that were acknowledged or dropped, and can be deleted.
    bool must_release() const { return released < written_end && released < spool.oldest(); }

    Commit take_commit() {
        Commit commit{.texts = std::exchange(pending, {}),
                      .chunks = spool.take_unwritten(),
                      .budget = spool.budget(),
                      .messages = spool.messages_on_disk()};
        if (!commit.chunks.empty()) written_end = commit.chunks.back().end;
        if (must_release()) commit.oldest = spool.oldest();
        urgent = false;
        return commit;
    }

    void write() {
        if (writing || stopping || steady_now() < next_attempt) return;
        Commit commit = take_commit();
        if (commit.texts.empty() && commit.chunks.empty() && !commit.oldest && !failed) return;
        writing = true;
        auto done = callbacks.guard([this, oldest = commit.oldest](bool success) {
            writing = false;
            failed = !success;
            spool.written(success);
            if (success) released = oldest.value_or(released);
            if (failed) next_attempt = steady_now() + pause_after_failure;
            if (urgent) write();
            schedule();
        });
        worker.add([this, commit = std::move(commit), done]() mutable {
            loop.post([done, success = folder.write(std::move(commit))]() mutable { done(success); });
        });
    }

    void read() {
        const auto from = spool.wanted();
        if (!from || reading) return;
        reading = true;
        auto done = callbacks.guard([this, from](std::optional<std::vector<Chunk>> chunks) {
            const Task resume = [this] {
                reading = false;
                if (on_change) on_change();
            };
            if (!chunks) return read_retry.after(1s, resume);
            spool.loaded(*from, std::move(*chunks));
            resume();
        });
        worker.add([this, from, done] {
            loop.post([done, chunks = folder.read(*from)]() mutable { done(std::move(chunks)); });
        });
    }

    Loop& loop;
    Spool spool;
    StateFolder folder;  ///< used only by the worker's thread, once the store is constructed
    PreviousEnd previous_end = previous_end_of(folder);
    Texts saved;
    Texts metadata;
    Texts pending;
    std::uint64_t first_seq = 0;
    std::uint64_t reserved_seq = 0;

    bool draining = false;
    bool urgent = false;
    bool writing = false;
    bool reading = false;
    bool failed = false;
    bool stopping = false;
    std::uint64_t written_end = spool.end();
    std::uint64_t released = spool.oldest();
    std::uint64_t reported_lost = 0;
    Instant next_attempt;
    Instant next_loss_report;

    Task on_change;
    std::function<void(const std::string&)> on_loss;
    Timer timer;
    Timer read_retry;
    CallbackGuard callbacks;
    StoreWorker worker;  ///< last, so that its jobs end before the rest goes
};

Store::Store(Loop& loop, const std::string& folder) : state_(std::make_unique<State>(loop, folder)) {
    State& state = *state_;
    for (const auto& text : state.folder.texts()) {
        (text.first.starts_with(metadata_prefix) ? state.metadata : state.saved).insert(text);
    }
    state.first_seq = std::max(parse_unsigned(metadata("seq")).value_or(0), microseconds_since_2026());
    state.reserved_seq = state.first_seq + seq_block;
    // The first block of `seq` numbers is reserved on disk before any of them is given out.
    state.pending = {{"#seq", std::to_string(state.reserved_seq)},
                     {end_record, std::string(name(PreviousEnd::crashed))}};
    state.failed = !state.folder.write(state.take_commit());
    state.schedule();
    if (const std::uint64_t backlog = state.spool.messages()) {
        log::info("the spool holds {} from an earlier run", counted(backlog, "message"));
    }
}

Store::~Store() {
    State& state = *state_;
    if (state.spool.has_unwritten()) state.spool.tick(true);
    state.report_losses();
    // A start that fails hands on what it has found, so that the next one still acts on it.
    const bool settled = state.stopping || state.previous_end == PreviousEnd::none;
    state.pending[end_record] = name(settled ? PreviousEnd::stopped : state.previous_end);
    state.worker.add([&state, commit = state.take_commit(), messages = state.spool.has_unwritten()]() mutable {
        commit.last = true;
        if (state.folder.write(std::move(commit))) return;
        log::error("{} are dropped, because they cannot be written to disk",
                   messages
                       ? "the spooled messages that were only in memory, and the latest changes of the saved state,"
                       : "the latest changes of the saved state");
    });
}

void Store::stop() { state_->stopping = true; }

PreviousEnd Store::previous_end() const { return state_->previous_end; }

void Store::on_loss(std::function<void(const std::string&)> handler) {
    state_->on_loss = std::move(handler);
    if (previous_end() != PreviousEnd::state_lost) return;
    const std::string& cause = state_->folder.loss();
    state_->on_loss(cause.empty() ? "an earlier start found the file lost, and logged what it held" : cause);
}

bool Store::cannot_write() const { return state_->failed; }

std::map<std::string, std::string> Store::take_saved() { return std::exchange(state_->saved, {}); }

void Store::save(std::string name, std::string text, bool urgent) {
    state_->pending.insert_or_assign(std::move(name), std::move(text));
    if (urgent) {
        state_->urgent = true;
        state_->write();
    }
    state_->schedule();
}

std::uint64_t Store::first_seq() const { return state_->first_seq; }

void Store::seq_reached(std::uint64_t seq) {
    if (seq + seq_block / 2 < state_->reserved_seq) return;
    state_->reserved_seq = seq + seq_block;
    set_metadata("seq", std::to_string(state_->reserved_seq));
}

std::string Store::metadata(const std::string& name) const {
    const auto found = state_->metadata.find(metadata_prefix + name);
    return found == state_->metadata.end() ? "" : found->second;
}

void Store::set_metadata(const std::string& name, std::string text) {
    std::string& kept = state_->metadata[metadata_prefix + name];
    if (kept == text) return;
    kept = text;
    save(metadata_prefix + name, std::move(text), true);
}

Spool& Store::spool() { return state_->spool; }

void Store::schedule_spool_io() {
    if (state_->draining) state_->read();
    state_->schedule();
}

void Store::spool_is_draining(bool draining) { state_->draining = draining; }

void Store::on_spool_change(Task task) { state_->on_change = std::move(task); }

}  // namespace pollgate
