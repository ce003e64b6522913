// Each part of a request reaches the gate, and each part of a verdict comes back.

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "harness.h"

#define RULE(fields) "version = 1\nrule = [{ name = 'api', " fields " }]\n"
#define ADA request_for("GET", "/orders", "192.0.2.1")

typedef tidegate_status renderer(const tidegate_verdict *, char *, size_t, size_t *);

// A part of `test_verdict`, with each NUL but the last shown as a bar.
static const char *rendered(renderer *render) {
    static char text[1024];
    size_t needed;
    OK(render(test_verdict, text, sizeof text, &needed));
    for (size_t i = 0; i + 1 < needed; i++) text[i] = text[i] ? text[i] : '|';
    return text;
}

static tidegate_gate_stats gate_stats(const tidegate_gate *gate) {
    tidegate_gate_stats stats;
    OK(tidegate_gate_read_stats(gate, &stats));
    return stats;
}

TEST(a_verdict_has_its_figures_headers_and_body) {
    const tidegate_gate *gate = gate_for(RULE("key = 'ip', limit = '10/minute'"));
    const tidegate_request request = ADA;
    tidegate_summary summary;
    OK(tidegate_gate_check(gate, &request, 7, test_verdict, &summary));
    CHECK(summary.allowed && !summary.degraded);
    EQUAL(summary.status, 200);
    EQUAL(summary.outcome, TIDEGATE_OUTCOME_ALLOWED);
    EQUAL(summary.limit, 10);
    EQUAL(summary.remaining, 3);
    EQUAL(summary.retry_after_ns, 0);
    EQUAL(summary.reset_after_ns, 42 * SECOND);
    SAME_TEXT(rendered(tidegate_verdict_headers),
              "RateLimit-Policy|\"api\";q=10;w=60|RateLimit|\"api\";r=3;t=42|");
    SAME_TEXT(rendered(tidegate_verdict_body), "");
    SAME_TEXT(rendered(tidegate_verdict_rule), "api");
    SAME_TEXT(rendered(tidegate_verdict_key), "ip|");

    OK(tidegate_gate_check(gate, &request, 5, test_verdict, &summary));
    CHECK(!summary.allowed);
    EQUAL(summary.status, 429);
    EQUAL(summary.outcome, TIDEGATE_OUTCOME_DENIED);
    EQUAL(summary.retry_after_ns, 12 * SECOND);
    CONTAINS(rendered(tidegate_verdict_headers), "|Retry-After|12|Content-Type|");
    CONTAINS(rendered(tidegate_verdict_body), "\"violated-policies\":[\"api\"]");

    OK(tidegate_gate_check(gate, &request, UINT64_MAX, NULL, &summary));
    EQUAL(summary.retry_after_ns, TIDEGATE_NEVER);
}

TEST(a_short_buffer_never_charges_twice) {
    const tidegate_gate *gate = gate_for(RULE("key = 'ip', limit = '3/minute'"));
    EQUAL(judge(gate, ADA).remaining, 2);
    size_t needed;
    EQUAL(tidegate_verdict_headers(test_verdict, NULL, 0, &needed), TIDEGATE_BUFFER_TOO_SMALL);
    for (size_t capacity = 1; capacity <= needed; capacity++) {
        char *buffer = malloc(capacity);
        EQUAL(tidegate_verdict_headers(test_verdict, buffer, capacity, NULL),
              capacity == needed ? TIDEGATE_OK : TIDEGATE_BUFFER_TOO_SMALL);
        SAME_TEXT(buffer, capacity == needed ? "RateLimit-Policy" : "");
        free(buffer);
    }
    EQUAL(judge(gate, ADA).remaining, 1);
}

TEST(a_verdict_needs_neither_its_request_nor_its_policy) {
    const tidegate_gate *gate = gate_for(RULE(
        "key = 'user', limit = '0/day'") "response = { status = 503, body = '\"${attr.user}\"' }");
    char *user = strdup("a\"da");
    const tidegate_field attribute = {BYTES("user"), user, 4};
    EQUAL(judge(gate, (tidegate_request){.attributes = &attribute, .attribute_count = 1}).status,
          503);
    free(user);
    OK(tidegate_gate_reload(gate, BYTES("version = 1")));
    SAME_TEXT(rendered(tidegate_verdict_body), "\"a\\\"da\"");
}

TEST(each_outcome_has_its_constant_and_its_counter) {
    const tidegate_gate *gate = gate_for(RULE(
        "methods = ['POST'], key = 'user', limit = '1/hour'") "exempt = [{ paths = ['/health'] }]");
    const tidegate_field two_users[] = {{BYTES("user"), BYTES("a")}, {BYTES("user"), BYTES("b")}};
    const tidegate_request requests[] = {
        [TIDEGATE_OUTCOME_ALLOWED] = request_for("POST", "/", ""),
        [TIDEGATE_OUTCOME_UNLIMITED] = request_for("GET", "/", ""),
        [TIDEGATE_OUTCOME_EXEMPT] = request_for("POST", "/health", ""),
        [TIDEGATE_OUTCOME_DENIED] = request_for("POST", "/", ""),
        [TIDEGATE_OUTCOME_BANNED] = request_for("GET", "/", "192.0.2.66"),
        [TIDEGATE_OUTCOME_REFUSED] = {.attributes = two_users, .attribute_count = 2},
    };
    OK(tidegate_gate_ban(gate, "ip", BYTES("192.0.2.66"), SECOND));
    // Each outcome comes as many times as its number, so that no two counters are equal.
    for (uint32_t outcome = 1; outcome < LENGTH(requests); outcome++)
        for (uint32_t i = 0; i < outcome; i++)
            EQUAL(judge(gate, requests[outcome]).outcome, outcome);
    tidegate_gate_stats stats = gate_stats(gate);
    const uint64_t counts[] = {stats.allowed, stats.unlimited, stats.exempt,
                               stats.denied,  stats.banned,    stats.refused};
    for (size_t i = 0; i < LENGTH(counts); i++) EQUAL(counts[i], i + 1);

    tidegate_rule_stats rule;
    OK(tidegate_gate_read_rule_stats(gate, "api", &rule));
    CHECK(rule.allowed == 1 && rule.denied == 4 && rule.would_deny == 0 && rule.missing_key == 5);
    char text[4096];
    OK(tidegate_gate_prometheus(gate, text, sizeof text, NULL));
    CONTAINS(text, "\ntidegate_requests_total{outcome=\"banned\"} 5\n");

    tidegate_summary unlimited = judge(gate, requests[TIDEGATE_OUTCOME_UNLIMITED]);
    CHECK(unlimited.limit == TIDEGATE_NO_LIMIT && unlimited.remaining == TIDEGATE_NO_LIMIT);
    SAME_TEXT(rendered(tidegate_verdict_headers), "");
}

TEST(one_address_has_many_spellings) {
    const tidegate_gate *gate = gate_for(RULE("key = 'ip', limit = '1/hour'"));
    const char *pairs[][2] = {{"192.0.2.1", "::ffff:192.0.2.1"},
                              {"2001:db8::1", "2001:DB8::2"},
                              {"fe80::1", "fe80::1%eth0"}};
    for (size_t i = 0; i < LENGTH(pairs); i++) {
        CHECK(judge(gate, request_for("GET", "/", pairs[i][0])).allowed);
        CHECK(!judge(gate, request_for("GET", "/", pairs[i][1])).allowed);
    }
}

TEST(forwarded_addresses_are_read_only_from_trusted_proxies) {
    const tidegate_gate *gate =
        gate_for(RULE("key = 'ip', limit = '1/hour'") "address.trusted_proxies = ['10.0.0.0/8']");
    const tidegate_field header = {BYTES("x-forwarded-for"), BYTES("192.0.2.9, 192.0.2.7:4000")};
    const char *peers_and_clients[][2] = {{"10.0.0.1", "192.0.2.7"}, {"192.0.2.1", "192.0.2.1"}};
    for (size_t i = 0; i < LENGTH(peers_and_clients); i++) {
        tidegate_request request = request_for("GET", "/", peers_and_clients[i][0]);
        request.headers = &header;
        request.header_count = 1;
        char client[64];
        OK(tidegate_gate_attribute(gate, &request, "ip", client, sizeof client, NULL));
        SAME_TEXT(client, peers_and_clients[i][1]);
    }
}

TEST(a_rule_that_denies_leaves_the_others_uncharged) {
    const tidegate_gate *gate =
        gate_for("version = 1\nrule = [{ name = 'all', key = 'ip', limit = '10/minute' },\n"
                 "{ name = 'a', group = 'a', paths = ['/a'], key = 'ip', limit = '3/minute' }]");
    unsigned on_a = 0, on_b = 0;
    for (int i = 0; i < 5; i++) on_a += judge(gate, request_for("GET", "/a?x", "::1")).allowed;
    for (int i = 0; i < 10; i++) on_b += judge(gate, request_for("GET", "/b", "::1")).allowed;
    EQUAL(on_a, 3);
    EQUAL(on_b, 7);
}

TEST(headers_show_the_tightest_limit_and_round_up) {
    const tidegate_gate *gate =
        gate_for(RULE("key = 'ip', limit = '2/second; 20/second'") "response.headers = 'ietf-7'");
    judge(gate, ADA);
    CONTAINS(rendered(tidegate_verdict_headers), "limit=2, remaining=1,");
    judge(gate, ADA);
    EQUAL(judge(gate, ADA).retry_after_ns, SECOND / 2);
    CONTAINS(rendered(tidegate_verdict_headers), "|Retry-After|1|");
}

static void write_file(const char *path, const char *text) {
    FILE *file = fopen(path, "w");
    CHECK(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

TEST(a_reload_keeps_spent_units_and_a_bad_one_keeps_the_policy) {
    char path[] = "policy-XXXXXX";
    CHECK(fclose(fdopen(mkstemp(path), "w")) == 0);
    write_file(path, RULE("key = 'ip', limit = '1/year'"));
    tidegate_gate *gate;
    OK(tidegate_gate_open(path, NULL, &gate));
    CHECK(judge(gate, ADA).allowed);
    OK(tidegate_gate_reload_file(gate, path));
    CHECK(!judge(gate, ADA).allowed);

    write_file(path, RULE("key = 'ip', limit = '10/year'"));
    OK(tidegate_gate_reload_file(gate, path));
    write_file(path, RULE("key = 'ip', limit = '99/yaer'"));
    FAILS(tidegate_gate_reload_file(gate, path), TIDEGATE_INVALID_POLICY, path);
    EQUAL(judge(gate, ADA).remaining, 8);
    EQUAL(gate_stats(gate).reloads, 2);
    EQUAL(gate_stats(gate).failed_reloads, 1);
    tidegate_gate_free(gate);
    EQUAL(remove(path), 0);
}

TEST(warnings_are_a_list) {
    char list[256];
    OK(tidegate_gate_warnings(gate_for("version = 1"), list, sizeof list, NULL));
    CONTAINS(list, "nothing is limited");
    SAME_TEXT(list + strlen(list) + 1, "");
}

TEST(denials_start_a_ban_that_the_verdict_describes) {
    const tidegate_gate *gate =
        gate_for(RULE("key = 'ip', limit = '0/hour'") "ban = { by = ['ip'], after = 2, within = "
                                                      "'1m', duration = '15m' }");
    EQUAL(judge(gate, ADA).new_bans, 0);
    EQUAL(judge(gate, ADA).new_bans, 1);
    uint64_t length;
    char by[8];
    OK(tidegate_verdict_new_ban(test_verdict, 0, &length, by, sizeof by, NULL));
    EQUAL(length, 900 * SECOND);
    SAME_TEXT(by, "ip");
    FAILS(tidegate_verdict_new_ban(test_verdict, 1, &length, by, sizeof by, NULL),
          TIDEGATE_INVALID_ARGUMENT, "index is 1");
    EQUAL(judge(gate, ADA).outcome, TIDEGATE_OUTCOME_BANNED);
    EQUAL(gate_stats(gate).bans_started, 1);
    advance(900 * SECOND);
    EQUAL(gate_stats(gate).bans_running, 0);
}

TEST(a_ban_for_ever_lasts_until_it_is_lifted) {
    const tidegate_gate *gate = gate_for(RULE("key = 'ip', limit = '5/hour'"));
    OK(tidegate_gate_ban(gate, "ip", BYTES("192.0.2.1"), 2 * SECOND));
    EQUAL(judge(gate, ADA).retry_after_ns, 2 * SECOND);
    OK(tidegate_gate_ban(gate, "ip", BYTES("192.0.2.1"), TIDEGATE_NEVER));
    for (uint64_t idle = SECOND / 10; idle < 10000 * SECOND; idle *= 10) {
        advance(idle);
        EQUAL(judge(gate, ADA).retry_after_ns, TIDEGATE_NEVER);
    }
    bool lifted;
    OK(tidegate_gate_unban(gate, "ip", BYTES("192.0.2.1"), &lifted));
    CHECK(lifted && judge(gate, ADA).allowed);
    OK(tidegate_gate_unban(gate, "ip", BYTES("192.0.2.1"), &lifted));
    CHECK(!lifted);
    FAILS(tidegate_gate_ban(gate, "user", BYTES("ada"), 1), TIDEGATE_INVALID_ARGUMENT, "user");
}

TABLE_TEST(bans_run_out_of_room_at_max_keys) {
    const tidegate_gate *gate = gate_for("version = 1\nban.by = ['user']");
    tidegate_status status = TIDEGATE_OK;
    for (int user = 0; user < 100000 && status == TIDEGATE_OK; user++)
        status = tidegate_gate_ban(gate, "user", &user, sizeof user, TIDEGATE_NEVER);
    FAILS(status, TIDEGATE_NO_ROOM, "max_keys");
}

TEST(an_override_is_set_and_removed) {
    const tidegate_gate *gate = gate_for(RULE("key = 'ip', limit = '5/hour'"));
    OK(tidegate_gate_set_override(gate, "api", "ip", BYTES("192.0.2.1"), "50/hour"));
    EQUAL(judge(gate, ADA).limit, 50);
    bool removed;
    OK(tidegate_gate_remove_override(gate, "api", "ip", BYTES("192.0.2.1"), &removed));
    CHECK(removed);
    EQUAL(judge(gate, ADA).limit, 5);
    OK(tidegate_gate_remove_override(gate, "api", "ip", BYTES("192.0.2.1"), NULL));
}

TEST(the_store_keeps_an_override_until_it_ends_or_is_removed) {
    const tidegate_gate *gate = gate_for(RULE("key = 'ip', limit = '5/hour'"));
    const tidegate_field key = {BYTES("ip"), BYTES("192.0.2.1")};
    OK(tidegate_gate_store_override(gate, "api", &key, 1, "50/hour", SECOND));
    EQUAL(judge(gate, ADA).limit, 50);
    advance(SECOND);
    EQUAL(judge(gate, ADA).limit, 5);
    OK(tidegate_gate_store_override(gate, "api", &key, 1, "unlimited", TIDEGATE_NEVER));
    EQUAL(judge(gate, ADA).outcome, TIDEGATE_OUTCOME_UNLIMITED);
    bool removed;
    OK(tidegate_gate_remove_stored_override(gate, "api", &key, 1, &removed));
    CHECK(removed && judge(gate, ADA).limit == 5);
    FAILS(tidegate_gate_store_override(gate, "api", NULL, 0, "1/s", 1), TIDEGATE_INVALID_ARGUMENT,
          "counts by ip");
    IS_NULL(tidegate_gate_remove_stored_override(gate, "api", NULL, 1, NULL), "key");
}

TEST(only_a_file_has_the_hosts_counters) {
    const tidegate_gate *gate = gate_for(RULE("key = 'ip', limit = '5/hour'"));
    char text[4096];
    CHECK(judge(gate, ADA).allowed);
    const tidegate_status status = tidegate_gate_host_prometheus(gate, text, sizeof text, NULL);
    EQUAL(status, on_store("file") ? TIDEGATE_OK : TIDEGATE_INVALID_ARGUMENT);
    if (status == TIDEGATE_OK) CONTAINS(text, "tidegate_requests_total{outcome=\"allowed\"} 1\n");
}

TEST(rules_match_with_and_without_the_root) {
    const tidegate_gate *gate = gate_for(RULE("paths = ['/orders'], key = 'ip', limit = '5/hour'"));
    tidegate_request request = request_for("GET", "/shop/orders", "192.0.2.1");
    EQUAL(judge(gate, request).outcome, TIDEGATE_OUTCOME_UNLIMITED);
    request.root = "/shop";
    request.root_len = 5;
    EQUAL(judge(gate, request).remaining, 4);
}

TEST(a_request_carries_any_number_of_limits) {
    const tidegate_gate *gate = gate_for(RULE("key = 'ip', limit = '5/hour'"));
    tidegate_limits *plan;
    OK(tidegate_limits_new("50/hour", &plan));
    tidegate_rule_limits carried[40] = {{BYTES("api"), NULL}};
    tidegate_request request = ADA;
    request.limits = carried;
    request.limit_count = 1;
    EQUAL(judge(gate, request).limit, 5);
    for (size_t last = 1; last < LENGTH(carried); last++) {
        carried[last] = (tidegate_rule_limits){BYTES("api"), plan};
        request.limit_count = last + 1;
        EQUAL(judge(gate, request).remaining, 49 - last);
        carried[last] = (tidegate_rule_limits){BYTES("apo"), plan};
    }
    char list[256];
    OK(tidegate_gate_warnings(gate, list, sizeof list, NULL));
    CONTAINS(list, "\"apo\" were not used");
    tidegate_limits_free(plan);
}
