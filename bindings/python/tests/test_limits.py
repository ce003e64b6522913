"""Limits that a call carries, the newer algorithms, `clear`, and the tables' sizes."""

import asyncio
import pickle

import pytest

import tidegate
from tidegate import Limits

SECOND = 10**9


def test_every_verb_takes_limits(make):
    limiter, plan = make("1/minute"), Limits("10/minute; 20/day")
    assert limiter.allow("ada")
    assert limiter.check("ada", 1, limits=plan).remaining == 8
    assert limiter.allow("ada", limits=plan)
    assert limiter.wait("ada", timeout=0, limits=plan)
    limiter.charge("ada", 3, limits=plan)
    limiter.refund("ada", limits=plan)
    assert [it.remaining for it in limiter.check_each("ada", limits=plan).each] == [3, 14]
    assert list(map(bool, limiter.check_batch(["ada"] * 2, [3, 1], limits=plan))) == [True, False]
    assert not limiter.peek_each("ada", limits=plan).decision
    limiter.reset("ada", limits=plan)
    assert limiter.peek("ada", limits=plan).remaining == 10
    assert limiter.check("ada", limits=None).limit == 1


def test_every_async_verb_takes_limits(make):
    limiter, plan = make("1/minute"), Limits("10/minute")

    async def spend():
        await limiter.charge_async("ada", 3, limits=plan)
        await limiter.refund_async("ada", limits=plan)
        assert await limiter.wait_async("ada", timeout=0, limits=plan)
        assert (await limiter.check_each_async("ada", limits=plan)).decision.remaining == 6
        assert (await limiter.check_batch_async(["ada"], limits=plan))[0].remaining == 5
        assert (await limiter.check_async("ada", limits=plan)).remaining == 4
        await limiter.reset_async("ada", limits=plan)
        return (await limiter.peek_async("ada", limits=plan)).remaining

    assert asyncio.run(spend()) == 10


def test_a_throttled_function_can_look_its_limits_up(make):
    plans = {"ada": Limits("3/hour")}

    @make("1/hour").throttle(key=lambda user: user, limits=plans.get)
    def greet(user):
        return user

    for user, calls in [("ada", 3), ("bob", 1)]:
        assert [greet(user) for _ in range(calls)] == [user] * calls
        with pytest.raises(tidegate.RateLimited):
            greet(user)


def test_limits_are_a_value():
    plan = Limits("500 per MINUTE,9/week from mon")
    assert repr(plan) == "Limits('500/minute; 9/week from monday')"
    assert {plan, Limits(str(plan)), pickle.loads(pickle.dumps(plan))} == {plan}


def test_bad_limits_are_refused_when_read_or_when_carried(make):
    limiter = make("1/hour", algorithm="fixed-window")
    with pytest.raises(ValueError, match="expected a unit"):
        Limits("1/fortnight")
    with pytest.raises(TypeError, match="Limits"):
        limiter.check("ada", limits="5/hour")
    for verb in (limiter.check, limiter.wait):
        with pytest.raises(ValueError, match="has no burst"):
            verb("ada", limits=Limits("5/hour burst 2"))
    with pytest.raises(ValueError, match="has no burst"):
        limiter.throttle(key="ada", limits=Limits("5/hour burst 2"))


@pytest.mark.parametrize(
    ("limit", "algorithm", "wait"),
    [
        ("2/minute", "rolling-window", 61),
        ("2/minute", "first-hit-window", 60),
        ("2/day in Asia/Tokyo", "fixed-window", 7 * 3600 - 1),
    ],
)
def test_each_window_ends_where_it_should(make, clock, limit, algorithm, wait):
    limiter = make(limit, algorithm=algorithm)
    clock.set(1_800_000_001 * SECOND)
    assert limiter.allow("ada", 2)
    assert limiter.check("ada").retry_after == wait


def test_clear_forgets_every_key(make):
    limiter, daily = make("1/hour"), Limits("1/day")

    def passed():
        return [sum(map(bool, limiter.check_batch(range(9), limits=it))) for it in (None, daily)]

    assert (passed(), passed()) == ([9, 9], [0, 0])
    limiter.clear(limits=daily)
    assert passed() == [0, 9]
    limiter.clear()
    assert passed() == [9, 9]


def test_a_small_file_shows_in_the_stats_and_the_warnings(tmp_path):
    store = f"file://{tmp_path}/state"
    maker = tidegate.Limiter("1/hour", store=store, max_keys=100)
    assert (maker.stats().capacity, maker.stats().undersized, maker.warnings) == (183, False, [])
    limiter = tidegate.Limiter("1/hour", store=store)
    gate = tidegate.Gate("version = 1\nrule = [{name='a', key='ip', limit='1/hour'}]", store=store)
    for opener in (limiter, gate):
        stats = opener.stats()
        assert (stats.capacity, stats.undersized) == (183, True)
        assert stats.bytes == (tmp_path / "state").stat().st_size
        assert "has room for 183 keys" in opener.warnings[0]
    assert "capacity=183" in repr(limiter.stats())
