// Counts the library's allocations: this program has its own malloc, in front of glibc's.

#include <errno.h>
#include <stdlib.h>

#include "harness.h"

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void *__libc_memalign(size_t alignment, size_t size);

static volatile unsigned allocations;

void *malloc(size_t size) { return allocations++, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return allocations++, __libc_calloc(count, size); }
void *realloc(void *block, size_t size) { return allocations++, __libc_realloc(block, size); }
int posix_memalign(void **block, size_t alignment, size_t size) {
    allocations++;
    return (*block = __libc_memalign(alignment, size)) ? 0 : ENOMEM;
}

// Making a handle allocates, which shows that the counting works.
static void start_counting(void) {
    CHECK(allocations > 0);
    allocations = 0;
}

TEST(a_limiters_decisions_allocate_nothing) {
    const tidegate_limiter *limiters[] = {limiter_for("3/hour"), limiter_for("3/hour; 9/day")};
    start_counting();
    for (int i = 0; i < 20000; i++) {
        const tidegate_limiter *limiter = limiters[i % 2];
        const int key = i / 4;
        const tidegate_batch_item items[] = {{&key, sizeof key, 1}, {BYTES("ada"), 2}};
        tidegate_decision decisions[2];
        tidegate_breakdown breakdown;
        bool allowed;
        OK(tidegate_limiter_check(limiter, &key, sizeof key, 1, decisions));
        OK(tidegate_limiter_allow(limiter, &key, sizeof key, 1, &allowed));
        OK(tidegate_limiter_peek(limiter, &key, sizeof key, 1, decisions));
        OK(tidegate_limiter_check_each(limiter, &key, sizeof key, 1, &breakdown));
        OK(tidegate_limiter_check_batch(limiter, items, 2, decisions));
        OK(tidegate_limiter_charge(limiter, &key, sizeof key, 1));
        OK(tidegate_limiter_refund(limiter, &key, sizeof key, 1));
        IS_NULL(tidegate_limiter_check(limiter, NULL, 1, 1, decisions), "key");
    }
    EQUAL(allocations, 0);
}

TEST(a_verdict_its_headers_and_its_body_allocate_nothing) {
    const tidegate_gate *gate =
        gate_for("version = 1\nrule = [{ name = 'api', key = 'token', limit = '5/hour' }]\n"
                 "attributes.token = { header = 'X-Token' }");
    const tidegate_field header = {BYTES("X-Token"), BYTES("k-123")};
    tidegate_request request = request_for("GET", "/a/../b", "2001:db8::1");
    request.headers = &header;
    request.header_count = 1;
    // A thread's first check and its first denial do allocate.
    tidegate_summary summary;
    OK(tidegate_gate_check(gate, &request, 6, NULL, &summary));
    start_counting();
    for (int i = 0; i < 100; i++) {
        char buffer[512];
        EQUAL(judge(gate, request).allowed, i < 5);
        EQUAL(tidegate_verdict_headers(test_verdict, buffer, 1, NULL), TIDEGATE_BUFFER_TOO_SMALL);
        OK(tidegate_verdict_headers(test_verdict, buffer, sizeof buffer, NULL));
        OK(tidegate_verdict_body(test_verdict, buffer, sizeof buffer, NULL));
    }
    EQUAL(allocations, 0);
}

TEST(a_plain_policy_pays_nothing_for_settling_peeking_or_carried_limits) {
    const tidegate_gate *gate =
        gate_for("version = 1\nrule = [{ name = 'api', key = 'ip', limit = '5/hour' }]");
    tidegate_limits *plan;
    OK(tidegate_limits_new("500/hour", &plan));
    const tidegate_field cost = {BYTES("tokens"), BYTES("3")};
    const tidegate_rule_limits carried = {BYTES("api"), plan};
    tidegate_request request = request_for("GET", "/", "192.0.2.1");
    request.limits = &carried;
    request.limit_count = 1;
    // The first call with each set of periods makes their tables.
    tidegate_summary summary = judge(gate, request);
    start_counting();
    for (uint64_t left = 498; left > 400; left--) {
        EQUAL(judge(gate, request).remaining, left);
        OK(tidegate_verdict_report(test_verdict, &cost, 1));
        OK(tidegate_gate_settle(gate, test_verdict, 200, &cost, 1));
        OK(tidegate_gate_peek(gate, &request, 1, test_verdict, &summary));
    }
    EQUAL(allocations, 0);
    tidegate_limits_free(plan);
}
