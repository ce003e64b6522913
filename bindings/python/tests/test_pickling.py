"""Limiters, gates and semaphores on their way to spawned workers, and stores given as paths."""

import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller
from pathlib import Path

import pytest

import tidegate
from support import on
from tidegate import Gate, Limiter, Request, Semaphore

POLICY = 'version = 1\nrule = [{{ name = "api", key = "user", limit = "{}" }}]'


def copy(thing, protocol=None):
    return pickle.loads(pickle.dumps(thing, protocol))


@on("file", "redis")
def test_spawned_workers_share_the_quota(make):
    limiter = make("5/day", algorithm="sliding-log")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert sum(pool.map(methodcaller("allow", "ada"), [limiter] * 12)) == 5
    assert not limiter.allow("ada")


@on("file", "redis")
@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_copy_has_the_limits_that_are_in_force(make, protocol):
    limiter = make("5/day", algorithm="fixed-window", when_full="deny")
    limiter.set_limits("9/day")
    assert copy(limiter, protocol).check("ada", 4).remaining == 5
    assert (repr(copy(limiter)), limiter.peek("ada").remaining) == (repr(limiter), 5)


@on("file", "redis")
def test_a_gates_copy_has_its_policy_and_overrides_though_the_file_is_gone(options, tmp_path):
    (file := tmp_path / "policy.toml").write_text(POLICY.format("5/day"))
    gate = Gate.open(file, **options())
    gate.reload(POLICY.format("7/day"))
    gate.set_override("api", "user", "ada", "70/day")
    file.unlink()

    ada, bob = (Request("GET", "/", attributes={"user": it}) for it in ("ada", "bob"))
    assert [copy(gate).check(it).remaining for it in (ada, bob, bob)] == [69, 6, 5]


@on("file", "redis")
def test_a_semaphores_copy_sees_its_permits(options):
    semaphore = Semaphore(3, **options())
    with semaphore.hold("ada"):
        assert copy(semaphore).available("ada") == 2


@pytest.mark.parametrize(
    "thing", [Limiter("1/s"), Gate("version = 1", store="memory://"), Semaphore(1)], ids=repr
)
def test_one_in_memory_says_why_it_cannot(thing):
    with pytest.raises(TypeError, match=rf"{type(thing).__name__} in memory.*count apart.*file://"):
        pickle.dumps(thing)


def test_a_relative_path_still_names_the_same_file_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    limiters = [Limiter("2/day", store=it, max_keys=10) for it in ("file://state", Path("state"))]
    monkeypatch.chdir("/")
    assert [copy(limiter).allow("ada") for limiter in limiters * 2] == [True, True, False, False]


@pytest.mark.parametrize("name", ["a b", "100%", "a%20b", "é#?", "memory", os.fsdecode(b"\xff")])
def test_a_path_and_its_uri_name_one_file(name, tmp_path):
    (folder := tmp_path / name).mkdir()
    path = folder / name
    limiters = [Limiter("2/day", store=it, max_keys=10) for it in (path.as_uri(), path)]
    assert [limiter.allow("ada") for limiter in limiters * 2] == [True, True, False, False]
    assert list(folder.iterdir()) == [path]


def test_a_file_or_a_folder_that_is_named_with_an_escape_is_taken_as_written(tmp_path):
    assert Limiter("1/day", store=tmp_path / "a%20b", max_keys=10).allow("ada")
    assert not Limiter("1/day", store=f"file://{tmp_path}/a%20b", max_keys=10).allow("ada")

    (tmp_path / "c%20d").mkdir()
    Limiter("1/day", store=f"file://{tmp_path}/c%20d/state", max_keys=10)
    assert (tmp_path / "c%20d/state").exists()


def test_a_store_of_another_type_is_refused():
    with pytest.raises(TypeError, match="store must be a str or a Path, not int"):
        tidegate.Limiter("1/day", store=5)
