"""The coarse clock's thread, and what becomes of it in a fork."""

import subprocess
import sys

import pytest

# A process of its own, where no other limiter has the thread.
PRELUDE = """
import os, pathlib, time, tidegate

def clock_threads(expected):
    # A thread takes its name a moment after it starts, and leaves the list a moment after it ends.
    for _ in range(2000):
        try:
            names = [it.read_text() for it in pathlib.Path("/proc/self/task").glob("*/comm")]
        except OSError:
            continue
        if names.count("tidegate-clock\\n") == expected:
            return True
        time.sleep(0.005)

def in_child(body):
    child = os.fork()
    if child == 0:
        os._exit(not body())
    return os.waitpid(child, 0)[1] == 0

def coarse(limits):
    return tidegate.Limiter(limits, coarse_clock=True)
"""

ONE_THREAD = """
exact = tidegate.Limiter("1/hour")
assert clock_threads(0)
first, second = coarse("1/hour"), coarse("1/day")
assert clock_threads(1)
del first
assert second.allow("ada") and not second.allow("ada") and clock_threads(1)
del second
assert clock_threads(0)
"""

# Each sleep is the least that must pass. A reading from before it would show a longer wait.
FORK = """
limiter = coarse("1000/1000h")
def keeps_time():
    before = limiter.check("ada").reset_after
    time.sleep(0.2)
    after = [limiter.check("ada").reset_after for _ in range(65)]
    return after[-1] <= before + 65 * 3600 - 0.19

def child():
    time.sleep(0.2)
    return limiter.check("ada").reset_after <= last + 3600 - 0.19

assert keeps_time()
last = limiter.check("ada").reset_after
assert in_child(child)
assert in_child(lambda: keeps_time() and clock_threads(1) and in_child(keeps_time))
assert in_child(lambda: coarse("1/hour").allow("ada") and clock_threads(1))
assert keeps_time() and clock_threads(1)
"""

RETRY = """
limiter = coarse("1/3ms")
for _ in range(100):
    if not (decision := limiter.check("ada")):
        time.sleep(decision.retry_after)
        assert limiter.check("ada")
"""


@pytest.mark.parametrize("script", [ONE_THREAD, FORK, RETRY], ids=["thread", "fork", "retry"])
def test_the_coarse_clock(script):
    subprocess.run([sys.executable, "-c", PRELUDE + script], check=True, timeout=120)
