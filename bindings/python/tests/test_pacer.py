"""The pacer and its calls, without an HTTP client."""

import asyncio
import math
import multiprocessing
import pickle
import re
from concurrent.futures import ProcessPoolExecutor
from email.message import Message
from operator import methodcaller

import pytest

from support import SECOND, STORES, forks, in_child, in_thread, on, settle
from tidegate import PaceError, Pacer, Pacers, ReplyFacts

DRAINED = {"X-RateLimit-Limit": "60", "X-RateLimit-Remaining": "0", "X-RateLimit-Reset": "30"}
AT_ONCE = {"Retry-After": "0"}


@pytest.fixture
def pacer(clock):
    return Pacer(clock=clock)


def given_up(function, *args, **kwargs):
    with pytest.raises(PaceError) as raised:
        function(*args, **kwargs)
    return raised.value


def as_message(headers):
    message = Message()
    for name, value in headers.items():
        message[name] = value
    return message


def test_it_needs_no_options():
    for pacer in (Pacer(), Pacer("60/minute"), Pacer(None, deadline=None)):
        assert pacer.wait() is None
        pacer.observe(429, {"Retry-After": "3600"})
        assert 3500 < pacer.delay() < 4000


@pytest.mark.parametrize(
    "spell",
    [
        dict,
        as_message,
        lambda headers: [(name.lower().encode(), int(value)) for name, value in headers.items()],
        lambda headers: {**headers, "Retry-After": "\ud800 soon", "RateLimit": None},
    ],
    ids=range(4),
)
def test_headers_may_come_in_any_form(pacer, spell):
    pacer.wait()
    pacer.observe(200, spell(DRAINED))
    assert pacer.delay() == 30


def test_threads_and_tasks_wait_for_the_reset(pacer, clock):
    async def scenario():
        thread, task = in_thread(pacer.wait), asyncio.create_task(pacer.wait_async())
        clock.advance(30 * SECOND - 1)
        await settle()
        assert not task.done()
        assert not thread.done()
        clock.advance(60 * SECOND)
        waits = [task, asyncio.wrap_future(thread)]
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        pacer.observe(200, {**DRAINED, "X-RateLimit-Remaining": "59"})
        return await asyncio.gather(*waits)

    pacer.observe(200, DRAINED)
    assert asyncio.run(scenario()) == [None, None]


def test_the_first_reply_lets_the_others_go_and_a_cancelled_one_holds_nobody_up(pacer):
    async def scenario():
        await pacer.wait_async()
        cancelled, *others = [asyncio.create_task(pacer.wait_async()) for _ in range(4)]
        await settle()
        assert not any(task.done() for task in others)
        cancelled.cancel()
        in_thread(pacer.observe, 200, {**DRAINED, "X-RateLimit-Remaining": "59"})
        await asyncio.gather(*others)

    asyncio.run(scenario())


def test_a_wait_that_would_pass_its_deadline_raises_with_the_last_reply(pacer):
    pacer.observe(429, {**DRAINED, "Retry-After": "120"})
    error = given_up(pacer.wait, timeout=5)
    facts = ReplyFacts(status=429, limit=60, remaining=0, retry_after=120.0, reset_after=30.0)
    assert (error.kind, error.attempts, error.last_reply) == ("deadline", 0, facts)
    assert error.retry_after == pacer.delay() >= 120
    assert "the last reply had status 429" in str(error)
    for same in (
        given_up(asyncio.run, pacer.wait_async(timeout=0)),
        pickle.loads(pickle.dumps(error)),
    ):
        assert (str(same), vars(same)) == (str(error), vars(error))


def test_told_limits_hold_in_any_span(options, clock):
    pacer = Pacer("5/minute", **options(margin=2))
    for seconds, cost in ((0, 2), (30, 3)):
        clock.advance(seconds * SECOND)
        asyncio.run(pacer.wait_async(cost, timeout=0))
    assert (pacer.delay(2), pacer.delay(3), pacer.delay(6)) == (32, 62, math.inf)
    assert given_up(pacer.wait, timeout=0).retry_after == 32
    never = given_up(pacer.wait, 6)
    assert (never.kind, never.retry_after, never.last_reply) == ("never-fits", math.inf, None)
    clock.advance(32 * SECOND)
    pacer.wait(2)
    assert pacer.delay() == 30


@on(*STORES[1:])
@forks
def test_processes_share_told_limits_by_key(options):
    shared = options()
    pacer = Pacer("2/minute", key="search", **shared)
    pacer.wait()
    assert in_child(lambda: pacer.wait(timeout=0) is None)
    assert Pacer("2/minute", key=b"search", **shared).delay() == 61
    assert Pacer("2/minute", key="orders", **shared).delay() == 0


@on(*STORES[1:])
def test_a_pacer_on_a_shared_store_reaches_a_spawned_worker(new_store):
    options = {"store": new_store(), "key": "api", "margin": 0}
    pacers = Pacers("1/hour", **options)
    members = [Pacer("1/hour", **options), pacers.get("a"), pacers.for_host("a", 443)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert list(pool.map(methodcaller("wait", timeout=0), members)) == [None] * 3
    assert all(3500 < pacer.delay() <= 3600 for pacer in members)
    copy = pickle.loads(pickle.dumps(pacers))
    assert copy.get("a").delay() > copy.get("b").delay() == 0


def test_a_store_may_be_a_path(tmp_path):
    Pacer("1/hour", store=tmp_path / "100% mine").wait()
    assert Pacer("1/hour", store=(tmp_path / "100% mine").as_uri()).delay() > 0


def test_a_pacer_in_memory_says_why_it_cannot_be_pickled():
    for pacer in (Pacer(), Pacer(store="memory://"), Pacers("1/s"), Pacers().get("a")):
        with pytest.raises(TypeError, match=r"cannot pickle a Pacers? in memory.*store="):
            pickle.dumps(pacer)


def test_a_refusal_can_be_declared(pacer):
    pacer.observe_refusal(200, {"Retry-After": "20"})
    assert 20 <= pacer.delay() <= 21
    assert pacer.call("POST").observe_refusal(403, {}, retry_after=60) is False
    assert 60 <= pacer.delay() <= 61


def test_the_options_reach_the_engine(clock):
    def delay_after(status, headers, **options):
        pacer = Pacer(clock=clock, **options)
        pacer.wait()
        pacer.observe(status, headers) if status else pacer.observe_failure()
        return pacer.delay()

    half = {**DRAINED, "X-RateLimit-Remaining": "29"}
    assert delay_after(200, half) == 0 < delay_after(200, half, slow_below=0.5)
    assert 8 <= delay_after(None, None, backoff=8) <= 10
    assert delay_after(200, DRAINED, max_wait=7) == 7


def test_a_set_keeps_quotas_apart(clock):
    pacers = Pacers(clock=clock)
    pacers.for_host("API.example.com.", 443).observe(200, DRAINED)
    assert pacers.get(b"api.example.com:443").delay() == 30
    assert pacers.for_host("api.example.com", 80).delay() == pacers.get("search").delay() == 0


def test_a_repr_shows_no_key():
    assert "secret" not in repr([Pacer(key="secret"), Pacers(key="secret"), Pacer().call("GET")])


class TestCall:
    def test_a_refusal_is_retried_until_the_retries_run_out(self, clock):
        call = Pacer(clock=clock, max_retries=2).call("POST")
        for _ in range(2):
            call.wait()
            assert call.observe(429, AT_ONCE) is False
            clock.advance(60 * SECOND)
        asyncio.run(call.wait_async())
        error = given_up(call.observe, 429, AT_ONCE)
        assert (error.kind, error.attempts, call.attempts) == ("retries-exhausted", 3, 3)

    def test_any_other_reply_is_the_answer(self, pacer):
        assert [pacer.call("GET").observe(status, {}) for status in (200, 404, 500)] == [True] * 3

    @pytest.mark.parametrize(
        ("method", "options", "sent", "kind"),
        [
            ("GET", {}, True, None),
            ("POST", {}, False, None),
            ("POST", {"headers": {"idempotency-key": "order-17"}}, True, None),
            ("POST", {"idempotent": True}, True, None),
            ("POST", {}, True, "outcome-unknown"),
            ("GET", {"idempotent": False}, True, "outcome-unknown"),
            ("GET", {"replayable": False}, True, "not-replayable"),
            ("GET", {"deadline": 0.5}, True, "deadline"),
        ],
    )
    def test_a_failure_is_retried_only_where_that_is_safe(self, pacer, method, options, sent, kind):
        call = pacer.call(method, **options)
        call.wait()
        if kind:
            assert given_up(call.observe_failure, sent=sent).kind == kind
        else:
            assert call.observe_failure(sent=sent) is None

    def test_it_has_a_cost_and_its_pacers_deadline(self, clock):
        pacer = Pacer("5/minute", clock=clock, deadline=10)
        pacer.call("GET", cost=5).wait()
        assert given_up(pacer.call("GET").wait).kind == "deadline"

    def test_leaving_the_block_frees_its_place(self, pacer):
        with pacer.call("GET") as call:
            call.wait()
            assert pacer.delay() > 0
        assert (pacer.delay(), call.attempts) == (0, 1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Pacer("60/minuet"), ValueError, "minuet"),
        (lambda: Pacers(retries=3), TypeError, 'unknown option "retries"; choose from store'),
        (lambda: Pacer(store="file:///nowhere/limits"), ValueError, "limits"),
        (lambda: Pacer("1/s", store="file:///nowhere/limits"), OSError, "/nowhere/limits"),
        (lambda: Pacer(store=5), TypeError, "store must be a str or a Path, not int"),
        (lambda: Pacer(slow_below=math.nan), ValueError, "slow_below is NaN"),
        (lambda: Pacer(backoff=-1), ValueError, "backoff is -1"),
        (lambda: Pacer(max_retries=2**32), ValueError, "max_retries is too large"),
        (lambda: Pacer(clock=5), TypeError, "clock must be a ManualClock, not int"),
        (lambda: Pacer().wait(-1), ValueError, "cost must not be negative"),
        (lambda: Pacer().observe("200", {}), TypeError, "status must be an int, not str"),
        (lambda: Pacer().observe(70_000, {}), ValueError, "status must be from 100 to 999"),
        (lambda: Pacer().observe(200, 5), TypeError, "headers must be a mapping or pairs"),
        (lambda: Pacer().observe_refusal(200, {}, retry_after=-1), ValueError, "retry_after is -1"),
        (lambda: Pacer().call("GET", route=5), TypeError, "route must be a str or bytes, not int"),
        (lambda: Pacers().get(5), TypeError, "key must be a str or bytes, not int"),
        (lambda: Pacers().for_host("a", 2**16), ValueError, "port must be at most 65535"),
    ],
)
def test_a_bad_argument_is_named(call, error, message):
    with pytest.raises(error, match=re.escape(message)):
        call()
