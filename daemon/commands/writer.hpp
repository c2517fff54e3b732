// Accepts the writes of tags, keeps them over a reload, and shows their outcomes on the tags.
#pragma once

#include <list>
#include <set>

#include "daemon/commands/write.hpp"

namespace pollgate {

class Writer final : public Sink {
public:
    static constexpr std::size_t most_waiting = 64;  ///< `set`s for one device; more are rejected

    explicit Writer(WriteSite& site) : site_(site) {}

    /// Gives the result if the write is not accepted. Otherwise `done` is called later.
    std::optional<CommandResult> submit(TagId tag, const Value& value, Purpose purpose, Write::Done done,
                                        std::function<bool()> sender_has_gone = {});

    std::optional<bool> holds(TagId tag, const Value& value) const { return holds_value(site_, tag, value); }

    /// Fails the tag's writes that wait or are under way. That raises no alarm, since another is to replace them.
    void withdraw(TagId tag, const std::string& why);

    /// Fails all that wait or are under way.
    void abandon_all(const std::string& why);
    /// Fails all writes that wait or are under way, and any that follow. The poller is not used again.
    void close(const std::string& why);

    void deliver(const Changes& /*changes*/) override {}
    void reloaded(const Reload& reload) override;

private:
    struct Accepted {
        Write::Done done;
        std::shared_ptr<Write> write;
    };
    using Writes = std::list<Accepted>;

    Accepted take(Writes::iterator accepted);
    void show_outcome(const WriteOrder& order, bool has_begun, Outcome outcome);
    void cut_short(Writes::iterator accepted, const std::string& why, Outcome shown);

    WriteSite& site_;
    Writes writes_;                            ///< oldest first
    std::map<std::string, std::size_t> sets_;  ///< how many of them are `set`s, by the name of their device
    std::set<std::string> failed_sets_;        ///< the tags whose last write failed and was no repeat
    std::optional<std::string> closed_;
};

}  // namespace pollgate
