// Each verb and option reaches the engine, and each figure comes back in its own field.

#include <stdio.h>
#include <string.h>

#include "harness.h"

TEST(a_decision_has_its_figures) {
    const tidegate_limiter *limiter = limiter_for("10/minute");
    tidegate_decision decision = check(limiter, "ada", 7);
    CHECK(decision.allowed && !decision.degraded);
    EQUAL(decision.limit, 10);
    EQUAL(decision.remaining, 3);
    EQUAL(decision.retry_after_ns, 0);
    EQUAL(decision.reset_after_ns, 42 * SECOND);

    advance(MICROSECOND);
    decision = check(limiter, "ada", 5);
    CHECK(!decision.allowed);
    EQUAL(decision.remaining, 3);
    EQUAL(decision.retry_after_ns, 12 * SECOND - MICROSECOND);
    EQUAL(decision.reset_after_ns, 42 * SECOND - MICROSECOND);
}

TEST(reserved_fields_come_back_zero) {
    tidegate_decision decision, zero = {0};
    memset(&decision, 0xff, sizeof decision);
    OK(tidegate_limiter_check(limiter_for("1/hour"), BYTES("ada"), 1, &decision));
    CHECK(memcmp(decision.reserved_flags, zero.reserved_flags, sizeof zero.reserved_flags) == 0);
    CHECK(memcmp(decision.reserved, zero.reserved, sizeof zero.reserved) == 0);
}

TEST(null_options_are_the_defaults) {
    tidegate_limiter *limiter;
    OK(tidegate_limiter_new("3/year", NULL, &limiter));
    EQUAL(passes(limiter, "ada", 5), 3);
    tidegate_limiter_free(limiter);
}

TEST(keys_are_any_bytes) {
    const tidegate_limiter *limiter = limiter_for("1/hour");
    const tidegate_batch_item keys[] = {
        {BYTES("a"), 1}, {BYTES("a\0"), 1}, {BYTES("a\0b"), 1}, {BYTES("\xff"), 1}, {BYTES(""), 1},
    };
    bool allowed;
    for (size_t i = 0; i < 2 * LENGTH(keys); i++) {
        const tidegate_batch_item *item = &keys[i % LENGTH(keys)];
        OK(tidegate_limiter_allow(limiter, item->key, item->key_len, 1, &allowed));
        EQUAL(allowed, i < LENGTH(keys));
    }
    OK(tidegate_limiter_allow(limiter, NULL, 0, 1, &allowed));
    CHECK(!allowed);
}

TEST(allow_spends_its_cost) {
    const tidegate_limiter *limiter = limiter_for("10/minute");
    bool allowed;
    OK(tidegate_limiter_allow(limiter, BYTES("ada"), 4, &allowed));
    CHECK(allowed);
    EQUAL(peek(limiter, "ada").remaining, 6);
}

TEST(peek_spends_nothing) {
    const tidegate_limiter *limiter = limiter_for("2/minute");
    tidegate_decision decision;
    OK(tidegate_limiter_peek(limiter, BYTES("ada"), 3, &decision));
    CHECK(!decision.allowed);
    CHECK(peek(limiter, "ada").allowed);
    EQUAL(passes(limiter, "ada", 3), 2);
}

TEST(charge_refund_and_reset) {
    const tidegate_limiter *limiter = limiter_for("100/second");
    OK(tidegate_limiter_charge(limiter, BYTES("ada"), 299));
    EQUAL(peek(limiter, "ada").retry_after_ns, 2 * SECOND);
    OK(tidegate_limiter_refund(limiter, BYTES("ada"), 209));
    EQUAL(peek(limiter, "ada").remaining, 10);
    OK(tidegate_limiter_reset(limiter, BYTES("ada")));
    EQUAL(peek(limiter, "ada").remaining, 100);
}

TEST(a_breakdown_has_each_limit) {
    const tidegate_limiter *limiter = limiter_for("1000/day; 6/minute");
    tidegate_breakdown breakdown;
    OK(tidegate_limiter_check_each(limiter, BYTES("ada"), 5, &breakdown));
    EQUAL(breakdown.count, 2);
    EQUAL(breakdown.each[0].remaining, 995);
    EQUAL(breakdown.each[1].remaining, 1);
    EQUAL(breakdown.decision.limit, 6);

    OK(tidegate_limiter_peek_each(limiter, BYTES("ada"), 2, &breakdown));
    CHECK(breakdown.each[0].allowed && !breakdown.each[1].allowed && !breakdown.decision.allowed);
    OK(tidegate_limiter_peek_each(limiter, BYTES("ada"), 1, &breakdown));
    CHECK(check(limiter, "ada", 1).allowed);
}

TEST(a_breakdown_has_room_for_the_most_limits) {
    const tidegate_limiter *limiter = limiter_for("1/1s;2/2s;3/3s;4/4s;5/5s;6/6s;7/7s;8/8s");
    tidegate_breakdown breakdown;
    OK(tidegate_limiter_check_each(limiter, BYTES("ada"), 1, &breakdown));
    EQUAL(breakdown.count, TIDEGATE_MAX_LIMITS);
    EQUAL(breakdown.each[7].limit, 8);
    EQUAL(tidegate_limiter_set_limits(limiter, "1/1s;2/2s;3/3s;4/4s;5/5s;6/6s;7/7s;8/8s;9/9s"),
          TIDEGATE_INVALID_LIMIT);
}

TEST(a_batch_answers_as_single_checks_do) {
    const tidegate_limiter *batched = limiter_for("90/hour"), *single = limiter_for("90/hour");
    const char *keys[] = {"ada", "bob", "carol"};
    tidegate_batch_item items[200];
    tidegate_decision decisions[LENGTH(items)];
    for (size_t i = 0; i < LENGTH(items); i++)
        items[i] = (tidegate_batch_item){keys[i % 3], strlen(keys[i % 3]), i % 5};
    OK(tidegate_limiter_check_batch(batched, items, LENGTH(items), decisions));
    for (size_t i = 0; i < LENGTH(items); i++) {
        tidegate_decision expected = check(single, keys[i % 3], i % 5);
        CHECK(memcmp(&decisions[i], &expected, sizeof expected) == 0);
    }
    CHECK(stats_of(batched).denied > 0);
    OK(tidegate_limiter_check_batch(batched, NULL, 0, NULL));
}

TEST(each_constant_picks_its_algorithm) {
    // Drained 20 seconds into a minute, each has a wait of its own for two units.
    const uint64_t waits[] = {
        [TIDEGATE_ALGORITHM_GCRA] = 30 * SECOND,
        [TIDEGATE_ALGORITHM_SLIDING_WINDOW] = 55 * SECOND + (on_store("redis") ? MICROSECOND : 1),
        [TIDEGATE_ALGORITHM_FIXED_WINDOW] = 40 * SECOND,
        [TIDEGATE_ALGORITHM_SLIDING_LOG] = 60 * SECOND,
        [TIDEGATE_ALGORITHM_ROLLING_WINDOW] = 62 * SECOND,
        [TIDEGATE_ALGORITHM_FIRST_HIT_WINDOW] = 60 * SECOND,
    };
    advance(20 * SECOND);
    for (uint32_t algorithm = 0; algorithm < LENGTH(waits); algorithm++) {
        const tidegate_limiter *limiter =
            limiter_with("4/minute", (tidegate_limiter_options){.algorithm = algorithm});
        EQUAL(passes(limiter, "ada", 5), 4);
        EQUAL(check(limiter, "ada", 2).retry_after_ns, waits[algorithm]);
    }
}

static tidegate_stats flood(const tidegate_limiter *limiter) {
    for (int i = 0; i < 10000; i++) {
        char key[16];
        snprintf(key, sizeof key, "%d", i);
        check(limiter, key, 1);
    }
    return stats_of(limiter);
}

TABLE_TEST(a_flood_evicts_and_does_not_free_an_offender) {
    const tidegate_limiter *limiter = limiter_for("5/hour");
    EQUAL(passes(limiter, "offender", 5), 5);
    tidegate_stats stats = flood(limiter);
    CHECK(stats.evictions > 0);
    EQUAL(stats.turned_away, 0);
    CHECK(!check(limiter, "offender", 1).allowed);
}

TABLE_TEST(a_full_table_can_deny_instead) {
    tidegate_limiter_options options = {.when_full = TIDEGATE_WHEN_FULL_DENY, .huge_pages = 1};
    tidegate_stats stats = flood(limiter_with("5/hour", options));
    CHECK(stats.turned_away > 0 && stats.allowed >= 1000);
    EQUAL(stats.denied, stats.turned_away);
    EQUAL(stats.evictions, 0);
}

TEST(stats_count_calls_and_live_keys) {
    const tidegate_limiter *limiter = limiter_for("3/minute");
    EQUAL(passes(limiter, "ada", 4) + passes(limiter, "bob", 1), 4);
    tidegate_stats stats = stats_of(limiter);
    EQUAL(stats.allowed, 4);
    EQUAL(stats.denied, 1);
    EQUAL(stats.live_keys, on_store("redis") ? 0 : 2);
    EQUAL(stats.degraded, 0);
}

TEST(spent_units_carry_over_to_new_limits) {
    const tidegate_limiter *limiter = limiter_for("2/minute");
    EQUAL(passes(limiter, "ada", 3), 2);
    OK(tidegate_limiter_set_limits(limiter, "2/minute"));
    CHECK(!check(limiter, "ada", 1).allowed);
    OK(tidegate_limiter_set_limits(limiter, "10/minute"));
    FAILS(tidegate_limiter_set_limits(limiter, "20/minuet"), TIDEGATE_INVALID_LIMIT, "minuet");
    EQUAL(peek(limiter, "ada").remaining, 8);
}

TEST(a_limiter_outlives_its_clock_handle) {
    const tidegate_limiter *limiter = limiter_for("1/second");
    uint64_t now;
    advance(5);
    OK(tidegate_manual_clock_now(test_clock, &now));
    EQUAL(now, START + 5);
    tidegate_manual_clock_free(test_clock);
    test_clock = NULL;
    EQUAL(passes(limiter, "ada", 2), 1);
}

TEST(bursts_do_not_grow_after_idling) {
    const tidegate_limiter *limiter = limiter_for("5/second");
    EQUAL(passes(limiter, "ada", 6), 5);
    advance(2 * SECOND);
    EQUAL(passes(limiter, "ada", 6), 5);
}

TEST(a_short_interval_is_not_rounded_away) {
    const tidegate_limiter *limiter = limiter_for("2000/second burst 1");
    CHECK(check(limiter, "ada", 1).allowed);
    advance(499000);
    EQUAL(check(limiter, "ada", 1).retry_after_ns, 1000);
    advance(1000);
    CHECK(check(limiter, "ada", 1).allowed);
}

TEST(a_clock_that_steps_back_credits_and_costs_nothing) {
    const tidegate_limiter *slow = limiter_for("1/second"), *fast = limiter_for("10/second");
    unsigned passed = 0;
    for (int i = 0; i < 5; i++) {
        OK(tidegate_manual_clock_set(test_clock, START - i % 2 * SECOND));
        passed += passes(slow, "ada", 1);
    }
    EQUAL(passed, 1);
    CHECK(check(fast, "ada", 1).allowed);
    OK(tidegate_manual_clock_set(test_clock, START - 16 * SECOND / 10));
    EQUAL(check(fast, "ada", 1).remaining, 8);
}

TEST(a_cost_that_cannot_fit_says_never) {
    const tidegate_limiter *limiter = limiter_for("10/minute");
    EQUAL(check(limiter, "ada", 11).retry_after_ns, TIDEGATE_NEVER);
    EQUAL(check(limiter, "ada", UINT64_MAX).retry_after_ns, TIDEGATE_NEVER);
    tidegate_decision decision;
    OK(tidegate_limiter_wait(limiter, BYTES("ada"), 11, TIDEGATE_NEVER, &decision));
    EQUAL(decision.retry_after_ns, TIDEGATE_NEVER);
}

TEST(a_denied_cost_is_not_charged) {
    const tidegate_limiter *limiter = limiter_for("10/100s");
    CHECK(check(limiter, "ada", 8).allowed);
    CHECK(!check(limiter, "ada", 5).allowed);
    CHECK(check(limiter, "ada", 2).allowed);
}

TEST(a_late_refund_adds_nothing) {
    const tidegate_limiter *limiter = limiter_for("2/10s");
    CHECK(check(limiter, "ada", 1).allowed);
    advance(22 * SECOND);
    OK(tidegate_limiter_refund(limiter, BYTES("ada"), 1));
    EQUAL(passes(limiter, "ada", 3), 2);
}

TEST(a_wait_past_its_timeout_is_denied_at_once) {
    const tidegate_limiter *limiter = limiter_for("1/minute");
    tidegate_decision decision;
    OK(tidegate_limiter_wait(limiter, BYTES("ada"), 1, 0, &decision));
    CHECK(decision.allowed);
    OK(tidegate_limiter_wait(limiter, BYTES("ada"), 1, 60 * SECOND - 1, &decision));
    EQUAL(decision.retry_after_ns, 60 * SECOND);
}

TEST(every_verb_takes_limits_that_the_call_carries) {
    const tidegate_limiter *limiter = limiter_for("1/minute");
    const tidegate_batch_item items[] = {{BYTES("ada"), 1}, {BYTES("ada"), 9}};
    tidegate_limits *plan;
    tidegate_decision decision, decisions[2];
    tidegate_breakdown breakdown;
    bool allowed;
    OK(tidegate_limits_new("10/minute; 20/day", &plan));
    CHECK(check(limiter, "ada", 1).allowed);
    OK(tidegate_limiter_check_under(limiter, plan, BYTES("ada"), 2, &decision));
    EQUAL(decision.remaining, 7);
    OK(tidegate_limiter_allow_under(limiter, plan, BYTES("ada"), 1, &allowed));
    OK(tidegate_limiter_wait_under(limiter, plan, BYTES("ada"), 1, 0, &decision));
    CHECK(allowed && decision.allowed);
    OK(tidegate_limiter_charge_under(limiter, plan, BYTES("ada"), 3));
    OK(tidegate_limiter_refund_under(limiter, plan, BYTES("ada"), 1));
    OK(tidegate_limiter_check_each_under(limiter, plan, BYTES("ada"), 1, &breakdown));
    EQUAL(breakdown.each[1].remaining, 13);
    OK(tidegate_limiter_check_batch_under(limiter, plan, items, 2, decisions));
    CHECK(decisions[0].allowed && !decisions[1].allowed);
    OK(tidegate_limiter_peek_each_under(limiter, plan, BYTES("ada"), 1, &breakdown));
    EQUAL(breakdown.each[0].remaining, 1);
    OK(tidegate_limiter_reset_under(limiter, plan, BYTES("ada")));
    OK(tidegate_limiter_peek_under(limiter, plan, BYTES("ada"), 1, &decision));
    EQUAL(decision.remaining, 10);
    OK(tidegate_limiter_check_under(limiter, NULL, BYTES("ada"), 1, &decision));
    EQUAL(decision.limit, 1);
    tidegate_limits_free(plan);
}

TEST(bad_limits_are_refused_when_read_or_when_carried) {
    tidegate_limits *plan;
    FAILS(tidegate_limits_new("1/fortnight", &plan), TIDEGATE_INVALID_LIMIT, "expected a unit");
    CHECK(plan == NULL);
    IS_NULL(tidegate_limits_new(NULL, &plan), "text");
    OK(tidegate_limits_new("5/day in Asia/Tokyo", &plan));
    FAILS(tidegate_limiter_charge_under(limiter_for("1/day"), plan, BYTES("ada"), 1),
          TIDEGATE_INVALID_LIMIT, "fixed-window");
    IS_NULL(tidegate_limiter_clear_under(NULL, plan), "limiter");
    tidegate_limits_free(plan);
    tidegate_limits_free(NULL);
}

TEST(clear_forgets_every_key) {
    const tidegate_limiter *limiter = limiter_for("2/day");
    for (int round = 0; round < 2; round++) {
        EQUAL(passes(limiter, "ada", 3) + passes(limiter, "bob", 3), 4);
        OK(tidegate_limiter_clear(limiter));
    }
}

TEST(stats_give_the_tables_size) {
    const tidegate_limiter *limiter =
        limiter_with("2/day", (tidegate_limiter_options){.max_keys = 100});
    const tidegate_stats stats = stats_of(limiter);
    char warnings[8];
    CHECK(stats.capacity == 183 && stats.bytes > 16 * 183 && !stats.undersized);
    OK(tidegate_limiter_warnings(limiter, warnings, sizeof warnings, NULL));
    SAME_TEXT(warnings, "");
}
