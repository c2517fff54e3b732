// A sample as a line of InfluxDB's line protocol.
#pragma once

#include "decode/model/sample.hpp"
#include "decode/model/states.hpp"

namespace pollgate {

struct SeriesName {
    std::string_view gateway;
    std::string_view device;
    std::string_view tag;
};

/// Appends the line, with its line break.
void append_line(std::string& out, const SeriesName& series, const Published& published, const States& states);

}  // namespace pollgate
