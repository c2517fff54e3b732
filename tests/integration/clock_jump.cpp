// Preloaded into the daemon, it moves the wall clock by JUMP_SECONDS once the file JUMP_FILE exists. With JUMP_SUSPENDS
// it also moves the time since the boot, as a suspend does.
// libfaketime is not used because it also hooks timers, and a jump backwards now and then stalls them.
#include <cstdlib>
#include <ctime>

#include <sys/syscall.h>
#include <unistd.h>

extern "C" int clock_gettime(clockid_t clock, timespec* reading) noexcept {
    const auto result = static_cast<int>(syscall(SYS_clock_gettime, clock, reading));
    const bool jumps = clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE ||
                       (clock == CLOCK_BOOTTIME && std::getenv("JUMP_SUSPENDS") != nullptr);
    if (result != 0 || !jumps) return result;
    const char* file = std::getenv("JUMP_FILE");
    const char* seconds = std::getenv("JUMP_SECONDS");
    if (file != nullptr && seconds != nullptr && access(file, F_OK) == 0) reading->tv_sec += std::atol(seconds);
    return 0;
}

extern "C" time_t time(time_t* out) noexcept {
    timespec reading{};
    clock_gettime(CLOCK_REALTIME, &reading);
    if (out != nullptr) *out = reading.tv_sec;
    return reading.tv_sec;
}
