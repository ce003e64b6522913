"""A gate in front of an ASGI application, such as FastAPI, Starlette or Django."""

from collections.abc import Awaitable, Callable, MutableMapping
from inspect import isawaitable
from os import PathLike
from typing import Any, TypeAlias

from tidegate._ending import Ending
from tidegate._gate_types import Attributes, RuleLimits
from tidegate._incoming import from_scope, open_gate
from tidegate._native import Gate, Verdict
from tidegate._sleeping import finish_async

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

    `policy` is a `Gate`, or the path of a policy file, whose gate is then on `store`.
    `attributes`, `cost` and `limits` are plain or async functions, which are given each request's
    scope. So is `on_verdict`, with the verdict, whether the request passes or not.

    The application finds the verdict in `scope["tidegate.verdict"]`, or in Starlette as
    `request.state.tidegate_verdict`, and what was judged in `scope["tidegate.request"]`. The
    verdict is settled when the response ends, the client leaves or the application fails.

    A WebSocket's handshake counts as one GET, which is in flight until the socket closes. Its
    messages do not count. Bodies are never read or held back.
    """

    def __init__(
        self,
        app: _Application,
        policy: Gate | str | PathLike[str],
        *,
        store: str | PathLike[str] | None = None,
        attributes: Callable[[_Scope], Attributes | Awaitable[Attributes | None] | None]
        | None = None,
        cost: Callable[[_Scope], int | Awaitable[int]] | None = None,
        limits: Callable[[_Scope], RuleLimits | Awaitable[RuleLimits | None] | None] | None = None,
        on_verdict: Callable[[_Scope, Verdict], object] | None = None,
    ) -> None:
        self.app = app
        self.gate = open_gate(policy, store)
        self._attributes = attributes
        self._cost = cost
        self._limits = limits
        self._on_verdict = on_verdict
        # FastAPI puts its own root in the scope, too late for a middleware that wraps it.
        root = getattr(app, "root_path", None)
        self._root = root if isinstance(root, str) else None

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
        limits = self._limits(scope) if self._limits else None
        if self._limits and isawaitable(limits):
            limits = await limits
        request = from_scope(scope, attributes, cost, self._root or scope.get("root_path"), limits)

        # As `check_async`, but only a store that has to be waited for pays for a coroutine.
        check = self.gate._begin_check(request)
        verdict: Verdict = check if isinstance(check, Verdict) else await finish_async(check)
        ending = Ending((self.gate, verdict)) if verdict.is_open else None
        try:
            # The scope is not copied, since outer middleware may read what the router adds to it.
            scope["tidegate.request"], scope["tidegate.verdict"] = request, verdict
            scope.setdefault("state", {})["tidegate_verdict"] = verdict
            if self._on_verdict and isawaitable(told := self._on_verdict(scope, verdict)):
                await told
            if ending:
                receive, send = _watching(ending, receive), _following(ending, send)
            if verdict:
                headers = verdict._asgi_headers
                await self.app(scope, receive, _adding(headers, send) if headers else send)
            elif scope["type"] == "http":
                await _answer(verdict, "http.response", send)
            else:
                await _refuse_handshake(verdict, scope, receive, send)
        except BaseException as error:
            if ending:
                ending.fail(error)
            raise
        if ending:
            ending.end_or(500)  # The server's answer, if the application has given none.


def _watching(ending: Ending, receive: _Receive) -> _Receive:
    """End the request when the application hears that its client has left."""

    async def receive_and_watch() -> Any:
        message = await receive()
        if message["type"] in ("http.disconnect", "websocket.disconnect"):
            ending.end()
        return message

    return receive_and_watch


def _following(ending: Ending, send: _Send) -> _Send:
    """Note the response's status, and end the request with its last message."""

    async def send_and_follow(message: _Message) -> None:
        kind, is_last = message["type"], not message.get("more_body")
        if kind in ("http.response.start", "websocket.http.response.start"):
            ending.start(message.get("status"))
        elif kind == "websocket.accept":
            ending.start(101)
        elif kind == "websocket.close":
            ending.end_or(403)  # The server's answer, if the handshake was not accepted.
        elif is_last and kind in ("http.response.body", "websocket.http.response.body"):
            # Before the last bytes go, so that the client's next request finds its permit free.
            ending.end()
        await send(message)
        # One such message can stand for a download of any length.
        if is_last and kind in ("http.response.pathsend", "http.response.zerocopysend"):
            ending.end()

    return send_and_follow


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
