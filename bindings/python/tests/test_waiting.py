"""Waiting on threads and in tasks."""

import asyncio
import gc
import os
import signal
import sys
import threading
import weakref
from contextlib import closing

import pytest

import tidegate
import tidegate._loops
from support import (
    SECOND,
    STORES,
    forks,
    has_waiters,
    in_child,
    in_thread,
    is_never,
    on,
    settle,
    until,
)


@pytest.fixture(params=["memory", "file"])
def kind(request):
    """Leave Redis out by default: a test cannot tell when a waiter has heard from it."""
    return request.param


@pytest.fixture
def drained(make):
    """Make a limiter under which "key" has its next unit in a second."""
    limiter = make("1/second")
    assert limiter.allow("key")
    return limiter


async def queue(limiter, cost=1, **options):
    """Start a task, and let it take its place."""
    task = asyncio.create_task(limiter.wait_async("key", cost, **options))
    await asyncio.sleep(0)
    assert not task.done()
    return task


def queue_thread(limiter):
    thread = in_thread(limiter.wait, "key")
    until(lambda: has_waiters(limiter, "key"))
    return thread


@on(*STORES)
def test_a_wait_that_would_pass_its_deadline_fails_at_once(drained):
    assert drained.wait("key", timeout=0.9).retry_after == 1.0
    assert asyncio.run(drained.wait_async("key", timeout=0.9)).retry_after == 1.0
    assert is_never(asyncio.run(drained.wait_async("key", 2)))


def test_other_threads_run_while_one_waits(drained, clock):
    thread = queue_thread(drained)
    clock.advance(SECOND - 1)
    assert has_waiters(drained, "key")
    clock.advance(1)
    assert thread.result()
    assert not drained.allow("key")


@pytest.mark.parametrize(
    "give_back",
    [
        lambda limiter: limiter.refund("key"),
        lambda limiter: limiter.reset("key"),
        lambda limiter: limiter.set_limits("2/second"),
    ],
)
def test_units_that_come_back_wake_a_waiter(drained, give_back):
    thread = queue_thread(drained)
    give_back(drained)
    assert thread.result()


@on(*STORES)
def test_threads_and_tasks_all_get_their_turn_on_the_real_clock(make):
    limiter = make("2000/second burst 1", clock=None)

    async def tasks():
        return await asyncio.gather(*(limiter.wait_async("key") for _ in range(30)))

    threads = [in_thread(lambda: [limiter.wait("key") for _ in range(30)]) for _ in range(2)]
    threads += [in_thread(asyncio.run, tasks()) for _ in range(2)]
    assert [sum(map(bool, thread.result())) for thread in threads] == [30] * 4
    assert (limiter.stats().allowed, limiter.stats().denied) == (120, 0)


@on(*STORES)
def test_tasks_go_in_order_on_the_real_clock_and_skip_the_cancelled(make):
    limiter, order = make("1000/second burst 1", clock=None), []

    async def take_turn(number):
        assert await limiter.wait_async("key")
        order.append(number)

    async def scenario():
        tasks = [asyncio.create_task(take_turn(number)) for number in range(100)]
        await asyncio.sleep(0)
        for task in tasks[1::2]:
            task.cancel()
        await asyncio.wait(tasks)
        return [number for number, task in enumerate(tasks) if not task.cancelled()]

    assert asyncio.run(scenario()) == order
    assert set(order) >= set(range(0, 100, 2))


def test_a_sleep_of_under_a_microsecond_ends():
    limiter = tidegate.Limiter("500_000/second burst 1")
    assert in_thread(sum, (limiter.wait("key").allowed for _ in range(5000))).result() == 5000


def test_a_waiter_does_not_oversleep(make, clock):
    async def scenario():
        limiter = make("3/3s")
        assert limiter.allow("key")
        task = await queue(limiter, 3)
        clock.advance(SECOND - 1)
        await settle()
        assert not task.done()
        clock.advance(1)
        assert await task

    asyncio.run(scenario())


def test_a_thousand_tasks_go_in_order_without_a_stampede(drained, clock, monkeypatch):
    sleeps, sleep = [], tidegate._loops.Sleeper.sleep
    monkeypatch.setattr(
        tidegate._loops.Sleeper, "sleep", lambda *it: sleeps.append(1) or sleep(*it)
    )

    async def scenario():
        tasks = [await queue(drained) for _ in range(1000)]
        for turn, task in enumerate(tasks, 1):
            clock.advance(SECOND)
            assert await task
            await settle()
            assert drained.stats().allowed == 1 + turn

    asyncio.run(scenario())
    # Each sleeps until it is first, and then until its unit is due.
    assert 1000 <= len(sleeps) <= 2000


def test_a_small_cost_does_not_overtake_a_large_one(make, clock):
    async def scenario():
        limiter = make("3/3s")
        assert limiter.allow("key", 3)
        large, small = await queue(limiter, 3), await queue(limiter, 1)
        clock.advance(2 * SECOND)
        await settle()
        assert not small.done()
        assert await limiter.wait_async("another key")
        clock.advance(SECOND)
        assert await large
        clock.advance(SECOND)
        assert await small

    asyncio.run(scenario())


def test_threads_and_tasks_share_one_queue(drained, clock):
    async def scenario():
        thread = queue_thread(drained)
        task = await queue(drained)
        clock.advance(SECOND)
        assert await asyncio.wrap_future(thread)
        assert not task.done()
        clock.advance(SECOND)
        assert await task

    asyncio.run(scenario())


@pytest.mark.parametrize("already_due", [False, True])
def test_a_cancelled_waiter_costs_nothing(drained, clock, already_due):
    async def scenario():
        first, second, third = [await queue(drained) for _ in range(3)]
        clock.advance(SECOND if already_due else 0)
        first.cancel()
        second.cancel()
        await settle()
        clock.advance(0 if already_due else SECOND)
        assert await third
        assert first.cancelled()

    asyncio.run(scenario())
    assert drained.stats().allowed == 2


def test_a_waiter_gives_up_at_its_deadline(drained, clock):
    async def scenario():
        first, second = await queue(drained), await queue(drained, timeout=1.5)
        clock.advance(SECOND)
        assert await first
        assert not await second

    asyncio.run(scenario())
    clock.advance(SECOND)
    assert drained.allow("key")


def test_a_limiter_outlives_its_event_loops(drained, clock):
    async def scenario():
        task, _left_behind = await queue(drained), await queue(drained)
        clock.advance(SECOND)
        return await task

    assert asyncio.run(scenario())
    assert asyncio.run(scenario())


@on(*STORES)
def test_tasks_left_in_a_closed_loop_hold_nobody_up(drained, clock):
    loop = asyncio.new_event_loop()
    abandoned = [loop.run_until_complete(queue(drained)) for _ in range(3)]
    loop.close()
    assert not has_waiters(drained, "key")
    del abandoned
    clock.advance(SECOND)
    gc.collect()
    assert drained.wait("key")


def test_a_waiter_behind_a_loop_that_closes_gets_its_turn(drained, clock):
    async def scenario():
        task = await queue(drained)
        loop.close()
        clock.advance(SECOND)
        return await task

    loop = asyncio.new_event_loop()
    abandoned = loop.run_until_complete(queue(drained))
    assert asyncio.run(scenario())
    assert not abandoned.done()


def test_a_waiter_notices_a_closed_loop_that_nothing_wakes(make):
    async def scenario():
        task = await queue(limiter)
        loop.close()
        return await asyncio.wait_for(task, 60)

    limiter = make("10/hour")
    assert limiter.allow("key", 5)
    loop = asyncio.new_event_loop()
    abandoned = loop.run_until_complete(queue(limiter, 10))
    assert asyncio.run(scenario())
    assert not abandoned.done()


def test_a_task_left_in_a_closed_loop_is_freed(drained):
    loop = asyncio.new_event_loop()
    abandoned = weakref.ref(loop.run_until_complete(queue(drained)))
    loop.close()
    assert not has_waiters(drained, "key")
    del loop
    gc.collect()
    assert abandoned() is None


def signal_the_waiter(limiter, number):
    until(lambda: has_waiters(limiter, "key"))
    signal.pthread_kill(threading.main_thread().ident, number)


@pytest.fixture
def handle():
    """Set signal handlers until the test ends."""
    previous = {}
    yield lambda number, handler: previous.setdefault(number, signal.signal(number, handler))
    for number, handler in previous.items():
        signal.signal(number, handler)


def test_ctrl_c_ends_a_wait_and_gives_up_its_place(handle):
    handle(signal.SIGINT, signal.default_int_handler)
    limiter = tidegate.Limiter("1/year")
    assert limiter.allow("key")
    in_thread(signal_the_waiter, limiter, signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        limiter.wait("key")
    assert not has_waiters(limiter, "key")


def interrupt(name=None):
    """Do as Ctrl-C would in the next Python function that is called, or the next of that name."""

    def raise_in(frame, event, _):
        if event == "call" and name in (None, frame.f_code.co_name):
            raise KeyboardInterrupt

    sys.setprofile(raise_in)


def test_a_wake_runs_no_python_code_for_ctrl_c_to_land_in(drained, clock):
    async def scenario():
        task = await queue(drained)
        await settle()
        interrupt()
        clock.advance(SECOND)
        still_armed = sys.getprofile()
        sys.setprofile(None)
        assert still_armed
        assert await task

    asyncio.run(scenario())


@on("memory")
def test_ctrl_c_while_a_loop_hands_out_wakes_is_raised_and_loses_none(drained, clock):
    with closing(asyncio.new_event_loop()) as loop:
        task = loop.run_until_complete(queue(drained))
        clock.advance(SECOND)
        interrupt("wake")
        with pytest.raises(KeyboardInterrupt):
            loop.run_until_complete(task)
        assert loop.run_until_complete(task)


def test_tasks_wake_in_a_loop_that_cannot_watch_a_socket(drained, clock, monkeypatch):
    async def scenario():
        task = await queue(drained)
        in_thread(clock.advance, SECOND)
        return await task

    monkeypatch.setattr(tidegate._loops, "_HAS_BELLS", False)
    assert asyncio.run(scenario())


@on("memory")
def test_finished_loops_leave_no_sockets_open(drained, clock):
    async def scenario():
        task = await queue(drained)
        clock.advance(SECOND)
        assert await task

    def open_files():
        gc.collect()
        return len(os.listdir("/dev/fd"))

    before = open_files()
    for _ in range(20):
        asyncio.run(scenario())
    assert open_files() <= before


def test_a_handled_signal_does_not_cost_a_waiter_its_place(drained, clock, handle):
    loop, behind = asyncio.new_event_loop(), []

    def handler(*_):
        behind.append(loop.run_until_complete(queue(drained)))
        clock.advance(SECOND)

    handle(signal.SIGUSR1, handler)
    in_thread(signal_the_waiter, drained, signal.SIGUSR1)
    assert drained.wait("key")
    clock.advance(SECOND)
    assert loop.run_until_complete(behind[0])
    loop.close()


@forks
class TestFork:
    @on("memory")
    def test_a_child_carries_on_with_a_copy(self, make):
        limiter = make("3/hour")
        assert limiter.allow("key")
        assert in_child(lambda: [limiter.allow("key") for _ in range(3)] == [True, True, False])
        assert limiter.peek("key").remaining == 2

    def test_a_child_does_not_queue_behind_its_parents_waiters(self, drained, clock):
        def child():
            assert not has_waiters(drained, "key")
            own = queue_thread(drained)
            clock.advance(SECOND)
            return own.result()

        thread = queue_thread(drained)
        assert in_child(child)
        clock.advance(2 * SECOND)
        assert thread.result()

    def test_a_child_inherits_no_held_lock(self):
        limiter, done = tidegate.Limiter("20000/second burst 1", max_keys=1000), threading.Event()

        def take_every_lock():
            limiter.set_limits("20000/second burst 1")
            return limiter.wait("key") and limiter.wait("key") and limiter.stats().allowed

        def churn():
            while not done.is_set():
                take_every_lock()

        threads = [in_thread(churn) for _ in range(3)]
        try:
            assert all(in_child(take_every_lock) for _ in range(40))
        finally:
            done.set()
        assert [thread.result() for thread in threads] == [None] * 3
