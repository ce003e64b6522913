// peer STORE LIMITS KEY TRIES: prints what remains of a key, and then how many of its tries pass.
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tidegate.h>

static void require(tidegate_status status) {
    if (status != TIDEGATE_OK) {
        fprintf(stderr, "%s\n", tidegate_last_error());
        exit(1);
    }
}

int main(int argc, char **argv) {
    if (argc != 5) return 2;
    const char *key = argv[3];
    tidegate_limiter_options options = {.store = argv[1]};
    tidegate_limiter *limiter;
    tidegate_decision decision;
    require(tidegate_limiter_new(argv[2], &options, &limiter));
    require(tidegate_limiter_peek(limiter, key, strlen(key), 1, &decision));
    printf("%" PRIu64 " remain\n", decision.remaining);
    fflush(stdout);

    int passed = 0;
    for (int tries = atoi(argv[4]); tries > 0; tries--) {
        require(tidegate_limiter_check(limiter, key, strlen(key), 1, &decision));
        passed += decision.allowed;
    }
    printf("%d\n", passed);
    tidegate_limiter_free(limiter);
    return 0;
}
