/* Preloaded into a process, this adds to its time of day the seconds that the file $CLOCK_OFFSET holds.
 *
 * libfaketime cannot serve: version 0.9.10 shifts monotonic deadlines too, which breaks Python's sleep. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

static int (*true_clock)(clockid_t, struct timespec *);
static const volatile int64_t *offset_s;

__attribute__((constructor)) static void prepare(void) {
    int file = open(getenv("CLOCK_OFFSET"), O_RDONLY);
    offset_s = mmap(NULL, sizeof *offset_s, PROT_READ, MAP_SHARED, file, 0);
    close(file);
    true_clock = dlsym(RTLD_NEXT, "clock_gettime");
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    if (!true_clock) prepare();
    int failure = true_clock(clock, time);
    if (!failure && clock == CLOCK_REALTIME) time->tv_sec += *offset_s;
    return failure;
}
