#include "daemon/control/server.hpp"

#include <algorithm>

#include <fmt/core.h>
#include <sys/socket.h>

#include "daemon/control/report.hpp"
#include "daemon/control/socket.hpp"
#include "decode/base/json.hpp"

namespace pollgate::control {
namespace {

/// Only a watcher stays for ever, so watchers get only a part of the places.
constexpr std::size_t most_clients = 128;
constexpr std::ptrdiff_t most_watchers = 32;
constexpr Duration longest_wait_in_socket = 30s;

bool has_waited_too_long(const Json& request) {
    const auto sent = as_double(request["sent"]);
    return sent && seconds(steady_now().time_since_epoch() - longest_wait_in_socket) >= *sent;
}

}  // namespace

Server::Server(Loop& loop, const std::string& state_dir, const Engine& engine, history::History& history,
               std::function<std::string()> report, CommandHandler on_command, RegisterReads::Read read)
    : loop_(loop),
      path_(state_dir + '/' + socket_name),
      engine_(engine),
      history_(history),
      report_(std::move(report)),
      on_command_(std::move(on_command)),
      reads_(engine, std::move(read)),
      listener_(listen_in(state_dir)),
      watch_(loop, listener_),
      pause_(loop) {
    accept_client();
}

Server::~Server() { unlink(path_.c_str()); }

void Server::accept_client() {
    // A client beyond the limit waits in the kernel's backlog, as does one for which there is no descriptor.
    const bool full = clients_.size() >= most_clients;
    Descriptor socket(full ? -1 : accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!socket && (full || errno != EAGAIN)) return pause_.after(200ms, [this] { accept_client(); });
    watch_.when_readable([this] { accept_client(); });
    if (!socket) return;
    const auto client = clients_.emplace(clients_.end());
    client->session = std::make_shared<Session>(
        loop_, std::move(socket), [this, client](std::string_view line) { serve(*client, line); },
        [this, client] { clients_.erase(client); });
}

void Server::serve(Client& client, std::string_view line) {
    const auto reply = [&client](const std::string& json) {
        client.session->send(json + '\n');
        client.session->finish();
    };
    const auto request = parse_json(line);
    const auto ask = request ? request->text("ask") : "";
    if (ask == "status") {
        reply(report_());
    } else if (ask == "read") {
        reads_.serve(*request, client.callbacks.guard(reply));
    } else if (ask == "reload" && on_reload_) {
        on_reload_(client.callbacks.guard([reply](const CommandResult& result) { reply(result_json({}, result)); }));
    } else if (ask == "watch") {
        watch(client, request->text("pattern"));
    } else if (ask == "history") {
        tell_history(client, *request);
    } else {
        Command command = ask == "command" ? command_of(*request) : Command{.problem = "the request is not understood"};
        command.source = fmt::format("ctl ({})", client.session->peer());
        if (request && has_waited_too_long(*request)) {
            command.problem = fmt::format("it waited over {} for the daemon", to_string(longest_wait_in_socket));
        }
        command.sender_has_gone = [session = std::weak_ptr(client.session)] {
            const auto open = session.lock();
            return !open || open->has_gone();
        };
        if (GroupAck::applies_to(command, engine_)) {
            client.ack.emplace(loop_, engine_, std::move(command), on_command_, reply);
            return;
        }
        on_command_(std::move(command),
                    client.callbacks.guard([reply](const CommandResult& result) { reply(result_json({}, result)); }));
    }
}

void Server::tell_history(Client& client, const Json& request) {
    const WallTime from = parse_time(request.text("since")).value_or(WallTime{});
    history_.ask_for_lines(
        {request.text("pattern"), from}, client.callbacks.guard([&client](const Result<std::string>& lines) {
            client.session->send(lines ? *lines : fmt::format("{{\"error\":{}}}\n", json_string(lines.why())));
            client.session->finish();
        }));
}

Command Server::command_of(const Json& request) const {
    Command command{.verb = from_name<Verb>(request.text("command")), .target = request.text("target")};
    if (!command.verb) command.problem = fmt::format("{} is not a command", to_string(request["command"]));
    if (request.find("value") == nullptr) return command;
    // A shell strips quotes, so what is not JSON is text, and a text tag takes even 123 as text.
    const auto typed = request.text("value");
    if (typed.size() > largest_command) command.problem = fmt::format("the value is over {} bytes", largest_command);
    const auto tag = engine_.find_tag(command.target);
    const Rules* rules = tag ? engine_.plant().tags[*tag].rules.get() : nullptr;
    // A label may look like a number, as a baud rate does.
    const bool wants_text = rules != nullptr && (rules->kind == Kind::text || code_of_label(rules->states, typed));
    const auto json = parse_json(typed);
    if (command.verb == Verb::set && json && json->find("failsafe") != nullptr && command.problem.empty()) {
        Command set = parse_set(typed);
        set.target = std::move(command.target);
        return set;
    }
    const bool is_json =
        json && !is_null(json->value) && (!wants_text || std::holds_alternative<std::string>(json->value));
    command.value = is_json ? json->value : Value{typed};
    return command;
}

void Server::match(Client& client) const {
    const Plant& plant = engine_.plant();
    client.watched.resize(plant.tags.size());
    for (TagId tag = 0; tag < plant.tags.size(); ++tag)
        client.watched[tag] = history::name_matches(*client.pattern, plant.full_name(tag));
}

void Server::watch(Client& client, std::string pattern) const {
    if (std::ranges::count_if(clients_, [](const Client& each) { return each.pattern.has_value(); }) >= most_watchers) {
        client.session->send(
            fmt::format("{{\"error\":\"too many watchers: at most {} clients can watch at once\"}}\n", most_watchers));
        return client.session->finish();
    }
    client.pattern = std::move(pattern);
    match(client);
    const auto count = std::count(client.watched.begin(), client.watched.end(), true);
    const auto hint = count == 0 ? ",\"hint\":" + json_string(engine_.suggestion(*client.pattern)) : "";
    auto lines = fmt::format("{{\"matches\":{}{}}}\n", count, hint);
    for (TagId tag = 0; tag < client.watched.size(); ++tag) {
        if (!client.watched[tag]) continue;
        append_tag(lines, engine_, tag);
        lines += '\n';
    }
    client.session->send(lines);
}

void Server::deliver(const Changes& changes) {
    for (Client& client : clients_) {
        if (!client.pattern) continue;
        std::string lines;
        for (const auto& change : changes.tags) {
            if (!client.watched[change.tag]) continue;
            append_tag(lines, engine_, change.tag);
            lines += '\n';
        }
        if (!lines.empty()) client.session->send(lines);
    }
}

void Server::reloaded(const Reload& /*reload*/) {
    for (Client& client : clients_) {
        if (client.pattern) match(client);
    }
}

}  // namespace pollgate::control
