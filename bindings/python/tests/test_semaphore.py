"""The keyed semaphore."""

import asyncio
import os
import re
import signal
import threading
import time

import pytest

from support import SECOND, forks, in_child, in_thread, on, settle, until
from tidegate import Semaphore

# A test cannot tell when a waiter has heard from Redis.
local = on("memory", "file")


@pytest.fixture
def semaphore(options):
    return Semaphore(1, **options())


async def queue(semaphore, timeout=None):
    task = asyncio.create_task(semaphore.acquire_async("key", timeout))
    await settle()
    assert not task.done()
    return task


def test_each_key_has_its_own_permits(options):
    semaphore = Semaphore(2, **options())
    first, second, third = (semaphore.try_acquire(("ada", 1)) for _ in range(3))
    assert (repr(semaphore), repr(first), third) == ("Semaphore(2)", "<Permit held>", None)
    assert (semaphore.available(("ada", 1)), semaphore.available("bob")) == (0, 2)
    assert not second.degraded

    for _ in range(2):
        first.release()
        assert (repr(first), semaphore.available(("ada", 1))) == ("<Permit released>", 1)
    del second
    assert semaphore.available(("ada", 1)) == 2


@pytest.mark.parametrize("verb", ["try_acquire", "acquire", "hold"])
def test_a_block_gives_its_permit_back_however_it_ends(semaphore, verb):
    def fail():
        with held as permit:
            raise KeyError(repr(permit), semaphore.available("key"))

    held = getattr(semaphore, verb)("key")
    with pytest.raises(KeyError, match="'<Permit held>', 0"):
        fail()
    assert semaphore.available("key") == 1


def test_an_async_block_gives_its_permit_back(semaphore):
    async def scenario():
        async with semaphore.hold("key") as first:
            assert semaphore.available("key") == 0
        async with await semaphore.acquire_async("key") as second:
            with pytest.raises(TimeoutError, match="within 0 seconds"):
                async with semaphore.hold("key", timeout=0):
                    pass
        return first, second

    assert list(map(repr, asyncio.run(scenario()))) == ["<Permit released>"] * 2
    until(lambda: semaphore.available("key") == 1)


def test_a_wait_can_time_out(options):
    semaphore = Semaphore(1, **options(clock=None))
    with semaphore.hold("key", timeout=0):
        assert semaphore.acquire("key", timeout=0.01) is None
        with pytest.raises(TimeoutError), semaphore.hold("key", 0.01):
            pass


@local
def test_a_deadline_goes_by_the_clock(semaphore, clock):
    async def scenario():
        task = await queue(semaphore, timeout=2)
        clock.advance(2 * SECOND - 1)
        await settle()
        assert not task.done()
        clock.advance(1)
        return await task

    with semaphore.hold("key"):
        assert asyncio.run(scenario()) is None


@local
def test_tasks_go_in_order_and_a_cancelled_one_loses_no_permit(semaphore):
    async def scenario():
        with semaphore.hold("key"):
            first, second, third = [await queue(semaphore) for _ in range(3)]
        first.cancel()  # It has been woken, and has not yet run.
        async with await second:
            await settle()
            assert not third.done()
        (await third).release()

    asyncio.run(scenario())
    assert semaphore.available("key") == 1


def test_threads_and_tasks_never_pass_the_cap(options):
    semaphore, inside, seen = Semaphore(2, **options(clock=None)), [], []

    def on_thread():
        for _ in range(10):
            with semaphore.hold("key"):
                inside.append(None)
                seen.append(len(inside))
                time.sleep(0.001)
                inside.pop()

    async def in_task():
        async with semaphore.hold("key"):
            inside.append(None)
            seen.append(len(inside))
            await asyncio.sleep(0.001)
            inside.pop()

    async def tasks():
        await asyncio.gather(*(in_task() for _ in range(20)))

    for thread in [*(in_thread(on_thread) for _ in range(3)), in_thread(asyncio.run, tasks())]:
        thread.result()
    assert (len(seen), max(seen)) == (50, 2)


def test_ctrl_c_ends_a_wait(semaphore):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with semaphore.hold("key"):
            threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
            with pytest.raises(KeyboardInterrupt):
                semaphore.acquire("key")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert semaphore.acquire("key", timeout=0)


@on("file", "redis")
def test_a_waiter_sees_a_release_from_elsewhere(options, new_store):
    store = new_store()
    one, another = (Semaphore(1, **options(store=store)) for _ in range(2))
    with one.hold("key"):
        waiter = in_thread(another.acquire, "key")
        time.sleep(0.05)
        assert not waiter.done()
    assert waiter.result()


@forks
@on("file", "redis")
def test_a_forked_child_does_not_release_its_parents_permit(semaphore):
    def release():
        permit.release()
        return semaphore.try_acquire("key") is None

    with semaphore.hold("key") as permit:
        assert in_child(release)
        assert semaphore.available("key") == 0
    assert semaphore.available("key") == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Semaphore(0), ValueError, "permits is 0, and must be from 1 to 10000"),
        (lambda: Semaphore(-1), ValueError, "permits must not be negative"),
        (lambda: Semaphore(10**30), ValueError, "permits is too large"),
        (lambda: Semaphore("2"), TypeError, "permits must be an int, not str"),
        (lambda: Semaphore(1, store="disk"), ValueError, "unknown store"),
        (lambda: Semaphore(1, max_keys=0), ValueError, "max_keys is 0"),
        (lambda: Semaphore(1).try_acquire(None), TypeError, "a key must be"),
        (lambda: Semaphore(1).acquire("key", -1), ValueError, "timeout is -1"),
    ],
)
def test_a_bad_argument_is_named(call, error, message):
    with pytest.raises(error, match=re.escape(message)):
        call()
