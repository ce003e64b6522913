"""Pacing and retries for httpx. The extra `tidegate[httpx]` installs that."""

from collections.abc import Callable

import httpx

from tidegate._clients import Quotas
from tidegate._native import Call, Pacer, Pacers
from tidegate._pacing import PaceError

__all__ = ["AsyncPacerTransport", "PacerTransport"]

_FAILURES = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError)
_UNSENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


class PacerTransport(httpx.BaseTransport):
    """Paces a client's requests, and retries them where that is safe.

    Each host and port has a pacer of its own in `pacers`, unless `key` returns another key for the
    request. A single `Pacer` takes all requests. `cost` returns a request's cost, in place of 1.
    `transport` does the sending, and holds the settings for TLS, proxies and the pool.

    A request that is given up raises `PaceError`, whose cause is the network error if there was
    one. A body is sent again only if it is all in memory, as a stream or a file upload is not.
    """

    def __init__(
        self,
        pacers: Pacers | Pacer | None = None,
        *,
        key: Callable[[httpx.Request], str | bytes | None] | None = None,
        cost: Callable[[httpx.Request], int] | None = None,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._quotas = Quotas(pacers, key, cost)
        self._transport = transport or httpx.HTTPTransport()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        """Send a request when its turn comes, and until it is not refused."""
        with _call(self._quotas, request) as call:
            while True:
                call.wait()
                try:
                    response = self._transport.handle_request(request)
                except _FAILURES as failure:
                    _observe_failure(call, failure)
                    continue
                is_answer = False
                try:
                    if is_answer := call.observe(response.status_code, response.headers.raw):
                        return response
                finally:
                    if not is_answer:
                        response.close()

    def close(self) -> None:
        """Close the transport that does the sending."""
        self._transport.close()


class AsyncPacerTransport(httpx.AsyncBaseTransport):
    """`PacerTransport`, for an `AsyncClient` under asyncio."""

    def __init__(
        self,
        pacers: Pacers | Pacer | None = None,
        *,
        key: Callable[[httpx.Request], str | bytes | None] | None = None,
        cost: Callable[[httpx.Request], int] | None = None,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self._quotas = Quotas(pacers, key, cost)
        self._transport = transport or httpx.AsyncHTTPTransport()

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        """Send a request when its turn comes, and until it is not refused."""
        with _call(self._quotas, request) as call:
            while True:
                await call.wait_async()
                try:
                    response = await self._transport.handle_async_request(request)
                except _FAILURES as failure:
                    _observe_failure(call, failure)
                    continue
                is_answer = False
                try:
                    if is_answer := call.observe(response.status_code, response.headers.raw):
                        return response
                finally:
                    if not is_answer:
                        await response.aclose()

    async def aclose(self) -> None:
        """Close the transport that does the sending."""
        await self._transport.aclose()


def _call(quotas: Quotas[httpx.Request], request: httpx.Request) -> Call:
    url = request.url
    return quotas.pacer(request, url.scheme, url.raw_host.decode(), url.port).call(
        request.method,
        cost=quotas.cost(request),
        headers=request.headers.raw,
        replayable=isinstance(request.stream, httpx.ByteStream),
    )


def _observe_failure(call: Call, failure: Exception) -> None:
    try:
        call.observe_failure(sent=not isinstance(failure, _UNSENT))
    except PaceError as error:
        raise error from failure
