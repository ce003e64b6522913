"""Fixtures for every test. None of the tests depends on how long anything takes."""

import shutil
import uuid

import pytest

import tidegate
from support import START, STORES, redis_url


@pytest.fixture
def clock():
    return tidegate.ManualClock(START)


@pytest.fixture(params=STORES)
def kind(request):
    """Run a test on each kind of store, or with `@on(...)` on some."""
    return request.param


@pytest.fixture
def new_store(kind, tmp_path):
    """Name stores that nothing has used."""

    def new_store():
        name = uuid.uuid4().hex
        if kind == "file":
            return f"file://{folder / name}"
        return kind if kind == "memory" else f"{redis_url(kind)}?namespace={name}&timeout=30s"

    folder = tmp_path / "stores"
    folder.mkdir()
    yield new_store
    shutil.rmtree(folder)


@pytest.fixture
def options(clock, new_store):
    """Give the options for a limiter or a gate on the test's clock and a new store."""
    return lambda **more: {"clock": clock, "max_keys": 1000, "store": new_store(), **more}


@pytest.fixture
def make(options):
    return lambda limits, **more: tidegate.Limiter(limits, **options(**more))


@pytest.fixture
def make_gate(options):
    return lambda policy, **more: tidegate.Gate(policy, **options(**more))
