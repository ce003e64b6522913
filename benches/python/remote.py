"""Calls that Redis decides and allows, beside `limits` on the same server. It needs with-redis."""

import asyncio
import os
import socket
import sys
from collections.abc import Awaitable, Callable
from functools import partial
from itertools import repeat
from statistics import median
from typing import Any
from urllib.parse import urlsplit

import limits
import limits.aio.strategies
import redis

import tidegate
from rounds import Round, race, ratio

URL = os.environ["TIDEGATE_TEST_REDIS"]
KEYS = [f"user-{number:015}" for number in range(500)]
BATCHES = [KEYS[start : start + 100] for start in range(0, len(KEYS), 100)]
# Never reached, so every call goes to the server and writes there.
LIMIT = "8760/year"

# The async store of `limits` keeps its connections on one loop.
LOOP = asyncio.new_event_loop()

PEER = "limits, fixed window"


def each_key(decide: Callable[[str], object]) -> Round:
    """Make a round of plain calls."""
    return lambda: require(all(map(decide, KEYS)))


def each_batch(limiter: tidegate.Limiter) -> Round:
    """Make a round of batches."""
    return lambda: require(all(all(limiter.check_batch(batch)) for batch in BATCHES))


def in_tasks(decide: Callable[[str], Awaitable[object]], tasks: int) -> Round:
    """Make a round in which each task checks its share of the keys, one after another."""

    async def share(first: int) -> None:
        for key in KEYS[first::tasks]:
            require(await decide(key))

    async def run() -> None:
        await asyncio.gather(*map(share, range(tasks)))

    return lambda: LOOP.run_until_complete(run())


def require(allowed: object) -> None:
    """Stop at a denial, which could have been answered without the server."""
    if not allowed:
        sys.exit("a call was denied, or the server did not answer")


def ours(name: str, algorithm: str = "gcra") -> tidegate.Limiter:
    """Make a limiter whose answers in an outage cannot pass for the server's."""
    store = f"{URL}?namespace={name}&outage=deny&timeout=30s"
    return tidegate.Limiter(LIMIT, algorithm=algorithm, store=store)


def theirs(strategy: Any) -> Round:
    """Make a round for `limits`, which has no batches."""
    hit, limit = strategy(limits.storage.storage_from_string(URL)).hit, limits.parse(LIMIT)
    return each_key(lambda key: hit(limit, key))


def theirs_async() -> Round:
    """Make a round for one task on the async store of `limits`."""
    storage: Any = limits.storage.storage_from_string(f"async+{URL}", implementation="redispy")
    hit, limit = limits.aio.strategies.FixedWindowRateLimiter(storage).hit, limits.parse(LIMIT)
    return in_tasks(lambda key: hit(limit, "async", key), 1)


def bare_round_trip() -> Round:
    """Make a round of the least that any client can do for one call."""
    server = urlsplit(URL)
    connection = socket.create_connection((server.hostname, server.port or 6379))
    return each_key(lambda _: connection.send(b"PING\r\n") and connection.recv(16))


def contenders() -> dict[str, Round]:
    """Make each contender, with keys of its own."""
    return {
        "`PING` on a bare socket": bare_round_trip(),
        "Tidegate `check`": each_key(ours("a").check),
        "Tidegate `check`, fixed window": each_key(ours("b", "fixed-window").check),
        "Tidegate `check`, sliding window": each_key(ours("c", "sliding-window").check),
        "Tidegate `check_batch`": each_batch(ours("d")),
        "Tidegate `check_batch`, fixed window": each_batch(ours("e", "fixed-window")),
        "Tidegate `check_async`, one task": in_tasks(ours("f").check_async, 1),
        "Tidegate `check_async`, 100 tasks": in_tasks(ours("g").check_async, 100),
        PEER: theirs(limits.strategies.FixedWindowRateLimiter),
        "limits, sliding window": theirs(limits.strategies.SlidingWindowCounterRateLimiter),
        "limits, async, one task": theirs_async(),
    }


def script_times(server: Any, field: dict[str, Round], rounds: int) -> dict[str, list[float]]:
    """Return the microseconds that the server says it spends in scripts, for each key and round."""

    def spent() -> int:
        return sum(it["usec"] for name, it in server.info("commandstats").items() if "eval" in name)

    times: dict[str, list[float]] = {name: [] for name in field}
    for _ in range(rounds):
        for name, run in field.items():
            before = spent()
            run()
            times[name].append((spent() - before) / len(KEYS))
    return times


def with_leases(rounds: int) -> None:
    """Print one busy key, with and without leases. Each round lasts for a few of them."""
    calls, field = {"": 2000, "&lease=100ms": 2_000_000}, {}
    for option, count in calls.items():
        store = f"{URL}?outage=deny&timeout=30s{option}"
        check = tidegate.Limiter("1000000000/second", store=store).check
        field[option] = partial(repeatedly, check, count)
    times = race(field, 1, rounds)
    direct, leased = ([time / count for time in times[option]] for option, count in calls.items())
    print(f"One busy key: {median(direct):.0f} ns direct, and {median(leased):.0f} ns with leases,")
    print(f"which is {ratio(direct, leased):.0f} times as fast")


def repeatedly(decide: Callable[[str], object], count: int) -> None:
    """Check one key so many times."""
    require(all(map(decide, repeat(KEYS[0], count))))


def main(rounds: int = 15) -> None:
    """Print the table."""
    field, server = contenders(), redis.Redis.from_url(URL)
    times, scripts = race(field, len(KEYS), rounds), script_times(server, field, rounds)
    print(f"Redis on loopback, medians of {rounds} rounds\n")
    print("| Call | µs | Speed against limits | µs in the script | Against that of limits |")
    print("|---|--:|--:|--:|--:|")
    for name, own in times.items():
        call = f"{median(own) / 1000:.1f} | {ratio(times[PEER], own):.2f}x"
        script = f"{median(scripts[name]):.1f} | {ratio(scripts[name], scripts[PEER]):.2f}x"
        print(f"| {name} | {call} | {script} |")
    print()
    with_leases(rounds)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
