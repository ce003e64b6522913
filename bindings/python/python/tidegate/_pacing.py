"""The waits of a `Pacer` and of a `Call`, and the error that ends them."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Literal

from tidegate._sleeping import dismiss_closed_loops, finish, finish_async

if TYPE_CHECKING:
    from tidegate._native import Call, Pacer


class ReplyFacts(SimpleNamespace):
    """What a reply said, with None for what it did not.

    Of several quotas, the figures are those of the one with the least left. Delays are seconds from
    the reply's arrival.
    """

    __module__ = "tidegate"

    status: int
    limit: int | None
    remaining: int | None
    retry_after: float | None
    reset_after: float | None


class PaceError(Exception):
    """A call that was given up, for the reason that `kind` names.

    It was sent `attempts` times, and the pacer would have held it back for `retry_after` seconds.
    `last_reply` is the last reply to it or, if it was never sent, to any call through its pacer.
    Inside an HTTP client, `response` is that client's response to the last try that was refused,
    with its body read.
    """

    __module__ = "tidegate"

    kind: Literal[
        "deadline", "retries-exhausted", "outcome-unknown", "not-replayable", "never-fits"
    ]
    attempts: int
    retry_after: float
    last_reply: ReplyFacts | None
    response: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        import pickle  # noqa: PLC0415 - importing the package should not pay for this.

        state = dict(vars(self))
        try:
            pickle.dumps(self.response)
        except (TypeError, AttributeError, pickle.PicklingError):
            # The error can still leave a worker process, though aiohttp's response cannot.
            del state["response"]
        return type(self), self.args, state


def wait(self: Pacer, cost: int = 1, *, timeout: float | None = None) -> None:
    """Block until a call of `cost` may go, and count it as in flight until a reply is observed.

    Raises `PaceError`, having spent nothing, if its turn cannot come within `timeout` seconds.
    Waiters go in the order of their arrival. Other threads run meanwhile, and Ctrl-C ends the wait.
    """
    dismiss_closed_loops()
    finish(self._begin_wait(cost, timeout))


async def wait_async(self: Pacer, cost: int = 1, *, timeout: float | None = None) -> None:
    """Like `wait`, for an asyncio task. Threads and tasks share one line."""
    dismiss_closed_loops()
    await finish_async(self._begin_wait(cost, timeout))


def wait_to_try(self: Call) -> None:
    """Block until the next try may go. Raises `PaceError` if that would be after the deadline."""
    dismiss_closed_loops()
    finish(self._begin_wait())


async def wait_to_try_async(self: Call) -> None:
    """Like `wait`, for an asyncio task."""
    dismiss_closed_loops()
    await finish_async(self._begin_wait())
