"""The last release and this one share a store. `scripts/test-restart` runs it."""

import os
import subprocess
import sys
import uuid

import pytest

EARLIER, THIS = os.environ["TIDEGATE_TEST_EARLIER"], sys.executable
# It opens the store, says so, and then checks one key for each line that it reads.
PEER = """
import sys, tidegate
limits, algorithm, store = sys.argv[1:]
limiter = tidegate.Limiter(limits, algorithm=algorithm, store=store)
print("open", flush=True)
for line in sys.stdin:
    key, calls = line.split()
    decisions = [limiter.check(key) for _ in range(int(calls))]
    assert not any(it.degraded for it in decisions)
    print(sum(map(bool, decisions)), flush=True)
"""


class Peer(subprocess.Popen):
    def __init__(self, python, *arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        super().__init__([python, "-c", PEER, *arguments], text=True, bufsize=1, **pipes)
        assert self.stdout.readline() == "open\n"

    def ask(self, key, calls):
        print(key, calls, file=self.stdin)

    def allowed(self):
        return int(self.stdout.readline())

    def spend(self, key, calls):
        self.ask(key, calls)
        return self.allowed()


@pytest.fixture(params=["file", "redis"])
def shared(request, tmp_path):
    if request.param == "file":
        return f"file://{tmp_path}/state"
    return f"{os.environ['TIDEGATE_TEST_REDIS']}?namespace={uuid.uuid4().hex}&timeout=5s"


@pytest.mark.parametrize("algorithm", ["gcra", "sliding-window", "fixed-window", "sliding-log"])
@pytest.mark.parametrize("order", [(EARLIER, THIS), (THIS, EARLIER)], ids=["upgrade", "rollback"])
class TestBothReleases:
    def test_spend_one_quota(self, order, algorithm, shared):
        arguments = "2000/year; 3000/520 weeks", algorithm, shared
        with Peer(order[0], *arguments) as first:
            assert first.spend("early", 1500) == 1500
            with Peer(order[1], *arguments) as second:
                assert second.spend("early", 400) == 400
                assert first.spend("early", 400) == 100
                first.ask("raced", 1500)
                second.ask("raced", 1500)
                assert first.allowed() + second.allowed() == 2000

    def test_carry_spent_units_to_a_new_count(self, order, algorithm, shared):
        with Peer(order[0], "100/year", algorithm, shared) as first:
            assert first.spend("key", 200) == 100
            with Peer(order[1], "150/year", algorithm, shared) as second:
                assert second.spend("key", 200) == 50
                assert first.spend("key", 1) == 0
