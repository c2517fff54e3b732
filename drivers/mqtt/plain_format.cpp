// The formats `tag`, `batch` and `influx`, whose messages wait in the spool just as they are sent.
#include <algorithm>

#include "decode/engine/sample_line.hpp"
#include "drivers/log/log.hpp"
#include "drivers/mqtt/format.hpp"
#include "drivers/mqtt/gateway_status.hpp"
#include "drivers/mqtt/home_assistant/discovery.hpp"
#include "drivers/mqtt/json_messages.hpp"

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
          status_(settings_),
          lost_(spool_.lost()),
          wake_(context.wake),
          after_discovery_(context.loop),
          // The goodbye of an earlier format may have used higher numbers than the current samples have.
          renumber_(engine_.next_seq() != context.store.first_seq()) {}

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
        messages_.reloaded();
        first_unsampled_ = 0;
        discovery_.reloaded(reload);
        device_message_ = carried_over(device_message_, reload.old_device);
        tag_message_ = carried_over(tag_message_, reload.old_tag);
        if (republish_) republish_->device = republish_->tag = 0;
    }

    std::vector<std::string> retained_topics() override {
        std::vector<std::string> topics = discovery_.topics();
        for (DeviceId device = 0; device < device_message_.size(); ++device) {
            topics.push_back(messages_.device_topic("/device/", device));
        }
        for (TagId tag = 0; tags_are_retained() && tag < tag_message_.size(); ++tag) {
            topics.push_back(messages_.tag_topic("/tag/", tag));
        }
        return topics;
    }

    Will will() const override { return {settings_.status_topic(), "offline"}; }

    void open(Connection& connection) override {
        discovery_.open(connection);
        status_.open(steady_now());
        // The broker may be another, or have forgotten. What is still in the spool gets there by itself.
        republish_ = {.below = spool_.oldest(), .tags = tags_are_retained() || renumber_};
    }

    bool send_next(Connection& connection, Instant time) override {
        if (spool_.caught_up() && lost_ == spool_.lost() && !renumber_) status_.current(time);
        if (const auto word = status_.take_due(time)) {
            connection.publish({*word, will().topic, word == MessageKind::online ? "online" : "offline"}, false);
            return true;
        }
        if (++turns_ % discovery_share == 0 && announce_next(connection)) return true;
        if (const auto message = spool_.next()) {
            if (is_sparkplug(message->kind)) {
                drop_sparkplug_message();
            } else {
                connection.publish(*message, true);
            }
            return true;
        }
        if (!spool_.caught_up()) return false;
        if (std::exchange(lost_, spool_.lost()) != spool_.lost()) {
            renumber_ = true;
            send_again();
        }
        return republish_ ? republish_next(connection) : announce_next(connection);
    }

    bool caught_up(Instant time) override {
        while (first_unsampled_ < tag_message_.size() && engine_.published(first_unsampled_).seq != 0)
            ++first_unsampled_;
        return first_unsampled_ == tag_message_.size() && status_.caught_up(time);
    }

    void send_again() override { republish_ = {.below = spool_.end()}; }

    bool is_behind() const override { return status_.is_behind(steady_now()); }

    bool received(const Incoming& message) override {
        discovery_.received(message);
        return true;
    }

    void close(Connection& connection, bool for_good) override {
        const DeviceStatus off{.state = DeviceState::off, .since = now()};
        for (DeviceId device = 0; device < device_message_.size(); ++device) {
            connection.publish(messages_.device(device, off), false);
        }
        if (for_good && tags_are_retained() && connection.features().retain) {
            for (TagId tag = 0; tag < tag_message_.size(); ++tag) put_out_of_service(connection, tag, off.since.wall);
        }
        connection.publish({MessageKind::offline, will().topic, will().payload}, false);
    }

private:
    /// A pass over the current state, made when the backlog is gone. It bypasses the spool, which may be smaller.
    struct Republish {
        std::uint64_t below = 0;  ///< only what last went into the spool below this number
        bool tags = true;
        DeviceId device = 0;
        TagId tag = 0;
    };

    bool batched() const { return settings_.format != PayloadFormat::tag; }
    bool tags_are_retained() const { return !batched() && settings_.retain == Retain::all; }

    /// A sample that overtook the tag's backlog would make readers discard that as old, so such a topic is cleared.
    void put_out_of_service(Connection& connection, TagId tag, WallTime time) {
        if (!spool_.caught_up() && (tag_message_[tag] == 0 || tag_message_[tag] >= spool_.position())) {
            connection.publish({MessageKind::clearing, messages_.tag_topic("/tag/", tag)}, false);
            return;
        }
        const Sample sample{.code = Code::out_of_service, .alarm = engine_.published(tag).sample.alarm};
        connection.publish(messages_.tag(tag, {sample, time, engine_.take_seq()}), false);
    }

    /// What the broker does not retain is sent again once Home Assistant listens for it.
    bool announce_next(Connection& connection) {
        if (!discovery_.send_next(connection)) return false;
        if (tags_are_retained() && connection.features().retain) return true;
        after_discovery_.after(time_to_subscribe, [this, status_is_retained = connection.features().retain] {
            if (!status_is_retained) status_.repeat();
            send_again();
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
        return {MessageKind::sample, messages_.device_topic("/influx/", device), lines_};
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
        spool_.count_refused(spool_.position() - 1);
        if (std::exchange(logged_sparkplug_drop_, true)) return;
        log::warning("dropped the Sparkplug messages in the spool, since the format is now {}", name(settings_.format));
    }

    bool is_due(std::uint64_t number) const { return renumber_ || number < republish_->below; }
    bool tag_is_due(TagId tag) const { return engine_.published(tag).seq != 0 && is_due(tag_message_[tag]); }

    bool republish_next(Connection& connection) {
        if (republish_->device < device_message_.size()) {
            const DeviceId device = republish_->device++;
            if (is_due(device_message_[device]))
                connection.publish(messages_.device(device, engine_.status(device)), false);
        } else if (!republish_->tags || republish_->tag == tag_message_.size()) {
            republish_.reset();
            renumber_ = false;
        } else if (batched()) {
            republish_batch(connection);
        } else if (const TagId tag = republish_->tag++; tag_is_due(tag)) {
            if (renumber_) engine_.renumber(tag);
            connection.publish(messages_.tag(tag, engine_.published(tag)), false);
        }
        return true;
    }

    void republish_batch(Connection& connection) {
        const Plant& plant = engine_.plant();
        const TagId end = plant.devices[plant.tags[republish_->tag].device].end_tag;
        for (batch_.clear(); republish_->tag < end; ++republish_->tag) {
            if (tag_is_due(republish_->tag)) batch_.push_back(republish_->tag);
        }
        if (!batch_.empty()) connection.publish(batch_message(now().wall, engine_.take_seq()), false);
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
    GatewayStatus status_;
    TagId first_unsampled_ = 0;
    std::uint64_t lost_;
    Task wake_;
    Timer after_discovery_;
    bool renumber_;  ///< the next pass sends everything with a fresh seq, as after a loss
    unsigned turns_ = 0;
    bool logged_sparkplug_drop_ = false;
};

}  // namespace

std::unique_ptr<Format> plain_format(const FormatContext& context) { return std::make_unique<PlainFormat>(context); }

}  // namespace pollgate::mqtt
