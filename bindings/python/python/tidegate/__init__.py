"""A lock-free rate limiter.

A `Limiter` counts keys, and a `Gate` judges HTTP requests under a policy file. `tidegate.asgi` and
`tidegate.wsgi` put a gate in front of an application, and `tidegate.fastapi`, `.django` and
`.rest_framework` on a route. `tidegate.limits` is a storage for Flask-Limiter and slowapi. A
`Pacer` paces calls to someone else's API, and `tidegate.httpx`, `.httpx2`, `.requests` and
`.aiohttp` put it in a client. A `Semaphore` caps each key's calls in flight.

>>> limiter = Limiter("60/minute; 1000/day")
>>> limiter.check("user-42").remaining
59
"""

from tidegate._native import VERSION as _VERSION
from tidegate._native import (
    Breakdown,
    Call,
    Decision,
    Gate,
    GateStats,
    Limiter,
    Limits,
    ManualClock,
    Pacer,
    Pacers,
    Permit,
    Request,
    RuleStats,
    Semaphore,
    Stats,
    Verdict,
)
from tidegate._pacing import PaceError, ReplyFacts
from tidegate._throttle import RateLimited
from tidegate._types import Key

__all__ = [
    "Breakdown",
    "Call",
    "Decision",
    "Gate",
    "GateStats",
    "Key",
    "Limiter",
    "Limits",
    "ManualClock",
    "PaceError",
    "Pacer",
    "Pacers",
    "Permit",
    "RateLimited",
    "ReplyFacts",
    "Request",
    "RuleStats",
    "Semaphore",
    "Stats",
    "Verdict",
]
__version__: str = _VERSION
