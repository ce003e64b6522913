#include "harness.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static struct {
    const char *name;
    void (*run)(void);
} tests[256];
static size_t test_count;
static const char *running = "(start-up)";

tidegate_manual_clock *test_clock;
tidegate_verdict *test_verdict;
static tidegate_gate *test_gate;
static tidegate_semaphore *test_semaphore;
static tidegate_limiter *limiters[16];
static size_t limiter_count;

void add_test(const char *name, void (*run)(void)) {
    CHECK(test_count < LENGTH(tests));
    tests[test_count].name = name;
    tests[test_count++].run = run;
}

static void fail(const char *file, int line) {
    printf("FAILED %s at %s:%d\nlast error: %s\n", running, file, line, tidegate_last_error());
    _Exit(1);
}

void check_equal(uint64_t actual, uint64_t expected, const char *what, const char *file, int line) {
    if (actual == expected) return;
    printf("%s is %" PRIu64 ", not %" PRIu64 "\n", what, actual, expected);
    fail(file, line);
}

void check_text(const char *actual, const char *expected, bool whole, const char *file, int line) {
    if (whole ? strcmp(actual, expected) == 0 : strstr(actual, expected) != NULL) return;
    printf("\"%s\" %s \"%s\"\n", actual, whole ? "is not" : "lacks", expected);
    fail(file, line);
}

bool on_store(const char *kind) {
    const char *chosen = getenv("TEST_STORE");
    return strcmp(chosen ? chosen : "memory", kind) == 0;
}

const char *fresh_store(void) {
    static char name[256];
    static unsigned count;
    if (on_store("memory")) return "memory";
    if (on_store("file")) {
        snprintf(name, sizeof name, "file://state-%d-%u", getpid(), count++);
        return name;
    }
    const char *server = getenv("TIDEGATE_TEST_REDIS");
    CHECK(on_store("redis") && server);
    // However busy the machine is, no reply is late.
    snprintf(name, sizeof name, "%s?timeout=30s&namespace=c-%d-%u", server, getpid(), count++);
    return name;
}

const char *absent_store(const char *settings) {
    static char name[256];
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    // It stays bound and never listens, so that no other program can come to answer there.
    const int port = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(!bind(port, (struct sockaddr *)&address, size) &&
          !getsockname(port, (struct sockaddr *)&address, &size));
    snprintf(name, sizeof name, "redis://:hunter2@127.0.0.1:%d?%s", ntohs(address.sin_port),
             settings);
    return name;
}

const tidegate_limiter *limiter_with(const char *limits, tidegate_limiter_options options) {
    options.clock = test_clock;
    if (options.max_keys == 0) options.max_keys = 1000;
    if (options.store == NULL) options.store = fresh_store();
    CHECK(limiter_count < LENGTH(limiters));
    OK(tidegate_limiter_new(limits, &options, &limiters[limiter_count]));
    return limiters[limiter_count++];
}

const tidegate_limiter *limiter_for(const char *limits) {
    return limiter_with(limits, (tidegate_limiter_options){0});
}

void advance(uint64_t ns) { OK(tidegate_manual_clock_advance(test_clock, ns)); }

tidegate_decision check(const tidegate_limiter *limiter, const char *key, uint64_t cost) {
    tidegate_decision decision;
    OK(tidegate_limiter_check(limiter, key, strlen(key), cost, &decision));
    return decision;
}

tidegate_decision peek(const tidegate_limiter *limiter, const char *key) {
    tidegate_decision decision;
    OK(tidegate_limiter_peek(limiter, key, strlen(key), 1, &decision));
    return decision;
}

tidegate_stats stats_of(const tidegate_limiter *limiter) {
    tidegate_stats stats;
    OK(tidegate_limiter_read_stats(limiter, &stats));
    return stats;
}

unsigned passes(const tidegate_limiter *limiter, const char *key, unsigned calls) {
    unsigned passed = 0;
    while (calls--) passed += check(limiter, key, 1).allowed;
    return passed;
}

const tidegate_semaphore *semaphore_on(const char *store, uint64_t permits) {
    const tidegate_semaphore_options options = {
        .max_keys = 1000, .clock = test_clock, .store = store};
    CHECK(test_semaphore == NULL);
    OK(tidegate_semaphore_new(permits, &options, &test_semaphore));
    return test_semaphore;
}

tidegate_permit *take(const tidegate_semaphore *semaphore, const char *key) {
    tidegate_permit *permit;
    OK(tidegate_semaphore_try_acquire(semaphore, key, strlen(key), &permit));
    return permit;
}

uint64_t available(const tidegate_semaphore *semaphore, const char *key) {
    uint64_t count;
    OK(tidegate_semaphore_available(semaphore, key, strlen(key), &count));
    return count;
}

const tidegate_gate *gate_on(const char *store, const char *policy) {
    const tidegate_gate_options options = {.max_keys = 1000, .clock = test_clock, .store = store};
    CHECK(test_gate == NULL);
    OK(tidegate_gate_new(policy, strlen(policy), &options, &test_gate));
    return test_gate;
}

const tidegate_gate *gate_for(const char *policy) { return gate_on(fresh_store(), policy); }

tidegate_request request_for(const char *method, const char *target, const char *peer) {
    return (tidegate_request){.method = method,
                              .method_len = strlen(method),
                              .target = target,
                              .target_len = strlen(target),
                              .peer = peer,
                              .peer_len = strlen(peer)};
}

tidegate_summary judge(const tidegate_gate *gate, tidegate_request request) {
    tidegate_summary summary;
    OK(tidegate_gate_check(gate, &request, 1, test_verdict, &summary));
    return summary;
}

// It leaves no pointer behind that would hide a leak.
static void clean_up(void) {
    while (limiter_count > 0) tidegate_limiter_free(limiters[--limiter_count]);
    memset(limiters, 0, sizeof limiters);
    tidegate_gate_free(test_gate);
    tidegate_semaphore_free(test_semaphore);
    tidegate_verdict_free(test_verdict);
    tidegate_manual_clock_free(test_clock);
    test_gate = NULL;
    test_semaphore = NULL;
    test_verdict = NULL;
    test_clock = NULL;
}

int main(void) {
    setvbuf(stdout, NULL, _IONBF, 0);
    CHECK(test_count > 0);
    for (size_t i = 0; i < test_count; i++) {
        running = tests[i].name;
        OK(tidegate_manual_clock_new(START, &test_clock));
        OK(tidegate_verdict_new(&test_verdict));
        tests[i].run();
        clean_up();
        printf("ok %s\n", running);
    }
    return 0;
}
