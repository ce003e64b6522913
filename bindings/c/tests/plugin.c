// Uses the library as a server uses a module: loads it, forks, unloads it and loads it again.

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <tidegate.h>
#include <unistd.h>

#define REQUIRE(condition) ((condition) ? (void)0 : (puts("FAILED: " #condition), exit(1)))
#define CALL(function, ...)                                                                        \
    (__extension__(__typeof__(&function)) dlsym(library, #function))(__VA_ARGS__)

static void *library;

static uint64_t spend(const tidegate_limiter *limiter) {
    tidegate_decision decision;
    REQUIRE(CALL(tidegate_limiter_check, limiter, "ada", 3, 1, &decision) == TIDEGATE_OK);
    return decision.remaining;
}

int main(int argc, char **argv) {
    REQUIRE(argc == 2);
    for (unsigned round = 0; round < 4; round++) {
        // The coarse clock has a thread and a fork handler, and neither may outlive the library.
        const tidegate_limiter_options options = {.coarse_clock = round % 2 == 0};
        tidegate_limiter *limiter;
        REQUIRE(library = dlopen(argv[1], RTLD_NOW));
        REQUIRE(CALL(tidegate_limiter_new, "5/year", &options, &limiter) == TIDEGATE_OK);
        REQUIRE(spend(limiter) == 4);

        // A child starts with a copy of the quota, and counts alone from there.
        int status;
        const pid_t child = fork();
        if (child == 0) _exit(spend(limiter) == 3 ? 0 : 1);
        REQUIRE(waitpid(child, &status, 0) == child && status == 0);
        REQUIRE(spend(limiter) == 3);

        CALL(tidegate_limiter_free, limiter);
        REQUIRE(dlclose(library) == 0);
    }
    return 0;
}
