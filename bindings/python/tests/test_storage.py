"""`tidegate.limits`: a storage for `limits`, and so for Flask-Limiter and slowapi."""

import asyncio
import pickle
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import limits
import limits.aio.strategies
import pytest
from limits.errors import ConfigurationError, StorageError
from limits.storage import MemoryStorage, storage_from_string
from limits.strategies import STRATEGIES

import tidegate
import tidegate.limits
from support import SECOND, on

each_strategy = pytest.mark.parametrize("strategy", STRATEGIES)
# The last few are beyond what a limiter's own limits can be.
STRINGS = [
    "10 per hour",
    "10/hour;100/day|2000 per year, 5/3 months",
    "7PERSECOND",
    "3 / 15 Minutes",
    "0/minute",
    "5/0 seconds",
    "1/100 years",
    f"{10**30}/second",
    ";".join(f"{number}/{number} minutes" for number in range(1, 21)),
]


@pytest.fixture(autouse=True)
def _stop_the_time(monkeypatch, clock):
    monkeypatch.setattr(time, "time", lambda: clock.now_ns / 1e9)


@pytest.fixture
def uri(new_store):
    return f"tidegate+{new_store()}".replace("+memory", "+memory://")


@pytest.fixture
def storage(uri, clock):
    return storage_from_string(uri, clock=clock, max_keys=1000)


@each_strategy
def test_it_answers_as_the_memory_storage_of_limits_does(strategy, storage, clock, monkeypatch):
    monkeypatch.setattr(MemoryStorage, "_MemoryStorage__schedule_expiry", lambda _: None)
    reference = MemoryStorage()
    reference.timer.join()
    ours, theirs = STRATEGIES[strategy](storage), STRATEGIES[strategy](reference)
    items, dice = limits.parse_many("3/second; 40/8 seconds; 300/minute"), random.Random(16)
    clock.advance(1000)
    allowed = []
    for _ in range(3000):
        # Whole microseconds, and never a whole period after an earlier step.
        clock.advance(dice.choice([1, 3, 9]) * 7_813_000)
        item, key, cost = dice.choice(items), dice.choice("ab"), dice.choice([1, 1, 2, 7])
        assert ours.test(item, key, cost=cost) == theirs.test(item, key, cost=cost)
        allowed.append(ours.hit(item, key, cost=cost))
        assert allowed[-1] == theirs.hit(item, key, cost=cost)
        (reset, left), expected = (it.get_window_stats(item, key) for it in (ours, theirs))
        assert left == expected.remaining
        # Theirs dates an empty moving window by a hit that has left it.
        assert left == item.amount or reset == pytest.approx(expected.reset_time, abs=1e-4)
        if dice.random() < 0.004:
            ours.clear(item, key)
            theirs.clear(item, key)
    assert 0.3 < sum(allowed) / len(allowed) < 0.9


@on("memory", "file")
def test_a_moving_window_is_exact_at_any_count(uri, clock):
    limiter = STRATEGIES["moving-window"](storage_from_string(uri, clock=clock))
    small, large = limits.parse_many("5/hour; 30000/hour")
    assert limiter.hit(small, "ada")
    for _ in range(30_000):
        assert limiter.hit(large, "ada")
        clock.advance(SECOND // 10)
    assert not limiter.hit(large, "ada")

    clock.advance(600 * SECOND - 1000)
    assert not limiter.hit(large, "ada")
    clock.advance(1000)
    assert [limiter.hit(large, "ada") for _ in range(2)] == [True, False]
    clock.advance(1234 * SECOND)
    assert limiter.get_window_stats(large, "ada").remaining == 12_340


@each_strategy
@pytest.mark.parametrize("text", STRINGS, ids=lambda text: text[:16])
def test_it_takes_every_limit_that_limits_reads(strategy, text, storage):
    limiter = STRATEGIES[strategy](storage)
    for item in limits.parse_many(text):
        passed = sum(limiter.hit(item, "ada") for _ in range(25))
        assert passed == min(item.amount, 25)


@pytest.mark.parametrize("text", STRINGS[:5])
def test_a_limiter_reads_the_same_spellings(text):
    assert len(tidegate.Limiter(text).peek_each("ada").each) == len(limits.parse_many(text))


@on("file")
@each_strategy
def test_a_file_with_no_options_has_room_for_many_keys_under_several_limits(strategy, uri, clock):
    limiter = STRATEGIES[strategy](storage_from_string(uri, clock=clock))
    items = limits.parse_many("2/minute; 10000/minute")
    for _ in range(2):
        clock.advance(1000)
        assert all(limiter.hit(item, str(key)) for key in range(30_000) for item in items)
    assert not any(limiter.test(items[0], str(key)) for key in range(30_000))
    assert Path(uri.removeprefix("tidegate+file://")).stat().st_size < 130e6


@on("file", "redis", "cluster")
@each_strategy
def test_a_worker_reads_clears_and_resets_what_only_another_has_counted(strategy, uri, clock):
    def worker():
        return STRATEGIES[strategy](storage_from_string(uri, clock=clock, max_keys=1000))

    first, item = worker(), limits.parse("5/3 hours")
    assert all(first.hit(item, key, cost=2) for key in "abc")
    assert worker().get_window_stats(item, "a").remaining == 3
    worker().clear(item, "a")
    assert [first.get_window_stats(item, key).remaining for key in "abc"] == [5, 3, 3]
    assert worker().storage.reset() == 2
    assert first.get_window_stats(item, "b").remaining == 5


@on("file", "redis")
@pytest.mark.parametrize("algorithm", ["first-hit-window", "sliding-window", "sliding-log"])
def test_it_stays_apart_from_a_limiter_on_the_same_store(algorithm, uri, storage, clock):
    store, item = uri.removeprefix("tidegate+"), limits.parse("5/minute")
    own = tidegate.Limiter("5/minute", algorithm=algorithm, store=store, clock=clock)
    assert own.allow(item.key_for("ada"), 5)
    assert all(strategy(storage).hit(item, "ada", cost=4) for strategy in STRATEGIES.values())
    assert storage.reset() == 3
    assert not own.allow(item.key_for("ada"))

    assert storage.incr(item.key_for("ada"), 60) == 1
    own.clear()
    assert storage.get(item.key_for("ada")) == 1


def test_a_bare_counter_can_go_down_and_be_found_without_its_period(storage, clock):
    assert [storage.incr("bare", 90, amount) for amount in (5, -2, -9, 40_000)] == [5, 3, 0, 40_000]
    assert (storage.get("bare"), storage.get_expiry("bare")) == (40_000, time.time() + 90)
    storage.clear("bare")
    assert (storage.get("bare"), storage.get_expiry("bare")) == (0, time.time())


@on("file")
def test_reading_and_clearing_add_no_table_to_a_file(uri, storage):
    file, item = Path(uri.removeprefix("tidegate+file://")), limits.parse("5/minute")
    size = file.stat().st_size
    for strategy in STRATEGIES.values():
        strategy(storage).clear(item)
    assert (storage.get(item.key_for()), storage.reset(), file.stat().st_size) == (0, 0, size)


@on("memory", "file")
@each_strategy
def test_threads_get_exactly_the_limit(strategy, storage, clock):
    def hit(_):
        clock.advance(1000)
        return limiter.hit(item)

    limiter, item = STRATEGIES[strategy](storage), limits.parse("500/day")
    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(hit, range(2000))) == 500


@each_strategy
def test_the_async_form_shares_nothing_but_the_store(strategy, uri, clock):
    async def hits():
        storage = storage_from_string(f"async+{uri}", clock=clock, max_keys=1000)
        limiter = limits.aio.strategies.STRATEGIES[strategy](storage)
        passed = await asyncio.gather(*(limiter.hit(item, "ada") for _ in range(20)))
        return sum(passed), await storage.check(), await storage.reset()

    item = limits.parse("7/day")
    assert asyncio.run(hits()) == (7, True, 1)


@each_strategy
@pytest.mark.parametrize(("outage", "passed"), [("local", 2), ("allow", 3), ("deny", 0)])
def test_an_outage_is_answered_as_the_url_says(strategy, outage, passed):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        uri = f"tidegate+redis://127.0.0.1:{deaf.getsockname()[1]}?outage={outage}"
        storage, item = storage_from_string(uri, wrap_exceptions=True), limits.parse("2/year")
        limiter = STRATEGIES[strategy](storage)
        assert limiter.test(item) == (outage != "deny")
        assert sum(limiter.hit(item) for _ in range(3)) == passed
        assert not storage.check()
        with pytest.raises(StorageError, match="cannot clear"):
            storage.reset()


def test_a_store_that_cannot_be_used_is_a_configuration_error(tmp_path):
    with pytest.raises(ConfigurationError, match="No such file"):
        storage_from_string(f"tidegate+file://{tmp_path}/missing/state")
    with pytest.warns(UserWarning, match="no use for the options .'max_key'."):
        storage_from_string("tidegate+memory://", max_key=5)


@on("redis")
def test_the_options_of_a_redis_client_reach_the_url(uri):
    with pytest.raises(ConfigurationError, match=r"(?i)password"):
        storage_from_string(uri, username="nobody", password="a&b c")


@on("file", "redis")
def test_a_shared_storage_can_be_pickled(storage):
    assert storage.incr("key", 60) == 1
    assert pickle.loads(pickle.dumps(storage)).incr("key", 60) == 2
