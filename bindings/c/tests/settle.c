// A request is followed to its end: settling, permits, and what becomes of an open verdict.

#include "harness.h"

#define RULE(fields) "version = 1\nrule = [{ name = 'api', key = 'ip', " fields " }]\n"
#define LOGINS RULE("limit = '5/hour', count_if_status = [401]")
#define TOKENS RULE("limit = '1000/hour', cost = { attribute = 'tokens', default = 400 }")
#define BOTH RULE("limit = '5/hour', count_if_status = [401], in_flight = 1")
#define ADA request_for("POST", "/", "192.0.2.1")
#define TOKENS_ARE(figure) &(tidegate_field){BYTES("tokens"), BYTES(figure)}, 1

static bool is_open(const tidegate_verdict *verdict) {
    bool open;
    OK(tidegate_verdict_is_open(verdict, &open));
    return open;
}

static tidegate_summary standing(const tidegate_gate *gate) {
    const tidegate_request request = ADA;
    tidegate_summary summary;
    OK(tidegate_gate_peek(gate, &request, 1, NULL, &summary));
    return summary;
}

// A verdict of its own, for the caller to free.
static tidegate_verdict *begin(const tidegate_gate *gate, bool passes) {
    const tidegate_request request = ADA;
    tidegate_verdict *verdict;
    tidegate_summary summary;
    OK(tidegate_verdict_new(&verdict));
    OK(tidegate_gate_check(gate, &request, 1, verdict, &summary));
    CHECK(summary.allowed == passes && summary.needs_settling == passes);
    EQUAL(is_open(verdict), passes);
    return verdict;
}

TEST(only_some_statuses_and_no_status_keep_their_charge) {
    const tidegate_gate *gate = gate_for(LOGINS);
    const uint16_t statuses[] = {200, 401, 500, TIDEGATE_NO_STATUS}, left[] = {5, 4, 4, 3};
    for (size_t i = 0; i < LENGTH(statuses); i++) {
        CHECK(judge(gate, ADA).needs_settling);
        OK(tidegate_gate_settle(gate, test_verdict, statuses[i], NULL, 0));
        CHECK(!is_open(test_verdict));
        EQUAL(standing(gate).remaining, left[i]);
    }
}

TEST(guesses_in_parallel_are_charged_before_they_end) {
    const tidegate_gate *gate = gate_for(LOGINS);
    tidegate_verdict *guesses[40];
    for (size_t i = 0; i < LENGTH(guesses); i++) guesses[i] = begin(gate, i < 5);
    // Those that were denied have nothing to give back.
    for (size_t i = 0; i < LENGTH(guesses); i++) {
        OK(tidegate_gate_settle(gate, guesses[i], i < 4 ? 401 : 200, NULL, 0));
        tidegate_verdict_free(guesses[i]);
    }
    EQUAL(standing(gate).remaining, 1);
}

TEST(settling_twice_does_nothing_and_the_verdict_can_still_be_read) {
    const tidegate_gate *gate = gate_for(LOGINS);
    tidegate_verdict_free(begin(gate, true));
    judge(gate, ADA);
    for (int i = 0; i < 2; i++) OK(tidegate_gate_settle(gate, test_verdict, 200, NULL, 0));
    EQUAL(standing(gate).remaining, 4);
    char rule[8];
    OK(tidegate_verdict_rule(test_verdict, rule, sizeof rule, NULL));
    SAME_TEXT(rule, "api");
}

TEST(the_true_cost_takes_the_place_of_the_estimate) {
    const tidegate_gate *gate = gate_for(TOKENS);
    EQUAL(judge(gate, ADA).remaining, 600);
    OK(tidegate_gate_settle(gate, test_verdict, 200, TOKENS_ARE("150")));
    EQUAL(standing(gate).remaining, 850);

    judge(gate, ADA);
    OK(tidegate_verdict_report(test_verdict, TOKENS_ARE("10")));
    OK(tidegate_verdict_report(test_verdict, TOKENS_ARE("700")));
    EQUAL(standing(gate).remaining, 450);
    OK(tidegate_gate_settle(gate, test_verdict, TIDEGATE_NO_STATUS, NULL, 0));
    EQUAL(standing(gate).remaining, 150);
}

TEST(a_bad_cost_or_status_leaves_the_verdict_open) {
    const tidegate_gate *gate = gate_for(TOKENS);
    const tidegate_status invalid = TIDEGATE_INVALID_ARGUMENT;
    judge(gate, ADA);
    FAILS(tidegate_gate_settle(gate, test_verdict, 200, TOKENS_ARE("many")), invalid, "many");
    FAILS(tidegate_verdict_report(test_verdict, TOKENS_ARE("-1")), invalid, "not a number");
    FAILS(tidegate_gate_settle(gate, test_verdict, 99, TOKENS_ARE("1")), invalid, "99 is not");
    FAILS(tidegate_gate_settle(gate, test_verdict, 1000, NULL, 0), invalid, "1000 is not");
    CHECK(is_open(test_verdict));
    OK(tidegate_gate_settle(gate, test_verdict, 200, NULL, 0));
    EQUAL(standing(gate).remaining, 600);
}

TEST(a_permit_is_released_once) {
    const tidegate_gate *gate = gate_for(RULE("in_flight = 1"));
    tidegate_verdict *first = begin(gate, true);
    CHECK(!judge(gate, ADA).allowed);
    OK(tidegate_gate_settle(gate, first, 200, NULL, 0));
    CHECK(judge(gate, ADA).allowed);
    OK(tidegate_gate_settle(gate, first, 200, NULL, 0));
    tidegate_verdict_free(first);
    CHECK(!standing(gate).allowed);
}

TEST(freeing_or_reusing_a_verdict_releases_its_permit_and_keeps_its_charge) {
    const tidegate_gate *gate = gate_for(BOTH);
    const tidegate_request request = ADA, bad = {.method_len = 1};
    tidegate_summary summary;
    tidegate_verdict_free(begin(gate, true));
    EQUAL(judge(gate, ADA).remaining, 3);
    EQUAL(judge(gate, ADA).remaining, 2);

    OK(tidegate_gate_peek(gate, &request, 1, test_verdict, &summary));
    CHECK(summary.allowed && !summary.needs_settling && !is_open(test_verdict));

    EQUAL(judge(gate, ADA).remaining, 1);
    IS_NULL(tidegate_gate_check(gate, &bad, 1, test_verdict, &summary), "request.method");
    CHECK(!is_open(test_verdict) && standing(gate).allowed);
}

TEST(a_check_with_no_verdict_ends_at_once) {
    const tidegate_gate *gate = gate_for(BOTH);
    const tidegate_request request = ADA;
    tidegate_summary summary;
    for (uint64_t left = 4; left > 2; left--) {
        OK(tidegate_gate_check(gate, &request, 1, NULL, &summary));
        CHECK(summary.allowed && !summary.needs_settling && summary.remaining == left);
    }
}

TEST(an_open_verdict_outlives_its_policy_and_its_gate) {
    const tidegate_gate_options options = {
        .max_keys = 1000, .clock = test_clock, .store = fresh_store()};
    tidegate_gate *gate;
    OK(tidegate_gate_new(BYTES(BOTH), &options, &gate));
    judge(gate, ADA);
    OK(tidegate_gate_reload(gate, BYTES(RULE("limit = '5/hour', in_flight = 1"))));
    CHECK(!standing(gate).allowed);
    OK(tidegate_gate_settle(gate, test_verdict, 200, NULL, 0));
    EQUAL(judge(gate, ADA).remaining, 4);
    tidegate_gate_free(gate);
    CHECK(is_open(test_verdict));
}

TEST(a_plain_policy_opens_no_verdict) {
    const tidegate_gate *gate = gate_for(RULE("limit = '5/hour'"));
    CHECK(!judge(gate, ADA).needs_settling && !is_open(test_verdict));
    OK(tidegate_gate_settle(gate, test_verdict, 500, TOKENS_ARE("3")));
    EQUAL(standing(gate).remaining, 4);
}

TEST(a_peek_spends_nothing_and_a_reset_forgets) {
    const tidegate_gate *gate = gate_for(RULE("limit = '2/hour'"));
    const tidegate_request request = ADA, bob = request_for("GET", "/", "192.0.2.2");
    tidegate_summary summary;
    judge(gate, bob);
    judge(gate, ADA);
    OK(tidegate_gate_peek(gate, &request, 2, test_verdict, &summary));
    CHECK(summary.status == 429 && summary.remaining == 1);
    tidegate_gate_stats stats;
    OK(tidegate_gate_read_stats(gate, &stats));
    CHECK(stats.allowed == 2 && stats.denied == 0);

    OK(tidegate_gate_reset(gate, &request));
    EQUAL(standing(gate).remaining, 2);
    EQUAL(judge(gate, bob).remaining, 0);
    const tidegate_field nobody = {BYTES("ip"), BYTES("nobody")};
    const tidegate_request refused = {.attributes = &nobody, .attribute_count = 1};
    FAILS(tidegate_gate_reset(gate, &refused), TIDEGATE_INVALID_ARGUMENT, "address");
}

TEST(carried_limits_can_be_freed_before_the_request_ends) {
    const tidegate_gate *gate = gate_for(LOGINS);
    tidegate_limits *plan;
    OK(tidegate_limits_new("50/hour", &plan));
    tidegate_request request = ADA;
    request.limits = &(tidegate_rule_limits){BYTES("api"), plan};
    request.limit_count = 1;
    EQUAL(judge(gate, request).remaining, 49);
    EQUAL(judge(gate, request).remaining, 48);
    tidegate_limits_free(plan);
    OK(tidegate_gate_settle(gate, test_verdict, 200, NULL, 0));
    EQUAL(standing(gate).remaining, 4);
}

TEST(every_function_of_a_requests_end_refuses_null) {
    const tidegate_gate *gate = gate_for(LOGINS);
    const tidegate_request request = ADA;
    tidegate_summary summary;
    bool open;
    FAILS(tidegate_gate_settle(gate, test_verdict, 200, NULL, 0), TIDEGATE_INVALID_ARGUMENT,
          "empty");
    FAILS(tidegate_verdict_report(test_verdict, NULL, 0), TIDEGATE_INVALID_ARGUMENT, "empty");
    judge(gate, ADA);
    IS_NULL(tidegate_gate_settle(NULL, test_verdict, 200, NULL, 0), "gate");
    IS_NULL(tidegate_gate_settle(gate, NULL, 200, NULL, 0), "verdict");
    IS_NULL(tidegate_gate_settle(gate, test_verdict, 200, NULL, 1), "attributes");
    IS_NULL(tidegate_verdict_report(NULL, NULL, 0), "verdict");
    IS_NULL(tidegate_verdict_report(test_verdict, NULL, 1), "attributes");
    IS_NULL(tidegate_verdict_is_open(NULL, &open), "verdict");
    IS_NULL(tidegate_verdict_is_open(test_verdict, NULL), "is_open");
    IS_NULL(tidegate_gate_peek(NULL, &request, 1, NULL, &summary), "gate");
    IS_NULL(tidegate_gate_peek(gate, NULL, 1, NULL, &summary), "request");
    IS_NULL(tidegate_gate_peek(gate, &request, 1, NULL, NULL), "summary");
    IS_NULL(tidegate_gate_reset(NULL, &request), "gate");
    IS_NULL(tidegate_gate_reset(gate, NULL), "request");
    CHECK(is_open(test_verdict) && standing(gate).remaining == 4);
}
