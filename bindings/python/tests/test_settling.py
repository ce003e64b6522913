"""A request followed to its end, without a framework: settling, permits, peeks and resets."""

import asyncio
import math
import re
from http import HTTPStatus

import pytest

from support import SECOND, forks, in_child, in_thread, on, until
from tidegate import Limits, Request

POLICY = """
version = 1
attributes = { user = {}, tokens = {} }
ban = { by = "user", after = 100, within = "1 minute", duration = "1 hour" }

[[rule]]
name = "login"
paths = "/login"
key = "user"
limit = "5/hour"
count_if_status = [401]

[[rule]]
name = "calls"
paths = ["/chat", "/calls"]
key = "user"
in_flight = 2

[[rule]]
name = "tokens"
group = "tokens"
paths = ["/chat", "/tokens"]
key = "user"
limit = "1000/hour"
cost = { attribute = "tokens", default = 100 }
"""


def request(path, **attributes):
    return Request("POST", path, attributes={"user": "ada", **attributes})


LOGIN, CHAT, CALLS, TOKENS = map(request, ["/login", "/chat", "/calls", "/tokens"])


@pytest.fixture
def gate(make_gate):
    return make_gate(POLICY)


def left(gate):
    """Give the permits and the tokens."""
    return gate.peek(CALLS).remaining, gate.peek(TOKENS).remaining


@pytest.mark.parametrize(
    ("status", "remaining"), [(401, 4), (None, 4), (200, 5), (HTTPStatus.FOUND, 5)]
)
def test_a_charge_is_given_back_unless_its_status_counts(gate, status, remaining):
    verdict = gate.check(LOGIN)
    assert (verdict.is_open, gate.peek(LOGIN).remaining) == (True, 4)
    gate.settle(verdict, status=status)
    assert (verdict.is_open, gate.peek(LOGIN).remaining) == (False, remaining)


def test_guesses_in_parallel_gain_nothing(gate):
    verdicts = [thread.result() for thread in [in_thread(gate.check, LOGIN) for _ in range(40)]]
    assert sum(map(bool, verdicts)) == sum(verdict.is_open for verdict in verdicts) == 5


def test_settling_twice_does_nothing(gate):
    first, _second = gate.check(CHAT), gate.check(CHAT)
    for tokens in (30, 500):
        gate.settle(first, status=200, attributes={"tokens": tokens})
        assert left(gate) == (1, 870)


@pytest.mark.parametrize(
    ("tokens", "remaining"),
    [(300, 700), ("7", 993), (0, 1000), (2.5, 997), (-0.0, 1000), (1e-9, 999), (None, 900)],
)
def test_the_true_cost_takes_the_place_of_the_estimate(gate, tokens, remaining):
    gate.settle(gate.check(CHAT), 200, {"tokens": tokens})
    assert left(gate) == (2, remaining)


@pytest.mark.parametrize("tokens", [2000, 10**30, 1e30])
def test_an_overrun_is_a_debt(gate, clock, tokens):
    gate.settle(gate.check(CHAT), 200, {"tokens": tokens})
    clock.advance(3600 * SECOND)
    assert not gate.check(CHAT)


def test_the_last_report_counts_unless_settle_has_a_figure(gate):
    for given, remaining in ((None, 980), ({"tokens": 1}, 979)):
        verdict = gate.check(request("/chat", tokens=400.0))
        verdict.report({"tokens": 10})
        verdict.report([("tokens", 20), ("unknown", "any")])
        gate.settle(verdict, attributes=given)
        assert left(gate) == (2, remaining)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"status": 99}, ValueError, "99 is not an HTTP status"),
        ({"status": -1}, ValueError, "status must not be negative"),
        ({"status": 10**30}, ValueError, "too large to be an HTTP status"),
        ({"status": "200 OK"}, TypeError, "status must be an int, not str"),
        ({"attributes": 5}, TypeError, "attributes must be a mapping or pairs"),
        *(
            ({"attributes": {"tokens": bad}}, ValueError, "is not a number of units")
            for bad in ("many", -1, -0.5, True, math.nan, math.inf)
        ),
    ],
)
def test_a_bad_settlement_leaves_the_verdict_open(gate, arguments, error, message):
    verdict = gate.check(CHAT)
    with pytest.raises(error, match=re.escape(message)):
        gate.settle(verdict, **arguments)
    assert (verdict.is_open, left(gate)) == (True, (1, 900))


def test_a_bad_estimate_is_refused_and_takes_no_permit(gate):
    verdict = gate.check(request("/chat", tokens="many"))
    assert (verdict.status, verdict.is_open, left(gate)) == (400, False, (2, 1000))


def test_a_dropped_verdict_frees_its_permit_and_keeps_its_charge(gate):
    first, second = gate.check(CHAT), gate.check(CHAT)
    denied = gate.check(CHAT)
    assert (denied.rule, denied.is_open, left(gate)) == ("calls", False, (0, 800))
    del first
    assert left(gate) == (1, 800)
    assert second.is_open


def test_a_cancelled_task_loses_no_permit(gate):
    async def call():
        verdict = await gate.check_async(CALLS)
        await asyncio.sleep(60)
        gate.settle(verdict)

    async def scenario():
        for turns in range(20):
            task = asyncio.create_task(call())
            for _ in range(turns):
                await asyncio.sleep(0)
            task.cancel()
            await asyncio.wait([task])

    asyncio.run(scenario())
    until(lambda: left(gate)[0] == 2)


def test_a_verdict_outlives_its_gate(make_gate):
    verdict = make_gate(POLICY).check(CHAT)
    verdict.report({"tokens": 1})
    assert verdict.is_open
    make_gate(POLICY).settle(verdict)
    assert not verdict.is_open


@forks
@on("file", "redis")
def test_a_forked_child_does_not_release_its_parents_permits(gate):
    verdicts = [gate.check(CHAT), gate.check(CHAT)]

    def end_both():
        gate.settle(verdicts.pop(), 200, {"tokens": 0})
        verdicts.clear()
        return not gate.check(CHAT)

    assert in_child(end_both)
    assert left(gate) == (0, 800)
    verdicts.clear()
    assert left(gate) == (2, 800)


def test_a_peek_takes_nothing_and_is_not_counted(gate):
    verdicts = [gate.peek(CHAT) for _ in range(3)]
    assert [(it.allowed, it.is_open) for it in verdicts] == [(True, False)] * 3
    assert (left(gate), sum(gate.stats().requests.values())) == ((2, 1000), 0)


@on("file", "redis")
def test_an_operator_can_unblock_a_banned_caller_from_elsewhere(make_gate, new_store):
    store = new_store()
    worker, operator = (make_gate(POLICY, store=store) for _ in range(2))
    assert [worker.check(LOGIN).outcome for _ in range(110)][-1] == "banned"
    assert operator.unban("user", "ada")
    assert worker.peek(LOGIN).outcome == "denied"
    operator.reset(LOGIN)
    assert worker.check(LOGIN).remaining == 4


def test_a_request_that_would_be_refused_cannot_be_reset(gate):
    with pytest.raises(ValueError, match="path"):
        gate.reset(Request("GET", "/" * 10_000))


def test_a_request_carries_limits_for_a_rule(gate):
    def under(limits):
        return Request("POST", "/login", attributes={"user": "ada"}, limits=limits)

    assert gate.check(under({"login": Limits("50/hour")})).remaining == 49
    assert asyncio.run(gate.check_async(under({"login": Limits("20/hour")}))).remaining == 18
    assert gate.check(under({"login": None})).remaining == 2
    assert gate.warnings == []
    assert gate.check(under({"logon": Limits("50/hour")})).limit == 5
    assert "logon" in gate.warnings[0]
