"""What Django's middleware, its decorator and the REST framework's throttle share."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

from asgiref.sync import async_to_sync, iscoroutinefunction
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.core.signals import setting_changed
from django.http import HttpRequest
from django.utils.module_loading import import_string

from tidegate._ending import Ending
from tidegate._gate_types import Attributes
from tidegate._incoming import headers_of, open_gate, target_of
from tidegate._native import Gate, Request, Verdict
from tidegate._routes import RouteGate, tightest


def signed_in_user(request: HttpRequest) -> Attributes | None:
    """Give the primary key of whoever has signed in, as the attribute "user"."""
    user = getattr(request, "user", None)
    return {"user": str(user.pk)} if user and user.is_authenticated else None


@dataclass(frozen=True, eq=False)
class Settings:
    """`settings.TIDEGATE`, whose keys are these names in capitals."""

    policy: Gate | str | PathLike[str] | None = None
    store: str | PathLike[str] | None = None
    attributes: Callable[[Any], Any] = signed_in_user
    cost: int | Callable[[Any], Any] = 1
    limits: Callable[[Any], Any] | None = None

    @functools.cached_property
    def gate(self) -> Gate | None:
        """The project's gate, if it has a policy. The store is for its routes too."""
        if self.policy is None or isinstance(self.policy, Gate):
            return self.policy
        return open_gate(self.policy, self.store)


@functools.cache
def project() -> Settings:
    """Read the settings once, and again whenever a test changes them."""
    given = dict(getattr(settings, "TIDEGATE", {}))
    known = [field.name.upper() for field in fields(Settings)]
    if unknown := sorted(given.keys() - set(known)):
        raise ImproperlyConfigured(f"TIDEGATE has the unknown keys {unknown}; choose from {known}")
    for name in ("ATTRIBUTES", "COST", "LIMITS"):
        if isinstance(given.get(name), str):
            given[name] = import_string(given[name])
    return Settings(**{name.lower(): value for name, value in given.items()})


def _forget_settings(setting: str, **_: object) -> None:
    if setting == "TIDEGATE":
        project.cache_clear()


setting_changed.connect(_forget_settings)


def route_gate(policy: Gate | str, store: str | PathLike[str] | None) -> RouteGate:
    """Give a route its gate. Plain limits go in the project's store unless they name one."""
    is_own = store is not None or isinstance(policy, Gate)
    return RouteGate(policy, store if is_own else project().store)


def name_of(view: object) -> str:
    """Name a view alike in every worker."""
    view = getattr(view, "view_class", view)
    return f"{getattr(view, '__module__', '')}.{getattr(view, '__name__', '')}"


def value_for(request: HttpRequest, part: Any) -> Any:
    """Give a setting's value for one request: it may be a plain or async function of that."""
    if iscoroutinefunction(part):
        return async_to_sync(part)(request)
    return part(request) if callable(part) else part


def to_judge(
    request: HttpRequest, attributes: Any, cost: Any, limits: Any, peer: str | None = None
) -> Request:
    """Read the request, under WSGI or ASGI."""
    path, inside = (it.encode(errors="replace") for it in (request.path, request.path_info))
    return Request._from_server(
        request.method,
        target_of(path, request.META),
        peer or request.META.get("REMOTE_ADDR"),
        headers_of(request.META),
        attributes,
        cost,
        path.removesuffix(inside) or None,
        limits,
    )


def finish(response: Any, gate: Gate, verdict: Verdict) -> None:
    """Give a response the verdict's headers, and settle that when the response ends."""
    # Of several limits on one view, the tightest speaks.
    earlier = getattr(response, "_tidegate_verdict", None)
    if earlier is None or tightest([earlier, verdict]) is verdict:
        stale = earlier.headers if earlier is not None else {}
        for name in stale:
            del response[name]
        for name, value in verdict.headers.items():
            if name != "Content-Type":
                response[name] = value
        response._tidegate_verdict = verdict
    ending = Ending((gate, verdict))
    ending.start(response.status_code)
    if response.streaming:
        response._resource_closers.append(ending.end)
    else:
        ending.end()
