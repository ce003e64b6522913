"""A `hit` of `limits` on Tidegate's stores, beside its own. It needs with-redis."""

import os
import sys
import tempfile
from statistics import median
from typing import Any

import limits
from limits.strategies import STRATEGIES

import tidegate.limits  # noqa: F401 - it registers the schemes
from rounds import Round, race, ratio

REDIS = os.environ["TIDEGATE_TEST_REDIS"]
KEYS = [f"198.51.{number // 250}.{number % 250}" for number in range(1000)]
# Never reached, so every hit is recorded.
LIMIT = limits.parse("1000/hour")


def hits(strategy: Any, uri: str) -> Round:
    """Make a round that hits each key once."""
    hit = strategy(limits.storage.storage_from_string(uri)).hit

    def run() -> None:
        if not all(hit(LIMIT, strategy.__name__, key) for key in KEYS):
            sys.exit("a hit was denied, or the server did not answer")

    return run


def main(rounds: int = 31) -> None:
    """Print the table."""
    print(f"A hit of limits, medians of {rounds} rounds\n")
    print("| Strategy | `storage_uri` | µs | Speed against `memory://` | Against `redis://` |")
    print("|---|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        uris = {
            "tidegate+file": f"tidegate+file://{folder}/state",
            "tidegate+redis": f"tidegate+{REDIS}?outage=deny&timeout=30s",
            "memory": "memory://",
            "redis": REDIS,
        }
        for name, strategy in STRATEGIES.items():
            times = race({it: hits(strategy, uri) for it, uri in uris.items()}, len(KEYS), rounds)
            for scheme, own in times.items():
                speeds = " | ".join(f"{ratio(times[it], own):.2f}x" for it in ("memory", "redis"))
                print(f"| {name} | `{scheme}://` | {median(own) / 1000:.1f} | {speeds} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
