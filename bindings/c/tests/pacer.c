// The pacer, and its calls.

#include <math.h>
#include <pthread.h>
#include <sched.h>
#include <string.h>

#include "harness.h"

#define HEADER(name, value) {BYTES(name), BYTES(value)}
// Headers, as a pointer and a count.
#define HEADERS(...) (tidegate_field[]){__VA_ARGS__}, LENGTH(((tidegate_field[]){__VA_ARGS__}))

typedef tidegate_pacer_options options;

static tidegate_pacer *pacer_with(const char *limits, options chosen) {
    tidegate_pacer *pacer;
    chosen.clock = test_clock;
    if (limits && !chosen.store) chosen.store = fresh_store();
    OK(tidegate_pacer_new(limits, &chosen, &pacer));
    return pacer;
}

static tidegate_pace turn(const tidegate_pacer *pacer, uint64_t cost, uint64_t timeout_ns) {
    tidegate_pace pace;
    OK(tidegate_pacer_wait(pacer, cost, timeout_ns, &pace));
    return pace;
}

static uint64_t delay(const tidegate_pacer *pacer, uint64_t cost) {
    uint64_t ns;
    OK(tidegate_pacer_delay(pacer, cost, &ns));
    return ns;
}

// Jitter adds up to a quarter.
static bool about(uint64_t actual, uint64_t ns) { return actual >= ns && actual <= ns + ns / 4; }

TEST(a_pacer_learns_from_a_reply) {
    tidegate_pacer *pacer = pacer_with(NULL, (options){0});
    const tidegate_pace first = turn(pacer, 1, TIDEGATE_NEVER);
    EQUAL(first.next, TIDEGATE_NEXT_SEND);
    EQUAL(first.reason, 0);
    // Until the first reply, calls go one at a time.
    EQUAL(turn(pacer, 1, 0).next, TIDEGATE_NEXT_GIVE_UP);
    OK(tidegate_pacer_observe(pacer, 200,
                              HEADERS(HEADER("x-ratelimit-limit", "60"), HEADER("\xff", "\xff"),
                                      HEADER("X-RATELIMIT-REMAINING", "0"),
                                      HEADER("X-RateLimit-Reset", "30"))));
    EQUAL(delay(pacer, 1), 30 * SECOND);

    const tidegate_pace late = turn(pacer, 1, 5 * SECOND);
    EQUAL(late.next, TIDEGATE_NEXT_GIVE_UP);
    EQUAL(late.reason, TIDEGATE_REASON_DEADLINE);
    EQUAL(late.retry_after_ns, 30 * SECOND);
    EQUAL(late.last_reply.status, 200);
    EQUAL(late.last_reply.limit, 60);
    EQUAL(late.last_reply.remaining, 0);
    EQUAL(late.last_reply.retry_after_ns, TIDEGATE_UNKNOWN);
    EQUAL(late.last_reply.reset_after_ns, 30 * SECOND);
    advance(30 * SECOND);
    EQUAL(turn(pacer, 1, 0).next, TIDEGATE_NEXT_SEND);
    tidegate_pacer_free(pacer);
}

TEST(a_pacer_keeps_to_the_limit_that_it_is_told) {
    const struct {
        int64_t margin_ns;
        uint64_t delay_ns;
    } cases[] = {{0, 61 * SECOND}, {TIDEGATE_ZERO, 60 * SECOND}, {5 * SECOND, 65 * SECOND}};
    for (size_t i = 0; i < LENGTH(cases); i++) {
        tidegate_pacer *pacer = pacer_with("3/minute", (options){.margin_ns = cases[i].margin_ns});
        EQUAL(turn(pacer, 2, 0).next, TIDEGATE_NEXT_SEND);
        EQUAL(delay(pacer, 1), 0);
        EQUAL(delay(pacer, 2), cases[i].delay_ns);
        EQUAL(delay(pacer, 4), TIDEGATE_NEVER);
        const tidegate_pace never = turn(pacer, 4, TIDEGATE_NEVER);
        EQUAL(never.reason, TIDEGATE_REASON_NEVER_FITS);
        EQUAL(never.retry_after_ns, TIDEGATE_NEVER);
        EQUAL(never.last_reply.status, 0);
        tidegate_pacer_free(pacer);
    }
}

TEST_IF(!on_store("memory"), pacers_with_one_store_and_key_share_a_quota) {
    const options ada = {.store = fresh_store(), .key = "ada", .key_len = 3, .max_keys = 10};
    options bob = ada;
    bob.key = "bob";
    tidegate_pacer *pacers[] = {pacer_with("1/minute", ada), pacer_with("1/minute", ada),
                                pacer_with("1/minute", bob)};
    for (size_t i = 0; i < LENGTH(pacers); i++) {
        EQUAL(turn(pacers[i], 1, 0).next, i == 1 ? TIDEGATE_NEXT_GIVE_UP : TIDEGATE_NEXT_SEND);
        tidegate_pacer_free(pacers[i]);
    }
}

static uint64_t delay_with_left(double slow_below, const char *left) {
    tidegate_pacer *pacer = pacer_with(NULL, (options){.slow_below = slow_below});
    OK(tidegate_pacer_observe(pacer, 200,
                              HEADERS(HEADER("X-RateLimit-Limit", "100"),
                                      {BYTES("X-RateLimit-Remaining"), left, strlen(left)},
                                      HEADER("X-RateLimit-Reset", "60"))));
    const uint64_t ns = delay(pacer, 1);
    tidegate_pacer_free(pacer);
    return ns;
}

TEST(a_pacer_spreads_what_is_left_below_its_threshold) {
    CHECK(delay_with_left(0, "5") > 0 && delay_with_left(TIDEGATE_ZERO, "5") == 0);
    CHECK(delay_with_left(0, "50") == 0 && delay_with_left(0.9, "50") > 0);
}

TEST(a_pacer_backs_off_and_caps_a_wait) {
    tidegate_pacer *pacer =
        pacer_with(NULL, (options){.backoff_ns = 8 * SECOND, .max_wait_ns = 100 * SECOND});
    OK(tidegate_pacer_observe_failure(pacer));
    CHECK(about(delay(pacer, 1), 8 * SECOND));
    OK(tidegate_pacer_observe(pacer, 429, HEADERS(HEADER("Retry-After", "9000"))));
    CHECK(about(delay(pacer, 1), 100 * SECOND));
    tidegate_pacer_free(pacer);
}

static void *wait_for_a_turn(void *pacer) {
    EQUAL(turn(pacer, 1, TIDEGATE_NEVER).next, TIDEGATE_NEXT_SEND);
    return NULL;
}

TEST(a_reply_wakes_the_threads_that_wait) {
    tidegate_pacer *pacer = pacer_with(NULL, (options){0});
    pthread_t threads[3];
    wait_for_a_turn(pacer);
    for (size_t i = 0; i < LENGTH(threads); i++)
        EQUAL(pthread_create(&threads[i], NULL, wait_for_a_turn, pacer), 0);
    sched_yield();
    OK(tidegate_pacer_observe(pacer, 200, NULL, 0));
    for (size_t i = 0; i < LENGTH(threads); i++) EQUAL(pthread_join(threads[i], NULL), 0);
    tidegate_pacer_free(pacer);
}

// Besides HTTP statuses, these are the ends that a try can have.
enum { UNSENT = 1, LOST };

// Runs a call whose tries end as `ends` says, up to a 0, and gives its last answer.
static tidegate_pace run(const char *method, int64_t max_retries, tidegate_call_options chosen,
                         const uint16_t *ends) {
    tidegate_pacer *pacer = pacer_with(NULL, (options){.max_retries = max_retries});
    tidegate_call *call;
    tidegate_pace pace;
    OK(tidegate_call_new(pacer, method, 1, &chosen, &call));
    tidegate_pacer_free(pacer);
    do {
        CHECK(*ends);
        OK(tidegate_call_wait(call, &pace));
        EQUAL(pace.next, TIDEGATE_NEXT_SEND);
        if (*ends <= LOST)
            OK(tidegate_call_observe_failure(call, *ends == LOST, &pace));
        else
            OK(tidegate_call_observe(call, *ends, HEADERS(HEADER("Retry-After", "7")), &pace));
        advance(100 * SECOND);
        ends++;
    } while (pace.next == TIDEGATE_NEXT_RETRY);
    EQUAL(*ends, 0);
    tidegate_call_free(call);
    return pace;
}

TEST(a_call_is_retried_only_where_that_is_safe) {
    const struct {
        const char *method;
        int64_t max_retries;
        tidegate_call_options options;
        uint16_t ends[6];
        uint32_t reason;
    } cases[] = {
        {"GET", 0, {0}, {429, LOST, 404}, 0},
        {"POST", 0, {0}, {429, UNSENT, 201}, 0},
        {"POST", 0, {.idempotent = 1}, {LOST, 201}, 0},
        {"POST", 0, {0}, {LOST}, TIDEGATE_REASON_OUTCOME_UNKNOWN},
        {"POST", 0, {.not_replayable = 1}, {429}, TIDEGATE_REASON_NOT_REPLAYABLE},
        {"GET", 0, {.deadline_ns = 6 * SECOND}, {429}, TIDEGATE_REASON_DEADLINE},
        {"GET", 0, {0}, {429, 429, 429, 429, 429}, TIDEGATE_REASON_RETRIES_EXHAUSTED},
        {"GET", 1, {0}, {429, 429}, TIDEGATE_REASON_RETRIES_EXHAUSTED},
        {"GET", TIDEGATE_ZERO, {0}, {429}, TIDEGATE_REASON_RETRIES_EXHAUSTED},
    };
    for (size_t i = 0; i < LENGTH(cases); i++) {
        const tidegate_pace pace =
            run(cases[i].method, cases[i].max_retries, cases[i].options, cases[i].ends);
        EQUAL(pace.reason, cases[i].reason);
        EQUAL(pace.next, cases[i].reason ? TIDEGATE_NEXT_GIVE_UP : TIDEGATE_NEXT_DONE);
    }
}

TEST(a_call_that_is_given_up_has_its_last_reply) {
    const tidegate_pace pace = run("GET", 1, (tidegate_call_options){0}, (uint16_t[]){429, 503, 0});
    EQUAL(pace.attempts, 2);
    EQUAL(pace.last_reply.status, 503);
    EQUAL(pace.last_reply.retry_after_ns, 7 * SECOND);
    EQUAL(pace.last_reply.limit, TIDEGATE_UNKNOWN);
    CHECK(about(pace.retry_after_ns, 7 * SECOND));
}

TEST(a_call_spends_its_cost) {
    tidegate_pacer *pacer = pacer_with("10/minute", (options){0});
    tidegate_call *call;
    tidegate_pace pace;
    OK(tidegate_call_new(pacer, "POST", 7, NULL, &call));
    OK(tidegate_call_wait(call, &pace));
    tidegate_call_free(call);
    CHECK(delay(pacer, 3) == 0 && delay(pacer, 4) > 0);
    tidegate_pacer_free(pacer);
}

static void refused(const char *limits, options chosen, tidegate_status status, const char *cause) {
    tidegate_pacer *pacer = (tidegate_pacer *)test_clock;
    FAILS(tidegate_pacer_new(limits, &chosen, &pacer), status, cause);
    CHECK(!pacer);
}

TEST(bad_pacer_options_are_refused) {
    const tidegate_status invalid = TIDEGATE_INVALID_ARGUMENT;
    refused("1/minit", (options){0}, TIDEGATE_INVALID_LIMIT, "minit");
    refused(NULL, (options){.store = "file://unused"}, invalid, "limits");
    refused(NULL, (options){.key_len = 1}, TIDEGATE_NULL_ARGUMENT, "options.key");
    refused(NULL, (options){.margin_ns = -2}, invalid, "options.margin_ns is -2");
    refused(NULL, (options){.max_retries = INT64_MAX}, invalid, "options.max_retries");
    refused(NULL, (options){.slow_below = NAN}, invalid, "slow_below");
    refused(NULL, (options){.reserved[13] = 1}, invalid, "options.reserved is not zero");
}

TEST(a_set_keeps_a_pacer_for_each_key_and_server) {
    tidegate_pacers *pacers;
    tidegate_pacer *server, *same, *other;
    const options chosen = {.clock = test_clock, .store = fresh_store()};
    OK(tidegate_pacers_new("1/minute", &chosen, &pacers));
    OK(tidegate_pacers_for_host(pacers, "API.example.com.", 443, &server));
    OK(tidegate_pacers_get(pacers, BYTES("api.example.com:443"), &same));
    OK(tidegate_pacers_get(pacers, NULL, 0, &other));
    tidegate_pacers_free(pacers);

    EQUAL(turn(server, 1, 0).next, TIDEGATE_NEXT_SEND);
    EQUAL(delay(same, 1), 61 * SECOND);
    OK(tidegate_pacer_observe(server, 429, HEADERS(HEADER("Retry-After", "600"))));
    CHECK(about(delay(same, 1), 600 * SECOND));
    EQUAL(delay(other, 1), 0);
    tidegate_pacer_free(server);
    tidegate_pacer_free(same);
    tidegate_pacer_free(other);
}

TEST(a_misused_set_gives_no_pacer) {
    tidegate_pacers *pacers;
    tidegate_pacer *pacer;
    IS_NULL(tidegate_pacers_new(NULL, NULL, NULL), "pacers");
    FAILS(tidegate_pacers_new("2/minit", NULL, &pacers), TIDEGATE_INVALID_LIMIT, "minit");
    CHECK(!pacers);
    OK(tidegate_pacers_new(NULL, NULL, &pacers));
    IS_NULL(tidegate_pacers_get(NULL, BYTES("a"), &pacer), "pacers");
    IS_NULL(tidegate_pacers_get(pacers, NULL, 1, &pacer), "key");
    IS_NULL(tidegate_pacers_for_host(pacers, NULL, 443, &pacer), "host");
    CHECK(!pacer);
    IS_NULL(tidegate_pacers_for_host(pacers, "a", 443, NULL), "pacer");
    tidegate_pacers_free(pacers);
    tidegate_pacers_free(NULL);
}

// Sends a GET that may wait for a nanosecond, and has it answered with a spent bucket.
static uint32_t spend_bucket(const tidegate_pacer *pacer, const char *path) {
    tidegate_call *call;
    tidegate_pace pace;
    OK(tidegate_call_new(pacer, "GET", 1, &(tidegate_call_options){.deadline_ns = 1}, &call));
    OK(tidegate_call_set_route(call, path, strlen(path)));
    OK(tidegate_call_wait(call, &pace));
    const tidegate_field headers[] = {{BYTES("X-RateLimit-Resource"), path, strlen(path)},
                                      HEADER("X-RateLimit-Remaining-Hour", "0")};
    if (pace.next == TIDEGATE_NEXT_SEND) OK(tidegate_call_observe(call, 200, headers, 2, &pace));
    tidegate_call_free(call);
    return pace.next;
}

TEST(a_call_with_a_route_waits_only_for_its_own_bucket) {
    tidegate_pacer *pacer = pacer_with(NULL, (options){0});
    EQUAL(spend_bucket(pacer, "/search"), TIDEGATE_NEXT_DONE);
    EQUAL(spend_bucket(pacer, "/user"), TIDEGATE_NEXT_DONE);
    EQUAL(spend_bucket(pacer, "/search"), TIDEGATE_NEXT_GIVE_UP);
    tidegate_pacer_free(pacer);
}

TEST(a_refusal_can_be_declared) {
    tidegate_pacer *pacer = pacer_with(NULL, (options){0});
    tidegate_call *call;
    tidegate_pace pace;
    OK(tidegate_pacer_observe_refusal(pacer, 200, HEADERS(HEADER("Retry-After", "8")),
                                      TIDEGATE_UNKNOWN));
    CHECK(about(delay(pacer, 1), 8 * SECOND));
    OK(tidegate_call_new(pacer, "POST", 1, NULL, &call));
    OK(tidegate_call_observe_refusal(call, 403, NULL, 0, 60 * SECOND, &pace));
    EQUAL(pace.next, TIDEGATE_NEXT_RETRY);
    CHECK(about(delay(pacer, 1), 60 * SECOND));
    tidegate_call_free(call);
    tidegate_pacer_free(pacer);
}

TEST(a_misused_pacer_spends_nothing) {
    tidegate_pacer *pacer = pacer_with("1/minute", (options){0});
    tidegate_call *call;
    tidegate_pace pace;
    uint64_t ns;
    IS_NULL(tidegate_pacer_new(NULL, NULL, NULL), "pacer");
    IS_NULL(tidegate_pacer_wait(NULL, 1, 0, &pace), "pacer");
    IS_NULL(tidegate_pacer_wait(pacer, 1, 0, NULL), "pace");
    IS_NULL(tidegate_pacer_delay(NULL, 1, &ns), "pacer");
    IS_NULL(tidegate_pacer_delay(pacer, 1, NULL), "delay_ns");
    IS_NULL(tidegate_pacer_observe(NULL, 429, NULL, 0), "pacer");
    IS_NULL(tidegate_pacer_observe(pacer, 429, NULL, 1), "headers");
    IS_NULL(tidegate_pacer_observe(pacer, 429, HEADERS({.value_len = 1})), "headers[0].value");
    IS_NULL(tidegate_pacer_observe_failure(NULL), "pacer");

    IS_NULL(tidegate_call_new(NULL, "GET", 1, NULL, &call), "pacer");
    IS_NULL(tidegate_call_new(pacer, NULL, 1, NULL, &call), "method");
    FAILS(tidegate_call_new(pacer, "GET", 1, &(tidegate_call_options){.idempotent = 2}, &call),
          TIDEGATE_INVALID_ARGUMENT, "options.idempotent is 2");
    FAILS(tidegate_call_new(pacer, "GET", 1, &(tidegate_call_options){.reserved[5] = 1}, &call),
          TIDEGATE_INVALID_ARGUMENT, "options.reserved is not zero");
    OK(tidegate_call_new(pacer, "GET", 1, NULL, &call));
    IS_NULL(tidegate_pacer_observe_refusal(NULL, 200, NULL, 0, 0), "pacer");
    IS_NULL(tidegate_call_observe_refusal(call, 200, NULL, 0, 0, NULL), "pace");
    IS_NULL(tidegate_call_set_route(NULL, BYTES("/")), "call");
    IS_NULL(tidegate_call_set_route(call, NULL, 1), "path");
    IS_NULL(tidegate_call_wait(NULL, &pace), "call");
    IS_NULL(tidegate_call_wait(call, NULL), "pace");
    IS_NULL(tidegate_call_observe(call, 429, NULL, 0, NULL), "pace");
    IS_NULL(tidegate_call_observe_failure(call, true, NULL), "pace");

    EQUAL(delay(pacer, 1), 0);
    tidegate_call_free(call);
    tidegate_call_free(NULL);
    tidegate_pacer_free(pacer);
    tidegate_pacer_free(NULL);
}
