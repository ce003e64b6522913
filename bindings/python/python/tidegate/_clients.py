"""What the adapters for HTTP clients share: finding a request's pacer and its cost."""

from collections.abc import Callable
from typing import Generic, TypeVar

from tidegate._native import Pacer, Pacers

Request = TypeVar("Request")

_PORTS = {"http": 80, "https": 443, "ws": 80, "wss": 443}


class Quotas(Generic[Request]):
    """Tells which quota a request draws on, and how much."""

    def __init__(
        self,
        pacers: Pacers | Pacer | None,
        key: Callable[[Request], str | bytes | None] | None,
        cost: Callable[[Request], int] | None,
    ) -> None:
        if not isinstance(pacers, Pacers | Pacer | None):
            raise TypeError(f"pacers must be a Pacers or a Pacer, not {type(pacers).__name__}")
        for name, function in (("key", key), ("cost", cost)):
            if function is not None and not callable(function):
                raise TypeError(f"{name} must be a function of the request")
        if key is not None and isinstance(pacers, Pacer):
            raise TypeError("a key chooses among Pacers, and this is a single Pacer")
        self._pacers = pacers or Pacers()
        self._key = key
        self._cost = cost

    def pacer(self, request: Request, scheme: str, host: str, port: int | None) -> Pacer:
        """Return the pacer of the request's key if it has one, and otherwise its server's."""
        if isinstance(self._pacers, Pacer):
            return self._pacers
        if self._key is not None and (key := self._key(request)) is not None:
            return self._pacers.get(key)
        return self._pacers.for_host(host, port or _PORTS.get(scheme, 0))

    def cost(self, request: Request) -> int:
        """Return what each try of the request costs."""
        return 1 if self._cost is None else self._cost(request)
