// What the file and Redis stores add: sharing, stores that cannot be used, and outages.

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness.h"

#define FILE_TEST(name) TEST_IF(on_store("file"), name)
#define REDIS_TEST(name) TEST_IF(on_store("redis"), name)

#define POLICY "version = 1\nrule = [{ name = 'all', key = 'ip', limit = '250/hour' }]"
#define ADA request_for("GET", "/", "192.0.2.1")

enum { CHILDREN = 4, CALLS = 100 };

static const tidegate_limiter *limiter_on(const char *store, const char *limits) {
    return limiter_with(limits, (tidegate_limiter_options){.store = store});
}

static unsigned spend_on_limiter(const void *limiter) {
    const unsigned passed = passes(limiter, "ada", CALLS);
    EQUAL(stats_of(limiter).degraded, 0);
    return passed;
}

static unsigned spend_on_gate(const void *gate) {
    unsigned passed = 0;
    for (int i = 0; i < CALLS; i++) {
        const tidegate_summary summary = judge(gate, ADA);
        CHECK(!summary.degraded);
        passed += summary.allowed;
    }
    return passed;
}

// The parent spends before it forks, so that a connection is open, and again beside its children.
static unsigned passes_across_fork(unsigned (*spend)(const void *), const void *handle) {
    unsigned passed = spend(handle), by_child;
    int counts[2], status;
    EQUAL(pipe(counts), 0);
    for (int i = 0; i < CHILDREN; i++) {
        if (fork() != 0) continue;
        by_child = spend(handle);
        _exit(write(counts[1], &by_child, sizeof by_child) != sizeof by_child);
    }
    passed += spend(handle);
    for (int i = 0; i < CHILDREN; i++) {
        CHECK(wait(&status) > 0 && status == 0);
        EQUAL(read(counts[0], &by_child, sizeof by_child), sizeof by_child);
        passed += by_child;
    }
    CHECK(!close(counts[0]) && !close(counts[1]));
    return passed;
}

TEST(forked_processes_share_a_limiter_exactly) {
    for (uint32_t algorithm = 0; algorithm <= TIDEGATE_ALGORITHM_FIRST_HIT_WINDOW; algorithm++) {
        const tidegate_limiter_options options = {.algorithm = algorithm, .max_keys = 10};
        EQUAL(passes_across_fork(spend_on_limiter, limiter_with("450/hour", options)), 450);
    }
}

TEST(forked_processes_share_a_gate_exactly) {
    EQUAL(passes_across_fork(spend_on_gate, gate_for(POLICY)), 250);
}

TEST(spent_units_carry_over_to_another_limiter) {
    const char *store = fresh_store();
    EQUAL(passes(limiter_on(store, "2/minute"), "ada", 3), 2);
    EQUAL(peek(limiter_on(store, "10/minute"), "ada").remaining, 8);
    EQUAL(peek(limiter_for("10/minute"), "ada").remaining, 10);
}

TEST(a_ban_outlives_its_gate) {
    const tidegate_gate_options options = {
        .max_keys = 1000, .clock = test_clock, .store = fresh_store()};
    tidegate_gate *first;
    OK(tidegate_gate_new(BYTES(POLICY), &options, &first));
    OK(tidegate_gate_ban(first, "ip", BYTES("192.0.2.1"), TIDEGATE_NEVER));
    tidegate_gate_free(first);
    EQUAL(judge(gate_on(options.store, POLICY), ADA).outcome, TIDEGATE_OUTCOME_BANNED);
}

TEST(a_store_that_works_has_no_fault) {
    char fault[] = "unwritten";
    OK(tidegate_limiter_store_fault(limiter_for("1/hour"), fault, sizeof fault, NULL));
    SAME_TEXT(fault, "");
    fault[0] = '?';
    OK(tidegate_gate_store_fault(gate_for(POLICY), fault, sizeof fault, NULL));
    SAME_TEXT(fault, "");
    IS_NULL(tidegate_limiter_store_fault(NULL, fault, sizeof fault, NULL), "limiter");
    IS_NULL(tidegate_gate_store_fault(NULL, fault, sizeof fault, NULL), "gate");
}

static void both_refuse(const char *store, tidegate_status status, const char *cause) {
    tidegate_limiter *limiter;
    tidegate_gate *gate;
    FAILS(tidegate_limiter_new("1/hour", &(tidegate_limiter_options){.store = store}, &limiter),
          status, cause);
    FAILS(tidegate_gate_new(BYTES(POLICY), &(tidegate_gate_options){.store = store}, &gate), status,
          cause);
    CHECK(!limiter && !gate);
}

FILE_TEST(a_malformed_store_is_refused) {
    both_refuse("", TIDEGATE_INVALID_ARGUMENT, "file://PATH");
    both_refuse("/var/lib/limits", TIDEGATE_INVALID_ARGUMENT, "file://PATH");
    both_refuse("file://\xff", TIDEGATE_INVALID_UTF8, "options.store");
}

FILE_TEST(a_file_that_cannot_be_used_is_a_status) {
    both_refuse("file://no-such-folder/state", TIDEGATE_UNUSABLE_STORE, "no-such-folder/state");

    char text[16] = "";
    FILE *foreign = fopen("foreign", "w+");
    CHECK(foreign && fputs("not a table", foreign) >= 0 && fflush(foreign) == 0);
    both_refuse("file://foreign", TIDEGATE_UNUSABLE_STORE, "foreign");
    rewind(foreign);
    CHECK(fread(text, 1, sizeof text - 1, foreign) > 0 && fclose(foreign) == 0);
    SAME_TEXT(text, "not a table");
}

static void is_a_fault_without_the_password(const char *fault) {
    CHECK(*fault && !strstr(fault, "hunter2"));
}

REDIS_TEST(a_limiter_marks_and_counts_an_outage) {
    const struct {
        const char *settings;
        unsigned passes;
    } cases[] = {{"outage=local", 2}, {"outage=allow", 3}, {"outage=deny", 0}};
    for (size_t i = 0; i < LENGTH(cases); i++) {
        const tidegate_limiter *limiter = limiter_on(absent_store(cases[i].settings), "2/hour");
        EQUAL(passes(limiter, "ada", 3), cases[i].passes);
        const tidegate_decision decision = check(limiter, "ada", 1);
        CHECK(decision.degraded);
        EQUAL(decision.limit, 2);
        EQUAL(stats_of(limiter).degraded, 4);
        char fault[1024];
        OK(tidegate_limiter_store_fault(limiter, fault, sizeof fault, NULL));
        is_a_fault_without_the_password(fault);
    }
}

static void count_line(void *lines, const char *line) {
    is_a_fault_without_the_password(line);
    CHECK(strstr(line, "is out, so requests are denied"));
    ++*(unsigned *)lines;
}

REDIS_TEST(an_outage_is_logged_once_while_there_is_a_callback) {
    unsigned lines = 0;
    tidegate_set_log_callback(count_line, &lines);
    EQUAL(passes(limiter_on(absent_store("outage=deny"), "2/hour"), "ada", 10), 0);
    tidegate_set_log_callback(NULL, NULL);
    EQUAL(passes(limiter_on(absent_store("outage=deny"), "2/hour"), "ada", 10), 0);
    EQUAL(lines, 1);
}

REDIS_TEST(limiters_with_leases_admit_no_more_than_the_limit) {
    char store[300];
    snprintf(store, sizeof store, "%s&lease=100ms", fresh_store());
    const tidegate_limiter *one = limiter_on(store, "800/year"), *two = limiter_on(store, "800/year");
    unsigned passed = 0;
    for (int turn = 0; turn < 20; turn++) passed += passes(turn % 2 ? one : two, "ada", 100);
    // At most an eighth can be in a lease that is not spent.
    CHECK(700 <= passed && passed <= 800);
}

REDIS_TEST(a_gate_marks_and_counts_an_outage) {
    const tidegate_gate *gate = gate_on(absent_store("outage=local"), POLICY);
    const tidegate_summary summary = judge(gate, ADA);
    CHECK(summary.allowed && summary.degraded);
    EQUAL(summary.remaining, 249);
    tidegate_gate_stats stats;
    OK(tidegate_gate_read_stats(gate, &stats));
    EQUAL(stats.degraded, 1);
    char fault[1024];
    OK(tidegate_gate_store_fault(gate, fault, sizeof fault, NULL));
    is_a_fault_without_the_password(fault);
}

REDIS_TEST(a_permit_marks_an_outage) {
    tidegate_permit *permit = take(semaphore_on(absent_store("outage=local"), 1), "ada");
    bool degraded = false;
    OK(tidegate_permit_degraded(permit, &degraded));
    CHECK(degraded);
    tidegate_permit_release(permit);
}

TEST(a_child_does_not_release_its_parents_permits) {
    const tidegate_semaphore *semaphore = semaphore_on(fresh_store(), 1);
    const tidegate_gate *gate =
        gate_for("version = 1\nrule = [{ name = 'all', key = 'ip', in_flight = 1 }]");
    tidegate_permit *permit = take(semaphore, "ada");
    CHECK(permit && judge(gate, ADA).allowed);
    int status;
    if (fork() == 0) {
        tidegate_permit_release(permit);
        // The check empties the verdict that the child has inherited.
        _exit(judge(gate, ADA).allowed || available(semaphore, "ada") != 0);
    }
    CHECK(wait(&status) > 0 && status == 0);
    tidegate_permit_release(permit);
    CHECK(available(semaphore, "ada") == 1 && judge(gate, ADA).allowed);
}

TEST(the_permits_of_a_killed_process_come_back_in_ten_seconds) {
    const tidegate_semaphore *semaphore = semaphore_on(fresh_store(), 3);
    int status;
    if (fork() == 0) {
        CHECK(take(semaphore, "ada") && take(semaphore, "ada"));
        raise(SIGKILL);
    }
    CHECK(wait(&status) > 0 && WIFSIGNALED(status));
    advance(9 * SECOND);
    EQUAL(available(semaphore, "ada"), 1);
    advance(SECOND);
    EQUAL(available(semaphore, "ada"), 3);
}
