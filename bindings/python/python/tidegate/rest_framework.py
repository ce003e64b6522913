"""A throttle class for Django REST framework, which runs after that has authenticated."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from os import PathLike
from typing import Any, ClassVar, cast

from django.core.exceptions import ImproperlyConfigured
from rest_framework.exceptions import APIException
from rest_framework.settings import api_settings
from rest_framework.throttling import BaseThrottle

from tidegate._django import Settings, finish, name_of, project, route_gate, to_judge, value_for
from tidegate._ending import Ending
from tidegate._gate_types import Attributes, RuleLimits
from tidegate._native import Gate, Verdict
from tidegate._routes import RouteGate

__all__ = ["GateThrottle"]


class GateThrottle(BaseThrottle):  # type: ignore[misc]  # The framework ships no types.
    """Throttles by the policy in `settings.TIDEGATE`, or by that of a subclass.

    A subclass's `policy` is a `Gate`. Or it is limits such as "5/minute", kept in `store`, which
    count each view apart: by the attribute "user", or else by address.

    A denial has the policy's status and headers, and the framework's usual body. A view finds the
    verdict as `request.tidegate_verdict`. It is settled when the response ends.
    """

    policy: ClassVar[Gate | str | None] = None
    store: ClassVar[str | PathLike[str] | None] = None
    _wait: int | None = None

    def get_attributes(self, request: Any, view: Any) -> Attributes | None:
        """Give what is known of the caller: by default, the project's `ATTRIBUTES`."""
        known: Attributes | None = value_for(request, project().attributes)
        return known

    def get_cost(self, request: Any, view: Any) -> int:
        """Give the request's cost: by default, the project's `COST`."""
        cost: int = value_for(request, project().cost)
        return cost

    def get_limits(self, request: Any, view: Any) -> RuleLimits | None:
        """Give limits in place of some rules' own: by default, the project's `LIMITS`."""
        limits: RuleLimits | None = value_for(request, project().limits)
        return limits

    def allow_request(self, request: Any, view: Any) -> bool:
        """Judge the request, and have the view's response carry the verdict's headers."""
        route = _route_gate(cast("Hashable", type(self)), project())
        known = route.attributes(self.get_attributes(request, view), name_of(type(view)))
        # Unless the proxies have been counted, the framework would believe any client's word.
        peer = None if api_settings.NUM_PROXIES is None else self.get_ident(request)
        cost, limits = self.get_cost(request, view), self.get_limits(request, view)
        verdict = route.gate.check(to_judge(request, known, cost, limits, peer))
        request.tidegate_verdict = verdict
        _follow(view, route.gate, verdict)
        if not verdict and verdict.status != 429:
            error = APIException(f"The request is {verdict.outcome}.", verdict.outcome)
            error.status_code = verdict.status
            raise error
        # The header has a wait for a ban that never ends too.
        self._wait = None if verdict else int(verdict.headers["Retry-After"])
        return verdict.allowed

    def wait(self) -> int | None:
        """Give the seconds that a caller who was denied should wait."""
        return self._wait


@functools.cache
def _route_gate(throttle: type[GateThrottle], settings: Settings) -> RouteGate:
    """Keep the gate between requests, since the framework makes a throttle for each."""
    if (policy := throttle.policy or settings.gate) is None:
        raise ImproperlyConfigured('GateThrottle needs a policy: set TIDEGATE["POLICY"]')
    return route_gate(policy, throttle.store)


def _follow(view: Any, gate: Gate, verdict: Verdict) -> None:
    """Watch both ways out of the view, which is an object that serves this request alone."""
    finalize, raise_uncaught = view.finalize_response, view.raise_uncaught_exception

    def finalize_response(*args: Any, **kwargs: Any) -> Any:
        response = finalize(*args, **kwargs)
        finish(response, gate, verdict)
        return response

    def raise_uncaught_exception(error: Exception) -> None:
        Ending((gate, verdict)).fail(error)
        raise_uncaught(error)

    view.finalize_response = finalize_response
    view.raise_uncaught_exception = raise_uncaught_exception
