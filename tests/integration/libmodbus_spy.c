// Preloaded, it appends each frame that libmodbus has sent or received to the file $LIBMODBUS_SPY_LOG, as a line of
// "sent" or "received" and the bytes in hex. It sees what the library itself passes to `write` and `send`.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

static void note(const char* what, const uint8_t* bytes, ssize_t size) {
    if (size <= 0) return;
    FILE* log = fopen(getenv("LIBMODBUS_SPY_LOG"), "a");
    fprintf(log, "%s ", what);
    for (ssize_t i = 0; i < size; ++i) fprintf(log, "%02x", bytes[i]);
    fprintf(log, "\n");
    fclose(log);
}

// The library may jump to `write` or `send` as its last step, but the return address then still lies inside it.
static int is_in_libmodbus(void* address) {
    Dl_info found;
    return dladdr(address, &found) != 0 && strstr(found.dli_fname, "libmodbus.so") != NULL;
}

ssize_t write(int descriptor, const void* bytes, size_t size) {
    const ssize_t sent = ((ssize_t(*)(int, const void*, size_t))dlsym(RTLD_NEXT, "write"))(descriptor, bytes, size);
    if (sent > 0 && is_in_libmodbus(__builtin_return_address(0))) note("sent", bytes, sent);
    return sent;
}

ssize_t send(int socket, const void* bytes, size_t size, int flags) {
    const ssize_t sent =
        ((ssize_t(*)(int, const void*, size_t, int))dlsym(RTLD_NEXT, "send"))(socket, bytes, size, flags);
    if (sent > 0 && is_in_libmodbus(__builtin_return_address(0))) note("sent", bytes, sent);
    return sent;
}

int modbus_receive_confirmation(void* context, uint8_t* reply) {
    const int size = ((int (*)(void*, uint8_t*))dlsym(RTLD_NEXT, "modbus_receive_confirmation"))(context, reply);
    note("received", reply, size);
    return size;
}
