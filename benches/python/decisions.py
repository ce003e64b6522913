"""One decision on each of 10,000 string keys, beside other limiters and a dict."""

import platform
import sys
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

import limits
import rust_py_rate_limit
import throttled

import tidegate
from rounds import Round, race, ratio

KEYS = [f"user-{number:015}" for number in range(10_000)]
# Never reached, and one hit keeps a key live for longer than a run lasts.
PER_YEAR, YEAR = 8760, 365 * 86_400
ONE = (f"{PER_YEAR}/year",)
TWO = (*ONE, f"{PER_YEAR}/month")

PEER_ALLOW, PEER_HIT = "rust-py-rate-limit `allow`", "limits, fixed window"
PEER_TWO = "limits, two limits"


def each_key(decide: Callable[[str], object]) -> Round:
    """Make a round of plain calls. The loop is part of every contender's time."""

    def run() -> None:
        for key in KEYS:
            decide(key)

    return run


def each_batch(limiter: tidegate.Limiter) -> Round:
    """Make a round of batches of 100."""
    batches = [KEYS[start : start + 100] for start in range(0, len(KEYS), 100)]

    def run() -> None:
        for batch in batches:
            limiter.check_batch(batch)

    return run


def ours(texts: Sequence[str] = ONE, **options: Any) -> tidegate.Limiter:
    """Make a limiter, with no option set but these."""
    return tidegate.Limiter(";".join(texts), **options)


def limits_round(texts: Sequence[str]) -> Round:
    """Make a round for `limits`, whose call takes one limit."""
    hit = limits.strategies.FixedWindowRateLimiter(limits.storage.MemoryStorage()).hit
    first, last = limits.parse(texts[0]), limits.parse(texts[-1])

    def under_one() -> None:
        for key in KEYS:
            hit(first, key)

    def under_two() -> None:
        for key in KEYS:
            if hit(first, key):
                hit(last, key)

    return under_one if len(texts) == 1 else under_two


def contenders() -> dict[str, Round]:
    """Make each contender, with state of its own."""
    throttle = throttled.Throttled(
        using="fixed_window",
        quota=throttled.per_week(PER_YEAR),
        store=throttled.MemoryStore(options={"MAX_SIZE": 2 * len(KEYS)}),
    )
    return {
        "`dict.get`": each_key(dict.fromkeys(KEYS).get),
        "Tidegate `allow`": each_key(ours().allow),
        "Tidegate `check`": each_key(ours().check),
        "Tidegate `check`, fixed window": each_key(ours(algorithm="fixed-window").check),
        "Tidegate `check`, `coarse_clock`": each_key(ours(coarse_clock=True).check),
        "Tidegate `check_batch`": each_batch(ours()),
        PEER_ALLOW: each_key(rust_py_rate_limit.RateLimiter(PER_YEAR, YEAR).allow),
        PEER_HIT: limits_round(ONE),
        "throttled-py, fixed window": each_key(throttle.limit),
        "Tidegate `check`, two limits": each_key(ours(TWO).check),
        PEER_TWO: limits_round(TWO),
    }


def main(rounds: int = 31) -> None:
    """Print the table."""
    times = race(contenders(), len(KEYS), rounds)
    print(f"CPython {platform.python_version()}, medians of {rounds} rounds\n")
    print("| Call | ns | Speed against rust-py-rate-limit | Against limits |\n|---|--:|--:|--:|")
    for name, own in times.items():
        has_two = name.endswith("two limits")
        allow = "" if has_two else f"{ratio(times[PEER_ALLOW], own):.2f}x"
        hit = ratio(times[PEER_TWO if has_two else PEER_HIT], own)
        print(f"| {name} | {median(own):,.0f} | {allow} | {hit:.1f}x |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
