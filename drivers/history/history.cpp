#include "drivers/history/history.hpp"

#include "decode/base/elapsed.hpp"
#include "decode/history/plant_episodes.hpp"
#include "drivers/log/log.hpp"

namespace pollgate::history {
namespace {

std::vector<std::string> devices_with_matching_tags(const Plant& plant, const std::string& pattern) {
    std::vector<std::string> devices;
    for (const DeviceSpec& device : plant.devices) {
        TagId tag = device.first_tag;
        while (tag < device.end_tag && !name_matches(pattern, plant.full_name(tag))) ++tag;
        if (tag < device.end_tag) devices.push_back(device.name);
    }
    return devices;
}

}  // namespace

History::History(Loop& loop, const Engine& engine, std::string folder)
    : loop_(loop), engine_(engine), folder_(std::move(folder)), write_timer_(loop), sync_timer_(loop) {}

History::~History() { close(); }

void History::close() {
    if (!is_on()) return;
    const Moment moment = now();
    hand_over(moment);
    worker_.add([this, size = std::exchange(size_, 0), moment] { file_->write(size, moment.wall, Flush::stop); });
}

void History::resize(std::uint64_t size) {
    const std::uint64_t before = std::exchange(size_, size);
    if (!is_on()) {
        write_timer_.cancel();
        sync_timer_.cancel();
        worker_.add([this] {
            file_.reset();
            remove_history(folder_);
        });
    } else if (before == 0) {
        handed_over_ = now();
        worker_.add([this, start = handed_over_.wall] {
            file_.emplace(folder_, start, std::bind_front(&History::post_loss, this));
        });
        list_devices();
        tracker_ = {};
        reported_drops_ = 0;
        track_present(tracker_, engine_, now());
        broker_changed(broker_down_);
        sync();
    } else if (size != before) {
        write_soon();
    }
}

void History::list_devices() {
    std::vector<std::string> names;
    for (const DeviceSpec& device : engine_.plant().devices) names.push_back(device.name);
    worker_.add([this, names = std::move(names), time = now().wall] { file_->set_devices(names, time); });
}

void History::deliver(const Changes& changes) {
    if (!is_on()) return;
    track_changes(tracker_, engine_, changes);
    if (tracker_.has_revisions()) write_soon();
}

void History::reloaded(const Reload& reload) {
    if (!is_on()) return;
    track_reload(tracker_, reload, now());
    list_devices();
    write_soon();
}

void History::broker_changed(const std::optional<std::string>& why_down) {
    broker_down_ = why_down;
    if (!is_on()) return;
    const EpisodeTracker::Subject broker{EpisodeKind::broker, "broker"};
    if (why_down) {
        tracker_.fail(broker, 0, {Quality::bad, "not connected", *why_down}, now());
    } else {
        tracker_.recover(broker, now());
    }
    if (tracker_.has_revisions()) write_soon();
}

void History::add_loss(const std::string& name, const std::string& cause) {
    if (!is_on()) return;
    tracker_.happen({EpisodeKind::loss, name}, {Quality::bad, "lost", cause}, now());
    write_soon();
}

/// From any thread.
void History::post_loss(const std::string& cause) {
    loop_.post(callbacks_.guard([this, cause] {
        if (on_loss_) on_loss_(cause);
    }));
}

void History::follow_clock(Moment moment) {
    const Moment last = std::exchange(handed_over_, moment);
    const WallTime after = moment.wall - std::chrono::round<std::chrono::milliseconds>(moment.steady - last.steady);
    if (elapsed_between(std::min(last.wall, after), std::max(last.wall, after)) < least_clock_step) return;
    worker_.add(
        [this, id = tracker_.take_id(), before = last.wall, after] { file_->clock_was_set(before, after, id); });
}

void History::hand_over(Moment moment) {
    follow_clock(moment);
    worker_.add([this, revisions = tracker_.take_revisions(moment)]() mutable { file_->add(std::move(revisions)); });
    if (const auto lost = tracker_.dropped() - std::exchange(reported_drops_, tracker_.dropped()); lost > 0) {
        const auto line = counted(lost, "episode") + " could not be added to the history, because the disk is too slow";
        log::warning("{}", line);
        post_loss(line);
    }
}

void History::write_soon() {
    sync_soon();
    if (writing_ || failing_) return;
    const Instant due = steady_now() + (tracker_.has_news() ? 0s : recount_pause);
    if (due < write_timer_.due()) write_timer_.at(due, [this] { write(); });
}

void History::write() {
    writing_ = true;
    start_write(Flush::write, [this] {
        writing_ = false;
        if (is_on() && tracker_.has_revisions()) write_soon();
    });
}

void History::sync_soon() {
    if (std::exchange(changed_, true) || syncing_) return;
    if (steady_now() - last_busy_ > 2 * longest_pause) pause_ = shortest_pause;
    sync_timer_.at(std::min(sync_timer_.due(), std::max(steady_now() + shortest_pause, last_busy_ + pause_)),
                   [this] { sync(); });
}

void History::sync() {
    if (std::exchange(changed_, false)) {
        if (steady_now() - last_busy_ < 2 * pause_) pause_ = std::min(2 * pause_, longest_pause);
        last_busy_ = steady_now();
    }
    syncing_ = true;
    start_write(Flush::sync, [this] {
        syncing_ = false;
        if (!is_on()) return;
        sync_timer_.after(sign_of_life, [this] { sync(); });
        if (std::exchange(changed_, false) || failing_) sync_soon();
    });
}

void History::start_write(Flush flush, Task done) {
    const Moment moment = now();
    hand_over(moment);
    const auto written = callbacks_.guard([this, done = std::move(done)](bool failing) {
        failing_ = failing;
        done();
    });
    worker_.add([this, size = size_, moment, flush, written] {
        file_->write(size, moment.wall, flush);
        loop_.post([written = written, failing = file_->failing()]() mutable { written(failing); });
    });
}

template <typename Form>
void History::ask_in_form(Query query, Form (*form_of)(Report&&), std::function<void(Result<Form>)> on_answer) {
    if (!is_on() || is_busy()) return on_answer(Error{is_on() ? too_busy : turned_off});
    ++questions_;
    start_write(Flush::write, [] {});
    const Moment moment = now();
    const auto report = std::make_shared<Result<Form>>(Error{});
    const Task answered = callbacks_.guard([this, report, on_answer = std::move(on_answer)] {
        --questions_;
        on_answer(std::move(*report));
    });
    auto devices = devices_with_matching_tags(engine_.plant(), query.pattern);
    worker_.add([this, query = std::move(query), devices = std::move(devices), form_of, moment, report, answered] {
        try {
            *report = form_of(answer(file_->read(query.from), query, devices, moment.wall));
        } catch (const std::runtime_error& error) {
            *report = Error{error.what()};
        }
        loop_.post(answered);
    });
}

void History::ask(Query query, OnReport on_report) {
    ask_in_form<Report>(std::move(query), [](Report&& report) { return std::move(report); }, std::move(on_report));
}

void History::ask_for_lines(Query query, std::function<void(Result<std::string>)> on_lines) {
    ask_in_form<std::string>(
        std::move(query), [](Report&& report) { return report_lines(report); }, std::move(on_lines));
}

}  // namespace pollgate::history
