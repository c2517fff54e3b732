#include "daemon/polling/on_demand_requests.hpp"

#include <algorithm>

#include "drivers/modbus/protocol/reply_action.hpp"

namespace pollgate {

/// The first fault, or else the tag's words.
modbus::Reply OnDemandRequests::Request::outcome() const {
    const modbus::Batch& batch = reads.batch();
    if (batch.failed != nullptr) return batch.failed->reply;
    for (const modbus::Transaction& transaction : batch.transactions) {
        if (!transaction.succeeded()) return transaction.reply;
    }
    if (!spec) return batch.transactions.front().reply;
    const auto [asked, arrived] = reads.time_of(0);
    modbus::Reply reply{.words = reads.words_of(0), .asked = asked, .arrived = arrived};
    if (!reads.is_whole(0, *spec)) fail(reply, modbus::Fault::bad_reply, companion_changed);
    return reply;
}

void OnDemandRequests::read(PolledDevice& device, const Span& span, Poller::Done done) {
    start({&device, device.client(), std::move(done), {device.access(), {.blocks = {{span}}}}});
}

void OnDemandRequests::write(PolledDevice& device, modbus::Request request, Instant not_after, Poller::MayGo may_go,
                             Poller::Done done) {
    Request write{&device, device.client(), std::move(done), {device.access(), {}}};
    modbus::Batch& batch = write.reads.batch();
    batch.transactions.push_back({std::move(request)});
    batch.not_after = not_after;
    batch.may_go = std::move(may_go);
    writes_[&device].waiting.push_back(std::move(write));
    submit_writes(device);
}

void OnDemandRequests::submit_writes(PolledDevice& device) {
    auto& [submitted, waiting] = writes_[&device];
    while (!waiting.empty() && submitted < Writes::most_submitted) {
        Request next = std::move(waiting.front());
        waiting.pop_front();
        if (device.is_online()) ++submitted;
        start(std::move(next));
    }
}

void OnDemandRequests::read_back(PolledDevice& device, TagId tag, Poller::Done done) {
    start({&device,
           device.client(),
           std::move(done),
           {device.access(), device.scan_of(tag).plan_for(tag)},
           tag,
           site_.engine.plant().tags[tag]});
}

void OnDemandRequests::start(Request request) {
    if (!request.device->is_online()) return refuse(std::move(request.done), "the device is not online");
    const auto entry = requests_.insert(requests_.end(), std::move(request));
    modbus::Batch& batch = entry->reads.batch();
    batch.purpose = modbus::Batch::Purpose::command;
    batch.counters = &entry->device->counters;
    batch.done = [this, entry] { ended(entry); };
    entry->client->submit(batch);
}

void OnDemandRequests::ended(Entry entry) {
    const Request request = std::move(*entry);
    requests_.erase(entry);
    const modbus::Reply reply = request.outcome();
    if (request.device != nullptr && request.reads.batch().may_go) {
        --writes_[request.device].submitted;
        submit_writes(*request.device);
    }
    if (request.device != nullptr && request.device->is_online()) {
        if (request.tag) report_read_back(request, reply);
        request.device->request_ended(reply);
    }
    request.done(reply);
    site_.settle();
}

void OnDemandRequests::report_read_back(const Request& request, const modbus::Reply& reply) {
    const TagId tag = *request.tag;
    if (reply.fault == modbus::Fault::none) return request.device->report_read_back(tag, request.reads, reply);
    // The refusal of a request for several values may be another tag's. The scan that follows finds out.
    const auto action = action_for(reply);
    const bool may_be_others =
        action == modbus::ReplyAction::split &&
        std::ranges::any_of(request.reads.batch().transactions, &modbus::Transaction::may_span_hole);
    if (is_final(action) && !may_be_others) site_.engine.unreadable(tag, code_of(action), reply.cause, reply.arrived);
}

void OnDemandRequests::refuse(Poller::Done done, const std::string& why) {
    const modbus::Reply reply{.fault = modbus::Fault::unreachable, .arrived = now(), .cause = why};
    site_.loop.post(callbacks_.guard([done = std::move(done), reply] { done(reply); }));
}

void OnDemandRequests::give_up(const PolledDevice& device, const std::string& why) {
    for (auto entry = requests_.begin(); entry != requests_.end();) {
        modbus::Batch& batch = entry->reads.batch();
        if (entry->device != &device) {
            ++entry;
        } else if (entry->client->connection().is_on_the_wire(batch) || batch.has_ended()) {
            entry->device = nullptr;
            batch.counters = nullptr;
            batch.give_up();
            ++entry;
        } else {
            entry->client->withdraw(batch);
            refuse(std::move(entry->done), why);
            entry = requests_.erase(entry);
        }
    }
    for (Request& write : writes_[&device].waiting) refuse(std::move(write.done), why);
    writes_.erase(&device);
}

void OnDemandRequests::renumber(const Reload& reload) {
    for (Request& request : requests_) {
        if (!request.tag) continue;
        const auto same = std::ranges::find(reload.old_tag, request.tag);
        const auto tag = static_cast<TagId>(same - reload.old_tag.begin());
        const bool kept = same != reload.old_tag.end() && reload.tag_kept[tag] &&
                          spans_of(reload.before->tags[*request.tag]) == spans_of(site_.engine.plant().tags[tag]);
        request.tag = kept ? std::optional(tag) : std::nullopt;
    }
}

}  // namespace pollgate
