"""A gate in front of an ASGI application, such as FastAPI, Starlette or Django."""

from collections.abc import Awaitable, Callable, MutableMapping
from inspect import isawaitable
from os import PathLike
from typing import Any, TypeAlias
from urllib.parse import quote

from tidegate._native import Gate, Request, Verdict
from tidegate._sleeping import finish_async
from tidegate._types import Attributes

__all__ = ["GateMiddleware"]

_Scope: TypeAlias = MutableMapping[str, Any]
_Message: TypeAlias = MutableMapping[str, Any]
_Receive: TypeAlias = Callable[[], Awaitable[Any]]
_Send: TypeAlias = Callable[[Any], Awaitable[None]]
# Each framework has types of its own for the three arguments.
_Application: TypeAlias = Callable[[Any, Any, Any], Awaitable[None]]

_WITH_HEADERS = {"http.response.start", "websocket.accept", "websocket.http.response.start"}


class GateMiddleware:
    """Answers the requests that a policy denies, and adds its headers to the other responses.

    `policy` is a `Gate`, or the path of a policy file. `attributes` and `cost` are plain or async
    functions, which are given each request's scope. A WebSocket's handshake counts as one GET, and
    its messages do not count. Bodies are never read or held back.
    """

    def __init__(
        self,
        app: _Application,
        policy: Gate | str | PathLike[str],
        *,
        attributes: Callable[[_Scope], Attributes | Awaitable[Attributes | None] | None]
        | None = None,
        cost: Callable[[_Scope], int | Awaitable[int]] | None = None,
    ) -> None:
        self.app = app
        self.gate = policy if isinstance(policy, Gate) else Gate.open(policy)
        self._attributes = attributes
        self._cost = cost

    async def __call__(self, scope: _Scope, receive: _Receive, send: _Send) -> None:
        """Handle one connection."""
        if scope["type"] not in ("http", "websocket"):
            await self.app(scope, receive, send)
            return

        attributes = self._attributes(scope) if self._attributes else None
        if self._attributes and isawaitable(attributes):
            attributes = await attributes
        cost = self._cost(scope) if self._cost else 1
        if self._cost and isawaitable(cost):
            cost = await cost

        # As `check_async`, but only a store that has to be waited for pays for a coroutine.
        check = self.gate._begin_check(_request(scope, attributes, cost))
        verdict: Verdict = check if isinstance(check, Verdict) else await finish_async(check)
        if verdict:
            headers = verdict._asgi_headers
            await self.app(scope, receive, _adding(headers, send) if headers else send)
        elif scope["type"] == "http":
            await _answer(verdict, "http.response", send)
        else:
            await _refuse_handshake(verdict, scope, receive, send)


def _request(scope: _Scope, attributes: Any, cost: Any) -> Request:
    raw_path, client = scope.get("raw_path"), scope.get("client")
    # Where a server leaves a "#" in the path, the application routes on what follows it too.
    target = raw_path.replace(b"#", b"%23") if raw_path else quote(scope["path"], errors="replace")
    method, peer = scope.get("method", "GET"), next(iter(client)) if client else None
    return Request._from_server(method, target, peer, scope["headers"], attributes, cost)


def _adding(headers: dict[bytes, bytes], send: _Send) -> _Send:
    async def send_with_headers(message: _Message) -> None:
        if message["type"] in _WITH_HEADERS:
            own = [pair for pair in message.get("headers") or () if pair[0].lower() not in headers]
            # A copy, since an application may send one message again and again.
            message = {**message, "headers": [*own, *headers.items()]}
        await send(message)

    return send_with_headers


async def _answer(verdict: Verdict, kind: str, send: _Send) -> None:
    body = verdict.body
    headers = [*verdict._asgi_headers.items(), (b"content-length", b"%d" % len(body))]
    await send({"type": f"{kind}.start", "status": verdict.status, "headers": headers})
    await send({"type": f"{kind}.body", "body": body})


async def _refuse_handshake(
    verdict: Verdict, scope: _Scope, receive: _Receive, send: _Send
) -> None:
    if (await receive())["type"] != "websocket.connect":
        return
    if "websocket.http.response" in (scope.get("extensions") or ()):
        await _answer(verdict, "websocket.http.response", send)
    else:
        await send({"type": "websocket.close"})  # The server answers 403.
