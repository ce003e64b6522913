"""Pacing and retries for httpx2. The extra `tidegate[httpx2]` installs that."""

import httpx2

from tidegate._httpx import AsyncTransport, Transport

__all__ = ["AsyncPacerTransport", "PacerTransport"]


class PacerTransport(
    Transport[httpx2.Request, httpx2.Response, httpx2.BaseTransport],
    httpx2.BaseTransport,
    library=httpx2,
):
    """Paces a client's requests, and retries them where that is safe.

    It is `tidegate.httpx.PacerTransport`, with the same options, for httpx2 and so for the `openai`
    and `anthropic` SDKs: `http_client=DefaultHttpxClient(transport=PacerTransport())`.
    """


class AsyncPacerTransport(
    AsyncTransport[httpx2.Request, httpx2.Response, httpx2.AsyncBaseTransport],
    httpx2.AsyncBaseTransport,
    library=httpx2,
):
    """`PacerTransport`, for an `AsyncClient` under asyncio. `refused` may be async."""
