// One device's scans: on the grid while it answers, and as probes of its URLs while it does not.
#pragma once

#include <array>
#include <map>

#include "daemon/polling/grid.hpp"
#include "daemon/polling/scan.hpp"
#include "daemon/polling/site.hpp"

namespace pollgate {

class PolledDevice {
public:
    PolledDevice(Site& site, DeviceId id);
    PolledDevice(const PolledDevice&) = delete;
    PolledDevice& operator=(const PolledDevice&) = delete;
    ~PolledDevice();

    /// Before a reload, which may cancel a pass that holds writes for a guard.
    void outdate_doubted_guards();
    /// For a device whose state lasts over a reload. Scans whose tags did not change go on undisturbed.
    void reloaded(DeviceId id, const Reload& reload);
    /// Adds its scans to the grid. It is called again after each reload.
    void enrol(Grid& grid, Instant now);
    /// Starts or stops polling, as the engine's state of the device says.
    void follow_engine();
    /// Sends nothing more until `follow_engine` is called.
    void stop();

    /// Scans everything now, to learn whether the device is still there.
    void scan_all();
    /// Takes the outcome of a request outside its scans, such as a write.
    void request_ended(const modbus::Reply& reply);
    /// A write may have reached this unit. These tags are read now, or after the scan under way.
    void note_write(const std::vector<TagId>& tags);
    /// `reading` has the tag's words. The other tags of its requests are taken too.
    void report_read_back(TagId tag, const PlannedReads& reads, const modbus::Reply& reading);
    /// Like `client`, but a device that has nothing to poll gets one too.
    modbus::Client* lend_client();

    DeviceId id() const { return id_; }
    bool is_online() const { return client_ != nullptr && !member_.failing && state() == DeviceState::online; }
    /// Null while it is stopped.
    modbus::Client* client() const { return client_; }
    const Access& access() const { return member_.access; }
    /// Of a tag that has an address.
    Scan& scan_of(TagId tag) const { return groups_.at(plant().tags[tag].poll)->scan; }

    DeviceCounters counters;

private:
    enum class Activity : std::uint8_t {
        idle,
        timed_scan,  ///< the first pass of a scan that began on the grid
        extra_scan,  ///< the first pass of any other scan
        repeat,      ///< a later pass, for tags whose companion changed
        search,      ///< a later pass, for tags that a refusal or a failure left unread
        reread,      ///< a read of the tags that are wanted, as after a write
        trial,       ///< a try of the requests whose rest is over
    };

    /// The tags of one period: their scan, and its place in time.
    struct ScanGroup {
        Scan scan;
        Duration period;
        Timer trial_timer;
        Duration kept_period{};  ///< `period`, or the longer one that a slow connection allows

        Activity activity = Activity::idle;
        Instant started;
        Instant ticked;         ///< when a scan was last due
        Instant all_chosen;     ///< when the last pass over all its tags began
        Duration productive{};  ///< `Batch::productive` of the scan's batches that have ended
        GuardState guards_at_start = GuardState::good;
        WallTime guard_trouble;  ///< `Scan::last_guard_trouble` when the last scan ended
        Instant warned = never;  ///< of skipped scans

        std::unique_ptr<modbus::Batch> side;  ///< of a trial, or of the check that follows a pass
        std::optional<GapCheck> gap_check;
        std::vector<modbus::ExtraReply> extras;  ///< they wait for the pass to report what it read before them

        modbus::Batch& batch() { return side ? *side : scan.batch(); }
        bool is_in_pass() const { return activity != Activity::idle && activity != Activity::trial; }
        /// The pass counts for `kept_period`.
        bool is_measured() const { return activity >= Activity::timed_scan && activity <= Activity::repeat; }
        bool has_overrun() const { return ticked > started; }
    };

    /// The guards that are read again for a new connection.
    struct GuardReads {
        std::set<TagId> guards;
        Instant since;  ///< their readings were older than this
        Instant started;
        PlannedReads reads;
    };

    const Plant& plant() const { return site_.engine.plant(); }
    DeviceState state() const { return site_.engine.status(id_).state; }

    // polled_device.cpp
    std::unique_ptr<ScanGroup> new_group(Duration period, const std::vector<TagId>& tags, modbus::Holes holes);
    void use_client(bool backup);
    void cancel(ScanGroup& group);
    void cancel_scans();
    void keep_period(ScanGroup& group, Duration kept);
    static Duration period_so_far(const ScanGroup& group, Duration under_way);
    bool waits_for_guard(const ScanGroup& group) const;
    void follow_guard(ScanGroup& ended);
    void tick(ScanGroup& group, std::uint64_t missed);
    void follow_progress(ScanGroup& group);
    void begin_scan(ScanGroup& group, Activity activity, Instant due = never);
    void begin(ScanGroup& group, Activity activity, Instant due = never);
    void submit(ScanGroup& group, Instant due = never);
    void report_so_far(ScanGroup& group);
    void batch_ended(ScanGroup& group);
    void pass_ended(ScanGroup& group);
    void end_activity(ScanGroup& group);
    void warn_of_overrun(ScanGroup& group, Instant now);

    // polled_device_apart.cpp
    std::unique_ptr<modbus::Batch> reads_of(const std::vector<Span>& spans, unsigned retries);
    modbus::ExtraReply extra_of(const modbus::Transaction& read, std::string_view why) const;
    void begin_trial(ScanGroup& group);
    void trial_ended(ScanGroup& group);
    void check_gaps(ScanGroup& group);
    void stop_bridging_gaps(ScanGroup& checked);
    bool take_extra(const modbus::ExtraReply& extra);
    void drop_old_replies(ScanGroup& group, Instant now);
    void report_extras(ScanGroup& group);

    // polled_device_guards.cpp
    void find_guards();
    std::set<TagId> guards_read_before(Instant since) const;
    bool will_read(const modbus::Batch& batch, std::set<TagId> guards) const;
    modbus::Batch* guard_reads_before(const modbus::Batch& next, Instant since);
    void guard_reads_ended(const GuardReads& ended);
    void report_closed_guards(const ScanGroup* except = nullptr);
    bool are_guards_known() const;
    void cancel_guard_reads();

    // polled_device_outage.cpp
    void answered(Moment when);
    void give_up(ScanGroup& group);
    void failed(Instant started, std::string cause, Duration occupied);
    Duration max_age() const;
    void follow_silence();

    // polled_device_write_only.cpp
    bool has_outputs() const;
    void check_connection();
    void connection_checked();

    Site& site_;
    DeviceId id_;
    modbus::Member member_;
    modbus::Client* client_ = nullptr;
    std::map<Duration, std::unique_ptr<ScanGroup>> groups_;
    Timer timer_;  ///< for the first scan and for probes
    bool on_backup_ = false;
    std::unique_ptr<modbus::Batch> connection_check_;  ///< stands in for the scans while no tag is read

    std::vector<TagId> guards_;
    std::optional<GuardReads> guard_reads_;
    Instant guards_read_since_;  ///< no guard has a reading that is older

    Timer silence_timer_;
    Instant silent_from_ = never;  ///< when the connection's silence will have lasted for `max_age`

    unsigned failed_scans_ = 0;
    std::array<std::string, 2> causes_;  ///< of this outage, at the URL and at the backup
    Backoff backoff_{200ms, 3500ms};     ///< with the connection's own, within the promised 5 s
};

}  // namespace pollgate
