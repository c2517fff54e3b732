// Requests outside the scans: writes, and the reads that check them.
#pragma once

#include <list>

#include "daemon/polling/polled_device.hpp"
#include "daemon/polling/poller.hpp"

namespace pollgate {

/// When such a request fails, a scan finds out why. The request changes a device's state only if it has no scans.
class OnDemandRequests {
public:
    explicit OnDemandRequests(Site& site) : site_(site) {}

    void read(PolledDevice& device, const Span& span, Poller::Done done);
    void write(PolledDevice& device, modbus::Request request, Instant not_after, Poller::MayGo may_go,
               Poller::Done done);
    void read_back(PolledDevice& device, TagId tag, Poller::Done done);

    /// Fails the device's requests that wait. One that is on the wire runs to its end, without the device.
    void give_up(const PolledDevice& device, const std::string& why);
    void renumber(const Reload& reload);

private:
    struct Request {
        PolledDevice* device;
        modbus::Client* client;
        Poller::Done done;
        PlannedReads reads;           ///< its plan is empty unless it is a read-back
        std::optional<TagId> tag;     ///< that it reads back; none once a reload has changed it
        std::optional<TagSpec> spec;  ///< of the tag that it reads back

        modbus::Reply outcome() const;
    };
    using Entry = std::list<Request>::iterator;

    /// The connection looks at all its batches for each request that it sends, so it gets only a few of a device's
    /// writes at a time. It gets more than one, so that a write which must wait there does not hold up the others.
    struct Writes {
        static constexpr std::size_t most_submitted = 8;

        std::size_t submitted = 0;
        std::list<Request> waiting;  ///< bounded by those who write
    };

    void submit_writes(PolledDevice& device);
    void start(Request request);
    void ended(Entry entry);
    void report_read_back(const Request& request, const modbus::Reply& reply);
    void refuse(Poller::Done done, const std::string& why);

    Site& site_;
    std::list<Request> requests_;
    std::map<const PolledDevice*, Writes> writes_;
    CallbackGuard callbacks_;
};

}  // namespace pollgate
