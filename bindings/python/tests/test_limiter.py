"""The verbs, the options and the answers."""

import asyncio
import copy
import math
import pickle
import sys

import pytest

import tidegate
from support import ALGORITHMS, SECOND, START, in_thread, is_never, on


def figures(decision):
    return decision.limit, decision.remaining, decision.retry_after, decision.reset_after


def test_a_decision_is_truthy_when_allowed(make):
    limiter = make("60/minute", algorithm="gcra")
    assert limiter.allow("ada") is True
    passed, denied = limiter.check("ada", cost=2), limiter.check("ada", cost=60)
    assert (bool(passed), passed.allowed, figures(passed)) == (True, True, (60, 57, 0.0, 3.0))
    assert (bool(denied), denied.allowed, figures(denied)) == (False, False, (60, 57, 3.0, 3.0))
    assert limiter.allow(key="ada", cost=58) is False


@on("memory")
def test_reprs_show_the_figures(make, clock):
    limiter = make("2 per min")
    decision = "Decision(allowed=True, limit=2, remaining=1, retry_after=0.0, reset_after=30.0)"
    assert repr(limiter.check("ada")) == decision
    assert repr(limiter.peek_each("ada")) == f"Breakdown(decision={decision}, each=({decision},))"
    assert "allowed=False, limit=2, remaining=1, retry_after=inf" in repr(limiter.peek("ada", 3))
    assert repr(limiter) == "Limiter('2/minute', algorithm='gcra')"
    assert repr(clock) == f"ManualClock({START})"
    stats = "Stats(allowed=1, denied=0, degraded=0, live_keys=1, evictions=0, turned_away=0)"
    assert repr(limiter.stats()) == stats


def test_a_decision_is_an_immutable_value(make):
    limiter = make("2/minute")
    first, second = limiter.check("ada"), limiter.check("ada")
    assert first == limiter.check("bob") == pickle.loads(pickle.dumps(first)) == copy.copy(first)
    assert first != second
    assert len({first, second, copy.copy(first)}) == 2
    with pytest.raises(AttributeError):
        first.remaining = 5


def test_a_decision_that_is_kept_never_changes(make):
    limiter = make("100/minute")
    kept = []
    for remaining in reversed(range(100)):
        decision = limiter.check("ada")
        assert decision.remaining == remaining
        if remaining % 30 == 0:
            kept.append(decision)
    del limiter
    assert [decision.remaining for decision in kept] == [90, 60, 30, 0]


@on("memory", "file")
def test_a_wait_converts_back_to_the_exact_nanosecond(make, clock):
    limiter = make("7/13 seconds")
    assert limiter.allow("ada", 7)
    for _ in range(100):
        clock.advance(round(limiter.check("ada").retry_after * SECOND) - 1)
        assert not limiter.allow("ada")
        clock.advance(1)
        assert limiter.allow("ada")


@pytest.mark.parametrize(
    ("algorithm", "retry_after"),
    [("gcra", 30), ("sliding-window", 45), ("fixed-window", 45), ("sliding-log", 60)],
)
def test_the_algorithm_is_the_one_named(make, clock, algorithm, retry_after):
    limiter = make("2/minute", algorithm=algorithm)
    clock.advance(15 * SECOND)
    assert limiter.allow("ada", 2)
    assert limiter.check("ada").retry_after == pytest.approx(retry_after)
    assert algorithm in repr(limiter)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_peek_charge_refund_and_reset(make, algorithm):
    limiter = make("10/minute", algorithm=algorithm)
    limiter.charge("ada", 4)
    limiter.charge("ada")
    assert limiter.peek("ada", 5)
    assert not limiter.peek("ada", 6)
    limiter.refund("ada", cost=2)
    limiter.refund("ada")
    assert limiter.peek("ada").remaining == 8
    limiter.reset("ada")
    assert limiter.peek("ada").remaining == 10


def test_a_charge_can_run_into_debt(make):
    limiter = make("100/second")
    limiter.charge("ada", 299)
    assert limiter.check("ada").retry_after == 2.0


def test_each_limit_gives_its_own_figures(make):
    limiter = make("60/minute; 1000/day")
    breakdown = limiter.check_each("ada", 5)
    assert breakdown
    assert breakdown.decision.remaining == 55
    assert [limit.remaining for limit in breakdown.each] == [55, 995]
    denied = limiter.peek_each("ada", 56)
    assert not denied
    assert [limit.allowed for limit in denied.each] == [False, True]


def test_a_batch_decides_as_single_checks_do(make):
    keys = [("ada", b"bob", 3, ("a", 1))[n % 4] for n in range(300)]
    costs = [n % 3 for n in range(300)]
    batched, single = make("100/minute"), make("100/minute")
    assert batched.check_batch(keys, costs) == list(map(single.check, keys, costs))
    decisions = batched.check_batch(iter(keys))
    assert decisions == list(map(single.check, keys))
    assert {decision.allowed for decision in decisions} == {True, False}
    assert batched.check_batch([]) == []


def test_each_verb_for_tasks_answers_as_the_plain_one_does(make):
    calls = [
        ("check", ("ada", 1), 2),
        ("charge", ("ada", 1), 9),
        ("check_each", ("ada", 1)),
        ("refund", ("ada", 1), 4),
        ("peek", ("ada", 1), 4),
        ("check_batch", ["bob", ("ada", 1), 7], [10, 3, 11]),
        ("reset", "bob"),
        ("check", b"bob"),
    ]
    plain, tasks = make("10/minute; 20/day"), make("10/minute; 20/day")

    async def scenario():
        return [await getattr(tasks, f"{verb}_async")(*arguments) for verb, *arguments in calls]

    expected = [getattr(plain, verb)(*arguments) for verb, *arguments in calls]
    assert repr(asyncio.run(scenario())) == repr(expected)
    assert repr(tasks.stats()) == repr(plain.stats())


@on("memory", "file")
def test_a_local_check_for_a_task_needs_no_event_loop(make):
    with pytest.raises(StopIteration, match="remaining=9"):
        make("10/minute").check_async("ada").send(None)


def test_spent_units_carry_over_to_new_limits(make):
    limiter = make("2/minute")
    assert limiter.allow("ada", 2)
    limiter.set_limits("10 per minute, 100/day")
    assert limiter.limits == "10/minute; 100/day"
    with pytest.raises(ValueError, match="minuet"):
        limiter.set_limits("20/minuet")
    assert limiter.peek("ada").remaining == 8


@on("memory", "file")
def test_a_full_table_evicts_or_denies(make):
    evicting = make("1/hour", max_keys=100, huge_pages=True)
    denying = make("1/hour", max_keys=100, when_full="deny")
    assert all(evicting.check_batch(range(5000)))
    admitted = sum(map(denying.allow, range(5000)))
    assert 100 <= admitted < 5000
    assert evicting.stats().evictions == 5000 - evicting.stats().live_keys
    stats = denying.stats()
    assert stats.allowed == stats.live_keys == admitted
    assert stats.denied == stats.turned_away == 5000 - admitted


def test_the_real_clock_is_the_default(new_store):
    limiter = tidegate.Limiter("1/year", store=new_store(), max_keys=10)
    assert limiter.allow("ada")
    assert math.isclose(limiter.check("ada").retry_after, 365 * 86_400, rel_tol=1e-3)


def test_threads_share_one_quota_exactly(make):
    limiter = make("20000/hour")
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        threads = [in_thread(sum, (limiter.allow("k") for _ in range(10_000))) for _ in range(4)]
        assert sum(thread.result() for thread in threads) == 20_000
    finally:
        sys.setswitchinterval(interval)


class TestFaultsThatOtherLimitersShipped:
    def test_a_burst_does_not_grow_while_idle(self, make, clock):
        limiter = make("5/second")
        for _ in range(2):
            assert sum(limiter.allow("ada") for _ in range(6)) == 5
            clock.advance(2 * SECOND)

    def test_a_short_interval_does_not_round_to_zero(self, make, clock):
        limiter = make("2000/second burst 1")
        for microseconds, allowed in [(0, True), (499, False), (500, True)]:
            clock.set(START + microseconds * 1000)
            assert limiter.allow("ada") is allowed

    def test_stale_time_is_not_credited_twice(self, make, clock):
        limiter = make("1/second")
        for second, allowed in [(10, True), (9, False), (10, False), (9, False), (10, False)]:
            clock.set(START + second * SECOND)
            assert limiter.allow("ada") is allowed

    def test_a_clock_that_steps_back_takes_nothing_away(self, make, clock):
        limiter = make("10/second")
        assert limiter.allow("ada")
        clock.set(clock.now_ns - 1_600_000_000)
        assert figures(limiter.check("ada"))[1:3] == (8, 0.0)

    def test_the_figures_are_those_of_the_limit_that_binds(self, make):
        assert figures(make("2/minute; 20/minute").check("ada"))[:2] == (2, 1)

    @pytest.mark.parametrize("algorithm", ALGORITHMS)
    @pytest.mark.parametrize("cost", [11, 2**63, 2**64 - 1, 2**64, 10**100])
    def test_a_cost_that_cannot_fit_says_never(self, make, algorithm, cost):
        limiter = make("10/minute", algorithm=algorithm)
        assert is_never(limiter.check("ada", cost))
        assert is_never(limiter.wait("ada", cost))
        limiter.charge("ada", cost)
        assert not limiter.allow("ada")
        limiter.refund("ada", cost)
        assert limiter.peek("ada").remaining == 10

    def test_a_denied_cost_is_not_charged(self, make):
        limiter = make("10/100s")
        assert [limiter.allow("ada", cost) for cost in (8, 5, 2)] == [True, False, True]

    def test_a_late_refund_does_not_overfill(self, make, clock):
        limiter = make("2/10s")
        assert limiter.allow("ada")
        clock.advance(22 * SECOND)
        limiter.refund("ada")
        assert sum(limiter.allow("ada") for _ in range(3)) == 2

    def test_setting_the_same_limits_grants_no_burst(self, make):
        limiter = make("2/minute")
        assert limiter.allow("ada", 2)
        limiter.set_limits("2/minute")
        assert not limiter.allow("ada")

    def test_a_flood_of_keys_does_not_free_an_offender(self, make):
        limiter = make("5/hour", max_keys=1000)
        assert limiter.allow("offender", 5)
        assert all(limiter.check_batch(range(10_000)))
        assert not limiter.allow("offender")


@pytest.mark.parametrize("verb", ["check", "allow"])
def test_the_plainest_call_agrees_with_every_other_way_to_make_it(verb):
    class Name(str):
        __slots__ = ()

    limiter = tidegate.Limiter("6/hour")
    call, unbound = getattr(limiter, verb), getattr(tidegate.Limiter, verb)
    ways = [call("é"), call("é", 1), call(key="é"), call(Name("é")), call("é".encode())]
    assert all([*ways, unbound(limiter, "é")])
    assert not call("é")
    assert call("\ud800")
    assert limiter.peek("\ud800").remaining == 5
    with pytest.raises(TypeError, match="missing 1 required positional argument"):
        call()
    with pytest.raises(TypeError, match="Limiter"):
        unbound("not a limiter", "é")
