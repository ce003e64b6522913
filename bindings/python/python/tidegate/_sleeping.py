"""How a thread or a task sleeps through a call that has to wait.

The engine keeps the queues, the deadlines and the clock. A native method begins a call, and returns
either its answer or a `Waiter`, which is then stepped from here.
"""

from __future__ import annotations

import contextlib
import importlib
import math
import sys
import threading
from typing import TYPE_CHECKING, TypeVar

from tidegate import _native

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

    from tidegate._native import Waiter

Answer = TypeVar("Answer")

# A signal cuts a sleep short only if it reaches the main thread while that is asleep, and not on
# every system. So the main thread looks up this often, in seconds.
_MAIN_THREAD_NAP = 0.2
_LONGEST_NAP = 86_400.0
# A loop gives no notice when it is closed. While another one has waiters, look this often.
_WATCHFUL_NAP = 1.0

# The tasks' waiters, by loop. A loop that is closed with tasks pending never resumes them, and
# their places would hold up their queues for ever.
_waiters: dict[AbstractEventLoop, set[Waiter[object]]] = {}


class _NapOverError(Exception):
    """Ends a greenlet's sleep. A timeout of the application's own is not mistaken for it."""


def finish(call: Answer | Waiter[Answer]) -> Answer:
    """Block until a call has its answer."""
    if not isinstance(call, _native.Waiter):
        return call
    try:
        if _native.has_greenlets() and sys.platform != "win32":
            return _sleep_in_greenlet(call)
        on_main_thread = threading.current_thread() is threading.main_thread()
        longest = _MAIN_THREAD_NAP if on_main_thread else _LONGEST_NAP
        lock = threading.Lock()
        lock.acquire()
        alarm = _native.Alarm(lock.release)
        while isinstance(step := call.step(alarm), float):
            lock.acquire(timeout=min(_watchfully(step), longest))
        return step
    finally:
        call.leave()


def _sleep_in_greenlet(waiter: Waiter[Answer]) -> Answer:
    """Sleep on a socket, since gevent's locks are not made to be released from outside Python."""
    bell, gevent = _native.Bell(), importlib.import_module("gevent.socket")
    alarm = bell.alarm(0)
    while isinstance(step := waiter.step(alarm), float):
        with contextlib.suppress(_NapOverError):
            gevent.wait_read(bell.fileno(), min(_watchfully(step), _LONGEST_NAP), _NapOverError())
        bell.rung()
    return step


async def finish_async(call: Answer | Waiter[Answer]) -> Answer:
    """Give a call's answer. Only one that has to wait needs asyncio."""
    if not isinstance(call, _native.Waiter):
        return call
    try:
        return await _sleep_through(call)
    finally:
        call.leave()


async def _sleep_through(waiter: Waiter[Answer]) -> Answer:
    # asyncio takes longer to import than all of this package.
    from tidegate._loops import Sleeper  # noqa: PLC0415

    sleeper = Sleeper()
    neighbours = _waiters.setdefault(sleeper.loop, set())
    neighbours.add(waiter)
    try:
        while isinstance(step := waiter.step(sleeper.alarm), float):
            nap = _watchfully(step, sleeper.loop)
            await sleeper.sleep(nap if nap < math.inf else None)
        return step
    finally:
        neighbours.discard(waiter)
        if not neighbours:
            _waiters.pop(sleeper.loop, None)


def _watchfully(nap: float, own_loop: AbstractEventLoop | None = None) -> float:
    """Shorten a nap if the waiter may be behind a task that will never run again."""
    dismiss_closed_loops()
    if any(loop is not own_loop for loop in _waiters.copy()):
        return min(nap, _WATCHFUL_NAP)
    return nap


def dismiss_closed_loops() -> None:
    """Give up the places of tasks that will never run again. Call it before joining a queue."""
    for loop in _waiters.copy():
        if loop.is_closed():
            for waiter in _waiters.pop(loop, set()).copy():
                waiter.leave()
