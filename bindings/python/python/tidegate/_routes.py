"""What the limits on a framework's routes share."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from tidegate._gate_types import Attributes
from tidegate._incoming import open_gate
from tidegate._native import Gate, Limits, Verdict

_POLICY = """
version = 1
attributes = {{ route = {{}}, user = {{}} }}
rule = [{{ name = "route", key = ["route", "user"], fallback = ["route", "ip"], limit = {} }}]
"""


class RouteGate:
    """A gate, or limits such as "5/minute" that count each route and caller apart."""

    def __init__(self, policy: Gate | str, store: str | PathLike[str] | None) -> None:
        self._limits = None
        if isinstance(policy, Gate):
            self.gate = open_gate(policy, store)
        elif isinstance(policy, str) and not policy.endswith(".toml"):
            self._limits = str(Limits(policy))
            text = _POLICY.format(json.dumps(self._limits))
            if store is None or store == "memory":
                self.gate = Gate(text)
            else:
                self.gate = _shared_gate(text, store if isinstance(store, str) else Path(store))
        else:
            raise TypeError(
                'a route takes limits such as "5/minute", or a Gate; '
                "open a policy file with Gate.open, once for all of its routes"
            )

    def attributes(self, given: Attributes | None, route: str) -> Attributes | None:
        """Add the route to what the application knows of the caller, if the limits need it."""
        if self._limits is None:
            return given
        return {**(given or {}), "route": f"{route} {self._limits}"}


@functools.cache
def _shared_gate(policy: str, store: str | Path) -> Gate:
    """Give routes with the same limits one gate, and so one set of connections."""
    return Gate(policy, store=store)


def tightest(verdicts: Iterable[Verdict]) -> Verdict:
    """Choose whose headers to send: a denial's, or else those with the least left."""
    return min(
        verdicts, key=lambda it: (bool(it), math.inf if it.remaining is None else it.remaining)
    )
