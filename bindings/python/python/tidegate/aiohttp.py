"""Pacing and retries for aiohttp's client. The extra `tidegate[aiohttp]` installs that."""

import contextlib
from collections.abc import Awaitable, Callable

import aiohttp
from aiohttp import ClientHandlerType, ClientRequest, ClientResponse
from aiohttp.http import HttpProcessingError

from tidegate._clients import MAX_BODY, Pacing, Refused, Tries
from tidegate._native import Pacer, Pacers
from tidegate._pacing import PaceError

__all__ = ["PacerMiddleware"]

_FAILURES = (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError)
_UNSENT = (
    aiohttp.ClientConnectorError,
    aiohttp.ConnectionTimeoutError,
    aiohttp.ServerFingerprintMismatch,
)


class PacerMiddleware:
    """Paces a session's requests, and retries them where that is safe.

    Give it to `ClientSession(middlewares=[...])`. It takes the options of
    `tidegate.httpx.PacerTransport`, but for `transport`, and `refused` may be async.

    A request that is given up raises `PaceError`. The `total` timeout covers the waits, and ends
    them with aiohttp's own `TimeoutError`.
    """

    def __init__(
        self,
        pacers: Pacers | Pacer | None = None,
        *,
        key: Callable[[ClientRequest], str | bytes | None] | None = None,
        cost: Callable[[ClientRequest], int] | None = None,
        refused: Callable[[ClientResponse], Refused | Awaitable[Refused]] | None = None,
        return_refusal: bool | None = None,
    ) -> None:
        self._pacing = Pacing(
            pacers, key=key, cost=cost, refused=refused, return_refusal=return_refusal
        )

    async def __call__(self, request: ClientRequest, handler: ClientHandlerType) -> ClientResponse:
        """Send a request when its turn comes, and until it is not refused."""
        url, answer = request.url, None
        tries = self._pacing.begin(
            request,
            request.method,
            server=(url.scheme, url.raw_host or "", url.port),
            path=url.raw_path,
            headers=request.headers,
            replayable=isinstance(request.body, bytes | aiohttp.BytesPayload),
        )
        try:
            with tries.call:
                while answer is None:
                    await tries.call.wait_async()
                    answer = await self._try(tries, handler(request))
        except PaceError as error:
            if (answer := tries.refusal_to_return(error)) is None:
                error.response = tries.refusal
                raise
        return answer

    async def _try(
        self, tries: Tries[ClientResponse], sending: Awaitable[ClientResponse]
    ) -> ClientResponse | None:
        try:
            response = await sending
            if is_read := self._pacing.reads_body(response.status, response.headers):
                await response.read()
        except (*_FAILURES, aiohttp.ClientResponseError) as failure:
            # Of the errors about a response, only one that could not be parsed is the network's.
            is_garbled = isinstance(failure.__cause__, HttpProcessingError)
            if not isinstance(failure, _FAILURES) and not is_garbled:
                raise
            tries.observe_failure(failure, sent=not isinstance(failure, _UNSENT))
            return None
        refused = is_read and await self._pacing.judge_async(response)
        is_answer = False
        try:
            is_answer = tries.observe(response.status, response.raw_headers, refused)
        finally:
            if not is_answer:
                tries.refusal = await _buffer(response)
        return response if is_answer else None


async def _buffer(response: ClientResponse) -> ClientResponse:
    """Free a refusal's connection, and keep the start of its body."""
    if response._body is None:
        body = bytearray()
        with contextlib.closing(response), contextlib.suppress(*_FAILURES):
            while len(body) <= MAX_BODY and (chunk := await response.content.readany()):
                body += chunk
        response._body = bytes(body)
    return response
