"""Pacing and retries for requests. The extra `tidegate[requests]` installs that."""

from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

import requests
from requests.adapters import BaseAdapter, HTTPAdapter
from urllib3.exceptions import NewConnectionError

from tidegate._clients import Quotas
from tidegate._native import Call, Pacer, Pacers
from tidegate._pacing import PaceError

__all__ = ["PacerAdapter"]


class PacerAdapter(BaseAdapter):
    """Paces a session's requests, and retries them where that is safe.

    Each host and port has a pacer of its own in `pacers`, unless `key` returns another key for the
    request. A single `Pacer` takes all requests. `cost` returns a request's cost, in place of 1.
    `adapter` does the sending, and holds the settings for the pool.

    A request that is given up raises `PaceError`, whose cause is the network error if there was
    one. A body is sent again only if it is all in memory, as a generator or an open file is not.
    """

    def __init__(
        self,
        pacers: Pacers | Pacer | None = None,
        *,
        key: Callable[[requests.PreparedRequest], str | bytes | None] | None = None,
        cost: Callable[[requests.PreparedRequest], int] | None = None,
        adapter: BaseAdapter | None = None,
    ) -> None:
        super().__init__()
        self._quotas = Quotas(pacers, key, cost)
        self._adapter = adapter or HTTPAdapter()

    def send(
        self, request: requests.PreparedRequest, *args: Any, **kwargs: Any
    ) -> requests.Response:
        """Send a request when its turn comes, and until it is not refused."""
        with self._call(request) as call:
            while True:
                call.wait()
                try:
                    response = self._adapter.send(request, *args, **kwargs)
                except (requests.ConnectionError, requests.Timeout) as failure:
                    _observe_failure(call, failure)
                    continue
                is_answer = False
                try:
                    if is_answer := call.observe(response.status_code, response.headers):
                        # Digest authentication sends its second request through this.
                        response.connection = self  # type: ignore[assignment]
                        return response
                finally:
                    if not is_answer:
                        response.close()

    def close(self) -> None:
        """Close the adapter that does the sending."""
        self._adapter.close()

    def _call(self, request: requests.PreparedRequest) -> Call:
        url = urlsplit(request.url or "")
        return self._quotas.pacer(request, url.scheme, url.hostname or "", url.port).call(
            request.method or "",
            cost=self._quotas.cost(request),
            headers=request.headers,
            replayable=isinstance(request.body, str | bytes | bytearray | None),
        )


def _observe_failure(call: Call, failure: requests.RequestException) -> None:
    reason = getattr(next(iter(failure.args), None), "reason", None)
    unsent = isinstance(failure, requests.ConnectTimeout) or isinstance(reason, NewConnectionError)
    try:
        call.observe_failure(sent=not unsent)
    except PaceError as error:
        raise error from failure
