// A small file beside a state file, which says how far that file had come and what it held. Every call blocks.
//
// It is written only after the state file has reached the disk. So a crash or a power cut can leave the witness behind
// the state file, but never ahead of it. A state file that is behind its witness has lost something.
#pragma once

#include <cstdint>
#include <string>

namespace pollgate {

struct Witness {
    std::uint64_t progress = 0;  ///< 0 if nothing is known
    std::string held = "contents that are not known";
    bool unsaved = false;  ///< a run has gone on from there, and could not write to the state file

    /// A file that is missing or damaged knows nothing.
    static Witness read(const std::string& path);
    /// Overwrites one sector in place, which needs no free space. With `sync` it waits for the disk.
    bool write(const std::string& path, bool sync = false) const;
};

}  // namespace pollgate
