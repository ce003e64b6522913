"""Storages for the `limits` package, and so for Flask-Limiter and slowapi.

To import this module is enough. It registers the schemes `tidegate+file://PATH`,
`tidegate+memory://` and `tidegate+redis://HOST`, and the same with `async+` in front.
"""

from __future__ import annotations

import asyncio
import time
import warnings
from typing import TYPE_CHECKING, Any, cast
from urllib.parse import quote, urlencode

import limits.aio.storage
import limits.storage
from limits.errors import ConfigurationError
from limits.limits import GRANULARITIES
from limits.storage.base import TimestampedSlidingWindow

from tidegate._native import Ledgers
from tidegate._sleeping import finish_async

if TYPE_CHECKING:
    from tidegate._native import ManualClock

__all__ = ["AsyncStorage", "Storage"]

# A key's count, that of the window before, and the seconds until either changes.
_Counts = tuple[int, int, float]

_REDIS = [
    server + kind
    for server in ("redis", "rediss", "valkey", "valkeys")
    for kind in ("", "+cluster", "+sentinel", "+unix")
]
_SCHEMES = [f"tidegate+{store}" for store in ("file", "memory", *_REDIS)]
# The options that `limits` hands to a Redis client, and that a URL takes under the same names.
_URL_OPTIONS = {
    "db",
    "max_connections",
    "password",
    "socket_timeout",
    "ssl_ca_certs",
    "ssl_cert_reqs",
    "ssl_certfile",
    "ssl_check_hostname",
    "ssl_keyfile",
    "username",
}


class Storage(
    limits.storage.Storage,
    limits.storage.MovingWindowSupport,
    limits.storage.SlidingWindowCounterSupport,
    TimestampedSlidingWindow,
):
    """Counts for all three strategies, in a Tidegate store.

    `uri` is the store's name after "tidegate+". The options are `max_keys` and `clock`, as for a
    `Limiter`. Raises `limits.errors.ConfigurationError` if the store cannot be used.
    """

    STORAGE_SCHEME = _SCHEMES

    def __init__(
        self, uri: str = "tidegate+memory://", wrap_exceptions: bool = False, **options: Any
    ) -> None:
        super().__init__(uri, wrap_exceptions=wrap_exceptions)
        # Only a call for a task ever gives a waiter, so each answer here is the plain one.
        self._ledgers: Any = _open(uri, options, for_tasks=False)
        self._clock = options.get("clock")

    @property
    def base_exceptions(self) -> tuple[type[Exception], ...]:
        """What a store raises when it has no room for a new period, or cannot be cleared."""
        return (OSError, MemoryError)

    def incr(self, key: str, expiry: float, amount: int = 1) -> int:
        """Add to the count in the window that the key's first hit opened, and return it."""
        count: int = (
            self._ledgers.incr(key, expiry, amount)
            if amount >= 0
            else self._ledgers.decr(key, expiry, -amount)
        )
        return count

    def get(self, key: str) -> int:
        """Return that count."""
        return cast("int", self._ledgers.fixed_window(key, _expiry_of(key))[0])

    def get_expiry(self, key: str) -> float:
        """Return the Unix time at which that window ends."""
        return _end(self._ledgers.fixed_window(key, _expiry_of(key)), self._clock)

    def acquire_entry(self, key: str, limit: int, expiry: float, amount: int = 1) -> bool:
        """Spend `amount` if it fits the moving window."""
        fits: bool = self._ledgers.acquire_entry(key, limit, expiry, amount)
        return fits

    def get_moving_window(self, key: str, limit: int, expiry: float) -> tuple[float, int]:
        """Return the Unix time of the oldest hit in the moving window, and the units in it."""
        return _moving(self._ledgers.moving_window(key, expiry), limit, expiry, self._clock)

    def acquire_sliding_window_entry(
        self, key: str, limit: int, expiry: float, amount: int = 1
    ) -> bool:
        """Spend `amount` if it fits the sliding window."""
        fits: bool = self._ledgers.acquire_sliding_window_entry(key, limit, expiry, amount)
        return fits

    def get_sliding_window(self, key: str, expiry: float) -> tuple[int, float, int, float]:
        """Return the previous count and the seconds for which it matters, then the current."""
        return _sliding(self._ledgers.sliding_window(key, expiry), expiry)

    def clear_sliding_window(self, key: str, expiry: float) -> None:
        """Forget both of those counts."""
        self._ledgers.clear_sliding_window(key, expiry)

    def clear(self, key: str) -> None:
        """Forget the key's fixed and moving windows."""
        self._ledgers.clear(key, _expiry_of(key))

    def reset(self) -> int:
        """Forget every key of `limits` in the store, and return how many there were."""
        return cast("int", self._ledgers.reset())

    def check(self) -> bool:
        """Say whether the store answers."""
        return cast("bool", self._ledgers.check())


class AsyncStorage(
    limits.aio.storage.Storage,
    limits.aio.storage.MovingWindowSupport,
    limits.aio.storage.SlidingWindowCounterSupport,
    TimestampedSlidingWindow,
):
    """`Storage` for `limits.aio`. The loop runs on while Redis answers."""

    STORAGE_SCHEME = [f"async+{scheme}" for scheme in _SCHEMES]  # noqa: RUF012 - as its base has it

    def __init__(
        self, uri: str = "async+tidegate+memory://", wrap_exceptions: bool = False, **options: Any
    ) -> None:
        super().__init__(uri, wrap_exceptions=wrap_exceptions)
        self._ledgers = _open(uri, options, for_tasks=True)
        self._clock = options.get("clock")

    @property
    def base_exceptions(self) -> tuple[type[Exception], ...]:
        """What a store raises when it has no room for a new period, or cannot be cleared."""
        return (OSError, MemoryError)

    async def incr(self, key: str, expiry: float, amount: int = 1) -> int:
        """Add to the count in the window that the key's first hit opened, and return it."""
        change = self._ledgers.incr if amount >= 0 else self._ledgers.decr
        return await finish_async(change(key, expiry, abs(amount)))

    async def get(self, key: str) -> int:
        """Return that count."""
        return (await finish_async(self._ledgers.fixed_window(key, _expiry_of(key))))[0]

    async def get_expiry(self, key: str) -> float:
        """Return the Unix time at which that window ends."""
        counts = await finish_async(self._ledgers.fixed_window(key, _expiry_of(key)))
        return _end(counts, self._clock)

    async def acquire_entry(self, key: str, limit: int, expiry: float, amount: int = 1) -> bool:
        """Spend `amount` if it fits the moving window."""
        return await finish_async(self._ledgers.acquire_entry(key, limit, expiry, amount))

    async def get_moving_window(self, key: str, limit: int, expiry: float) -> tuple[float, int]:
        """Return the Unix time of the oldest hit in the moving window, and the units in it."""
        counts = await finish_async(self._ledgers.moving_window(key, expiry))
        return _moving(counts, limit, expiry, self._clock)

    async def acquire_sliding_window_entry(
        self, key: str, limit: int, expiry: float, amount: int = 1
    ) -> bool:
        """Spend `amount` if it fits the sliding window."""
        call = self._ledgers.acquire_sliding_window_entry(key, limit, expiry, amount)
        return await finish_async(call)

    async def get_sliding_window(self, key: str, expiry: float) -> tuple[int, float, int, float]:
        """Return the previous count and the seconds for which it matters, then the current."""
        return _sliding(await finish_async(self._ledgers.sliding_window(key, expiry)), expiry)

    async def clear_sliding_window(self, key: str, expiry: float) -> None:
        """Forget both of those counts."""
        await finish_async(self._ledgers.clear_sliding_window(key, expiry))

    async def clear(self, key: str) -> None:
        """Forget the key's fixed and moving windows."""
        await finish_async(self._ledgers.clear(key, _expiry_of(key)))

    async def reset(self) -> int:
        """Forget every key of `limits` in the store, and return how many there were."""
        return await asyncio.to_thread(self._ledgers.reset)

    async def check(self) -> bool:
        """Say whether the store answers."""
        return await finish_async(self._ledgers.check())


def _open(uri: str, options: dict[str, Any], *, for_tasks: bool) -> Ledgers:
    scheme, _, rest = uri.partition("://")
    scheme = scheme.lower().removeprefix("async+").removeprefix("tidegate+")
    in_url = {name: it for name, it in options.items() if name in _URL_OPTIONS and scheme in _REDIS}
    if query := urlencode({k: it for k, it in in_url.items() if it is not None}, quote_via=quote):
        rest += ("&" if "?" in rest else "?") + query
    if unused := sorted(options.keys() - in_url.keys() - {"max_keys", "clock"}):
        warnings.warn(f"tidegate+{scheme} has no use for the options {unused}", stacklevel=4)
    try:
        store, max_keys, clock = f"{scheme}://{rest}", options.get("max_keys"), options.get("clock")
        return Ledgers(for_tasks, store=store, max_keys=max_keys, clock=clock)
    except (OSError, ValueError) as error:
        raise ConfigurationError(str(error)) from error


def _expiry_of(key: str) -> int | None:
    """Read the period off a limit's key, which ends as in "/5/1/minute". Others have none."""
    rest, _, unit = key.rpartition("/")
    multiples = rest.rpartition("/")[2]
    if unit in GRANULARITIES and multiples.isdecimal():
        return GRANULARITIES[unit].GRANULARITY.seconds * int(multiples)
    return None


def _end(counts: _Counts, clock: ManualClock | None) -> float:
    return (clock.now_ns / 1e9 if clock else time.time()) + counts[2]


def _moving(
    counts: _Counts, limit: int, expiry: float, clock: ManualClock | None
) -> tuple[float, int]:
    return _end(counts, clock) - (expiry if counts[0] else 0), min(counts[0], limit)


def _sliding(counts: _Counts, expiry: float) -> tuple[int, float, int, float]:
    current, previous, left = counts
    return previous, left if previous else 0.0, current, left + expiry
