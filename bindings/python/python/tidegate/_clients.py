"""What the adapters for HTTP clients share: their options, and the course of one request."""

from __future__ import annotations

import math
from collections.abc import Awaitable, Callable, Iterable, Mapping, MutableMapping
from typing import Any, Generic, Protocol, TypeVar

from tidegate._native import Call, Pacer, Pacers
from tidegate._pacing import PaceError

Request = TypeVar("Request")
Response = TypeVar("Response")

# What a `refused` function returns: False or None, True, or the seconds to wait.
Refused = bool | float | None

# The bytes that are kept of a refusal's body, and the longest stated body that `refused` is shown.
MAX_BODY = 1 << 20

_PORTS = {"http": 80, "https": 443, "ws": 80, "wss": 443}
_STREAMS = ("stream", "ndjson", "jsonl", "json-seq")


class _HasGet(Protocol):
    def get(self, name: str, default: str, /) -> Any: ...


class Pacing(Generic[Request, Response]):
    """An adapter's options. If it made its own pacers, a pickled copy makes new ones."""

    def __init__(
        self,
        pacers: Pacers | Pacer | None,
        *,
        key: Callable[[Request], str | bytes | None] | None,
        cost: Callable[[Request], int] | None,
        refused: Callable[[Response], Refused | Awaitable[Refused]] | None,
        return_refusal: bool | None,
    ) -> None:
        if not isinstance(pacers, Pacers | Pacer | None):
            raise TypeError(f"pacers must be a Pacers or a Pacer, not {type(pacers).__name__}")
        for name, function in (("key", key), ("cost", cost)):
            if function is not None and not callable(function):
                raise TypeError(f"{name} must be a function of the request")
        if refused is not None and not callable(refused):
            raise TypeError("refused must be a function of the response")
        if key is not None and isinstance(pacers, Pacer):
            raise TypeError("a key chooses among Pacers, and this is a single Pacer")
        self._owns_pacers = pacers is None
        self._pacers = pacers or Pacers()
        self._key = key
        self._cost = cost
        self._refused = refused
        self._return_refusal = return_refusal

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_pacers": None if self._owns_pacers else self._pacers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _pacers=state["_pacers"] or Pacers())

    def begin(
        self,
        request: Request,
        method: str,
        *,
        server: tuple[str, str, int | None],
        path: str | bytes,
        headers: Mapping[Any, Any] | Iterable[tuple[bytes, bytes]],
        replayable: bool,
        timeout: float | None = None,
    ) -> Tries[Response]:
        """Start a request to `server`, which is a scheme, a host and a port."""
        call = self._pacer(request, *server).call(
            method,
            cost=1 if self._cost is None else self._cost(request),
            headers=headers,
            replayable=replayable,
            timeout=timeout,
            route=path,
        )
        return Tries(call, self._return_refusal, math.inf if timeout is None else timeout)

    def _pacer(self, request: Request, scheme: str, host: str, port: int | None) -> Pacer:
        if isinstance(self._pacers, Pacer):
            return self._pacers
        if self._key is not None and (key := self._key(request)) is not None:
            return self._pacers.get(key)
        return self._pacers.for_host(host, port or _PORTS.get(scheme, 0))

    def reads_body(self, status: int, headers: _HasGet) -> bool:
        """Return whether to show `refused` a response. A stream or a download is left alone."""
        if self._refused is None or status < 200:
            return False
        kind, length = headers.get("Content-Type", "").lower(), headers.get("Content-Length", "")
        is_long = length.isdecimal() and float(length) > MAX_BODY
        return not is_long and not any(word in kind for word in _STREAMS)

    def judge(self, response: Response) -> Refused:
        """Return what `refused` says of a response whose body has been read."""
        return _checked(self._refused and self._refused(response))

    async def judge_async(self, response: Response) -> Refused:
        """Like `judge`, where `refused` may be a coroutine function."""
        answer = self._refused and self._refused(response)
        return _checked(await answer if isinstance(answer, Awaitable) else answer)


def _checked(answer: object) -> Refused:
    if answer is None or isinstance(answer, int | float):
        return answer
    raise TypeError(f"refused must return a bool, seconds or None, not {type(answer).__name__}")


class Tries(Generic[Response]):
    """One request's tries, and the last refusal among them."""

    def __init__(self, call: Call, return_refusal: bool | None, timeout: float) -> None:
        self.call = call
        self.refusal: Response | None = None
        # An SDK makes its own errors out of responses and network errors, and knows no PaceError.
        self.is_for_sdk = call._is_from_sdk() and return_refusal is not False
        self._return_refusal = return_refusal or self.is_for_sdk
        self._timeout = timeout

    def observe(
        self,
        status: int,
        headers: Mapping[str, str] | Iterable[tuple[bytes, bytes]],
        refused: Refused,
    ) -> bool:
        """Report a response, and return whether it is the answer."""
        if refused is None or refused is False:
            return self.call.observe(status, headers)
        wait = None if refused is True else refused
        return self.call.observe_refusal(status, headers, retry_after=wait)

    def observe_failure(self, failure: Exception, *, sent: bool) -> None:
        """Report a network error, and raise unless there is to be another try."""
        try:
            self.call.observe_failure(sent=sent)
        except PaceError as error:
            if not self.is_for_sdk:
                raise error from failure
        else:
            return
        raise failure

    def refusal_to_return(self, error: PaceError) -> Response | None:
        """Return the response that takes the place of `error`, if one does."""
        return self.refusal if self._return_refusal and error.__cause__ is None else None

    def stop_sdk(self, error: PaceError, headers: MutableMapping[str, str]) -> None:
        """Tell an SDK not to retry a refusal that has had its retries, or has no time for one."""
        was_retried = error.kind == "retries-exhausted" and error.attempts > 1
        if was_retried or error.kind == "deadline" or error.retry_after > self._timeout:
            headers["x-should-retry"] = "false"
