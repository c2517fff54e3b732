#include "daemon/explore/survey.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

namespace pollgate::explore {
namespace {

/// With no more ids than this, there is time to ask a silent one in other ways.
constexpr std::size_t few_unit_ids = 10;

/// Modbus/TCP has these for a server that is reached directly. Many devices answer them besides their own id.
bool is_direct(std::uint8_t id) { return id == 0 || id == 255; }

bool is_alike(const modbus::Reply& one, const modbus::Reply& other) {
    return one.fault == other.fault && one.exception == other.exception && one.words == other.words;
}

class Surveyor {
public:
    Surveyor(const AskUnit& ask, const SurveyPlan& plan, Survey& survey) : ask_(ask), plan_(plan), survey_(survey) {}

    void run() {
        for (const std::uint8_t id : plan_.unit_ids) {
            if (auto unit = probe(id)) add(std::move(*unit));
            ++survey_.ids_tried;
        }
        for (FoundUnit& unit : survey_.units) {
            if (!plan_.areas.empty()) map(unit);
        }
        if (loss_) throw std::runtime_error(*loss_);
    }

private:
    modbus::Reply read(std::uint8_t id, const Span& span, Asking asking) {
        return ask_(id, modbus::read_request(span), asking);
    }

    /// A device should refuse an address that it does not have, but some stay silent.
    std::optional<FoundUnit> probe(std::uint8_t id) {
        std::vector<Span> probes{{Table::holding_register, 0, 1}};
        if (plan_.unit_ids.size() <= few_unit_ids || id == 1) {
            const Address& base = plan_.sunspec_bases.front();
            probes.insert(probes.end(), {{base.table, base.offset, 2}, {Table::input_register, 0, 2}});
        }
        for (const Span& span : probes) {
            modbus::Reply reply = read(id, span, Asking::once);
            if (is_garbled(reply)) reply = read(id, span, Asking::once);
            if (answered(reply)) return FoundUnit{id, span, reply};
            if (is_garbled(reply) && survey_.damaged_reply.empty()) {
                survey_.damaged_reply = fmt::format("unit {}: {}", id, reply.cause);
            }
        }
        return std::nullopt;
    }

    /// A register may change at any time, so only a difference that lasts while the first id's value stands still
    /// tells two devices apart.
    bool answer_alike(const FoundUnit& unit, const FoundUnit& other) {
        if (unit.probe != other.probe) return false;
        if (is_alike(unit.first_reply, other.first_reply)) return true;
        constexpr int rounds = 3;
        for (int round = 0; round < rounds; ++round) {
            const modbus::Reply before = read(unit.id, unit.probe, Asking::with_retry);
            const modbus::Reply reply = read(other.id, unit.probe, Asking::with_retry);
            if (!succeeded(before) || !succeeded(reply)) return false;
            if (is_alike(before, reply)) return true;
            const modbus::Reply after = read(unit.id, unit.probe, Asking::with_retry);
            if (succeeded(after) && !is_alike(before, after)) return true;
        }
        return false;
    }

    /// Meters of one model on neighbouring ids answer alike too. Only a device that ignores the id also answers for
    /// ids that nobody would choose.
    std::optional<FoundUnit> probe_unlikely_ids() {
        std::optional<FoundUnit> found;
        for (const std::uint8_t id : std::to_array<std::uint8_t>({173, 211, 149})) {
            found = probe(id);
            if (!found) break;
        }
        return found;
    }

    /// Whether the candidate is the device that ignores the unit id, and that was found before. Marks that device.
    bool repeats_catch_all(FoundUnit& candidate) {
        if (survey_.units.empty()) return false;
        if (!std::exchange(unlikely_ids_probed_, true)) {
            catch_all_ = probe_unlikely_ids();
            survey_.units.front().ignores_unit_id = catch_all_ && answer_alike(*catch_all_, survey_.units.front());
        }
        candidate.ignores_unit_id = catch_all_ && answer_alike(*catch_all_, candidate);
        return candidate.ignores_unit_id && std::ranges::any_of(survey_.units, &FoundUnit::ignores_unit_id);
    }

    void add(FoundUnit candidate) {
        if (repeats_catch_all(candidate)) return;
        std::vector<FoundUnit>& units = survey_.units;
        describe(units.emplace_back(std::move(candidate)));
        const FoundUnit& added = units.back();
        const auto twin = std::find_if(units.begin(), units.end() - 1, [&](const FoundUnit& unit) {
            return (is_direct(unit.id) || is_direct(added.id)) && !unit.ignores_unit_id && !added.ignores_unit_id &&
                   unit.identity == added.identity && answer_alike(unit, added);
        });
        if (twin != units.end() - 1) units.erase(is_direct(added.id) ? units.end() - 1 : twin);
    }

    /// Why the unit is gone, if it no longer answers the read that found it.
    std::optional<std::string> loss_of(const FoundUnit& unit) {
        const modbus::Reply witness = read(unit.id, unit.probe, Asking::with_retry);
        if (answered(witness)) return std::nullopt;
        return fmt::format("unit {} stopped answering: {}", unit.id, witness.cause);
    }

    void describe(FoundUnit& unit) {
        unit.identity =
            ask_identity([&](const modbus::Request& request) { return ask_(unit.id, request, Asking::once); });
        bool silent = false;
        const Ask ask = [&](const modbus::Request& request) {
            modbus::Reply reply = ask_(unit.id, request, Asking::with_retry);
            silent = !answered(reply);
            return reply;
        };
        if (const auto marker = find_sunspec_marker(ask, plan_.sunspec_bases)) {
            walk_sunspec_chain(ask, unit.sunspec.emplace(SunSpecChain{*marker}));
            if (!unit.identity.has_name()) unit.identity = unit.sunspec->identity;
        }
        // The other ids are still worth trying.
        if (silent && !loss_) loss_ = loss_of(unit);
    }

    void map(FoundUnit& unit) {
        // Silence means "no such address" only while the unit still answers the read that found it.
        const Ask ask = [&](const modbus::Request& request) {
            if (modbus::Reply reply = ask_(unit.id, request, Asking::sweep); answered(reply)) return reply;
            if (const auto loss = loss_of(unit)) throw std::runtime_error(*loss);
            return ask_(unit.id, request, Asking::once);
        };
        auto& ranges = unit.ranges.emplace();
        for (const AddressRange& area : plan_.areas) {
            if (!find_readable_ranges(ask, area, plan_.coverage, ranges)) unit.tables_given_up.push_back(area.table);
        }
    }

    const AskUnit& ask_;
    const SurveyPlan& plan_;
    Survey& survey_;
    bool unlikely_ids_probed_ = false;
    std::optional<std::string> loss_;     ///< of the first unit that died while it was named
    std::optional<FoundUnit> catch_all_;  ///< what answers for those ids
};

}  // namespace

void run_survey(const AskUnit& ask, const SurveyPlan& plan, Survey& survey) { Surveyor(ask, plan, survey).run(); }

}  // namespace pollgate::explore
