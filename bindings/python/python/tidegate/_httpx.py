"""The transports for httpx and for httpx2, whose interfaces are alike. It imports neither."""

from __future__ import annotations

import contextlib
import inspect
import math
from collections.abc import Awaitable, Callable
from types import ModuleType
from typing import Any, ClassVar, Generic, TypeVar

from tidegate._clients import MAX_BODY, Pacing, Refused, Request, Response, Tries
from tidegate._native import Pacer, Pacers
from tidegate._pacing import PaceError

Inner = TypeVar("Inner")


class _Common(Generic[Request, Response, Inner]):
    """All that the two kinds of transport do without input or output."""

    # httpx or httpx2, and the name of its transport that sends unless another is given.
    _library: ClassVar[ModuleType]
    _default_transport: ClassVar[str]
    # The very float that a client passes on when nobody has set a timeout. Those five seconds would
    # end most waits for a quota. A 5.0 that a caller sets is another object.
    _default_timeout: ClassVar[float]

    def __init_subclass__(cls, library: ModuleType | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if library is not None:
            timeout = inspect.signature(library.Client).parameters["timeout"].default
            cls._library, cls._default_timeout = library, timeout.pool

    def __init__(
        self,
        pacers: Pacers | Pacer | None = None,
        *,
        key: Callable[[Request], str | bytes | None] | None = None,
        cost: Callable[[Request], int] | None = None,
        refused: Callable[[Response], Refused | Awaitable[Refused]] | None = None,
        return_refusal: bool | None = None,
        transport: Inner | None = None,
    ) -> None:
        self._pacing = Pacing(
            pacers, key=key, cost=cost, refused=refused, return_refusal=return_refusal
        )
        self._owns_transport = transport is None
        self._transport: Any = transport or getattr(self._library, self._default_transport)()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_transport": None if self._owns_transport else self._transport}

    def __setstate__(self, state: dict[str, Any]) -> None:
        transport = state["_transport"] or getattr(self._library, self._default_transport)()
        vars(self).update(state, _transport=transport)

    def _begin(self, request: Any) -> Tries[Any]:
        if self._owns_transport and not isinstance(request, self._library.Request):
            ours, theirs = self._library.__name__, type(request).__module__.partition(".")[0]
            message = f"this transport is for {ours}; import the one in tidegate.{theirs}"
            raise TypeError(message)
        url, timeout = request.url, request.extensions.get("timeout", {}).get("pool")
        return self._pacing.begin(
            request,
            request.method,
            server=(url.scheme, url.raw_host.decode(), url.port),
            path=url.raw_path,
            headers=request.headers.raw,
            replayable=isinstance(request.stream, self._library.ByteStream),
            timeout=None if timeout is self._default_timeout else timeout,
        )

    @property
    def _failures(self) -> tuple[type[Exception], ...]:
        httpx = self._library
        return httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError

    def _observe_failure(self, tries: Tries[Any], failure: Exception) -> None:
        httpx = self._library
        unsent = httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout
        tries.observe_failure(failure, sent=not isinstance(failure, unsent))

    def _with_body(self, response: Any, raw_body: bytes) -> Any:
        """Return a copy that is in memory, and that a client can still read or stream."""
        return self._library.Response(
            response.status_code,
            headers=response.headers,
            stream=self._library.ByteStream(raw_body),
            extensions=response.extensions,
        )

    def _read_copy(self, request: Any, response: Any) -> Any:
        """Return a response that is in memory as one that has been read."""
        if not response.is_closed:
            response = self._with_body(response, b"".join(response.stream))
        response.request = request
        response.read()
        return response

    def _give_up(self, request: Any, tries: Tries[Any], error: PaceError) -> Any:
        if (refusal := tries.refusal_to_return(error)) is not None:
            tries.stop_sdk(error, refusal.headers)
            return refusal
        if tries.is_for_sdk and error.kind == "deadline":
            raise self._library.PoolTimeout(str(error), request=request) from error
        if tries.refusal is not None:
            try:
                error.response = self._read_copy(request, tries.refusal)
            except self._library.DecodingError:
                error.response = tries.refusal
        raise error


class Transport(_Common[Request, Response, Inner]):
    """`PacerTransport`, but for its base class."""

    _default_transport = "HTTPTransport"

    def handle_request(self, request: Request) -> Response:
        """Send a request when its turn comes, and until it is not refused."""
        tries, answer = self._begin(request), None
        try:
            with tries.call:
                while answer is None:
                    tries.call.wait()
                    answer = self._try(request, tries)
        except PaceError as error:
            answer = self._give_up(request, tries, error)
        response: Response = answer
        return response

    def _try(self, request: Request, tries: Tries[Any]) -> Any:
        try:
            response = self._transport.handle_request(request)
            if is_read := self._pacing.reads_body(response.status_code, response.headers):
                response = self._buffer(response, math.inf)
        except self._failures as failure:
            self._observe_failure(tries, failure)
            return None
        refused = is_read and self._pacing.judge(self._read_copy(request, response))
        is_answer = False
        try:
            is_answer = tries.observe(response.status_code, response.headers.raw, refused)
        finally:
            if not is_answer:
                tries.refusal = self._buffer(response, MAX_BODY, *self._failures)
        return response if is_answer else None

    def _buffer(self, response: Any, most: float, *tolerated: type[Exception]) -> Any:
        """Free a response's connection, and return a copy with about `most` bytes of its body."""
        if response.is_closed:
            return response
        body = bytearray()
        with contextlib.closing(response), contextlib.suppress(*tolerated):
            for chunk in response.stream:
                body += chunk
                if len(body) > most:
                    break
        return self._with_body(response, bytes(body))

    def close(self) -> None:
        """Close the transport that does the sending."""
        self._transport.close()


class AsyncTransport(_Common[Request, Response, Inner]):
    """`AsyncPacerTransport`, but for its base class."""

    _default_transport = "AsyncHTTPTransport"

    async def handle_async_request(self, request: Request) -> Response:
        """Send a request when its turn comes, and until it is not refused."""
        tries, answer = self._begin(request), None
        try:
            with tries.call:
                while answer is None:
                    await tries.call.wait_async()
                    answer = await self._try(request, tries)
        except PaceError as error:
            answer = self._give_up(request, tries, error)
        response: Response = answer
        return response

    async def _try(self, request: Request, tries: Tries[Any]) -> Any:
        try:
            response = await self._transport.handle_async_request(request)
            if is_read := self._pacing.reads_body(response.status_code, response.headers):
                response = await self._buffer(response, math.inf)
        except self._failures as failure:
            self._observe_failure(tries, failure)
            return None
        refused = is_read and await self._pacing.judge_async(self._read_copy(request, response))
        is_answer = False
        try:
            is_answer = tries.observe(response.status_code, response.headers.raw, refused)
        finally:
            if not is_answer:
                tries.refusal = await self._buffer(response, MAX_BODY, *self._failures)
        return response if is_answer else None

    async def _buffer(self, response: Any, most: float, *tolerated: type[Exception]) -> Any:
        if response.is_closed:
            return response
        body = bytearray()
        async with contextlib.aclosing(response):
            with contextlib.suppress(*tolerated):
                async for chunk in response.stream:
                    body += chunk
                    if len(body) > most:
                        break
        return self._with_body(response, bytes(body))

    async def aclose(self) -> None:
        """Close the transport that does the sending."""
        await self._transport.aclose()
