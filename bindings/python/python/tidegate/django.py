"""Limits in a Django project, where they can go by who has signed in.

`settings.TIDEGATE` is a dict, and each key may be left out. `POLICY` is a `Gate` or the path of a
policy file, and `STORE` is where counts are kept. `ATTRIBUTES`, `COST` and `LIMITS` are functions
of the request, or their dotted paths. By default the one attribute is "user", the primary key of
whoever has signed in.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from os import PathLike
from typing import Any, TypeVar, cast

from asgiref.sync import iscoroutinefunction, markcoroutinefunction, sync_to_async
from django.core.exceptions import BadRequest, PermissionDenied, SuspiciousOperation
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse

from tidegate._django import finish, name_of, project, route_gate, to_judge, value_for
from tidegate._ending import Ending
from tidegate._gate_types import Attributes
from tidegate._native import Gate, Request, Verdict
from tidegate._throttle import RateLimited

__all__ = ["GateMiddleware", "rate_limit"]

_View = TypeVar("_View", bound=Callable[..., Any])

# What Django answers when a view raises these. For any other it is 500.
_STATUSES = {
    BadRequest: 400,
    SuspiciousOperation: 400,
    PermissionDenied: 403,
    Http404: 404,
    RateLimited: 429,
}


class GateMiddleware:
    """Puts the project's policy before every view, and answers 429 for a `RateLimited`.

    List it in `MIDDLEWARE` after `AuthenticationMiddleware`. A view finds the verdict as
    `request.tidegate_verdict`. It is settled when the response ends.
    """

    sync_capable = async_capable = True

    def __init__(self, get_response: Callable[[HttpRequest], Any]) -> None:
        self._get_response, settings = get_response, project()
        self._guard = settings.gate and _Guard(
            settings.gate, settings.attributes, settings.cost, settings.limits
        )
        self._is_async = iscoroutinefunction(get_response)
        if self._is_async:
            markcoroutinefunction(self)

    def __call__(self, request: HttpRequest) -> Any:
        """Handle one request."""
        if not self._guard:
            return self._get_response(request)
        run = self._guard.run_async if self._is_async else self._guard.run
        return run(request, lambda: self._get_response(request))

    def process_exception(self, _: HttpRequest, error: Exception) -> HttpResponse | None:
        """Answer for a throttled function."""
        if isinstance(error, RateLimited):
            return JsonResponse({"detail": str(error)}, status=429, headers=error.headers)
        return None


def rate_limit(
    policy: Gate | str,
    *,
    store: str | PathLike[str] | None = None,
    attributes: Callable[[Any], Any] | None = None,
    cost: int | Callable[[Any], Any] = 1,
    limits: Callable[[Any], Any] | None = None,
) -> Callable[[_View], _View]:
    """Decorate a plain or async view, so that it runs only if the request may pass.

    `policy` is a `Gate`. Or it is limits such as "5/minute", kept in `store`, which count each
    view apart: by the attribute "user", or else by address. `attributes`, `cost` and `limits` are
    functions of the request. `store` and `attributes` default to the project's.
    """
    route = route_gate(policy, store)

    def decorate(view: _View) -> _View:
        def name_route(request: HttpRequest, known: Attributes | None) -> Attributes | None:
            # A class's views may all be one inherited `dispatch`.
            routed = getattr(request.resolver_match, "func", None)
            return route.attributes(known, f"{name_of(routed)} {name_of(view)}")

        def guard() -> _Guard:
            return _Guard(route.gate, attributes or project().attributes, cost, limits, name_route)

        def plain(request: HttpRequest, /, *args: Any, **kwargs: Any) -> Any:
            return guard().run(request, lambda: view(request, *args, **kwargs))

        async def awaited(request: HttpRequest, /, *args: Any, **kwargs: Any) -> Any:
            return await guard().run_async(request, lambda: view(request, *args, **kwargs))

        return cast("_View", functools.wraps(view)(awaited if iscoroutinefunction(view) else plain))

    return decorate


class _Guard:
    """Runs a view if a gate lets it, and follows the request to its end."""

    def __init__(
        self,
        gate: Gate,
        attributes: object,
        cost: object,
        limits: object,
        name_route: Callable[[HttpRequest, Any], Any] = lambda _, known: known,
    ) -> None:
        self._gate, self._parts, self._name_route = gate, (attributes, cost, limits), name_route

    def run(self, request: HttpRequest, view: Callable[[], Any]) -> Any:
        verdict = self._gate.check(self._read(request))
        with self._following(request, verdict):
            response = view() if verdict else _denial(verdict)
        finish(response, self._gate, verdict)
        return response

    async def run_async(self, request: HttpRequest, view: Callable[[], Any]) -> Any:
        # To learn who has signed in can take a query, which must not run on the loop.
        verdict = await self._gate.check_async(await sync_to_async(self._read)(request))
        with self._following(request, verdict):
            response = await view() if verdict else _denial(verdict)
        finish(response, self._gate, verdict)
        return response

    def _read(self, request: HttpRequest) -> Request:
        known, cost, limits = (value_for(request, part) for part in self._parts)
        return to_judge(request, self._name_route(request, known), cost, limits)

    @contextlib.contextmanager
    def _following(self, request: HttpRequest, verdict: Verdict) -> Iterator[None]:
        request.tidegate_verdict = verdict
        try:
            yield
        except BaseException as error:
            ending = Ending((self._gate, verdict))
            for kind, status in _STATUSES.items():
                if isinstance(error, kind):
                    ending.start(status)
            ending.fail(error)
            raise


def _denial(verdict: Verdict) -> HttpResponse:
    return HttpResponse(verdict.body, status=verdict.status, headers=verdict.headers)
