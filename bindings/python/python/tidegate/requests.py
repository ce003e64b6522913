"""Pacing and retries for requests. The extra `tidegate[requests]` installs that."""

import contextlib
import ssl
import traceback
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import urlsplit

import requests
from requests.adapters import BaseAdapter, HTTPAdapter
from urllib3.exceptions import ConnectTimeoutError

from tidegate._clients import MAX_BODY, Pacing, Refused, Tries
from tidegate._native import Pacer, Pacers
from tidegate._pacing import PaceError

__all__ = ["PacerAdapter"]

_FAILURES = (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError)
# urllib3's error for a refused connection or an unknown name is a kind of ConnectTimeoutError.
_UNSENT = (requests.ConnectTimeout, ConnectTimeoutError, ssl.SSLCertVerificationError)


class PacerAdapter(BaseAdapter):
    """Paces a session's requests, and retries them where that is safe.

    Each host and port has a pacer of its own in `pacers`, unless `key` returns another key for the
    request. A single `Pacer` takes all requests. `cost` returns a request's cost, in place of 1.
    `refused` is shown each response with its body read, and returns True, or the seconds to wait,
    for a refusal that only the body shows.
    `adapter` does the sending, and holds the settings for the pool.

    A request that is given up raises `PaceError`, with the last refusal as its `response` and any
    network error as its cause. `return_refusal` returns that refusal instead. A `timeout`, or the
    second of a pair, bounds the waits. A body is sent again only if it is all in memory, as a
    generator or an open file is not.
    """

    def __init__(
        self,
        pacers: Pacers | Pacer | None = None,
        *,
        key: Callable[[requests.PreparedRequest], str | bytes | None] | None = None,
        cost: Callable[[requests.PreparedRequest], int] | None = None,
        refused: Callable[[requests.Response], Refused] | None = None,
        return_refusal: bool | None = None,
        adapter: BaseAdapter | None = None,
    ) -> None:
        super().__init__()
        self._pacing = Pacing(
            pacers, key=key, cost=cost, refused=refused, return_refusal=return_refusal
        )
        self._adapter = adapter or HTTPAdapter()

    def send(
        self, request: requests.PreparedRequest, *args: Any, **kwargs: Any
    ) -> requests.Response:
        """Send a request when its turn comes, and until it is not refused."""
        url, answer = urlsplit(request.url or ""), None
        tries = self._pacing.begin(
            request,
            request.method or "",
            server=(url.scheme, url.hostname or "", url.port),
            path=url.path,
            headers=request.headers,
            replayable=isinstance(request.body, str | bytes | bytearray | None),
            timeout=_seconds(args[1] if len(args) > 1 else kwargs.get("timeout")),
        )
        try:
            with tries.call:
                while answer is None:
                    tries.call.wait()
                    answer = self._try(tries, lambda: self._adapter.send(request, *args, **kwargs))
        except PaceError as error:
            if (answer := tries.refusal_to_return(error)) is None:
                error.response = tries.refusal
                raise
        # Digest authentication sends its second request through this.
        answer.connection = self  # type: ignore[assignment]
        return answer

    def _try(
        self, tries: Tries[requests.Response], send: Callable[[], requests.Response]
    ) -> requests.Response | None:
        try:
            response = send()
            if is_read := self._pacing.reads_body(response.status_code, response.headers):
                _ = response.content
        except _FAILURES as failure:
            if _is_tunnel_refused(failure):
                raise
            tries.observe_failure(failure, sent=not any(map(_is_unsent, _causes(failure))))
            return None
        refused = is_read and self._pacing.judge(response)
        is_answer = False
        try:
            is_answer = tries.observe(response.status_code, response.headers, refused)
        finally:
            if not is_answer:
                tries.refusal = _buffer(response)
        return response if is_answer else None

    def close(self) -> None:
        """Close the adapter that does the sending."""
        self._adapter.close()


def _seconds(timeout: object) -> float | None:
    """Return the longest wait that a number, a pair or a `urllib3.Timeout` allows."""
    if isinstance(timeout, tuple) and timeout:
        timeout = timeout[-1]
    timeout = getattr(timeout, "total", None) or getattr(timeout, "read_timeout", timeout)
    return timeout if isinstance(timeout, int | float) and timeout > 0 else None


def _buffer(response: requests.Response) -> requests.Response:
    """Free a refusal's connection, and keep the start of its body."""
    body = bytearray()
    with response, contextlib.suppress(requests.RequestException):
        if response._content is not False:
            return response
        for chunk in response.iter_content(1 << 14):
            body += chunk
            if len(body) > MAX_BODY:
                break
    response._content, response._content_consumed = bytes(body), True
    return response


def _causes(error: BaseException, depth: int = 5) -> Iterator[BaseException]:
    """Yield an error and those that it wraps. Its `__context__` may be from another request."""
    yield error
    for inner in (error.__cause__, getattr(error, "reason", None), *error.args):
        if depth and isinstance(inner, BaseException):
            yield from _causes(inner, depth - 1)


def _is_unsent(error: BaseException) -> bool:
    """Return whether it came before there was a connection, with any tunnel and TLS handshake.

    A timeout, a reset or an `SSLError` has the same type then as later: only its traceback tells.
    """
    return isinstance(error, _UNSENT) or any(
        (frame.f_globals.get("__name__"), frame.f_code.co_name) == ("urllib3.connection", "connect")
        for frame, _ in traceback.walk_tb(error.__traceback__)
    )


def _is_tunnel_refused(failure: Exception) -> bool:
    """Return whether a proxy answered CONNECT with an error. No client's adapter retries that."""
    return any(str(cause).startswith("Tunnel connection failed") for cause in _causes(failure))
