// The daemon's end of the control socket.
#pragma once

#include <list>

#include "daemon/control/group_ack.hpp"
#include "daemon/control/register_reads.hpp"
#include "daemon/control/session.hpp"
#include "decode/engine/engine.hpp"
#include "decode/model/json_input.hpp"
#include "drivers/history/history.hpp"

namespace pollgate::control {

class Server final : public Sink {
public:
    /// Throws `std::system_error` if it cannot listen.
    Server(Loop& loop, const std::string& state_dir, const Engine& engine, history::History& history,
           std::function<std::string()> report, CommandHandler on_command, RegisterReads::Read read);
    ~Server() override;

    /// `handler` takes each `pollgate reload`. It answers `rejected`, with a line for each error, to a bad
    /// configuration.
    void on_reload(std::function<void(Answer)> handler) { on_reload_ = std::move(handler); }

    void deliver(const Changes& changes) override;
    void reloaded(const Reload& reload) override;

private:
    struct Client {
        std::shared_ptr<Session> session;
        std::optional<std::string> pattern;  ///< the tags that `pollgate watch` asked for
        std::vector<bool> watched;
        std::optional<GroupAck> ack;
        CallbackGuard callbacks;
    };

    void accept_client();
    void serve(Client& client, std::string_view line);
    void tell_history(Client& client, const Json& request);
    void match(Client& client) const;
    void watch(Client& client, std::string pattern) const;
    Command command_of(const Json& request) const;

    Loop& loop_;
    std::string path_;
    const Engine& engine_;
    history::History& history_;
    std::function<std::string()> report_;
    CommandHandler on_command_;
    RegisterReads reads_;
    std::function<void(Answer)> on_reload_;
    Descriptor listener_;
    Watch watch_;
    Timer pause_;
    std::list<Client> clients_;
};

}  // namespace pollgate::control
