"""Pacing and retries for httpx. The extra `tidegate[httpx]` installs that."""

import httpx

from tidegate._httpx import AsyncTransport, Transport

__all__ = ["AsyncPacerTransport", "PacerTransport"]


class PacerTransport(
    Transport[httpx.Request, httpx.Response, httpx.BaseTransport],
    httpx.BaseTransport,
    library=httpx,
):
    """Paces a client's requests, and retries them where that is safe.

    Each host and port has a pacer of its own in `pacers`, unless `key` returns another key for the
    request. A single `Pacer` takes all requests. `cost` returns a request's cost, in place of 1.
    `refused` is shown each response with its body read, and returns True, or the seconds to wait,
    for a refusal that only the body shows.
    `transport` does the sending, and holds the settings for TLS, proxies and the pool.

    A request that is given up raises `PaceError`, with the last refusal as its `response` and any
    network error as its cause. `return_refusal` returns that refusal instead, which is the default
    for the requests of an SDK such as `openai`. A `pool` timeout, once set, bounds the waits.
    A body is sent again only if it is all in memory, as a stream or a file upload is not.
    """


class AsyncPacerTransport(
    AsyncTransport[httpx.Request, httpx.Response, httpx.AsyncBaseTransport],
    httpx.AsyncBaseTransport,
    library=httpx,
):
    """`PacerTransport`, for an `AsyncClient` under asyncio. `refused` may be async."""
