#include "daemon/gateway.hpp"

#include <malloc.h>

#include "daemon/polling/previous_run.hpp"
#include "decode/engine/quality_counts.hpp"

namespace pollgate {
namespace {

constexpr const char* run_record = "run";

/// Freeing thousands of compiled expressions, and giving their pages back, takes long enough to delay polls.
void free_off_the_loop(Loop& loop, std::shared_ptr<const Plant> plant) {
    Task work = [plant = std::move(plant)]() mutable {
        plant.reset();
        malloc_trim(0);
    };
    try {
        loop.offload(std::move(work), [] {});
    } catch (const std::system_error& error) {
        log::debug("the old configuration was freed on the loop: {}", error.what());
    }
}

}  // namespace

Gateway::Gateway(Loop& loop, Config config)
    : loop_(loop),
      settings_(std::move(config.gateway)),
      store_(loop, settings_.state_dir),
      runtime_(loop, std::move(config.plant), store_.first_seq(), previous_run::legacy_of(store_.metadata(run_record)),
               [this] { state_saver_.save_next_at_once(); }),
      engine_(runtime_.engine()),
      clock_watch_(loop, runtime_, store_),
      state_saver_(loop, engine_, store_),
      change_log_(loop, engine_) {
    history_.emplace(loop, engine_, settings_.state_dir);
    change_log_.show_values(settings_.log.values);
    shares_ = std::make_unique<share::Shares>(loop_, runtime_, settings_.shares);
    serve_web(settings_);
    history_->resize(settings_.history_size);
    losses_.emplace(loop, store_, *history_);
    if (!state_saver_.damage().empty()) losses_->add("pollgate.db", state_saver_.damage());
    open_control_socket();
    if (settings_.mqtt) publish_to(*settings_.mqtt);
    gather_sinks();
    store_.set_metadata(run_record, previous_run::unsettled);
    runtime_.settle();
}

Gateway::~Gateway() {
    losses_.reset();
    history_->close();
}

void Gateway::gather_sinks() {
    runtime_.deliver_to({&clock_watch_, &state_saver_, publisher_.get(), &change_log_, &*history_, web_.get(),
                         control_.get(), shares_.get()});
}

CommandHandler Gateway::command_handler() { return std::bind_front(&Runtime::take_command, &runtime_); }

void Gateway::open_control_socket() {
    const auto report = [this] {
        return control::status_report(
            engine_,
            {settings_.name, started_, [this](DeviceId id) { return runtime_.poller().counters(id); }, broker(),
             failed_reload_, shares_->status(), losses_->recent(), store_.cannot_write() || history_->cannot_write()});
    };
    try {
        control_ =
            std::make_unique<control::Server>(loop_, settings_.state_dir, engine_, *history_, report, command_handler(),
                                              std::bind_front(&Poller::read, &runtime_.poller()));
    } catch (const std::system_error& error) {
        log::warning("status, watch and ctl will not work, because the control socket cannot be created in {}: {}",
                     settings_.state_dir, error.what());
    }
}

void Gateway::serve_web(const GatewaySettings& settings) {
    web_.reset();
    if (!settings.http) return;
    web_ = std::make_unique<http::Server>(
        loop_, *settings.http,
        http::Sources{engine_, *history_, [this](DeviceId device) { return runtime_.poller().counters(device); },
                      [this](TagId tag) { return runtime_.poller().words(tag); }, [this] { return broker(); },
                      settings.name, [this] { return shares_->status(); }});
}

void Gateway::publish_to(const MqttSettings& settings) {
    if (publisher_) return publisher_->reconfigure(settings);
    publisher_ = std::make_unique<mqtt::Publisher>(loop_, engine_, store_, settings, command_handler(),
                                                   std::bind_front(&Gateway::broker_changed, this));
    broker_since_ = now().wall;
    broker_up_ = false;
}

void Gateway::broker_changed(const std::optional<std::string>& why_down) {
    if (std::exchange(broker_up_, !why_down) || !why_down) broker_since_ = now().wall;
    history_->broker_changed(why_down);
}

std::optional<BrokerCounters> Gateway::broker() const {
    if (!publisher_) return std::nullopt;
    BrokerCounters counters = publisher_->counters();
    counters.since = broker_since_;
    return counters;
}

std::string Gateway::status_line() const {
    auto line = to_string(count_qualities(engine_));
    if (const auto counters = broker(); counters && !counters->connected) line += ", no broker";
    return failed_reload_ ? line + "; the last reload failed" : line;
}

void Gateway::reload_failed(std::vector<std::string> errors) { failed_reload_ = {now().wall, std::move(errors)}; }

void Gateway::reload(Config config, Task done) {
    failed_reload_.reset();
    GatewaySettings& next = config.gateway;
    if (next.state_dir != settings_.state_dir) {
        log::warning("a change of state_dir needs a restart; until then it stays {}", settings_.state_dir);
        next.state_dir = settings_.state_dir;
    }
    log::configure(next.log);
    change_log_.show_values(next.log.values);

    if (settings_.mqtt && settings_.mqtt->commands && !(next.mqtt && next.mqtt->commands)) {
        runtime_.writer().abandon_all("a reload switched commands off");
    }
    runtime_.settle();
    state_saver_.before_reload();
    std::shared_ptr<const Plant> old_plant;
    runtime_.reload(std::move(config.plant), [&](const Reload& reload) {
        old_plant = reload.before;
        apply_settings(std::move(next));
        const auto fresh = std::count(reload.tag_kept.begin(), reload.tag_kept.end(), false);
        log::info("reloaded: {}, {}, of which {} new or changed; {} removed",
                  counted(reload.old_device.size(), "device"), counted(reload.old_tag.size(), "tag"), fresh,
                  reload.removed_tags.size());
    });
    free_off_the_loop(loop_, std::move(old_plant));

    if (!leaving_) return done();
    leaving_->stop([this, done = std::move(done)] {
        leaving_.reset();
        done();
    });
}

void Gateway::apply_settings(GatewaySettings next) {
    shares_->configure(next.shares);
    if (next.mqtt) publish_to(*next.mqtt);
    if (!next.mqtt) {
        leaving_ = std::move(publisher_);
        history_->broker_changed(std::nullopt);
    }
    history_->resize(next.history_size);
    try {
        if (!web_ || next.http != settings_.http || next.name != settings_.name) serve_web(next);
    } catch (const std::runtime_error& error) {
        log::error("{}; there is no web page until the next reload", error.what());
    }
    settings_ = std::move(next);
    gather_sinks();
}

void Gateway::stop(Task done) {
    store_.stop();
    shares_.reset();
    gather_sinks();
    const Task part_done = [done = std::move(done), parts = std::make_shared<int>(2)] {
        if (--*parts == 0) done();
    };
    runtime_.stop([this, part_done](bool expects_reply) {
        if (!expects_reply) store_.set_metadata(run_record, previous_run::settled);
        part_done();
    });
    change_log_.close();
    web_.reset();
    control_.reset();
    publisher_ ? publisher_->stop(part_done) : part_done();
}

}  // namespace pollgate
