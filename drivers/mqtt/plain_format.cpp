// The formats `tag`, `batch` and `influx`, whose messages wait in the spool just as they are sent.
#include <algorithm>

#include "drivers/log/log.hpp"
#include "drivers/mqtt/format.hpp"
#include "drivers/mqtt/home_assistant/discovery.hpp"
#include "drivers/mqtt/json_messages.hpp"
#include "drivers/mqtt/line_protocol.hpp"

namespace pollgate::mqtt {
namespace {

/// During a backlog, discovery gets one turn in so many.
constexpr unsigned discovery_share = 16;
/// How long Home Assistant may need to subscribe to the topics of an entity that it has just been told of.
constexpr Duration time_to_subscribe = 2s;

/// By new id, what was known of the same device or tag before a reload.
std::vector<std::uint64_t> carried_over(const std::vector<std::uint64_t>& before,
                                        const std::vector<std::optional<std::uint32_t>>& old_ids) {
    std::vector<std::uint64_t> after;
    after.reserve(old_ids.size());
    for (const auto& old : old_ids) after.push_back(old ? before[*old] : 0);
    return after;
}

void send(Session& session, const Message& message) {
    session.publish(message.topic, message.payload, message.kind == MessageKind::retained);
}

class PlainFormat final : public Format {
public:
    explicit PlainFormat(const FormatContext& context)
        : engine_(context.engine),
          spool_(context.store.spool()),
          settings_(context.settings),
          messages_(engine_, settings_),
          discovery_(engine_, settings_),
          device_message_(engine_.plant().devices.size()),
          tag_message_(engine_.plant().tags.size()),
          lost_(spool_.lost()),
          wake_(context.wake),
          after_discovery_(context.loop) {}

    void record(const Changes& changes) override {
        if (changes.clock_step != 0ms) {
            for (DeviceId device = 0; device < device_message_.size(); ++device) record_device(device);
        } else {
            for (const DeviceChange& change : changes.devices) record_device(change.device);
        }
        if (batched()) record_batches(changes.tags);
        for (const TagChange& change : changes.tags) {
            const Published& published = engine_.published(change.tag);
            if (!batched()) tag_message_[change.tag] = spool_.append(messages_.tag(change.tag, published));
            if (published.sample.alarm != change.alarm_before) spool_.append(messages_.alarm(change));
        }
    }

    void reloaded(const Reload& reload) override {
        messages_.cache_names();
        discovery_.reloaded(reload);
        device_message_ = carried_over(device_message_, reload.old_device);
        tag_message_ = carried_over(tag_message_, reload.old_tag);
        if (republish_) republish_->device = republish_->tag = 0;
    }

    std::vector<std::string> retained_topics() const override {
        std::vector<std::string> topics = discovery_.topics();
        JsonMessages names(engine_, settings_);
        for (DeviceId device = 0; device < device_message_.size(); ++device) {
            topics.push_back(names.device_topic("/device/", device));
        }
        for (TagId tag = 0; tags_are_retained() && tag < tag_message_.size(); ++tag) {
            topics.push_back(names.tag_topic("/tag/", tag));
        }
        return topics;
    }

    Will will() const override { return {settings_.prefix + '/' + settings_.status_topic, "offline", true}; }

    void open(Session& session) override {
        discovery_.open(session);
        session.publish(will().topic, "online", true);
        // The broker may be another, or have forgotten. What is still in the spool gets there by itself.
        const bool after_loss = republish_ && republish_->after_loss;
        republish_ = {
            .below = spool_.oldest(), .tags = tags_are_retained() || !caught_up_once_, .after_loss = after_loss};
    }

    void repeat_online(Session& session) override { session.publish(will().topic, "online", true); }

    bool send_next(Session& session) override {
        if (std::exchange(online_due_, false)) {
            repeat_online(session);
            return true;
        }
        if (++turns_ % discovery_share == 0 && announce_next(session)) return true;
        if (const auto message = spool_.next()) {
            if (message->kind <= MessageKind::retained) {
                send(session, *message);
            } else {
                drop_sparkplug_message();
            }
            return true;
        }
        if (!spool_.caught_up()) return false;
        if (std::exchange(lost_, spool_.lost()) != spool_.lost()) republish_ = {.after_loss = true};
        return republish_ ? republish_next(session) : announce_next(session);
    }

    void received(const Incoming& message) override { discovery_.received(message); }

    void close(Session& session) override {
        const DeviceStatus off{.state = DeviceState::off, .since = now()};
        for (DeviceId device = 0; device < engine_.plant().devices.size(); ++device) {
            send(session, messages_.device(device, off));
        }
        session.publish(will().topic, will().payload, true);
    }

private:
    /// A pass over the current state, made when the backlog is gone. It bypasses the spool, which may be smaller.
    struct Republish {
        std::uint64_t below = 0;  ///< only what last went into the spool below this number
        bool tags = true;
        bool after_loss = false;  ///< everything, with a fresh seq, since messages were dropped
        DeviceId device = 0;
        TagId tag = 0;
    };

    bool batched() const { return settings_.format != PayloadFormat::tag; }
    bool tags_are_retained() const { return !batched() && settings_.retain == Retain::all; }

    /// What the broker does not retain is sent again once Home Assistant listens for it.
    bool announce_next(Session& session) {
        if (!discovery_.send_next(session)) return false;
        if (tags_are_retained() && session.retains()) return true;
        after_discovery_.after(time_to_subscribe, [this, status_is_retained = session.retains()] {
            online_due_ = !status_is_retained;
            republish_ = {.below = spool_.end(), .after_loss = republish_ && republish_->after_loss};
            wake_();
        });
        return true;
    }

    /// The current samples of the tags in `batch_`.
    Message batch_message(WallTime time, std::uint64_t seq) {
        if (settings_.format == PayloadFormat::batch) return messages_.batch(batch_, time, seq);
        const Plant& plant = engine_.plant();
        const DeviceId device = plant.tags[batch_.front()].device;
        lines_.clear();
        for (const TagId tag : batch_) {
            append_line(lines_, {settings_.gateway_name, plant.devices[device].name, plant.tags[tag].name},
                        engine_.published(tag), plant.tags[tag].rules->states);
        }
        return {MessageKind::plain, messages_.device_topic("/influx/", device), lines_};
    }

    void record_device(DeviceId device) {
        device_message_[device] = spool_.append(messages_.device(device, engine_.status(device)));
    }

    void record_batches(const std::vector<TagChange>& changes) {
        const Plant& plant = engine_.plant();
        for (auto change = changes.begin(); change != changes.end();) {
            const TagId end = plant.devices[plant.tags[change->tag].device].end_tag;
            WallTime time;
            std::uint64_t seq = 0;
            for (batch_.clear(); change != changes.end() && change->tag < end; ++change) {
                const Published& published = engine_.published(change->tag);
                time = std::max(time, published.time);
                seq = std::max(seq, published.seq);
                batch_.push_back(change->tag);
                tag_message_[change->tag] = spool_.end();
            }
            spool_.append(batch_message(time, seq));
        }
    }

    void drop_sparkplug_message() {
        spool_.count_dropped(1);
        if (std::exchange(logged_sparkplug_drop_, true)) return;
        log::warning("dropped the Sparkplug messages in the spool, since the format is now {}", name(settings_.format));
    }

    bool is_due(std::uint64_t number) const { return republish_->after_loss || number < republish_->below; }
    bool tag_is_due(TagId tag) const { return engine_.published(tag).seq != 0 && is_due(tag_message_[tag]); }

    bool republish_next(Session& session) {
        if (republish_->device < device_message_.size()) {
            const DeviceId device = republish_->device++;
            if (is_due(device_message_[device])) send(session, messages_.device(device, engine_.status(device)));
        } else if (republish_->tags && republish_->tag < tag_message_.size()) {
            batched() ? republish_batch(session) : republish_tag(session);
        } else {
            republish_.reset();
            caught_up_once_ = true;
        }
        return true;
    }

    void republish_tag(Session& session) {
        const TagId tag = republish_->tag++;
        if (!tag_is_due(tag)) return;
        Published published = engine_.published(tag);
        if (republish_->after_loss) published.seq = engine_.take_seq();
        send(session, messages_.tag(tag, published));
    }

    void republish_batch(Session& session) {
        const Plant& plant = engine_.plant();
        const TagId end = plant.devices[plant.tags[republish_->tag].device].end_tag;
        for (batch_.clear(); republish_->tag < end; ++republish_->tag) {
            if (tag_is_due(republish_->tag)) batch_.push_back(republish_->tag);
        }
        if (!batch_.empty()) send(session, batch_message(now().wall, engine_.take_seq()));
    }

    Engine& engine_;
    Spool& spool_;
    const MqttSettings& settings_;
    JsonMessages messages_;
    Discovery discovery_;
    std::vector<std::uint64_t> device_message_;  ///< by device: its latest message's number in the spool, or 0
    std::vector<std::uint64_t> tag_message_;
    std::vector<TagId> batch_;
    std::optional<Republish> republish_;
    std::string lines_;
    std::uint64_t lost_;
    Task wake_;
    Timer after_discovery_;
    unsigned turns_ = 0;
    bool online_due_ = false;
    bool caught_up_once_ = false;
    bool logged_sparkplug_drop_ = false;
};

}  // namespace

std::unique_ptr<Format> plain_format(const FormatContext& context) { return std::make_unique<PlainFormat>(context); }

}  // namespace pollgate::mqtt
