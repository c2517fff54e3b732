#include "daemon/polling/poller.hpp"

#include "daemon/polling/on_demand_requests.hpp"
#include "drivers/io/connector.hpp"

namespace pollgate {

struct Poller::State {
    State(Loop& loop, Engine& engine, Task settle, modbus::Legacy legacy)
        : site(loop, engine, std::move(settle), legacy), timer(loop) {}

    void schedule() {
        const Instant now = steady_now();
        grid.clear();
        for (const auto& device : devices) {
            device->enrol(grid, now);
            device->follow_engine();
        }
        await_tick();
    }

    void await_tick() {
        timer.at(grid.next_due(), [this] {
            grid.tick(steady_now());
            await_tick();
        });
    }

    void await_replies(Instant until, std::function<void(bool)> done) {
        timer.cancel();
        if (!site.has_request_in_flight() || steady_now() >= until) return done(site.expects_reply());
        timer.after(5ms, [this, until, done = std::move(done)] { await_replies(until, done); });
    }

    Site site;
    std::vector<std::unique_ptr<PolledDevice>> devices;
    OnDemandRequests on_demand{site};
    Grid grid{{}};
    Timer timer;
};

Poller::Poller(Loop& loop, Engine& engine, Task settle, modbus::Legacy legacy)
    : state_(std::make_unique<State>(loop, engine, std::move(settle), legacy)) {
    raise_descriptor_limit();
    for (DeviceId id = 0; id < engine.plant().devices.size(); ++id) {
        state_->devices.push_back(std::make_unique<PolledDevice>(state_->site, id));
    }
    state_->grid = Grid(steady_now());
    state_->schedule();
}

Poller::~Poller() = default;

void Poller::deliver(const Changes& changes) {
    for (const DeviceChange& change : changes.devices) {
        PolledDevice& device = *state_->devices[change.device];
        device.follow_engine();
        if (!device.is_online()) state_->on_demand.give_up(device, "the device is no longer online");
    }
}

void Poller::prepare_reload() {
    for (const auto& device : state_->devices) device->outdate_doubted_guards();
}

void Poller::reloaded(const Reload& reload) {
    const Plant& plant = state_->site.engine.plant();
    const std::string changed = "a reload changed the device";
    auto before = std::exchange(state_->devices, {});
    for (DeviceId id = 0; id < plant.devices.size(); ++id) {
        const auto old_id = reload.old_device[id];
        if (old_id && reload.device_kept[id]) {
            auto& device = state_->devices.emplace_back(std::move(before[*old_id]));
            if (device->access() != plant.devices[id].access) state_->on_demand.give_up(*device, changed);
            device->reloaded(id, reload);
        } else {
            state_->devices.push_back(std::make_unique<PolledDevice>(state_->site, id));
            if (old_id) state_->devices.back()->counters = before[*old_id]->counters;
        }
    }
    for (const auto& gone : before) {
        if (!gone) continue;
        state_->on_demand.give_up(*gone, changed);
        if (gone->client() != nullptr) state_->site.retire(*gone->client(), gone->access());
    }
    before.clear();
    state_->on_demand.renumber(reload);
    state_->schedule();
    state_->site.forget_abandoned_clients();
}

void Poller::read(DeviceId device, const Span& span, Done done) {
    state_->on_demand.read(*state_->devices[device], span, std::move(done));
}

void Poller::write(DeviceId device, modbus::Request request, Instant not_after, MayGo may_go, Done done) {
    state_->on_demand.write(*state_->devices[device], std::move(request), not_after, std::move(may_go),
                            std::move(done));
}

void Poller::stop(std::function<void(bool)> done) {
    constexpr Duration longest_wait = 500ms;
    for (const auto& device : state_->devices) {
        state_->on_demand.give_up(*device, "the daemon is stopping");
        device->stop();
    }
    state_->await_replies(steady_now() + longest_wait, std::move(done));
}

void Poller::read_back(TagId tag, Done done) {
    state_->on_demand.read_back(*state_->devices[state_->site.engine.plant().tags[tag].device], tag, std::move(done));
}

modbus::Client* Poller::lend_client(DeviceId device) { return state_->devices[device]->lend_client(); }

void Poller::note_write(DeviceId device, const std::vector<TagId>& tags) { state_->devices[device]->note_write(tags); }

const DeviceCounters& Poller::counters(DeviceId device) const { return state_->devices[device]->counters; }

std::vector<std::uint16_t> Poller::words(TagId tag) const {
    const TagSpec& spec = state_->site.engine.plant().tags[tag];
    if (!is_read(spec)) return {};
    return state_->devices[spec.device]->scan_of(tag).words(tag);
}

}  // namespace pollgate
