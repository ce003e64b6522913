// Handles shared among threads.

#include <pthread.h>
#include <sched.h>

#include "harness.h"

enum { THREADS = 4, CALLS = 2000 };

struct worker {
    pthread_t thread;
    // One of these two.
    const tidegate_limiter *limiter;
    const tidegate_gate *gate;
    pthread_barrier_t *start;
    unsigned passed;
};

static unsigned passes_gate(const tidegate_gate *gate) {
    const tidegate_request request = request_for("GET", "/", "192.0.2.1");
    tidegate_verdict *verdict;
    OK(tidegate_verdict_new(&verdict));
    unsigned passed = 0;
    for (int i = 0; i < CALLS; i++) {
        tidegate_summary summary;
        char rule[8];
        OK(tidegate_gate_check(gate, &request, 1, verdict, &summary));
        OK(tidegate_verdict_rule(verdict, rule, sizeof rule, NULL));
        SAME_TEXT(rule, "all");
        passed += summary.allowed;
    }
    tidegate_verdict_free(verdict);
    return passed;
}

static void *hammer(void *argument) {
    struct worker *worker = argument;
    pthread_barrier_wait(worker->start);
    worker->passed =
        worker->gate ? passes_gate(worker->gate) : passes(worker->limiter, "shared", CALLS);
    return NULL;
}

// Runs `meanwhile` while copies of a worker check one key, and counts the checks that pass.
static unsigned race(struct worker model, void (*meanwhile)(struct worker)) {
    struct worker workers[THREADS];
    pthread_barrier_t start;
    EQUAL(pthread_barrier_init(&start, NULL, THREADS + 1), 0);
    model.start = &start;
    for (int i = 0; i < THREADS; i++) {
        workers[i] = model;
        EQUAL(pthread_create(&workers[i].thread, NULL, hammer, &workers[i]), 0);
    }
    pthread_barrier_wait(&start);
    if (meanwhile) meanwhile(model);
    unsigned passed = 0;
    for (int i = 0; i < THREADS; i++) {
        EQUAL(pthread_join(workers[i].thread, NULL), 0);
        passed += workers[i].passed;
    }
    pthread_barrier_destroy(&start);
    return passed;
}

TEST(threads_share_one_quota_exactly) {
    for (uint32_t algorithm = 0; algorithm <= TIDEGATE_ALGORITHM_FIRST_HIT_WINDOW; algorithm++) {
        tidegate_limiter_options options = {.algorithm = algorithm, .max_keys = 10};
        const tidegate_limiter *limiter = limiter_with("5000/hour", options);
        EQUAL(race((struct worker){.limiter = limiter}, NULL), 5000);
        EQUAL(stats_of(limiter).denied, THREADS * CALLS - 5000);
    }
}

static void change_limits(struct worker worker) {
    for (int i = 0; i < 50; i++)
        OK(tidegate_limiter_set_limits(worker.limiter, i % 2 ? "5000/h" : "5000/h; 9000/day"));
}

TEST(changing_limits_under_threads_grants_nothing) {
    EQUAL(race((struct worker){.limiter = limiter_for("5000/hour")}, change_limits), 5000);
}

#define POLICY "version = 1\nrule = [{ name = 'all', key = 'ip', limit = '5000/hour' }]"

static void reload(struct worker worker) {
    for (int i = 0; i < 50; i++) OK(tidegate_gate_reload(worker.gate, BYTES(POLICY)));
}

TEST(reloading_under_threads_grants_nothing) {
    EQUAL(race((struct worker){.gate = gate_for(POLICY)}, reload), 5000);
}

static void *judge_and_exit(void *gate) {
    CHECK(judge(gate, request_for("GET", "/", "192.0.2.1")).allowed);
    return NULL;
}

TEST(a_verdict_outlives_its_thread_and_its_gate) {
    tidegate_gate *gate;
    pthread_t thread;
    char rule[8];
    OK(tidegate_gate_new(BYTES(POLICY), NULL, &gate));
    EQUAL(pthread_create(&thread, NULL, judge_and_exit, gate), 0);
    EQUAL(pthread_join(thread, NULL), 0);
    tidegate_gate_free(gate);
    OK(tidegate_verdict_rule(test_verdict, rule, sizeof rule, NULL));
    SAME_TEXT(rule, "all");
}

static void *wait_for_three(void *argument) {
    struct worker *worker = argument;
    tidegate_decision decision;
    OK(tidegate_limiter_wait(worker->limiter, BYTES("ada"), 3, TIDEGATE_NEVER, &decision));
    worker->passed = decision.allowed;
    return NULL;
}

TEST(a_waiter_goes_when_the_clock_gets_there) {
    struct worker waiter = {.limiter = limiter_for("3/3s")};
    CHECK(check(waiter.limiter, "ada", 1).allowed);
    EQUAL(pthread_create(&waiter.thread, NULL, wait_for_three, &waiter), 0);
    // A wait for nothing is turned away only when someone is queued ahead of it.
    tidegate_decision probe;
    do {
        sched_yield();
        OK(tidegate_limiter_wait(waiter.limiter, BYTES("ada"), 0, 0, &probe));
    } while (probe.allowed);
    advance(SECOND);
    EQUAL(pthread_join(waiter.thread, NULL), 0);
    CHECK(waiter.passed);
    EQUAL(peek(waiter.limiter, "ada").remaining, 0);
}

static void fail_while_exiting(void *unused) {
    (void)unused;
    FAILS(tidegate_limiter_read_stats(NULL, NULL), TIDEGATE_NULL_ARGUMENT, "limiter is NULL");
}

static void *fail_elsewhere(void *key) {
    SAME_TEXT(tidegate_last_error(), "");
    FAILS(tidegate_manual_clock_now(test_clock, NULL), TIDEGATE_NULL_ARGUMENT, "unix_ns is NULL");
    EQUAL(pthread_setspecific(*(pthread_key_t *)key, key), 0);
    return NULL;
}

TEST(each_thread_has_its_own_last_error_to_the_end) {
    pthread_t thread;
    pthread_key_t key;
    EQUAL(tidegate_manual_clock_set(NULL, 0), TIDEGATE_NULL_ARGUMENT);
    EQUAL(pthread_key_create(&key, fail_while_exiting), 0);
    EQUAL(pthread_create(&thread, NULL, fail_elsewhere, &key), 0);
    EQUAL(pthread_join(thread, NULL), 0);
    pthread_key_delete(key);
    SAME_TEXT(tidegate_last_error(), "clock is NULL");
}
