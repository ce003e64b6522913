"""Stands in for the `conftest.py` of the tests of `limits`, and points them at Tidegate's stores.

Their sleeps only move a manual clock, unless TIDEGATE_TEST_REAL_TIME is set.
"""

import asyncio
import os
import time
import uuid

import pytest

import tidegate
import tidegate.limits

STORES = ["memory", "file", "redis"]


def pytest_pycollect_makeitem(obj):
    """Take the storages that come with `limits` off each class, and put ours in their place."""
    for mark in list(getattr(obj, "pytestmark", [])) if isinstance(obj, type) else []:
        if mark.name == "parametrize" and mark.args[0].startswith("uri, args"):
            obj.pytestmark.remove(mark)
            obj.pytestmark.append(pytest.mark.parametrize("kind", STORES).mark)


@pytest.fixture
def expected_instance(request):
    is_async = request.path.parent.name == "aio"
    return tidegate.limits.AsyncStorage if is_async else tidegate.limits.Storage


@pytest.fixture
def uri(kind, expected_instance, tmp_path):
    prefix = "async+" * (expected_instance is tidegate.limits.AsyncStorage)
    redis = f"{os.environ['TIDEGATE_TEST_REDIS']}?namespace={uuid.uuid4().hex}&timeout=30s"
    store = {"memory": "memory://", "file": (tmp_path / "state").as_uri(), "redis": redis}[kind]
    yield f"{prefix}tidegate+{store}"
    (tmp_path / "state").unlink(missing_ok=True)


@pytest.fixture
def args(monkeypatch):
    if "TIDEGATE_TEST_REAL_TIME" in os.environ:
        return {}
    clock = tidegate.ManualClock(1_800_000_000_250_000_000)

    def now():
        clock.advance(1000)
        return clock.now_ns / 1e9

    async def sleep(seconds):
        clock.advance(round(seconds * 1e9))

    monkeypatch.setattr(time, "time", now)
    monkeypatch.setattr(time, "sleep", lambda seconds: clock.advance(round(seconds * 1e9)))
    monkeypatch.setattr(asyncio, "sleep", sleep)
    return {"clock": clock}


@pytest.fixture
def fixture():
    """Stand in for the server that they would start."""
