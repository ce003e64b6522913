// Takes a store, a limit and a number of calls, and prints how many of them pass.

#include <stdio.h>
#include <stdlib.h>
#include <tidegate.h>

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    const tidegate_limiter_options options = {.max_keys = 100, .store = argv[1]};
    tidegate_limiter *limiter;
    tidegate_status status = tidegate_limiter_new(argv[2], &options, &limiter);
    unsigned passed = 0;
    for (int calls = atoi(argv[3]); calls > 0 && status == TIDEGATE_OK; calls--) {
        bool allowed = false;
        status = tidegate_limiter_allow(limiter, "ada", 3, 1, &allowed);
        passed += allowed;
    }
    if (status == TIDEGATE_OK)
        printf("%u\n", passed);
    else
        fprintf(stderr, "%s\n", tidegate_last_error());
    tidegate_limiter_free(limiter);
    return status;
}
