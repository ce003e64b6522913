// tidegate.hpp.

#include <tidegate.hpp>

#include <array>
#include <atomic>
#include <filesystem>
#include <fstream>
#include <thread>
#include <type_traits>

#include "harness.h"

using namespace std::chrono_literals;
using namespace std::string_view_literals;
using tidegate::Gate;
using tidegate::Limiter;

static_assert(!std::is_copy_constructible_v<Limiter> && std::is_nothrow_move_assignable_v<Limiter>);
static_assert(!std::is_copy_constructible_v<Gate> && std::is_nothrow_move_assignable_v<Gate>);
static_assert(!std::is_convertible_v<tidegate::Decision, int>);

static Limiter limiter_on(const tidegate_manual_clock *clock, std::string_view limits) {
    tidegate_limiter_options options{};
    options.max_keys = 100;
    options.clock = clock;
    options.store = fresh_store();
    return Limiter(limits, options);
}

template <class Call> static void throws(tidegate_status status, const char *cause, Call call) {
    tidegate_status thrown = TIDEGATE_OK;
    try {
        call();
    } catch (const tidegate::Error &error) {
        thrown = error.status();
        CONTAINS(error.what(), cause);
    }
    EQUAL(thrown, status);
}

TEST(decisions_speak_chrono) {
    tidegate::ManualClock clock(tidegate::UnixTime(1h));
    Limiter limiter = limiter_on(clock.get(), "10/minute");
    CHECK(limiter.check("ada", 7));
    clock.advance(1.5s);
    CHECK(clock.now() == tidegate::UnixTime(1h + 1500ms));
    const auto denial = limiter.check("ada", 5);
    CHECK(!denial && denial.limit() == 10 && denial.remaining() == 3);
    CHECK(denial.retry_after() == 10500ms && denial.reset_after() == 40500ms);
    CHECK(!limiter.check("ada", 11).retry_after());
    clock.set(tidegate::UnixTime(2h));
    EQUAL(limiter.peek("ada").remaining(), 10);
}

TEST(durations_saturate) {
    tidegate::ManualClock clock;
    Limiter limiter = limiter_on(clock.get(), "1/year");
    CHECK(limiter.wait("ada", 1, std::chrono::hours::max()));
    CHECK(!limiter.wait("ada", 1, -1s));
    clock.advance(-1s);
    CHECK(clock.now() == tidegate::UnixTime());
    clock.advance(std::chrono::hours::max());
    CHECK(clock.now() == tidegate::UnixTime::max());
}

TEST(views_need_no_terminator) {
    Limiter limiter = limiter_on(test_clock, "1/hour and more"sv.substr(0, 6));
    CHECK(limiter.allow("adam"sv.substr(0, 3)) && !limiter.allow("ada"));
    CHECK(limiter.allow("ada\0"sv));
    CHECK(limiter.allow({}) && !limiter.allow(""));
}

TEST(the_other_verbs) {
    Limiter limiter = limiter_on(test_clock, "10/minute");
    limiter.set_limits("10/minute, 100/day");
    CHECK(limiter.limits() == "10/minute; 100/day");
    limiter.charge("ada", 8);
    limiter.refund("ada", 3);
    const auto breakdown = limiter.check_each("ada", 2);
    CHECK(breakdown.size() == 2 && breakdown.decision().remaining() == 3);
    EQUAL(breakdown[1].remaining(), 93);
    limiter.reset("ada");
    EQUAL(limiter.peek_each("ada")[1].remaining(), 100);
    const auto decisions = limiter.check_batch({{BYTES("ada"), 6}, {BYTES("ada"), 6}});
    CHECK(decisions.size() == 2 && decisions[0] && !decisions[1]);
    CHECK(limiter.check_batch({}).empty());
    EQUAL(limiter.read_stats().allowed, 2);
}

TEST(failures_are_thrown) {
    throws(TIDEGATE_INVALID_LIMIT, "minuet", [] { Limiter("60/minuet"); });
    throws(TIDEGATE_INVALID_ARGUMENT, "NUL", [] { Limiter("60/minute\0; 1/day"sv); });
    throws(TIDEGATE_UNREADABLE, "absent.toml", [] { Gate::open("absent.toml"); });
    Limiter first = limiter_on(test_clock, "1/hour"), second = std::move(first);
    throws(TIDEGATE_NULL_ARGUMENT, "limiter is NULL", [&] { first.reset("ada"); });
    CHECK(second.allow("ada"));
}

TEST(threads_share_a_limiter) {
    Limiter limiter = limiter_on(test_clock, "1000/hour");
    std::atomic<int> passed = 0;
    const auto hammer = [&] {
        for (int i = 0; i < 1000; i++) passed += limiter.allow("ada");
    };
    for (auto &thread : std::array{std::thread(hammer), std::thread(hammer)}) thread.join();
    EQUAL(passed, 1000);
}

static std::string policy(const std::string &limit) {
    return "version = 1\nrule = [{ name = 'api', key = ['token', 'plan'], limit = '" + limit +
           "' }]\nattributes.token = { header = 'X-Token' }\nattributes.plan = {}\n"
           "ban.by = ['ip']\nresponse.body = '\"${attr.token} ${attr.plan} " +
           std::string(500, '.') + "\"'";
}

TEST(a_gate_gives_verdicts) {
    tidegate_gate_options options{};
    options.clock = test_clock;
    Gate gate(policy("2/minute"), options);
    const tidegate_field headers[] = {tidegate::field("X-Token", "k-1")};
    const std::vector attributes = {tidegate::field("plan", "free")};
    auto request =
        tidegate::Request("GET", "/").peer("::1").headers(headers).attributes(attributes);
    tidegate::Verdict verdict;
    CHECK(gate.check(request, verdict, 2) && verdict.body().empty());
    CHECK(!gate.check(request, verdict) && verdict.summary().status == 429);
    CHECK(verdict.retry_after() == 30s && verdict.rule() == "api");
    CHECK(verdict.body() == "\"k-1 free " + std::string(500, '.') + "\"");
    const auto sent = verdict.headers();
    CHECK(sent.size() == 4 && sent[2].first == "Retry-After" && sent[2].second == "30");

    gate.reload(policy("10/minute"));
    gate.ban("ip", "::1", 15min);
    CHECK(!gate.check(request, verdict) && verdict.retry_after() == 15min);
    gate.ban("ip", "::1", std::nullopt);
    CHECK(!gate.check(request, verdict) && !verdict.retry_after());
    CHECK(gate.unban("ip", "::1") && gate.check(request, verdict));
    EQUAL(gate.read_stats().banned, 2);
    CONTAINS(gate.prometheus().c_str(), "\ntidegate_reloads_total 1\n");
}

TEST(a_pacer_waits_and_observes) {
    tidegate_pacer_options options{};
    options.clock = test_clock;
    tidegate::Pacer pacer(std::nullopt, options);
    EQUAL(pacer.wait().next, TIDEGATE_NEXT_SEND);
    pacer.observe(200, {tidegate::field("RateLimit", "\"all\";r=0;t=30")});
    CHECK(pacer.delay() == 30s);
    EQUAL(pacer.wait(1, 29s).reason, TIDEGATE_REASON_DEADLINE);
    advance(30 * SECOND);
    pacer.observe_failure();
    CHECK(pacer.delay() >= 1s);

    CHECK(tidegate::Pacer().delay(3) == 0s && !tidegate::Pacer("2/minute").delay(3));
    throws(TIDEGATE_INVALID_LIMIT, "minit", [] { tidegate::Pacer("2/minit"); });
}

TEST(a_set_of_pacers_keeps_refusals_apart) {
    tidegate_pacer_options options{};
    options.clock = test_clock;
    const tidegate::Pacers pacers(std::nullopt, options);
    pacers.for_host("API.example.com", 443).observe_refusal(200, {}, 60s);
    CHECK(pacers.get("api.example.com:443").delay() >= 60s && pacers.get("other").delay() == 0s);

    tidegate::Call call(pacers.get("other"), "GET");
    call.set_route("/search");
    EQUAL(call.observe_refusal(200, {}).next, TIDEGATE_NEXT_RETRY);
    CHECK(pacers.get("other").delay() >= 1s && pacers.get("other").delay() < 2s);
    throws(TIDEGATE_INVALID_LIMIT, "minit", [] { tidegate::Pacers("2/minit"); });
}

TEST(a_call_says_what_comes_next) {
    tidegate::Call call(tidegate::Pacer(), "POST");
    EQUAL(call.wait().next, TIDEGATE_NEXT_SEND);
    EQUAL(call.observe(429, {tidegate::field("Retry-After", "0")}).next, TIDEGATE_NEXT_RETRY);
    EQUAL(call.wait().attempts, 2);
    EQUAL(call.observe_failure(true).reason, TIDEGATE_REASON_OUTCOME_UNKNOWN);
}

TEST(a_gate_follows_a_file) {
    const char *path = "wrapper.toml";
    std::ofstream(path) << policy("2/minute");
    Gate gate = Gate::open(path);
    CHECK(gate.warnings().empty());
    std::ofstream(path) << "version = 1";
    gate.reload_file(path);
    EQUAL(gate.warnings().size(), 1);
}

TEST(a_gate_watches_its_file_and_obeys_its_store) {
    const char *path = "watched.toml";
    const auto write = [&](const char *limit) {
        std::ofstream(path) << policy(limit);
        // So that it cannot be half written.
        std::filesystem::last_write_time(path, std::filesystem::last_write_time(path) - 1h);
    };
    tidegate_gate_options options{};
    options.max_keys = 100;
    options.clock = test_clock;
    options.store = fresh_store();
    write("2/minute");
    Gate gate = Gate::watch(path, options);
    tidegate::Verdict verdict;
    const std::vector key = {tidegate::field("token", "k-1"), tidegate::field("plan", "free")};
    const auto limit = [&] {
        CHECK(gate.check(tidegate::Request("GET", "/").attributes(key), verdict));
        return verdict.summary().limit;
    };
    write("9/minute");
    advance(SECOND);
    EQUAL(limit(), 9);

    gate.store_override("api", key, "50/minute", 1h);
    EQUAL(limit(), 50);
    CHECK(gate.remove_stored_override("api", key));
    EQUAL(limit(), 9);
    if (on_store("file")) CONTAINS(gate.host_prometheus().c_str(), "\"allowed\"} 3\n");
}

TEST_IF(on_store("redis"), an_outage_shows) {
    tidegate_limiter_options options{};
    options.store = absent_store("outage=allow");
    Limiter limiter("1/hour", options);
    CHECK(limiter.check("ada").degraded() && !limiter.store_fault().empty());
    CHECK(limiter_on(test_clock, "1/hour").store_fault().empty());

    tidegate_gate_options gate_options{};
    gate_options.store = options.store;
    Gate gate(policy("2/minute"), gate_options);
    tidegate::Verdict verdict;
    CHECK(gate.check(tidegate::Request("GET", "/"), verdict) && verdict.degraded());
    CHECK(!gate.store_fault().empty());
}

TEST(a_call_can_carry_its_limits) {
    Limiter limiter = limiter_on(test_clock, "1/hour");
    const tidegate::Limits plan("10/hour; 20/day");
    const auto under = limiter.under(plan);
    CHECK(limiter.allow("ada") && under.allow("ada") && under.wait("ada", 1, 0s));
    under.charge("ada", 3);
    under.refund("ada", 1);
    EQUAL(under.check("ada").remaining(), 4);
    EQUAL(under.check_each("ada")[1].remaining(), 14);
    CHECK(under.check_batch({{BYTES("ada"), 3}})[0] && !under.peek_each("ada").decision());
    under.reset("ada");
    CHECK(under.allow("ada", 10));
    under.clear();
    CHECK(under.peek("ada", 10) && limiter.allow("ada"));
    limiter.clear();
    CHECK(limiter.allow("ada") && limiter.warnings().empty());
    throws(TIDEGATE_INVALID_LIMIT, "expected a unit", [] { tidegate::Limits("1/fortnight"); });
}

static Gate gate_with(const std::string &fields) {
    tidegate_gate_options options{};
    options.max_keys = 100;
    options.clock = test_clock;
    options.store = fresh_store();
    return Gate("version = 1\nrule = [{ name = 'api', key = [], " + fields + " }]", options);
}

TEST(a_verdict_is_settled_or_releases_its_permit_as_it_goes) {
    Gate gate = gate_with("limit = '100/hour', in_flight = 1, count_if_status = ['2xx'], "
                          "cost = { attribute = 'tokens', default = 10 }");
    const tidegate::Request request("POST", "/");
    tidegate::Verdict verdict;
    const auto left = [&] {
        tidegate::Verdict peeked;
        CHECK(gate.peek(request, peeked));
        return peeked.summary().remaining;
    };
    {
        tidegate::Verdict first;
        CHECK(gate.check(request, first));
        const tidegate::Verdict moved = std::move(first);
        CHECK(moved.is_open() && !gate.check(request, verdict) && !verdict.is_open());
    }
    EQUAL(left(), 90);

    CHECK(gate.check(request, verdict));
    throws(TIDEGATE_INVALID_ARGUMENT, "65736 is not", [&] { gate.settle(verdict, 65736); });
    throws(TIDEGATE_INVALID_ARGUMENT, "not a number",
           [&] { verdict.report({tidegate::field("tokens", "x")}); });
    gate.settle(verdict, 200, {tidegate::field("tokens", "3")});
    CHECK(!verdict.is_open() && left() == 87);

    CHECK(gate.check(request, verdict));
    verdict.report({tidegate::field("tokens", "20")});
    gate.settle(verdict, std::nullopt);
    CHECK(gate.check(request, verdict));
    gate.settle(verdict, 502);
    EQUAL(left(), 67);
    gate.reset(request);
    EQUAL(left(), 100);
}

TEST(a_request_has_a_root_and_carries_limits) {
    Gate gate = gate_with("paths = ['/orders'], limit = '1/hour'");
    const tidegate::Limits plan("10/hour");
    const std::array carried = {tidegate::rule_limits("api", plan)};
    tidegate::Verdict verdict;
    CHECK(gate.check(tidegate::Request("GET", "/a/orders").root("/a").limits(carried), verdict));
    EQUAL(verdict.summary().remaining, 9);
}

static_assert(!std::is_copy_constructible_v<tidegate::Permit> &&
              std::is_nothrow_move_assignable_v<tidegate::Permit>);

TEST(a_permit_goes_back_with_its_scope) {
    tidegate_semaphore_options options{};
    options.max_keys = 100;
    options.clock = test_clock;
    options.store = fresh_store();
    tidegate::Semaphore semaphore(2, options);
    tidegate::Permit kept;
    {
        auto first = semaphore.try_acquire("ada"), second = semaphore.acquire("ada");
        CHECK(first && second && !first.degraded());
        CHECK(!semaphore.try_acquire("ada") && !semaphore.acquire("ada", 0s));
        kept = std::move(first);
    }
    EQUAL(semaphore.available("ada"), 1);
    kept.release();
    kept.release();
    CHECK(!kept && semaphore.available("ada") == 2);
    throws(TIDEGATE_INVALID_ARGUMENT, "permits is 0", [] { tidegate::Semaphore(0); });
}
