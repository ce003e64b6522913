"""One quota for many processes."""

import asyncio
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import tidegate
from support import ALGORITHMS, STORES, forks, in_child, on

SHARED = [*STORES[1:], "cluster"]
POLICY = "version = 1\nrule = [{ name = 'api', key = 'user', limit = '3/year' }]\nban.by = 'user'"
WORKER = """
import sys, tidegate
print(flush=True)
sys.stdin.read()
limiter = tidegate.Limiter("5/year", store=sys.argv[1], max_keys=100)
print(sum(limiter.allow(("user", 42)) for _ in range(5)))
"""


def request(user):
    return tidegate.Request("GET", "/", attributes={"user": user})


@on(*SHARED)
def test_eight_processes_that_start_at_once_share_one_quota(new_store):
    command = [sys.executable, "-c", WORKER, new_store()]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with ExitStack() as stack:
        workers = [stack.enter_context(subprocess.Popen(command, **pipes)) for _ in range(8)]
        assert [worker.stdout.readline() for worker in workers] == [b"\n"] * 8
        for worker in workers:
            worker.stdin.close()
        assert sum(int(worker.stdout.read()) for worker in workers) == 5


@on(*SHARED)
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_spent_units_survive_a_restart_with_other_limits(make, new_store, algorithm):
    store = new_store()
    assert make("2/minute", algorithm=algorithm, store=store).allow("ada", 2)
    assert make("10/minute", algorithm=algorithm, store=store).peek("ada").remaining == 8
    assert make("10/minute", algorithm=algorithm).peek("ada").remaining == 10


@pytest.fixture(scope="module")
def c_peer(tmp_path_factory):
    """Build peer.c against the C library that scripts/test-python has installed."""
    prefix, program = os.environ["TIDEGATE_TEST_C"], tmp_path_factory.mktemp("c") / "peer"
    source, flags = Path(__file__).with_name("peer.c"), ["-Wall", "-Wextra", "-Werror"]
    library = [f"-I{prefix}/include", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib", "-ltidegate"]
    subprocess.run(["cc", *flags, source, "-o", program, *library], check=True)
    return program


@on(*SHARED)
def test_python_and_c_spend_one_quota_at_once(make, new_store, c_peer):
    store = new_store()
    limiter = make("500/year", store=store, clock=None)
    assert limiter.allow("żółw")
    with subprocess.Popen(
        [c_peer, store, "500/year", "żółw", "300"], stdout=subprocess.PIPE
    ) as peer:
        assert peer.stdout.readline() == b"499 remain\n"
        ours = sum(limiter.allow("żółw") for _ in range(300))
        assert ours + int(peer.stdout.read()) == 499


@on(*SHARED)
@forks
class TestFork:
    def test_a_child_spends_from_its_parents_quota(self, make):
        def spend(limiter):
            decisions = [limiter.check("key"), asyncio.run(limiter.check_async("key"))]
            assert not any(decision.degraded for decision in decisions)
            return [decision.remaining for decision in decisions]

        limiter = make("9/year", clock=None)
        assert spend(limiter) == [8, 7]
        assert in_child(lambda: spend(limiter) == [6, 5] and in_child(lambda: spend(limiter)))
        assert spend(limiter) == [2, 1]

    def test_a_childs_ban_holds_in_its_parent(self, make_gate):
        def child():
            gate.ban("user", "eve")
            return gate.check(request("ada"))

        gate = make_gate(POLICY, clock=None)
        assert gate.check(request("eve"))
        assert in_child(child)
        assert gate.check(request("eve")).outcome == "banned"
        assert gate.check(request("ada")).remaining == 1


@pytest.mark.parametrize(
    "open_store",
    [
        lambda store: tidegate.Limiter("1/hour", store=store),
        lambda store: tidegate.Gate(POLICY, store=store),
    ],
)
def test_a_file_that_cannot_be_used_is_named_and_left_alone(open_store, tmp_path):
    notes = tmp_path / "notes"
    notes.write_text("not a store")
    for path in (notes, tmp_path / "missing/limits"):
        with pytest.raises(OSError, match=path.name):
            open_store(f"file://{path}")
    assert notes.read_text() == "not a store"
