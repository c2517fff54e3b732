#include "daemon/daemon.hpp"

#include <csignal>

#include <malloc.h>
#include <sys/stat.h>

#include "daemon/gateway.hpp"
#include "daemon/service/notifier.hpp"

namespace pollgate {
namespace {

constexpr std::size_t most_asking = 32;

struct Loaded {
    std::optional<Config> config;
    std::vector<std::string> errors;
};

Loaded try_loading(const std::function<Config()>& load) {
    try {
        return {load()};
    } catch (const ConfigError& error) {
        malloc_trim(0);
        return {{}, error.lines};
    } catch (const std::exception& error) {
        return {{}, {error.what()}};
    }
}

class Daemon {
public:
    explicit Daemon(std::function<Config()> load) : load_(std::move(load)) {
        // First of all, so that a signal during a long load waits rather than kills.
        loop_.on_signals({SIGTERM, SIGINT, SIGHUP}, [this](int signal) { signal == SIGHUP ? reload() : stop(); });
        Config config = load_();
        log::configure(config.gateway.log);
        log::info("pollgate {} starts as {}: {}, {}", POLLGATE_VERSION, config.gateway.name,
                  counted(config.plant->devices.size(), "device"), counted(config.plant->tags.size(), "tag"));
        gateway_.emplace(loop_, std::move(config));
        malloc_trim(0);  // the parsed TOML was many times the size of the plant
        gateway_->on_reload_request([this](Answer answer) { reload_and_answer(std::move(answer)); });
        ready();
    }

    void run() { loop_.run(); }

private:
    void ready() {
        reloading_ = false;
        if (stopping_) return;
        notifier_.ready();
        if (std::exchange(reload_again_, false)) reload();
    }

    /// The answer is about a reload that begins after the request, and so sees the files as they are now.
    void reload_and_answer(Answer answer) {
        if (asking_.size() >= most_asking) return answer({Outcome::failed, "too many reloads are waiting"});
        asking_.push_back(std::move(answer));
        reload();
    }

    void answer_all(const CommandResult& result) {
        for (const Answer& answer : std::exchange(asked_, {})) answer(result);
    }

    void reload() {
        if (stopping_) return;
        reload_again_ = std::exchange(reloading_, true);
        if (reload_again_) return;
        notifier_.reloading();
        asked_ = std::exchange(asking_, {});
        const auto loaded = std::make_shared<Loaded>();
        loop_.offload([loaded, load = load_] { *loaded = try_loading(load); }, [this, loaded] { apply(*loaded); });
    }

    void apply(Loaded& loaded) {
        if (stopping_) return;
        if (loaded.config) {
            return gateway_->reload(std::move(*loaded.config), [this] {
                answer_all({});
                ready();
            });
        }
        answer_all({Outcome::rejected, join({loaded.errors.begin(), loaded.errors.end()}, "\n")});
        for (const auto& error : loaded.errors) log::error("{}", error);
        log::error("the reload failed with {}; the previous configuration stays in use",
                   counted(loaded.errors.size(), "error"));
        gateway_->reload_failed(std::move(loaded.errors));
        ready();
    }

    void stop() {
        if (std::exchange(stopping_, true)) return;
        log::info("stopping");
        notifier_.stopping();
        gateway_->stop([this] { loop_.post([this] { loop_.stop(); }); });
    }

    std::function<Config()> load_;
    Loop loop_;
    std::optional<Gateway> gateway_;
    Notifier notifier_{loop_, [this] { return gateway_->status_line(); }};
    std::vector<Answer> asking_;  ///< wait for the next reload
    std::vector<Answer> asked_;   ///< wait for the one under way
    bool reloading_ = false;
    bool reload_again_ = false;
    bool stopping_ = false;
};

}  // namespace

int run_daemon(const std::function<Config()>& load) {
    // No file that the daemon creates is open to other users.
    umask(umask(0) | S_IWGRP | S_IRWXO);
    Daemon(load).run();
    return 0;
}

}  // namespace pollgate
