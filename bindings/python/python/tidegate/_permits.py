"""The methods of `Semaphore` and `Permit` that wait, or that a task awaits."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tidegate._native import has_greenlets
from tidegate._sleeping import dismiss_closed_loops, finish, finish_async

if TYPE_CHECKING:
    from tidegate._native import Permit, Semaphore
    from tidegate._types import Key


def acquire(self: Semaphore, key: Key, timeout: float | None = None) -> Permit | None:
    """Block until one of the key's permits is free, and return it, or None after `timeout` seconds.

    Waiters for one key go in the order of their arrival. Other threads run meanwhile, and Ctrl-C
    ends the wait.
    """
    dismiss_closed_loops()
    return finish(self._begin_acquire(key, timeout, is_task=has_greenlets()))


async def acquire_async(self: Semaphore, key: Key, timeout: float | None = None) -> Permit | None:
    """Like `acquire`, for an asyncio task. One that is cancelled loses no permit."""
    dismiss_closed_loops()
    return await finish_async(self._begin_acquire(key, timeout, is_task=True))


def hold(self: Semaphore, key: Key, timeout: float | None = None) -> Hold:
    """Hold one of the key's permits for the length of a `with` or `async with` block.

    Entering the block waits for it, and raises `TimeoutError` after `timeout` seconds.
    """
    return Hold(self, key, timeout)


class Hold:
    """A wait for a permit that has yet to begin. Each block that enters it takes one permit."""

    def __init__(self, semaphore: Semaphore, key: Key, timeout: float | None) -> None:
        self._semaphore, self._key, self._timeout = semaphore, key, timeout
        self._permits: list[Permit] = []

    def __enter__(self) -> Permit:
        return self._keep(self._semaphore.acquire(self._key, self._timeout))

    def __exit__(self, *exc_info: object) -> None:
        self._permits.pop().release()

    async def __aenter__(self) -> Permit:
        return self._keep(await self._semaphore.acquire_async(self._key, self._timeout))

    async def __aexit__(self, *exc_info: object) -> None:
        self._permits.pop().release()

    def _keep(self, permit: Permit | None) -> Permit:
        if permit is None:
            raise TimeoutError(f"no permit came free within {self._timeout} seconds")
        self._permits.append(permit)
        return permit


async def enter_async(self: Permit) -> Permit:
    """Begin an `async with` block."""
    return self


async def exit_async(self: Permit, *exc_info: object) -> None:
    """End an `async with` block, and give the permit back."""
    self.release()
