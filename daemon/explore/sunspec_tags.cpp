#include "daemon/explore/sunspec_tags.hpp"

#include <algorithm>
#include <set>

#include <fmt/core.h>

#include "daemon/explore/sunspec_models.hpp"

namespace pollgate::explore {
namespace {

/// The type, with the raw value that SunSpec has for "not implemented". For a float that is NaN, which is never valid.
std::string_view keys_of(PointType type) {
    switch (type) {
        case PointType::u16: return "type = \"u16\"\ninvalid = [0xFFFF]\n";
        case PointType::i16: return "type = \"i16\"\ninvalid = [0x8000]\n";
        case PointType::u32:
        case PointType::bits32: return "type = \"u32\"\ninvalid = [0xFFFFFFFF]\n";
        case PointType::count32: return "type = \"u32\"\ninvalid = [0]\ncounter = true\n";
        case PointType::count64: return "type = \"u64\"\ninvalid = [\"0xFFFFFFFFFFFFFFFF\"]\ncounter = true\n";
        case PointType::f32: return "type = \"f32\"\n";
        case PointType::count_f32: return "type = \"f32\"\ncounter = true\n";
    }
    return {};
}

/// The points of the fixed part and of each repeated block that lie within the device's length, by their offset.
std::vector<Point> points_within(const SunSpecModel& model, unsigned size, const std::string& prefix) {
    std::vector<Point> points = model.points;
    for (Point& point : points) point.name.insert(0, prefix.empty() ? "" : prefix + '_');
    const RepeatedBlock& block = model.block;
    for (unsigned at = block.offset, number = 1; block.size > 0 && at < size; at += block.size, ++number) {
        for (Point point : block.points) {
            point.offset += at;
            point.name =
                fmt::format("{}{}_{}", prefix.ends_with(model.prefix) ? prefix : prefix + '_', number, point.name);
            point.description += fmt::format(", {} {}", block.name, number);
            points.push_back(std::move(point));
        }
    }
    std::erase_if(points, [size](const Point& point) {
        return point.offset + registers_of(point.type) > size || point.scale_factor >= size;
    });
    std::ranges::sort(points, {}, &Point::offset);
    return points;
}

class TagWriter {
public:
    explicit TagWriter(Table table) : table_(name(table)) {}

    void add(const ChainedModel& place) {
        const SunSpecModel model = sunspec_model(place.id);
        if (model.title.empty()) {
            text_ += fmt::format("\n# Model {} at {}:{} is left out.\n", place.id, table_, place.address);
        }
        if (model.points.empty()) return;
        const std::string prefix = prefix_for(model);
        const auto points = points_within(model, 2U + place.length, prefix);
        text_ += fmt::format("\n# Model {}: {}{}\n", place.id, model.title,
                             points.empty() ? ". It is too short to contain a measurement." : "");
        if (points.empty()) return;
        open(prefix.empty() ? "model" : prefix + "_model",
             fmt::format("Must read {}; otherwise the device has moved its registers and needs a new scan", place.id),
             place.address);
        text_ += fmt::format("valid = {{ min = {0}, max = {0} }}\nguard = true\n", place.id);
        for (const Point& point : points) add_point(point, place.address);
    }

    const std::string& text() const { return text_; }

private:
    /// The first model of AC measurements has the plain names, as in a profile.
    std::string prefix_for(const SunSpecModel& model) {
        if (model.measures_ac && prefixes_.insert("").second) return "";
        std::string prefix(model.prefix);
        for (unsigned number = 2; !prefixes_.insert(prefix).second; ++number) {
            prefix = fmt::format("{}_{}", model.prefix, number);
        }
        return prefix;
    }

    /// Two models can have a name in common, as "dc_power" in 103 and 714.
    void open(const std::string& wanted, std::string_view description, unsigned address) {
        std::string name = wanted;
        for (unsigned number = 2; !names_.insert(name).second; ++number) name = fmt::format("{}_{}", wanted, number);
        text_ += fmt::format("\n[[device.tag]]\nname = \"{}\"\ndescription = \"{}\"\naddress = \"{}:{}\"\n", name,
                             description, table_, address);
    }

    void add_point(const Point& point, unsigned model_address) {
        open(point.name, point.description, model_address + point.offset);
        text_ += keys_of(point.type);
        if (point.scale_factor != 0) {
            text_ += fmt::format("scale_factor = \"{}:{}\"\n", table_, model_address + point.scale_factor);
        }
        if (!point.unit.empty()) text_ += fmt::format("unit = \"{}\"\n", point.unit);
        // An energy that is not counted is a battery's content or capacity.
        if (point.unit == "Wh" && point.type == PointType::u16) text_ += "device_class = \"energy_storage\"\n";
        if (!point.states.empty()) text_ += fmt::format("states = {{ {} }}\n", point.states);
    }

    std::string_view table_;
    std::set<std::string> prefixes_;
    std::set<std::string> names_;
    std::string text_;
};

}  // namespace

std::string sunspec_tags(const SunSpecChain& chain) {
    TagWriter writer(chain.marker.table);
    for (const ChainedModel& model : chain.models) writer.add(model);
    return writer.text();
}

}  // namespace pollgate::explore
