// The format `sparkplug`: an edge node with one Sparkplug device for each Modbus device.
//
// A birth carries the current values. So whatever was in the spool at that moment is history, and the rest is live.
#include "drivers/log/log.hpp"
#include "drivers/mqtt/format.hpp"
#include "drivers/mqtt/sparkplug/aliases.hpp"
#include "drivers/mqtt/sparkplug/primary_host.hpp"

namespace pollgate::mqtt {
namespace {

using namespace sparkplug;

/// How long data waits for the devices that have no sample yet. They are then born without values.
constexpr Duration longest_wait_for_births = 2s;
/// A sample that a birth has shown this soon after it was read is not sent again as history.
constexpr Duration same_moment = 2s;

bool changes_metrics(const Reload& reload, const Plant& plant) {
    for (TagId tag = 0; tag < plant.tags.size(); ++tag) {
        if (!reload.old_tag[tag]) return true;
        const TagSpec& before = reload.before->tags[*reload.old_tag[tag]];
        if (*before.rules != *plant.tags[tag].rules || before.description != plant.tags[tag].description) return true;
    }
    return !reload.removed_tags.empty();
}

/// The specification asks for this order within a message.
std::vector<StoredSample> in_order_of_time(std::string_view stored) {
    std::vector<StoredSample> samples;
    while (const auto sample = take_sample(stored)) samples.push_back(*sample);
    if (!std::ranges::is_sorted(samples, {}, &StoredSample::time))
        std::ranges::stable_sort(samples, {}, &StoredSample::time);
    return samples;
}

class EdgeNode final : public Format {
public:
    explicit EdgeNode(const FormatContext& context)
        : engine_(context.engine),
          store_(context.store),
          spool_(store_.spool()),
          settings_(context.settings),
          submit_(context.submit),
          host_(settings_.sparkplug.primary_host),
          aliases_(engine_, settings_.sparkplug.aliases),
          devices_(plant().devices.size()),
          next_bd_seq_(static_cast<std::uint8_t>(parse_unsigned(store_.metadata("bdSeq")).value_or(0))),
          inherited_end_(spool_.end()),
          wake_(context.wake),
          births_overdue_(context.loop) {}

    void record(const Changes& changes) override {
        for (auto change = changes.tags.begin(); change != changes.tags.end();) {
            const DeviceId device = plant().tags[change->tag].device;
            const auto first = change;
            while (change != changes.tags.end() && change->tag < plant().devices[device].end_tag) ++change;
            // The samples that go with a death are the last, until the device is back.
            if (devices_[device].recorded_alive) {
                payload_.clear();
                for (auto each = first; each != change; ++each) {
                    store_sample(payload_, plant().tags[each->tag], engine_.published(each->tag));
                }
                append_samples(MessageKind::sparkplug_data, device);
            } else if (!is_dead(device)) {
                record_first_samples(device);
            }
        }
        for (const DeviceChange& change : changes.devices) record_state(change);
    }

    void reloaded(const Reload& reload) override {
        aliases_.reloaded(reload);
        for (const DeviceId old : reload.removed_devices) {
            if (devices_[old].born) removed_.push_back(reload.before->devices[old].name);
        }
        std::vector<Device> devices;
        devices.reserve(reload.old_device.size());
        for (const auto& old : reload.old_device) devices.push_back(old ? devices_[*old] : Device{});
        devices_ = std::move(devices);
        next_birth_ = 0;
        if (changes_metrics(reload, plant())) node_birth_due_ = true;
    }

    std::vector<std::string> retained_topics() override { return {}; }

    Will will() const override { return death(next_bd_seq_); }

    void will_sent() override {
        bd_seq_ = next_bd_seq_++;
        store_.set_metadata("bdSeq", std::to_string(next_bd_seq_));
    }

    void open(Connection& connection) override {
        connection.subscribe(topic("NCMD"), 1);
        if (settings_.commands) connection.subscribe(topic("DCMD", "+"), 1);
        if (!host_.topic().empty()) connection.subscribe(host_.topic(), 1);
        host_.connected(to_string(connection.broker().place));
        if (!host_.is_online()) log::info("{}", waiting_for());
        node_born_ = false;
        node_birth_due_ = true;
        removed_.clear();
    }

    bool send_next(Connection& connection, Instant /*now*/) override {
        if (!host_.is_online()) return false;
        if (!removed_.empty()) {
            send_death(connection, removed_.back());
            removed_.pop_back();
        } else if (node_birth_due_) {
            send_node_birth(connection);
        } else if (next_birth_ < devices_.size()) {
            return send_next_birth(connection);
        } else if (const auto message = spool_.next()) {
            send_stored(connection, *message);
        } else {
            // New births bring the host up to date after a loss.
            node_birth_due_ = spool_.caught_up() && lost_at_birth_ != spool_.lost();
            return node_birth_due_;
        }
        return true;
    }

    bool received(const Incoming& message) override {
        const std::string device_orders = topic("DCMD") + '/';
        if (message.topic == host_.topic()) {
            const bool was_online = host_.is_online();
            if (!host_.received(message.payload))
                log::warning("ignored {}: it is not a Sparkplug 3 STATE message", message.topic);
            if (host_.is_online() && !was_online)
                log::info("the primary host {} is online", settings_.sparkplug.primary_host);
        } else if (message.topic == topic("NCMD")) {
            for (const CommandMetric& metric : metrics_in(message)) {
                const auto* value = std::get_if<Value>(&metric.value);
                if (metric.name == rebirth_metric && value != nullptr && *value == Value(true)) node_birth_due_ = true;
            }
        } else if (settings_.commands && message.topic.starts_with(device_orders)) {
            for (const CommandMetric& metric : metrics_in(message)) {
                Command command = aliases_.write_for(message.topic.substr(device_orders.size()), metric);
                if (!node_born_) command.problem = "the node has not yet sent its NBIRTH in this session";
                submit_(std::move(command));
            }
        }
        return !node_born_ || host_.is_online();
    }

    void close(Connection& connection, bool /*for_good*/) override {
        node_born_ = false;
        const Will goodbye = death(bd_seq_);
        connection.publish({MessageKind::sparkplug_death, goodbye.topic, goodbye.payload}, false);
    }

    std::string waiting_for() const override {
        return host_.is_online() ? ""
                                 : fmt::format("waiting for the primary host {}", settings_.sparkplug.primary_host);
    }

private:
    struct Device {
        bool recorded_alive = false;  ///< the device's state according to the newest message in the spool
        bool born = false;            ///< a DBIRTH was sent, and no DDEATH since
        std::uint64_t live_from = 0;  ///< the spool's end at its last birth
        std::uint64_t data_end = 0;   ///< the spool's end after its last samples
        WallTime born_at;
        bool history_sent = false;  ///< some has followed a birth
    };

    const Plant& plant() const { return engine_.plant(); }

    bool is_dead(DeviceId device) const {
        const DeviceState state = engine_.status(device).state;
        return state == DeviceState::hard_error || state == DeviceState::off;
    }

    bool has_samples(DeviceId device) const {
        const DeviceSpec& spec = plant().devices[device];
        for (TagId tag = spec.first_tag; tag < spec.end_tag; ++tag) {
            if (engine_.published(tag).seq != 0) return true;
        }
        return false;
    }

    void append(MessageKind kind, DeviceId device, std::string_view samples = {}) {
        spool_.append({kind, plant().devices[device].name, samples});
    }

    void append_samples(MessageKind kind, DeviceId device) {
        append(kind, device, payload_);
        devices_[device].data_end = spool_.end();
    }

    /// All tags are recorded, since what changed while the device was dead is not in the spool.
    void record_first_samples(DeviceId device) {
        payload_.clear();
        for (TagId tag = plant().devices[device].first_tag; tag < plant().devices[device].end_tag; ++tag) {
            if (engine_.published(tag).seq != 0) store_sample(payload_, plant().tags[tag], engine_.published(tag));
        }
        append_samples(MessageKind::sparkplug_first_data, device);
        devices_[device].recorded_alive = true;
    }

    /// What an earlier run left in the spool may be any device's.
    bool may_have_history(DeviceId device) const {
        return spool_.position() < std::max(inherited_end_, devices_[device].data_end);
    }

    /// All DBIRTHs come before any DDATA, so this is false while a device has yet to give its first sample.
    bool send_next_birth(Connection& connection) {
        const DeviceSpec& spec = plant().devices[next_birth_];
        const bool due = !devices_[next_birth_].born && spec.first_tag != spec.end_tag &&
                         (!is_dead(next_birth_) || may_have_history(next_birth_));
        if (due && !is_dead(next_birth_) && !has_samples(next_birth_) && births_overdue_.pending()) return false;
        if (due) send_birth(connection, next_birth_, false);
        ++next_birth_;
        return true;
    }

    void record_state(const DeviceChange& change) {
        Device& device = devices_[change.device];
        if (is_dead(change.device)) {
            if (device.recorded_alive || device.born) append(MessageKind::sparkplug_death, change.device);
            device.recorded_alive = false;
        } else if (!device.recorded_alive && has_samples(change.device)) {
            // The device is back with no new sample, as when all its tags are forced.
            record_first_samples(change.device);
        }
    }

    std::string topic(std::string_view type, std::string_view device = {}) const {
        return fmt::format("spBv1.0/{}/{}/{}{}{}", settings_.sparkplug.group, type, settings_.sparkplug.node,
                           device.empty() ? "" : "/", device);
    }

    Will death(unsigned bd_seq) const {
        Will will{.topic = topic("NDEATH"), .is_ndeath = true};
        begin_payload(will.payload, now().wall);
        add_bd_seq(will.payload, bd_seq, now().wall);
        return will;
    }

    /// False if the message is too large for the broker. It then leaves no gap in the sequence.
    bool send_payload(Connection& connection, std::string_view type, std::string_view device = {},
                      bool from_spool = false) {
        end_payload(payload_, seq_);
        if (!connection.publish({MessageKind::sparkplug_data, topic(type, device), payload_}, from_spool)) return false;
        ++seq_;
        return true;
    }

    void send_node_birth(Connection& connection) {
        const WallTime time = now().wall;
        begin_payload(payload_, time);
        add_bd_seq(payload_, bd_seq_, time);
        add_rebirth(payload_, time);
        seq_ = 0;
        send_payload(connection, "NBIRTH");
        for (Device& device : devices_) {
            device.born = false;
            device.live_from = spool_.end();
        }
        node_born_ = true;
        node_birth_due_ = false;
        next_birth_ = 0;
        lost_at_birth_ = spool_.lost();
        births_overdue_.after(longest_wait_for_births, wake_);
    }

    /// A birth that a stored message calls for is `from_spool`: if it is refused, so is that message.
    void send_birth(Connection& connection, DeviceId device, bool from_spool) {
        const DeviceSpec& spec = plant().devices[device];
        const WallTime time = now().wall;
        begin_payload(payload_, time);
        for (TagId tag = spec.first_tag; tag < spec.end_tag; ++tag) {
            // Ignition marks a tag stale at a death, and ignores any value that is older than that.
            Published current = engine_.published(tag);
            current.time = time;
            add_birth(payload_, plant().tags[tag], aliases_.of(tag), current,
                      settings_.commands && plant().tags[tag].rules->write);
        }
        if (!send_payload(connection, "DBIRTH", spec.name, from_spool)) return;
        devices_[device].born = true;
        devices_[device].born_at = time;
        devices_[device].live_from = spool_.end();
        // A dead device is born only to hand over its history.
        if (is_dead(device)) append(MessageKind::sparkplug_death, device);
    }

    void send_death(Connection& connection, std::string_view device) {
        begin_payload(payload_, now().wall);
        send_payload(connection, "DDEATH", device);
    }

    void send_stored(Connection& connection, const Message& message) {
        if (!is_sparkplug(message.kind)) {
            connection.publish(message, true);
            return;
        }
        // Copied, since a birth may append to the spool.
        const std::string device_name(message.topic);
        samples_ = message.payload;
        const auto device = engine_.find_device(device_name);
        const auto is_history = [&] { return device && spool_.position() <= devices_[*device].live_from; };
        if (message.kind != MessageKind::sparkplug_death) {
            if (device && !devices_[*device].born) send_birth(connection, *device, true);
            if (device && !devices_[*device].born) return;
            send_data(connection, device_name, is_history(), message.kind == MessageKind::sparkplug_first_data);
        } else if (device && devices_[*device].born && !is_history()) {
            send_death(connection, device_name);
            devices_[*device].born = false;
        }
    }

    void send_data(Connection& connection, const std::string& device, bool historical, bool first) {
        const WallTime time = now().wall;
        const auto id = engine_.find_device(device);
        const bool had_history = id && devices_[*id].history_sent;
        begin_payload(payload_, time);
        const std::size_t empty = payload_.size();
        for (StoredSample& sample : in_order_of_time(samples_)) {
            const auto tag = engine_.find_tag(full_name_.assign(device).append("/").append(sample.name));
            if (!tag || datatype_of(*plant().tags[*tag].rules) != sample.datatype) {
                drop_orphan();
                continue;
            }
            Device& state = devices_[plant().tags[*tag].device];
            // After other history it is sent all the same, or that would end on an outdated value.
            const bool was_in_birth = first && historical && !had_history &&
                                      engine_.published(*tag).seq == sample.seq &&
                                      state.born_at - sample.time < same_moment;
            if (was_in_birth) continue;
            state.history_sent = state.history_sent || historical;
            // A reading from just before the birth must not look older than the value that it replaces.
            if (!historical && sample.time <= state.born_at && state.born_at <= time) sample.time = state.born_at + 1ms;
            add_data(payload_, sample, {aliases_.of(*tag), settings_.sparkplug.datatypes, historical});
        }
        if (payload_.size() > empty) send_payload(connection, "DDATA", device, true);
    }

    void drop_orphan() {
        spool_.count_dropped(1);
        if (steady_now() < next_orphan_report_) return;
        next_orphan_report_ = steady_now() + 30s;
        log::warning(
            "dropped the spooled samples of {}, and of any other tag that was removed or changed its kind, because the "
            "DBIRTH message does not list them",
            full_name_);
    }

    static std::vector<CommandMetric> metrics_in(const Incoming& message) {
        auto metrics = parse_command_metrics(message.payload);
        if (message.payload.size() > largest_incoming) metrics = Error{"it is too large"};
        if (message.retained) metrics = Error{"it is retained, and only live commands are carried out"};
        if (metrics) return std::move(*metrics);
        log::warning("ignored the command on {}: {}", message.topic.substr(0, 1024), metrics.why());
        return {};
    }

    const Engine& engine_;
    Store& store_;
    Spool& spool_;
    const MqttSettings& settings_;
    std::function<void(Command)> submit_;
    PrimaryHost host_;

    Aliases aliases_;
    std::vector<Device> devices_;
    std::vector<std::string> removed_;  ///< born, and then taken away by a reload
    DeviceId next_birth_ = 0;
    bool node_born_ = false;
    bool node_birth_due_ = true;
    std::uint8_t seq_ = 0;
    std::uint8_t bd_seq_ = 0;
    std::uint8_t next_bd_seq_;
    std::uint64_t inherited_end_;  ///< the end of what was in the spool before this format
    Task wake_;
    Timer births_overdue_;
    std::uint64_t lost_at_birth_ = 0;
    Instant next_orphan_report_;

    std::string payload_;
    std::string samples_;
    std::string full_name_;
};

}  // namespace

std::unique_ptr<Format> sparkplug_format(const FormatContext& context) { return std::make_unique<EdgeNode>(context); }

}  // namespace pollgate::mqtt
