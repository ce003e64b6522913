"""Constants and helpers that several test files use."""

import asyncio
import math
import os
import signal
import threading
import time
from concurrent.futures import Future
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
SECOND = 10**9
START = 1_800_000_000 * SECOND
ALGORITHMS = ["gcra", "sliding-window", "fixed-window", "sliding-log"]
STORES = ["memory", "file", "redis"]
# One rule of each kind, for the tests of the frameworks.
ROUTE_POLICY = """
version = 1
attributes.user = {}
ban.by = "user"
response = { headers = "x-ratelimit", body = '{"wait": ${retry_after}}' }
rule = [
    { name = "plain", paths = "/plain", key = "user", limit = "2/hour" },
    { name = "login", paths = "/login", key = "user", limit = "2/hour", count_if_status = "4xx" },
    { name = "stream", paths = "/stream", key = "user", in_flight = 1 },
]
"""

forks = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def on(*kinds):
    """Run a test on these kinds of store alone."""
    return pytest.mark.parametrize("kind", kinds)


def redis_url(kind="redis"):
    """Give the address of the server or of the cluster that scripts/with-redis runs."""
    return os.environ[{"redis": "TIDEGATE_TEST_REDIS", "cluster": "TIDEGATE_TEST_CLUSTER"}[kind]]


def in_thread(function, *args, **kwargs):
    """Call a function on a thread that cannot keep a failed test run from ending."""
    future = Future()

    def run():
        try:
            future.set_result(function(*args, **kwargs))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def in_child(check):
    """Say whether a check holds in a forked process."""
    if (child := os.fork()) == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(20)
            os._exit(0 if check() else 1)
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


def has_waiters(limiter, key):
    """Tell by a wait for nothing, which passes unless it finds someone ahead."""
    return not limiter.wait(key, 0, timeout=0)


def until(condition):
    """Let other threads and processes run until a condition holds."""
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.001)


async def settle():
    """Let every task that has been woken run, and those that it wakes in turn."""
    for _ in range(10):
        await asyncio.sleep(0)


def is_never(decision):
    return not decision and decision.retry_after == math.inf
