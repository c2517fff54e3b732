#include "drivers/store/privacy.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <filesystem>

#include <sys/stat.h>
#include <unistd.h>

namespace pollgate {
namespace {

bool is_state_file(const std::string& name) {
    constexpr std::array beginnings{"pollgate.db", "pollgate.witness", "history.tsv", "history.witness",
                                    "control.sock"};
    return std::ranges::any_of(beginnings, [&name](const char* beginning) { return name.starts_with(beginning); });
}

}  // namespace

void close_to_others(const std::string& folder) {
    namespace fs = std::filesystem;
    std::error_code ignored;
    const char* home = std::getenv("HOME");
    bool ours = home == nullptr || !fs::equivalent(folder, home, ignored);
    for (const auto& entry : fs::directory_iterator(folder, ignored)) {
        const std::string name = entry.path().filename();
        if (!is_state_file(name)) {
            ours = ours && (name == "lost+found" || name.starts_with("shard-"));
        } else if (!entry.is_symlink(ignored)) {
            fs::permissions(entry, fs::perms::others_all, fs::perm_options::remove, ignored);
        }
    }
    struct stat status{};
    if (!ours || stat(folder.c_str(), &status) != 0 || status.st_uid != geteuid()) return;
    if ((status.st_mode & S_ISVTX) != 0 || (status.st_mode & S_IRWXO) == 0) return;
    // If the folder has another group than the socket, the socket's group has so far come in as others.
    if ((status.st_mode & S_ISGID) == 0 && chown(folder.c_str(), geteuid(), getegid()) != 0) return;
    fs::permissions(folder, fs::perms::others_all, fs::perm_options::remove, ignored);
}

}  // namespace pollgate
