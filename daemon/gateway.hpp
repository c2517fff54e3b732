// The running gateway: joins the runtime and the sinks, and takes them through a reload and a stop.
#pragma once

#include "config/config.hpp"
#include "daemon/control/report.hpp"
#include "daemon/control/server.hpp"
#include "daemon/runtime.hpp"
#include "daemon/service/clock_watch.hpp"
#include "daemon/service/loss_monitor.hpp"
#include "daemon/service/state_saver.hpp"
#include "daemon/share/shares.hpp"
#include "drivers/http/server.hpp"
#include "drivers/log/change_log.hpp"
#include "drivers/mqtt/publisher.hpp"

namespace pollgate {

class Gateway {
public:
    /// Throws `std::runtime_error` if the state folder is taken or the web server or a share cannot listen.
    Gateway(Loop& loop, Config config);
    ~Gateway();

    /// Calls `done` when the next one may follow.
    void reload(Config config, Task done);
    /// The configuration could not be loaded, which is shown until a reload succeeds.
    void reload_failed(std::vector<std::string> errors);
    /// `handler` takes each `pollgate reload`.
    void on_reload_request(std::function<void(Answer)> handler) {
        if (control_) control_->on_reload(std::move(handler));
    }
    void stop(Task done);

    std::string status_line() const;

private:
    CommandHandler command_handler();
    void apply_settings(GatewaySettings next);
    void open_control_socket();
    void serve_web(const GatewaySettings& settings);
    void publish_to(const MqttSettings& settings);
    void broker_changed(const std::optional<std::string>& why_down);
    void gather_sinks();
    std::optional<BrokerCounters> broker() const;

    Loop& loop_;
    GatewaySettings settings_;
    std::optional<history::History> history_;  ///< outlives the store, so that both wait for the disk at once
    Store store_;
    Runtime runtime_;
    Engine& engine_;
    ClockWatch clock_watch_;
    StateSaver state_saver_;
    log::ChangeLog change_log_;
    std::optional<LossMonitor> losses_;
    WallTime started_ = now().wall;
    WallTime broker_since_ = started_;
    bool broker_up_ = false;
    std::optional<control::FailedReload> failed_reload_;
    std::unique_ptr<mqtt::Publisher> publisher_;
    std::unique_ptr<mqtt::Publisher> leaving_;  ///< says goodbye after a reload took [mqtt] away
    std::unique_ptr<share::Shares> shares_;     ///< null after the stop
    std::unique_ptr<http::Server> web_;
    std::unique_ptr<control::Server> control_;
};

}  // namespace pollgate
