// A test harness for C and C++. TEST registers itself, and the first failed check ends the program.

#ifndef HARNESS_H
#define HARNESS_H

#include <tidegate.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TEST_IF(applies, name)                                                                     \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void add_##name(void) {                                    \
        if (applies) add_test(#name, name);                                                        \
    }                                                                                              \
    static void name(void)
#define TEST(name) TEST_IF(true, name)
// For what only the memory and file stores have: a table that can fill up.
#define TABLE_TEST(name) TEST_IF(!on_store("redis"), name)

#define CHECK(condition) check_equal(!!(condition), 1, #condition, __FILE__, __LINE__)
#define EQUAL(actual, expected) check_equal(actual, expected, #actual, __FILE__, __LINE__)
#define SAME_TEXT(actual, expected) check_text(actual, expected, true, __FILE__, __LINE__)
#define CONTAINS(actual, part) check_text(actual, part, false, __FILE__, __LINE__)
#define OK(call) EQUAL(call, TIDEGATE_OK)
#define FAILS(call, status, cause) (EQUAL(call, status), CONTAINS(tidegate_last_error(), cause))
#define IS_NULL(call, name) FAILS(call, TIDEGATE_NULL_ARGUMENT, name " is NULL")

// A literal, as a pointer and a length.
#define BYTES(literal) literal, sizeof(literal) - 1
#define LENGTH(array) (sizeof(array) / sizeof(*(array)))

#define MICROSECOND UINT64_C(1000)
#define SECOND UINT64_C(1000000000)
// The start of an hour.
#define START (1800000000 * SECOND)

void add_test(const char *name, void (*run)(void));
void check_equal(uint64_t actual, uint64_t expected, const char *what, const char *file, int line);
void check_text(const char *actual, const char *expected, bool whole, const char *file, int line);

// Whether this run's TEST_STORE is `kind`: "memory", which is the default, "file" or "redis".
bool on_store(const char *kind);
// Names a store of that kind that nothing has used. The name lasts until the next call.
const char *fresh_store(void);
// Names a Redis store on a loopback port where nothing listens, with `settings` after its "?".
const char *absent_store(const char *settings);

// Each test gets a clock at START and an empty verdict. They are freed after it, as are the
// limiters, the gate and the semaphore that it makes here. Those are on that clock, and by default
// on fresh stores.
extern tidegate_manual_clock *test_clock;
extern tidegate_verdict *test_verdict;
const tidegate_gate *gate_on(const char *store, const char *policy);
const tidegate_gate *gate_for(const char *policy);
const tidegate_limiter *limiter_with(const char *limits, tidegate_limiter_options options);
const tidegate_limiter *limiter_for(const char *limits);
const tidegate_semaphore *semaphore_on(const char *store, uint64_t permits);

void advance(uint64_t ns);
tidegate_decision check(const tidegate_limiter *limiter, const char *key, uint64_t cost);
tidegate_decision peek(const tidegate_limiter *limiter, const char *key);
tidegate_stats stats_of(const tidegate_limiter *limiter);
// How many of `calls` checks of one unit pass.
unsigned passes(const tidegate_limiter *limiter, const char *key, unsigned calls);

// NULL if none of the key's permits is free.
tidegate_permit *take(const tidegate_semaphore *semaphore, const char *key);
uint64_t available(const tidegate_semaphore *semaphore, const char *key);

tidegate_request request_for(const char *method, const char *target, const char *peer);
// Checks one unit, into `test_verdict`.
tidegate_summary judge(const tidegate_gate *gate, tidegate_request request);

#ifdef __cplusplus
}
#endif

#endif
