#include "drivers/store/witness.hpp"

#include <fstream>

#include <fcntl.h>
#include <fmt/core.h>

#include "decode/base/text.hpp"
#include "drivers/io/descriptor.hpp"

namespace pollgate {

Witness Witness::read(const std::string& path) {
    Witness witness;
    std::ifstream file(path);
    if (!(file >> witness.progress) || !std::getline(file, witness.held)) return {};
    witness.held = std::string(trim(witness.held));
    std::string mark;
    witness.unsaved = file >> mark && mark == "unsaved";
    return witness;
}

bool Witness::write(const std::string& path, bool sync) const {
    const std::string sector =
        fmt::format("{:<511}\n", fmt::format("{} {}{}", progress, held, unsaved ? "\nunsaved" : ""));
    const Descriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600));
    return file && pwrite(file.get(), sector.data(), sector.size(), 0) == std::ssize(sector) &&
           (!sync || fdatasync(file.get()) == 0);
}

}  // namespace pollgate
