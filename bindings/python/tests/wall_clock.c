// Preloaded into one test process, so that it can set its own wall clock and nobody else's.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <time.h>

long seconds_ahead;

int clock_gettime(clockid_t clock, struct timespec *time) {
    static int (*real)(clockid_t, struct timespec *);
    if (!real) *(void **)&real = dlsym(RTLD_NEXT, "clock_gettime");
    const int status = real(clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec += seconds_ahead;
    return status;
}
