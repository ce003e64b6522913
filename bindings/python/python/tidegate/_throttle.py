"""`Limiter.throttle`, the decorator."""

from __future__ import annotations

import functools
import math
import types
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

if TYPE_CHECKING:
    from tidegate._native import Decision, Limiter, Limits
    from tidegate._types import Key

Function = TypeVar("Function", bound=Callable[..., Any])

_DAY = 86_400


class RateLimited(Exception):  # noqa: N818 - it is an answer, as StopIteration is
    """A throttled function was not called, and `decision` says when it could be."""

    __module__ = "tidegate"

    def __init__(self, decision: Decision) -> None:
        super().__init__(decision)
        self.decision = decision

    @property
    def headers(self) -> dict[str, str]:
        """The headers for a 429. Where no wait will do they say one day, as a gate's do."""
        wait = self.decision.retry_after
        return {
            "Retry-After": str(_DAY if wait == math.inf else max(math.ceil(wait), 1)),
            "X-RateLimit-Limit": str(self.decision.limit),
            "X-RateLimit-Remaining": "0",
        }

    def __str__(self) -> str:
        if self.decision.retry_after == math.inf:
            return f"rate limited: the cost never fits a limit of {self.decision.limit}"
        return f"rate limited: retry after {self.decision.retry_after:g} seconds"


def throttle(
    self: Limiter,
    *,
    key: Key | Callable[..., Key],
    cost: int | Callable[..., int] = 1,
    limits: Limits | Callable[..., Limits | None] | None = None,
    wait: bool = False,
    timeout: float | None = None,
) -> Callable[[Function], Function]:
    """Decorate a plain or async function, so that each call spends `cost` units of `key`.

    Those and `limits` may each be a function, which is given the call's arguments. A call over the
    limit raises `RateLimited`. With `wait=True` it waits for its turn instead, and raises only if
    that cannot come within `timeout` seconds.
    """
    import inspect  # noqa: PLC0415 - it takes longer to import than all of this package

    if timeout is not None and not wait:
        raise ValueError("a timeout needs wait=True")
    # A bad key, cost or limit is reported here, and not at the first call.
    self._vet(
        "" if callable(key) else key,
        1 if callable(cost) else cost,
        None if callable(limits) else limits,
    )

    def demand(args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
        given = {"key": key, "cost": cost, "limits": limits}
        return {name: it(*args, **kwargs) if callable(it) else it for name, it in given.items()}

    def require(decision: Decision) -> None:
        if not decision:
            raise RateLimited(decision)

    def decorate(function: Function) -> Function:
        # These two may use no global name: see `_among_names_of`.
        def plain(*args: Any, **kwargs: Any) -> Any:
            asked = demand(args, kwargs)
            require(self.wait(**asked, timeout=timeout) if wait else self.check(**asked))
            return function(*args, **kwargs)

        async def awaited(*args: Any, **kwargs: Any) -> Any:
            asked = demand(args, kwargs)
            answer = (
                self.wait_async(**asked, timeout=timeout) if wait else self.check_async(**asked)
            )
            require(await answer)
            return await function(*args, **kwargs)

        if not callable(function) or isinstance(function, staticmethod):
            raise TypeError(f"throttle decorates a function, not a {type(function).__name__}")
        if (wait or self._is_remote) and inspect.isasyncgenfunction(function):
            raise TypeError(
                "calling an async generator cannot wait, for a turn or for Redis; "
                "use wait_async or check_async inside it"
            )
        is_async = any(map(inspect.iscoroutinefunction, (function, type(function).__call__)))
        wrapper = _among_names_of(inspect.unwrap(function), awaited if is_async else plain)
        return cast("Function", functools.wraps(function)(wrapper))

    return decorate


def _among_names_of(function: object, wrapper: Callable[..., Any]) -> Callable[..., Any]:
    """Give a wrapper the globals of the function that it stands for.

    Frameworks such as FastAPI look there for the names in annotations that are strings.
    """
    names = getattr(function, "__globals__", wrapper.__globals__)
    return types.FunctionType(wrapper.__code__, names, closure=wrapper.__closure__)
