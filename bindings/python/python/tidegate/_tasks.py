"""The verbs for tasks. On Redis they leave the loop free, and elsewhere they never suspend.

A call that is cancelled on its way to Redis may still take effect.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from tidegate._sleeping import finish_async

if TYPE_CHECKING:
    from tidegate._native import Breakdown, Decision, Gate, Limiter, Limits, Request, Verdict
    from tidegate._types import Key


async def check_async(
    self: Limiter, key: Key, cost: int = 1, *, limits: Limits | None = None
) -> Decision:
    """Like `check`, for an asyncio task, whose loop runs on while Redis answers."""
    return await finish_async(self._begin("check", key, cost, limits))


async def check_each_async(
    self: Limiter, key: Key, cost: int = 1, *, limits: Limits | None = None
) -> Breakdown:
    """Like `check_each`, for an asyncio task, whose loop runs on while Redis answers."""
    return await finish_async(self._begin("check_each", key, cost, limits))


async def peek_async(
    self: Limiter, key: Key, cost: int = 1, *, limits: Limits | None = None
) -> Decision:
    """Like `peek`, for an asyncio task, whose loop runs on while Redis answers."""
    return await finish_async(self._begin("peek", key, cost, limits))


async def charge_async(
    self: Limiter, key: Key, cost: int = 1, *, limits: Limits | None = None
) -> None:
    """Like `charge`, for an asyncio task, whose loop runs on while Redis answers."""
    await finish_async(self._begin("charge", key, cost, limits))


async def refund_async(
    self: Limiter, key: Key, cost: int = 1, *, limits: Limits | None = None
) -> None:
    """Like `refund`, for an asyncio task, whose loop runs on while Redis answers."""
    await finish_async(self._begin("refund", key, cost, limits))


async def reset_async(self: Limiter, key: Key, *, limits: Limits | None = None) -> None:
    """Like `reset`, for an asyncio task, whose loop runs on while Redis answers."""
    await finish_async(self._begin("reset", key, 0, limits))


async def check_batch_async(
    self: Limiter,
    keys: Iterable[Key],
    costs: Iterable[int] | None = None,
    *,
    limits: Limits | None = None,
) -> list[Decision]:
    """Like `check_batch`, for an asyncio task, whose loop runs on while Redis answers."""
    return await finish_async(self._begin_batch(keys, costs, limits))


async def check_request(self: Gate, request: Request) -> Verdict:
    """Like `check`, for an asyncio task, whose loop runs on while Redis answers."""
    return await finish_async(self._begin_check(request))
