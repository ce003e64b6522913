"""What an operator does to a gate's workers: stored overrides, counters and a watched file."""

import os
import pickle

import pytest

from support import SECOND, forks, in_child, on
from tidegate import Gate, Request

ADA = Request("GET", "/", attributes={"user": 42})


def policy(limit):
    rule = f'{{ name = "api", key = "user", limit = "{limit}" }}'
    return f"version = 1\nattributes.user = {{}}\nrule = [{rule}]"


def write(path, limit):
    """Date it long ago, so that it cannot be half written."""
    path.write_text(policy(limit))
    os.utime(path, (0, 0))


def test_an_override_is_stored_and_removed(make_gate, clock):
    gate = make_gate(policy("2/day"))
    gate.store_override("api", {"user": 42}, "9/day", duration=60)
    assert gate.check(ADA).limit == 9
    clock.advance(60 * SECOND)
    assert (gate.check(ADA).limit, gate.remove_stored_override("api", {"user": 42})) == (2, False)
    with pytest.raises(ValueError, match="counts by user"):
        gate.store_override("api", {"ip": "192.0.2.1"}, "9/day")


@forks
@on("file", "redis")
def test_a_forked_worker_obeys_a_later_override_and_a_later_file(options, clock, tmp_path):
    def worker():
        Gate(policy("2/day"), **shared).store_override("api", {"user": 42}, "9/day")
        write(path, "3/day")
        clock.advance(SECOND)
        return [gate.check(it).limit for it in (ADA, Request("GET", "/"))] == [9, 3]

    write(path := tmp_path / "policy.toml", "2/day")
    gate = Gate.open(path, watch=True, **(shared := options()))
    assert gate.peek(ADA).limit == 2
    assert in_child(worker)


@forks
def test_only_a_file_keeps_the_counts_of_workers_that_are_gone(make_gate, kind):
    gate = make_gate(policy("2/day"))
    assert gate.check(ADA)
    assert all(in_child(lambda: gate.check(ADA) is not None) for _ in range(3))
    assert gate.stats().requests["allowed"] == 1
    if kind == "file":
        assert [gate.host_stats().requests[it] for it in ("allowed", "denied")] == [2, 2]
    else:
        assert gate.host_stats() is None


def test_a_bad_file_is_logged_once(options, clock, tmp_path, caplog):
    write(path := tmp_path / "policy.toml", "5/day")
    gate = Gate.open(path, watch=True, **options())
    write(path, "6/dya")
    for _ in range(3):
        clock.advance(SECOND)
        assert gate.check(ADA).limit == 5
    (record,) = caplog.records
    assert record.name == "tidegate"
    assert "the old policy stays in force" in record.message
    assert "dya" in record.message


@on("file")
def test_a_copy_of_a_watching_gate_watches_too(options, tmp_path):
    write(path := tmp_path / "policy.toml", "5/day")
    copy = pickle.loads(pickle.dumps(Gate.open(path, watch=True, **options())))
    write(path, "6/day")
    assert pickle.loads(pickle.dumps(copy)).check(ADA).limit == copy.check(ADA).limit == 6
