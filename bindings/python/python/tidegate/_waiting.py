"""`Limiter.wait` and `Limiter.wait_async`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tidegate._sleeping import dismiss_closed_loops, finish, finish_async

if TYPE_CHECKING:
    from tidegate._native import Decision, Limiter, Limits
    from tidegate._types import Key


def wait(
    self: Limiter,
    key: Key,
    cost: int = 1,
    *,
    timeout: float | None = None,
    limits: Limits | None = None,
) -> Decision:
    """Block until `cost` units can be spent, and spend them.

    If they cannot be had within `timeout` seconds, spend nothing and return a denial, at once where
    that is plain from the start. Waiters for one key go in the order of their arrival. Other
    threads run meanwhile, and Ctrl-C ends the wait.
    """
    dismiss_closed_loops()
    return finish(self._begin_wait(key, cost, timeout, limits))


async def wait_async(
    self: Limiter,
    key: Key,
    cost: int = 1,
    *,
    timeout: float | None = None,
    limits: Limits | None = None,
) -> Decision:
    """Like `wait`, for an asyncio task.

    One that is cancelled spends nothing, unless its check is on the way to Redis. Threads and the
    tasks of any number of event loops share one queue for each key.
    """
    dismiss_closed_loops()
    return await finish_async(self._begin_wait(key, cost, timeout, limits))
