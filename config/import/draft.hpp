// A tag on its way from a map's row to TOML, and the stages that it passes.
#pragma once

#include <set>

#include "config/import/import.hpp"
#include "decode/registers/codec.hpp"

namespace pollgate::importer {

/// A straight line through two points, or a square root between them.
struct Range {
    std::array<double, 2> raw{};
    std::array<double, 2> eng{};
    std::array<bool, 2> clamp{};  ///< at each end of `eng`
    bool square_root = false;
};

inline constexpr std::uint64_t longest_string = 125;  ///< registers, as many as one request holds

/// Either end may be missing.
using Ends = std::array<std::optional<double>, 2>;

/// A type name that does not say how many registers the value takes.
enum class OpenWidth : std::uint8_t {
    no,
    number,  ///< "int" is 16 bits in a PLC and 32 in C
    flags,   ///< "bitmap" or "enum", which mostly take one register
    text,    ///< "string[6]" counts registers or bytes
};

struct DraftTag {
    std::size_t line = 1;
    std::string name;
    std::string second_name;  ///< the vendor's, in a file that has two for a row
    std::string description;
    std::string unit;
    std::size_t hub = 0;  ///< the index in `Import::hubs`
    std::optional<std::uint64_t> unit_id;
    bool filler = false;  ///< gives no tag, but shows where the row before it ends

    std::string place;  ///< the address as the file has it
    std::optional<Table> table;
    std::optional<DataType> type;
    std::string type_word;  ///< the type as the file has it
    OpenWidth open_width = OpenWidth::no;
    std::optional<Order> order;
    std::uint64_t length = 0;            ///< of a string or a mod10k, in registers unless `open_width` says otherwise
    std::uint64_t stated_registers = 0;  ///< by a length column or a range of addresses
    std::uint64_t elements = 0;          ///< of an array
    unsigned field_bits = 0;             ///< of a field, which starts at the address's bit
    std::string byte;                    ///< "low" or "high", where the file says which

    double scale = 1;
    double offset = 0;
    std::string scale_factor_place;
    std::optional<Range> range;
    std::string expression;  ///< of "x", the raw value
    std::optional<std::int64_t> invalid;
    Ends valid;                      ///< of the raw value
    std::optional<double> fallback;  ///< shown while the tag is bad
    Ends clamp;                      ///< of the scaled value
    std::optional<double> absorb;
    std::optional<std::uint64_t> decimals;
    std::map<std::int64_t, std::string> states;
    bool invert = false;
    bool guard = false;
    bool write_only = false;
    bool counter = false;
    std::string device_class;
    std::string state_class;
    std::optional<Duration> poll;
    std::optional<bool> writable;  ///< as the file says, if it does

    std::optional<Address> address;   ///< resolved from `place`, as `scale_factor` is from `scale_factor_place`
    std::optional<Address> low_word;  ///< of a value whose two registers lie apart
    std::optional<Address> scale_factor;
    std::string raw_name;  ///< of the tag that feeds a computed one

    std::vector<std::string> problems;   ///< what is wrong with the row
    std::vector<std::string> questions;  ///< what is not understood in it; each names the option that settles it

    /// Gives the result's value, or adds its error to `problems` and gives nothing.
    template <typename T>
    std::optional<T> take(Result<T> result) {
        if (result) return std::move(*result);
        problems.push_back(result.why());
        return std::nullopt;
    }

    /// Asks for `--replace`, with which the user says what a cell means.
    void ask_to_replace(std::string_view why, std::string_view role, std::string_view cell, std::string_view example);

    bool is_sound() const { return problems.empty() && questions.empty(); }
    bool is_scaled() const {
        return scale != 1 || offset != 0 || range || !scale_factor_place.empty() || !expression.empty();
    }
    bool is_computed() const { return !expression.empty() || (range && range->square_root); }
    /// A row without a type counts as an integer.
    bool is_integer() const {
        return type != DataType::boolean && type != DataType::string && !is_float(type.value_or(DataType::u16));
    }
    unsigned registers() const {
        return register_count({.type = type.value_or(DataType::u16), .length = static_cast<std::uint16_t>(length)});
    }
};

/// A connection in another tool's configuration.
struct Hub {
    std::size_t line = 1;
    std::string name;
    std::string url;
    std::vector<std::pair<std::string_view, Duration>> times;  ///< by the keys of a [[device]]
    std::vector<std::string> questions;                        ///< which matter only with --devices
};

/// An option with its value, quoted as a shell needs it.
std::string spelled_option(std::string_view option, std::string_view value);

/// One import under way.
class Import {
public:
    explicit Import(const Options& given) : options(given) {}

    void note(std::size_t line, std::string text) { notes.push_back({line, Severity::note, std::move(text)}); }
    void fail(std::size_t line, std::string text) { notes.push_back({line, Severity::error, std::move(text)}); }

    /// Adds a note that applies to many rows, for the first of them only.
    void note_once(std::size_t line, const std::string& text) {
        if (said_.insert(text).second) note(line, text);
    }

    /// Each option is asked for once, at the first row that needs it.
    void need(std::size_t line, const std::string& option, const std::string& text) {
        if (said_.insert(option).second) notes.push_back({line, Severity::needs_option, text});
    }

    /// What `--replace` makes of a cell.
    std::string_view replaced(std::string_view role, std::string_view cell) const;

    const Options& options;
    /// False for a table that a person wrote. Another tool's file means what that tool makes of it.
    bool from_tool = true;
    std::vector<Hub> hubs;
    std::optional<Numbering> numbering;  ///< when the format fixes it
    std::vector<DraftTag> drafts;
    std::vector<Note> notes;

private:
    std::set<std::string> said_;
};

/// Keeps the rows of one device, unless whole devices are printed.
void choose_device(Import& run);
/// The drafts of each device that is printed.
std::vector<std::span<DraftTag>> by_device(Import& run);
/// Fills in `address` and `scale_factor`.
void resolve_addresses(Import& run);
/// Works out how many registers each value takes, where its type leaves that open.
void settle_widths(Import& run);
/// Makes one tag of the two rows that hold the high and the low word of a value.
void join_halves(Import& run);
/// Makes a tag of each element of an array.
void expand_arrays(Import& run);
/// Fills in the type, order and access, and finds what a configuration would not accept.
void complete_tags(Import& run);
/// Gives a state class to each energy whose name shows that it can fall.
void classify_energies(Import& run);
/// Makes the names valid, and different within each device.
void assign_names(Import& run);
std::string valid_name(std::string_view wanted);

/// `header` is "device.tag", or "tag" in a profile.
void append_toml(std::string& out, std::string_view header, const DraftTag& draft);
/// A [[device]] for each unit id of each hub, with its tags.
std::string devices_toml(Import& run);

}  // namespace pollgate::importer
