"""The gate, without a framework."""

import asyncio
import json
import math
import re
from ipaddress import ip_address

import pytest

from support import ROOT, SECOND, in_thread
from tidegate import Gate, Request

POLICIES = ROOT / "examples/policies"
ADA = Request("GET", "/", peer="192.0.2.1", attributes={"user": "ada"})


def policy(limit="2/minute", more=""):
    rule = f"{{ name = 'api', key = 'user', fallback = 'ip', limit = '{limit}' }}"
    return f"version = 1\nrule = [{rule}]\nban.by = ['user', 'ip']\n{more}"


@pytest.fixture
def gate(make_gate):
    return make_gate(policy(), huge_pages=True)


def passes(gate, request, tries=20):
    return sum(gate.check(request).allowed for _ in range(tries))


def test_a_verdict_is_a_whole_response(gate):
    passed = gate.check(ADA)
    assert passed
    assert (passed.outcome, passed.status, passed.body) == ("allowed", 200, b"")
    assert (passed.rule, passed.key, passed.limit, passed.remaining) == ("api", ("user",), 2, 1)
    assert (passed.retry_after, passed.reset_after) == (0.0, 30.0)

    denied = gate.check(Request(b"GET", b"/", attributes=[("user", b"ada")], cost=2))
    assert not denied
    assert repr(denied) == (
        "Verdict(outcome='denied', status=429, rule='api', remaining=1, retry_after=30.0)"
    )
    assert denied.headers["Retry-After"] == "30"
    assert json.loads(denied.body)["violated-policies"] == ["api"]
    assert gate.check(Request("GET", "/", cost=10**100)).retry_after == math.inf


def test_tasks_share_one_quota(gate):
    async def scenario():
        return await asyncio.gather(*(gate.check_async(ADA) for _ in range(5)))

    verdicts = asyncio.run(scenario())
    assert sorted(verdict.status for verdict in verdicts) == [200, 200, 429, 429, 429]
    assert not any(verdict.degraded for verdict in verdicts)


def test_a_request_that_cannot_be_judged_is_refused(gate):
    verdict = gate.check(Request("GET", "/" + "a" * 10_000))
    assert (verdict.outcome, verdict.status, verdict.limit) == ("refused", 414, None)


@pytest.mark.parametrize("path", sorted(POLICIES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_example_policies_load(path):
    assert Gate.open(path).warnings == Gate(path.read_bytes()).warnings == []


def test_denials_lead_to_a_ban_that_can_be_logged_and_lifted(clock, options):
    gate = Gate.open(str(POLICIES / "ticketing.toml"), **options())
    request = Request("POST", "/purchases", peer="2001:db8::7", attributes={"user": 7})
    assert passes(gate, request, 14) == 5
    assert gate.check(request).new_bans == {"user": 900.0, "ip": 900.0}
    assert gate.check(request).outcome == "banned"
    assert (gate.stats().bans_started, gate.stats().bans_running) == (2, 2)

    banned = {name: gate.attribute(request, name) for name in ("user", "ip")}
    assert banned == {"user": "7", "ip": "2001:db8::/64"}
    assert all(gate.unban(name, value) for name, value in banned.items())
    clock.advance(60 * SECOND)
    assert gate.check(request)


def test_a_ban_by_hand_ends_on_time(gate, clock):
    gate.ban("user", "ada", 1.5)
    assert gate.check(ADA).retry_after == 1.5
    clock.advance(3 * SECOND // 2)
    assert gate.check(ADA)
    assert not gate.unban("user", "ada")


@pytest.mark.parametrize("duration", [None, math.inf])
def test_no_hit_ends_a_ban_for_ever(gate, clock, duration):
    gate.ban("ip", "192.0.2.1", duration)
    for seconds in (0, 2, 3600, 10**9):
        clock.advance(seconds * SECOND)
        assert gate.check(ADA).retry_after == math.inf


def test_a_reload_grants_no_burst_and_a_bad_one_changes_nothing(gate, tmp_path):
    assert passes(gate, ADA) == 2
    gate.reload(policy())
    assert passes(gate, ADA) == 0

    file = tmp_path / "policy.toml"
    with pytest.raises(FileNotFoundError, match=r"policy\.toml"):
        gate.reload_file(file)
    file.write_text(policy("10/mintue"))
    with pytest.raises(ValueError, match=r"policy\.toml:2:.*mintue"):
        gate.reload_file(file)
    assert passes(gate, ADA) == 0

    file.write_text(policy("10/minute"))
    gate.reload_file(file)
    assert passes(gate, ADA) == 8
    assert (gate.stats().reloads, gate.stats().failed_reloads) == (2, 2)


def test_threads_share_one_quota_through_reloads(gate):
    gate.reload(policy("5000/hour"))
    threads = [in_thread(passes, gate, ADA, 5000) for _ in range(3)]
    for _ in range(200):
        gate.reload(policy("5000/hour"))
    assert sum(thread.result() for thread in threads) == 5000


def test_an_override_can_be_set_and_removed(gate):
    gate.set_override("api", "user", "ada", "5/minute")
    assert passes(gate, ADA) == 5
    assert gate.remove_override("api", "user", "ada")
    assert gate.check(ADA).limit == 2


def test_counters_come_as_objects_and_as_prometheus_text(gate):
    assert "api" in gate.explain(ADA)
    assert passes(gate, ADA, 5) == 2
    assert gate.check(Request("GET", "/"))
    stats = gate.stats()
    assert {outcome: n for outcome, n in stats.requests.items() if n} == {"allowed": 3, "denied": 3}
    assert repr(stats.rules["api"]) == "<RuleStats allowed=3 denied=3 would_deny=0 missing_key=1>"
    assert (stats.rules["api"].shadow, stats.evictions, stats.bans_dropped) == (False, 0, 0)
    assert 'tidegate_rule_requests_total{rule="api",result="denied"} 3' in stats.prometheus()


@pytest.mark.parametrize(
    "spellings",
    [
        ["192.0.2.1", "::ffff:192.0.2.1", "192.0.2.1:8080", ip_address("192.0.2.1")],
        ["fe80::1", "fe80::2%eth0", "[fe80::3]:443", ip_address("fe80::4")],
    ],
)
def test_one_address_has_many_spellings(gate, spellings):
    gate.reload(policy("4/minute"))
    assert gate.check(Request("GET", "/"))
    assert [gate.check(Request("GET", "/", peer=it)).remaining for it in spellings] == [3, 2, 1, 0]


def test_an_attribute_wins_over_its_header():
    gate = Gate(policy(more="attributes.user.header = 'X-User'"))

    def user(attributes):
        request = Request("GET", "/", headers=[[b"x-user", b"eve"]], attributes=attributes)
        return gate.attribute(request, "user")

    assert [user({}), user({"user": "ada"}), user({"user": None})] == ["eve", "ada", None]


def test_lone_surrogates_are_judged_like_any_text(gate):
    request = Request("GET", "/\ud800", headers={"\ud800": "\ud800"}, attributes={"user": "\ud800"})
    assert passes(gate, request) == 2
    assert gate.check(Request("GET", "/", attributes={"user": "\ud801"}))


def test_a_repr_shows_no_credentials():
    request = Request("GET", "/orders?key=secret", headers={"Authorization": "secret"})
    assert repr(request) == "<Request GET /orders>"


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"method": None}, TypeError, "method must be a str or bytes, not NoneType"),
        ({"peer": "localhost"}, ValueError, 'peer "localhost" is not an IP address'),
        ({"peer": ("192.0.2.1", 80)}, TypeError, "peer must be a str or an IP address, not tuple"),
        ({"headers": 5}, TypeError, "headers must be a mapping or pairs, not int"),
        ({"headers": ["ab"]}, TypeError, "headers must be pairs, not str"),
        ({"headers": {1: "a"}}, TypeError, "a name must be a str or bytes, not int"),
        ({"headers": {"Admin": False}}, TypeError, "an int or None, not bool"),
        ({"attributes": {"roles": []}}, TypeError, "an IP address or None, not list"),
        ({"root": 5}, TypeError, "root must be a str or bytes, not int"),
        ({"limits": {"api": "5/s"}}, TypeError, "a rule's limits must be Limits or None, not str"),
        ({"cost": -1}, ValueError, "cost must not be negative"),
    ],
)
def test_a_bad_request_is_named(arguments, error, message):
    with pytest.raises(error, match=re.escape(message)):
        Request(**{"method": "GET", "target": "/", **arguments})


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda _: Gate("version = 1\n[[rule]]\nlimt = '5/s'"), ValueError, "policy:3:1: unknown"),
        (lambda _: Gate("policy.toml"), ValueError, "Gate.open takes a file"),
        (lambda _: Gate(POLICIES), TypeError, "Gate.open takes a file"),
        (lambda _: Gate.open("missing.toml"), FileNotFoundError, "cannot read missing.toml"),
        (lambda _: Gate.open(POLICIES), OSError, "directory"),
        (lambda _: Gate(policy(), store="disk"), ValueError, "unknown store"),
        (lambda _: Gate(policy(), max_keys=0), ValueError, "max_keys is 0"),
        (lambda gate: gate.reload("policy.toml"), ValueError, "reload_file takes a file"),
        (lambda gate: gate.check("/"), TypeError, "Request"),
        (lambda gate: gate.ban("plan", "free"), ValueError, "bans go by user and ip"),
        (lambda gate: gate.ban("user", "ada", -1), ValueError, "duration is -1"),
        (lambda gate: gate.set_override("apj", "user", "ada", "1/s"), ValueError, "apj"),
    ],
)
def test_a_bad_policy_or_argument_is_named(gate, call, error, message):
    with pytest.raises(error, match=re.escape(message)):
        call(gate)
