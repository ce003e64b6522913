// Bad arguments get a status and a cause, and change nothing.

#include <stdlib.h>
#include <string.h>

#include "harness.h"

TEST(every_verb_refuses_null) {
    const tidegate_limiter *limiter = limiter_for("5/hour");
    tidegate_decision decision;
    tidegate_breakdown breakdown;
    bool allowed;

#define REFUSES_NULL(verb, ...)                                                                    \
    IS_NULL(tidegate_limiter_##verb(NULL, "ada", __VA_ARGS__), "limiter");                         \
    IS_NULL(tidegate_limiter_##verb(limiter, NULL, __VA_ARGS__), "key")
    REFUSES_NULL(check, 3, 1, &decision);
    REFUSES_NULL(allow, 3, 1, &allowed);
    REFUSES_NULL(check_each, 3, 1, &breakdown);
    REFUSES_NULL(peek, 3, 1, &decision);
    REFUSES_NULL(peek_each, 3, 1, &breakdown);
    REFUSES_NULL(wait, 3, 1, 0, &decision);
    REFUSES_NULL(charge, 3, 1);
    REFUSES_NULL(refund, 3, 1);
    REFUSES_NULL(reset, 3);

    IS_NULL(tidegate_limiter_check(limiter, BYTES("ada"), 1, NULL), "decision");
    IS_NULL(tidegate_limiter_allow(limiter, BYTES("ada"), 1, NULL), "allowed");
    IS_NULL(tidegate_limiter_check_each(limiter, BYTES("ada"), 1, NULL), "breakdown");
    IS_NULL(tidegate_limiter_peek(limiter, BYTES("ada"), 1, NULL), "decision");
    IS_NULL(tidegate_limiter_peek_each(limiter, BYTES("ada"), 1, NULL), "breakdown");
    IS_NULL(tidegate_limiter_wait(limiter, BYTES("ada"), 1, 0, NULL), "decision");
    EQUAL(peek(limiter, "ada").remaining, 5);
}

TEST(the_other_functions_refuse_null) {
    const tidegate_limiter *limiter = limiter_for("5/hour");
    tidegate_limiter *made;
    tidegate_stats stats;
    uint64_t now;
    char buffer[8];
    IS_NULL(tidegate_limiter_new(NULL, NULL, &made), "limits");
    IS_NULL(tidegate_limiter_new("1/s", NULL, NULL), "limiter");
    IS_NULL(tidegate_limiter_set_limits(limiter, NULL), "limits");
    IS_NULL(tidegate_limiter_set_limits(NULL, "1/s"), "limiter");
    IS_NULL(tidegate_limiter_limits(limiter, NULL, 8, NULL), "buffer");
    IS_NULL(tidegate_limiter_limits(NULL, buffer, 8, NULL), "limiter");
    IS_NULL(tidegate_limiter_read_stats(limiter, NULL), "stats");
    IS_NULL(tidegate_limiter_read_stats(NULL, &stats), "limiter");
    IS_NULL(tidegate_manual_clock_new(0, NULL), "clock");
    IS_NULL(tidegate_manual_clock_now(test_clock, NULL), "unix_ns");
    IS_NULL(tidegate_manual_clock_now(NULL, &now), "clock");
    IS_NULL(tidegate_manual_clock_set(NULL, 0), "clock");
    IS_NULL(tidegate_manual_clock_advance(NULL, 0), "clock");
    tidegate_limiter_free(NULL);
    tidegate_manual_clock_free(NULL);
}

TEST(a_bad_batch_spends_nothing) {
    const tidegate_limiter *limiter = limiter_for("5/hour");
    const tidegate_batch_item items[] = {{BYTES("ada"), 1}, {NULL, 3, 1}};
    tidegate_decision decisions[2];
    IS_NULL(tidegate_limiter_check_batch(NULL, items, 1, decisions), "limiter");
    IS_NULL(tidegate_limiter_check_batch(limiter, NULL, 1, decisions), "items");
    IS_NULL(tidegate_limiter_check_batch(limiter, items, 1, NULL), "decisions");
    IS_NULL(tidegate_limiter_check_batch(limiter, items, 2, decisions), "items[1].key");
    EQUAL(peek(limiter, "ada").remaining, 5);
}

TEST(a_negative_length_is_refused_and_writes_no_decision) {
    tidegate_decision decision = {.remaining = 77};
    FAILS(tidegate_limiter_check(limiter_for("5/hour"), "ada", (size_t)-1, 1, &decision),
          TIDEGATE_INVALID_ARGUMENT, "key has a length of");
    EQUAL(decision.remaining, 77);
}

static void refused(const char *limits, tidegate_limiter_options options, tidegate_status status,
                    const char *cause) {
    tidegate_limiter *limiter = (tidegate_limiter *)&options;
    FAILS(tidegate_limiter_new(limits, &options, &limiter), status, cause);
    CHECK(limiter == NULL);
}

TEST(bad_limits_are_refused) {
    const tidegate_limiter_options none = {0};
    refused("60/minuet", none, TIDEGATE_INVALID_LIMIT, "minuet");
    refused("60/\xff", none, TIDEGATE_INVALID_UTF8, "limits is not UTF-8, from byte 3");
    EQUAL(tidegate_limiter_set_limits(limiter_for("1/s"), "\xc3"), TIDEGATE_INVALID_UTF8);
}

TEST(bad_options_are_refused) {
    typedef tidegate_limiter_options options;
    const tidegate_status invalid = TIDEGATE_INVALID_ARGUMENT;
    refused("1/s", (options){.algorithm = 99}, invalid, "options.algorithm is 99");
    refused("1/s", (options){.when_full = 2}, invalid, "options.when_full is 2");
    refused("1/s", (options){.huge_pages = 2}, invalid, "options.huge_pages is 2");
    refused("1/s", (options){.max_keys = SIZE_MAX}, invalid, "max_keys");
    refused("1/s", (options){.coarse_clock = 2}, invalid, "options.coarse_clock is 2");
    refused("1/s", (options){.reserved[9] = 1}, invalid, "options.reserved is not zero");
}

TEST(memory_that_cannot_be_had_is_a_status) {
    // Over 200 TB.
    tidegate_limiter_options huge = {TIDEGATE_ALGORITHM_SLIDING_LOG, .max_keys = 1000000000};
    refused("10000/s", huge, TIDEGATE_OUT_OF_MEMORY, "lower max_keys");
}

TEST(a_buffer_of_any_size_gets_all_or_nothing) {
    const tidegate_limiter *limiter = limiter_for("10r/s burst 20, 1_000 per month");
    const char expected[] = "10/second burst 20; 1000/month";
    size_t needed = 0;
    FAILS(tidegate_limiter_limits(limiter, NULL, 0, &needed), TIDEGATE_BUFFER_TOO_SMALL,
          "needs 31");
    EQUAL(needed, sizeof expected);
    for (size_t capacity = 1; capacity <= sizeof expected; capacity++) {
        // On the heap, where valgrind sees a write past the end.
        char *buffer = malloc(capacity);
        bool fits = capacity == sizeof expected;
        EQUAL(tidegate_limiter_limits(limiter, buffer, capacity, NULL),
              fits ? TIDEGATE_OK : TIDEGATE_BUFFER_TOO_SMALL);
        SAME_TEXT(buffer, fits ? expected : "");
        free(buffer);
    }
}

TEST(the_last_error_outlasts_calls_that_work) {
    EQUAL(tidegate_manual_clock_set(NULL, 0), TIDEGATE_NULL_ARGUMENT);
    CHECK(check(limiter_for("1/s"), "ada", 1).allowed);
    SAME_TEXT(tidegate_last_error(), "clock is NULL");
}

#define POLICY "version = 1\nrule = [{ name = 'all', key = 'ip', limit = '5/hour' }]"

TEST(every_gate_function_refuses_null) {
    const tidegate_gate *gate = gate_for(POLICY);
    const tidegate_request request = request_for("GET", "/", "192.0.2.1");
    tidegate_gate *made;
    tidegate_summary summary;
    tidegate_gate_stats stats;
    tidegate_rule_stats rule_stats;
    IS_NULL(tidegate_gate_new(NULL, 1, NULL, &made), "policy");
    IS_NULL(tidegate_gate_new(BYTES(POLICY), NULL, NULL), "gate");
    IS_NULL(tidegate_gate_open(NULL, NULL, &made), "path");
    IS_NULL(tidegate_gate_open("policy.toml", NULL, NULL), "gate");
    IS_NULL(tidegate_gate_reload(gate, NULL, 1), "policy");
    IS_NULL(tidegate_gate_reload(NULL, BYTES(POLICY)), "gate");
    IS_NULL(tidegate_gate_reload_file(gate, NULL), "path");
    IS_NULL(tidegate_gate_reload_file(NULL, "policy.toml"), "gate");
    IS_NULL(tidegate_gate_check(gate, NULL, 1, NULL, &summary), "request");
    IS_NULL(tidegate_gate_check(gate, &request, 1, NULL, NULL), "summary");
    IS_NULL(tidegate_gate_check(NULL, &request, 1, NULL, &summary), "gate");
    IS_NULL(tidegate_gate_attribute(gate, NULL, "ip", NULL, 0, NULL), "request");
    IS_NULL(tidegate_gate_attribute(gate, &request, NULL, NULL, 0, NULL), "attribute");
    IS_NULL(tidegate_gate_attribute(NULL, &request, "ip", NULL, 0, NULL), "gate");
    IS_NULL(tidegate_gate_ban(gate, NULL, BYTES("::1"), 1), "attribute");
    IS_NULL(tidegate_gate_ban(gate, "ip", NULL, 3, 1), "value");
    IS_NULL(tidegate_gate_ban(NULL, "ip", BYTES("::1"), 1), "gate");
    IS_NULL(tidegate_gate_unban(gate, NULL, BYTES("::1"), NULL), "attribute");
    IS_NULL(tidegate_gate_unban(NULL, "ip", BYTES("::1"), NULL), "gate");
    IS_NULL(tidegate_gate_set_override(gate, NULL, "ip", BYTES("::1"), "1/s"), "rule");
    IS_NULL(tidegate_gate_set_override(gate, "all", "ip", BYTES("::1"), NULL), "limits");
    IS_NULL(tidegate_gate_set_override(NULL, "all", "ip", BYTES("::1"), "1/s"), "gate");
    IS_NULL(tidegate_gate_remove_override(gate, NULL, "ip", BYTES("::1"), NULL), "rule");
    IS_NULL(tidegate_gate_remove_override(NULL, "all", "ip", BYTES("::1"), NULL), "gate");
    IS_NULL(tidegate_gate_read_stats(gate, NULL), "stats");
    IS_NULL(tidegate_gate_read_stats(NULL, &stats), "gate");
    IS_NULL(tidegate_gate_read_rule_stats(gate, NULL, &rule_stats), "rule");
    IS_NULL(tidegate_gate_read_rule_stats(gate, "all", NULL), "stats");
    IS_NULL(tidegate_gate_read_rule_stats(NULL, "all", &rule_stats), "gate");
    IS_NULL(tidegate_gate_prometheus(gate, NULL, 1, NULL), "buffer");
    IS_NULL(tidegate_gate_prometheus(NULL, NULL, 0, NULL), "gate");
    IS_NULL(tidegate_gate_warnings(NULL, NULL, 0, NULL), "gate");
    tidegate_gate_free(NULL);
    EQUAL(judge(gate, request).remaining, 4);
}

TEST(every_verdict_function_refuses_null) {
    uint64_t length;
    judge(gate_for(POLICY), request_for("GET", "/", ""));
    IS_NULL(tidegate_verdict_new(NULL), "verdict");
    IS_NULL(tidegate_verdict_headers(NULL, NULL, 0, NULL), "verdict");
    IS_NULL(tidegate_verdict_headers(test_verdict, NULL, 1, NULL), "buffer");
    IS_NULL(tidegate_verdict_body(NULL, NULL, 0, NULL), "verdict");
    IS_NULL(tidegate_verdict_rule(NULL, NULL, 0, NULL), "verdict");
    IS_NULL(tidegate_verdict_key(NULL, NULL, 0, NULL), "verdict");
    IS_NULL(tidegate_verdict_new_ban(NULL, 0, &length, NULL, 0, NULL), "verdict");
    IS_NULL(tidegate_verdict_new_ban(test_verdict, 0, NULL, NULL, 0, NULL), "duration_ns");
    tidegate_verdict_free(NULL);
}

TEST(a_bad_request_spends_nothing_and_leaves_no_stale_verdict) {
    const tidegate_gate *gate = gate_for(POLICY);
    const tidegate_field fields[] = {{BYTES("a"), NULL, 0}, {BYTES("b"), NULL, 1}};
    const tidegate_rule_limits carried[] = {{NULL, 1, NULL}, {BYTES("\xff"), NULL}};
    const struct {
        tidegate_request request;
        tidegate_status status;
        const char *cause;
    } cases[] = {
        {{.method_len = 1}, TIDEGATE_NULL_ARGUMENT, "request.method is NULL"},
        {{.target_len = 1}, TIDEGATE_NULL_ARGUMENT, "request.target is NULL"},
        {{.peer_len = 1}, TIDEGATE_NULL_ARGUMENT, "request.peer is NULL"},
        {{.attribute_count = 1}, TIDEGATE_NULL_ARGUMENT, "request.attributes is NULL"},
        {{.headers = fields, .header_count = 2}, TIDEGATE_NULL_ARGUMENT, "headers[1].value"},
        {{.peer = BYTES("\xff")}, TIDEGATE_INVALID_UTF8, "request.peer"},
        {{.peer = BYTES("192.0.2.1:80")}, TIDEGATE_INVALID_ARGUMENT, "with no port"},
        {{.root_len = 1}, TIDEGATE_NULL_ARGUMENT, "request.root is NULL"},
        {{.limit_count = 1}, TIDEGATE_NULL_ARGUMENT, "request.limits is NULL"},
        {{.limits = carried, .limit_count = 1}, TIDEGATE_NULL_ARGUMENT, "limits[0].rule is NULL"},
        {{.limits = carried + 1, .limit_count = 1}, TIDEGATE_INVALID_UTF8, "limits[0].rule"},
        {{.reserved[1] = 1}, TIDEGATE_INVALID_ARGUMENT, "request.reserved"},
    };
    for (size_t i = 0; i < LENGTH(cases); i++) {
        tidegate_summary summary = judge(gate, request_for("GET", "/", "192.0.2.1"));
        FAILS(tidegate_gate_check(gate, &cases[i].request, 1, test_verdict, &summary),
              cases[i].status, cases[i].cause);
        FAILS(tidegate_verdict_body(test_verdict, NULL, 0, NULL), TIDEGATE_INVALID_ARGUMENT,
              "verdict is empty");
    }
    EQUAL(judge(gate, request_for("GET", "/", "")).remaining, 4);
}

TEST(bad_policies_and_gate_options_are_refused) {
    const tidegate_gate_options later = {.reserved[11] = 1}, huge = {.max_keys = SIZE_MAX};
    const tidegate_gate_options pages = {.huge_pages = 2};
    tidegate_gate *gate = (tidegate_gate *)test_clock;
    FAILS(tidegate_gate_new(BYTES("version = 1\n[[rule]]\nlimt = '5/s'"), NULL, &gate),
          TIDEGATE_INVALID_POLICY, "policy:3:1: unknown field");
    CHECK(gate == NULL);
    EQUAL(tidegate_gate_new(BYTES("version = 1 # \xff"), NULL, &gate), TIDEGATE_INVALID_POLICY);
    FAILS(tidegate_gate_open("absent.toml", NULL, &gate), TIDEGATE_UNREADABLE, "absent.toml");
    FAILS(tidegate_gate_open("\xff.toml", NULL, &gate), TIDEGATE_INVALID_UTF8, "path");
    FAILS(tidegate_gate_new(BYTES(POLICY), &later, &gate), TIDEGATE_INVALID_ARGUMENT, "reserved");
    FAILS(tidegate_gate_new(BYTES(POLICY), &huge, &gate), TIDEGATE_INVALID_ARGUMENT, "max_keys");
    FAILS(tidegate_gate_new(BYTES(POLICY), &pages, &gate), TIDEGATE_INVALID_ARGUMENT, "huge_pages");
}

TEST(a_long_message_is_cut_between_characters) {
    char name[6001] = "";
    while (strlen(name) < sizeof name - 1) strcat(name, "\xc3\xa9");
    tidegate_rule_stats stats;
    FAILS(tidegate_gate_read_rule_stats(gate_for(POLICY), name, &stats), TIDEGATE_INVALID_ARGUMENT,
          "no rule named");
    EQUAL(strlen(tidegate_last_error()), 4094);
    SAME_TEXT(tidegate_last_error() + 4092, "\xc3\xa9");
}
