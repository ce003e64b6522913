// The keyed semaphore.

#include <pthread.h>
#include <sched.h>

#include "harness.h"

TEST(each_key_has_its_own_permits) {
    const tidegate_semaphore *semaphore = semaphore_on(fresh_store(), 2);
    tidegate_permit *first = take(semaphore, "ada"), *second = take(semaphore, "ada");
    CHECK(first && second && !take(semaphore, "ada"));
    CHECK(available(semaphore, "ada") == 0 && available(semaphore, "bob") == 2);
    bool degraded = true;
    OK(tidegate_permit_degraded(first, &degraded));
    CHECK(!degraded);

    tidegate_permit_release(first);
    EQUAL(available(semaphore, "ada"), 1);
    tidegate_permit_release(second);
    EQUAL(available(semaphore, "ada"), 2);
}

TEST(a_permit_lasts_while_it_is_held_and_outlives_its_semaphore) {
    const tidegate_semaphore_options options = {
        .max_keys = 100, .clock = test_clock, .store = fresh_store()};
    tidegate_semaphore *semaphore;
    OK(tidegate_semaphore_new(1, &options, &semaphore));
    tidegate_permit *permit = take(semaphore, "");
    CHECK(permit);
    for (int i = 0; i < 10; i++) {
        advance(3 * SECOND);
        EQUAL(available(semaphore, ""), 0);
    }
    tidegate_semaphore_free(semaphore);
    tidegate_permit_release(permit);
}

struct waiter {
    const tidegate_semaphore *semaphore;
    uint64_t timeout_ns;
    tidegate_permit *permit;
    bool is_done;
};

static void *wait_for_permit(void *argument) {
    struct waiter *it = argument;
    OK(tidegate_semaphore_acquire(it->semaphore, BYTES("ada"), it->timeout_ns, &it->permit));
    __atomic_store_n(&it->is_done, true, __ATOMIC_RELEASE);
    return NULL;
}

TEST(a_waiter_gets_the_permit_that_is_released) {
    struct waiter waiter = {semaphore_on(fresh_store(), 1), .timeout_ns = TIDEGATE_NEVER};
    tidegate_permit *held = take(waiter.semaphore, "ada"), *none = held;
    pthread_t thread;
    EQUAL(pthread_create(&thread, NULL, wait_for_permit, &waiter), 0);
    OK(tidegate_semaphore_acquire(waiter.semaphore, BYTES("ada"), 0, &none));
    CHECK(!none && !__atomic_load_n(&waiter.is_done, __ATOMIC_ACQUIRE));
    tidegate_permit_release(held);
    EQUAL(pthread_join(thread, NULL), 0);
    CHECK(waiter.permit && available(waiter.semaphore, "ada") == 0);
    tidegate_permit_release(waiter.permit);
}

TEST(a_waiter_gives_up_when_its_time_has_passed) {
    struct waiter waiter = {semaphore_on(fresh_store(), 1), .timeout_ns = SECOND / 1000};
    tidegate_permit *held = take(waiter.semaphore, "ada");
    pthread_t thread;
    EQUAL(pthread_create(&thread, NULL, wait_for_permit, &waiter), 0);
    // In steps so small that the permit is far from expiring.
    while (!__atomic_load_n(&waiter.is_done, __ATOMIC_ACQUIRE)) {
        advance(MICROSECOND / 10);
        sched_yield();
    }
    EQUAL(pthread_join(thread, NULL), 0);
    uint64_t now;
    OK(tidegate_manual_clock_now(test_clock, &now));
    CHECK(!waiter.permit && now >= START + waiter.timeout_ns);
    tidegate_permit_release(held);
}

static unsigned inside;

static void *come_and_go(void *semaphore) {
    for (int i = 0; i < 50; i++) {
        tidegate_permit *permit;
        OK(tidegate_semaphore_acquire(semaphore, BYTES("ada"), TIDEGATE_NEVER, &permit));
        CHECK(permit && __atomic_add_fetch(&inside, 1, __ATOMIC_SEQ_CST) <= 2);
        sched_yield();
        __atomic_sub_fetch(&inside, 1, __ATOMIC_SEQ_CST);
        tidegate_permit_release(permit);
    }
    return NULL;
}

TEST(threads_never_hold_more_than_the_permits) {
    const tidegate_semaphore *semaphore = semaphore_on(fresh_store(), 2);
    pthread_t threads[5];
    for (size_t i = 0; i < LENGTH(threads); i++)
        EQUAL(pthread_create(&threads[i], NULL, come_and_go, (void *)semaphore), 0);
    for (size_t i = 0; i < LENGTH(threads); i++) EQUAL(pthread_join(threads[i], NULL), 0);
    EQUAL(available(semaphore, "ada"), 2);
}

TEST(bad_semaphore_options_are_refused) {
    typedef tidegate_semaphore_options options;
    const tidegate_status invalid = TIDEGATE_INVALID_ARGUMENT;
    tidegate_semaphore *made = (tidegate_semaphore *)test_clock;
    FAILS(tidegate_semaphore_new(0, NULL, &made), invalid, "permits is 0");
    CHECK(made == NULL);
    FAILS(tidegate_semaphore_new(10001, NULL, &made), invalid, "permits is 10001");
    FAILS(tidegate_semaphore_new(1, &(options){.max_keys = SIZE_MAX}, &made), invalid, "max_keys");
    FAILS(tidegate_semaphore_new(1, &(options){.store = "disk"}, &made), invalid, "file://PATH");
    FAILS(tidegate_semaphore_new(1, &(options){.reserved[12] = 1}, &made), invalid, "reserved");
}

TEST(every_semaphore_function_refuses_null) {
    const tidegate_semaphore *semaphore = semaphore_on(fresh_store(), 2);
    tidegate_permit *held = take(semaphore, "ada"), *permit = held;
    uint64_t count;
    bool degraded;
    IS_NULL(tidegate_semaphore_new(1, NULL, NULL), "semaphore");
    IS_NULL(tidegate_semaphore_try_acquire(NULL, BYTES("ada"), &permit), "semaphore");
    CHECK(permit == NULL);
    IS_NULL(tidegate_semaphore_try_acquire(semaphore, NULL, 3, &permit), "key");
    IS_NULL(tidegate_semaphore_try_acquire(semaphore, BYTES("ada"), NULL), "permit");
    IS_NULL(tidegate_semaphore_acquire(NULL, BYTES("ada"), 0, &permit), "semaphore");
    IS_NULL(tidegate_semaphore_acquire(semaphore, NULL, 3, 0, &permit), "key");
    IS_NULL(tidegate_semaphore_acquire(semaphore, BYTES("ada"), 0, NULL), "permit");
    IS_NULL(tidegate_semaphore_available(NULL, BYTES("ada"), &count), "semaphore");
    IS_NULL(tidegate_semaphore_available(semaphore, NULL, 3, &count), "key");
    IS_NULL(tidegate_semaphore_available(semaphore, BYTES("ada"), NULL), "available");
    IS_NULL(tidegate_permit_degraded(NULL, &degraded), "permit");
    IS_NULL(tidegate_permit_degraded(held, NULL), "degraded");
    tidegate_permit_release(NULL);
    tidegate_semaphore_free(NULL);
    EQUAL(available(semaphore, "ada"), 1);
    tidegate_permit_release(held);
}
