"""Limits on FastAPI's routes, which can go by what other dependencies have found out."""

from collections.abc import Awaitable, Callable
from os import PathLike
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Response
from fastapi.requests import HTTPConnection
from fastapi.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from tidegate._ending import Ending
from tidegate._incoming import from_scope
from tidegate._native import Gate, Verdict
from tidegate._routes import RouteGate, tightest
from tidegate._throttle import RateLimited
from tidegate.asgi import _adding, _following, _watching

__all__ = ["install", "rate_limit"]

_ROUTE = "tidegate.route"


def install(app: FastAPI) -> None:
    """Answer 429 for a `RateLimited`, and follow requests under `rate_limit` to their ends.

    A denial then has the policy's own body, every response has the headers, and each verdict is
    settled with the status that was sent.
    """
    app.add_exception_handler(RateLimited, _answer_throttled)
    app.add_exception_handler(_Denial, _answer_denial)
    app.add_middleware(_Follower)


def rate_limit(
    policy: Gate | str,
    *,
    store: str | PathLike[str] | None = None,
    attributes: Callable[..., Any] | None = None,
    cost: int | Callable[..., Any] = 1,
    limits: Callable[..., Any] | None = None,
) -> Callable[..., Awaitable[Verdict]]:
    """Make a dependency that gives the request's `Verdict`, or else answers with its denial.

    `policy` is a `Gate`. Or it is limits such as "5/minute", kept in `store`, which count each
    route apart: by the attribute "user", or else by address.

    `attributes`, `cost` and `limits` give those parts of the request. Each is a dependency itself,
    so it can depend on the one that authenticates.
    """
    route_gate = RouteGate(policy, store)

    async def check(
        connection: HTTPConnection,
        response: Response,
        known: Annotated[Any, Depends(attributes or _constant(None))],
        units: Annotated[Any, Depends(cost if callable(cost) else _constant(cost))],
        rule_limits: Annotated[Any, Depends(limits or _constant(None))],
    ) -> Verdict:
        scope, gate = connection.scope, route_gate.gate
        known = route_gate.attributes(known, _name_of(scope))
        verdict = await gate.check_async(
            from_scope(scope, known, units, scope.get("root_path"), rule_limits)
        )
        if route := scope.get(_ROUTE):
            route.add(gate, verdict)
        elif verdict.is_open:
            gate.settle(verdict)
            raise RuntimeError(
                "this request's rules follow it to its end, which a dependency cannot see; "
                "call tidegate.fastapi.install(app)"
            )
        elif verdict:
            response.headers.update(verdict.headers)
        if not verdict:
            raise _Denial(verdict)
        return verdict

    return check


def _constant(value: object) -> Callable[[], Awaitable[object]]:
    async def give() -> object:
        return value

    return give


def _name_of(scope: Scope) -> str:
    """Name the route alike in every worker, and whatever its parameters are."""
    route, endpoint = scope.get("route"), scope.get("endpoint")
    methods = sorted(getattr(route, "methods", ()))
    names = (getattr(endpoint, name, "") for name in ("__module__", "__qualname__"))
    return " ".join([*methods, getattr(route, "path", ""), *names])


class _Denial(HTTPException):
    """Without `install`, FastAPI answers it with a body of its own."""

    def __init__(self, verdict: Verdict) -> None:
        headers = {name: it for name, it in verdict.headers.items() if name != "Content-Type"}
        super().__init__(verdict.status, f"The request is {verdict.outcome}.", headers)
        self.verdict = verdict


async def _answer_denial(_: HTTPConnection, denial: Any) -> Response:
    return Response(denial.verdict.body, denial.verdict.status, denial.verdict.headers)


async def _answer_throttled(_: HTTPConnection, error: Any) -> Response:
    return JSONResponse({"detail": str(error)}, 429, error.headers)


class _Route(Ending):
    """The verdicts of one request's dependencies, and the headers that they come to."""

    __slots__ = ("headers",)

    def __init__(self) -> None:
        super().__init__()
        self.headers: dict[bytes, bytes] = {}

    def add(self, gate: Gate, verdict: Verdict) -> None:
        self.verdicts.append((gate, verdict))
        self.headers.clear()
        self.headers.update(tightest(it for _, it in self.verdicts)._asgi_headers)


class _Follower:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] not in ("http", "websocket") or _ROUTE in scope:
            await self.app(scope, receive, send)
            return
        route = scope[_ROUTE] = _Route()
        try:
            send = _adding(route.headers, _following(route, send))
            await self.app(scope, _watching(route, receive), send)
        except BaseException as error:
            route.fail(error)
            raise
        route.end_or(500)
