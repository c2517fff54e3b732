// Appends the name of each file that is synced to $SYNC_LOG. A sync of history.tsv waits while $SYNC_GATE exists.
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

int fsync(int file) {
    char link[32];
    char path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if (readlink(link, path, sizeof path - 1) < 0) return -1;
    const int log = open(getenv("SYNC_LOG"), O_WRONLY | O_APPEND | O_CREAT, 0600);
    dprintf(log, "%s\n", basename(path));
    close(log);
    while (strcmp(basename(path), "history.tsv") == 0 && access(getenv("SYNC_GATE"), F_OK) == 0) usleep(1000);
    return (int)syscall(SYS_fsync, file);
}

int fdatasync(int file) { return fsync(file); }
