"""What the machine can do to a limiter: a wall clock that jumps, and a fork."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import tidegate

# The sleeps are the least that must pass, so a slow machine changes nothing.
GLITCH = """
import ctypes, os, sys, time, tidegate
ahead = ctypes.c_long.in_dll(ctypes.CDLL(os.environ["LD_PRELOAD"]), "seconds_ahead")
options = {"store": sys.argv[1], "max_keys": 10}
policy = '''version = 1
rule = [{ name = 'a', key = [], algorithm = 'fixed-window', limit = '100/hour' }]
response.headers = 'x-ratelimit' '''

def set_clock(seconds):
    ahead.value = seconds
    time.sleep(0.05)

def assert_resets_on_the_hour():
    before = time.time()
    headers = tidegate.Gate(policy, **options).check(tidegate.Request("GET", "/")).headers
    reset = int(headers["X-RateLimit-Reset"])
    assert reset % 3600 <= 1 and before - 1 < reset <= time.time() + 7201, (reset, before)

names = "gcra sliding-log rolling-window first-hit-window".split()
slow = [tidegate.Limiter("1/30 days", algorithm=name, **options) for name in names]
aligned = [
    tidegate.Limiter(limit, algorithm="fixed-window", **options)
    for limit in ["1/day", "1/month", "1/day in Asia/Tokyo"]
]
gate = tidegate.Gate("version = 1", **options)
gate.ban("ip", "192.0.2.1", 3600)
assert all(limiter.allow("before") for limiter in slow)

for seconds in [400 * 86400 + 1234, 0, -400 * 86400 - 1234, 0, -10]:
    set_clock(seconds)
    assert_resets_on_the_hour()
    assert not any(limiter.allow("before") for limiter in slow)
    assert not gate.check(tidegate.Request("GET", "/", peer="192.0.2.1"))
    for limiter in slow + aligned:
        limiter.allow("throughout")
        assert limiter.peek("throughout").reset_after <= 62 * 86400, limiter

for name in [*names, "fixed-window", "sliding-window"]:
    limiter = tidegate.Limiter("1/400ms", algorithm=name, **options)
    while (decision := limiter.check("sleeper")):
        pass
    time.sleep(decision.retry_after + 0.001)
    assert limiter.allow("sleeper"), name
"""


@pytest.mark.parametrize("kind", ["memory", "file"])
def test_a_wall_clock_that_jumps_and_comes_back_does_no_lasting_harm(new_store, tmp_path):
    source, library = Path(__file__).with_name("wall_clock.c"), tmp_path / "wall_clock.so"
    flags = ["-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", library], check=True)
    environment = {**os.environ, "LD_PRELOAD": str(library)}
    subprocess.run([sys.executable, "-c", GLITCH, new_store()], env=environment, check=True)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_untouched_tables_larger_than_the_machine_do_not_stop_a_fork():
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limiters = []
    while sum(limiter.stats().bytes for limiter in limiters) < 4 * memory:
        limiters.append(tidegate.Limiter("10_000/hour", algorithm="sliding-log", max_keys=20_000))
    child = os.fork()
    if child == 0:
        os._exit(not limiters[0].allow("key"))
    assert os.waitpid(child, 0)[1] == 0
