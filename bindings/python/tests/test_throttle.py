"""The decorator."""

import asyncio
import inspect
import pickle

import pytest

from support import SECOND, has_waiters, in_thread, on, settle, until
from tidegate import RateLimited


def double(number, *, user="ada"):
    """Twice the number."""
    return 2 * number


async def double_later(number, *, user="ada"):
    """Twice the number."""
    return 2 * number


@pytest.fixture(params=[double, double_later])
def function(request):
    return request.param


def call(function, *args, **kwargs):
    result = function(*args, **kwargs)
    return asyncio.run(result) if inspect.iscoroutinefunction(function) else result


def test_a_call_over_the_limit_raises_with_the_decision(make, function):
    limiter = make("2/minute")
    throttled = limiter.throttle(key="api")(function)
    assert [call(throttled, 1), call(throttled, number=2)] == [2, 4]
    with pytest.raises(RateLimited, match="rate limited: retry after 30 seconds") as raised:
        call(throttled, 3)
    assert raised.value.decision == limiter.peek("api")
    assert pickle.loads(pickle.dumps(raised.value)).decision == raised.value.decision


def test_the_key_and_the_cost_can_come_from_the_arguments(make, function):
    limiter = make("10/minute")
    throttle = limiter.throttle(key=lambda _, user: user, cost=lambda number, user: number)
    assert call(throttle(function), 7, user="bob") == 14
    assert limiter.peek("bob").remaining == 3


@on("memory", "file")
def test_a_waiting_call_runs_when_its_turn_comes(make, clock, function):
    limiter = make("1/second")
    throttled = limiter.throttle(key="api", wait=True)(function)
    assert call(throttled, 1) == 2
    thread = in_thread(call, throttled, 2)
    until(lambda: has_waiters(limiter, "api"))
    clock.advance(SECOND)
    assert thread.result() == 4


def test_a_waiting_call_raises_if_its_turn_cannot_come(make, function):
    limiter = make("1/minute")
    throttled = limiter.throttle(key="api", wait=True, timeout=59)(function)
    assert call(throttled, 1) == 2
    with pytest.raises(RateLimited, match="retry after 60 seconds"):
        call(throttled, 1)
    with pytest.raises(RateLimited, match="the cost never fits a limit of 1"):
        call(limiter.throttle(key="api", cost=2, wait=True)(function), 1)


def test_the_function_keeps_its_face(make, function):
    throttled = make("1/minute").throttle(key="api")(function)
    for facet in (inspect.signature, inspect.getdoc, inspect.iscoroutinefunction):
        assert facet(throttled) == facet(function)


@on("memory", "file")
def test_methods_and_async_callables_leave_the_loop_free(make, clock):
    throttle = make("1/second").throttle(key="api", wait=True)

    class Client:
        @throttle
        async def get(self):
            return self

        async def __call__(self):
            return "called"

    async def scenario():
        client = Client()
        assert await client.get() is client
        task = asyncio.create_task(throttle(client)())
        await settle()
        assert not task.done()
        clock.advance(SECOND)
        assert await task == "called"

    asyncio.run(scenario())


def test_misuse_is_reported_where_it_is_written(make):
    async def stream():
        yield

    throttle = make("1/minute").throttle
    with pytest.raises(TypeError, match="positional"):
        throttle("5/minute")
    with pytest.raises(TypeError, match="a key must be"):
        throttle(key=None)
    with pytest.raises(ValueError, match="cost must not be negative"):
        throttle(key="api", cost=-1)
    with pytest.raises(ValueError, match="a timeout needs wait=True"):
        throttle(key="api", timeout=5)
    with pytest.raises(TypeError, match="not a staticmethod"):
        throttle(key="api")(staticmethod(double))
    with pytest.raises(TypeError, match="async generator"):
        throttle(key="api", wait=True)(stream)
