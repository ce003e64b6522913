"""A Redis that is slow, silent or gone."""

import asyncio
import pickle
import socket
import threading
import uuid
from contextlib import suppress
from urllib.parse import urlsplit

import httpx
import pytest

from support import START, in_thread, redis_url, settle, until
from tidegate import Gate, Limiter, ManualClock, Pacer, Request, Semaphore, asgi

POLICY = "version = 1\nrule = [{ name = 'all', key = [], limit = '2/year' }]\nban.by = 'ip'"
IN_FLIGHT = "version = 1\nrule = [{ name = 'all', key = [], in_flight = 2 }]"
REQUEST = Request("GET", "/", peer="192.0.2.1")


class Relay:
    """Stands in front of Redis. It runs in this interpreter, so it needs the GIL to pass a byte."""

    def __init__(self):
        self.listener = socket.socket()
        self.listener.bind(("127.0.0.1", 0))
        self.sockets = [self.listener]
        self.replying, self.asked = threading.Event(), threading.Event()
        self.replying.set()

    def store(self, options="timeout=30s"):
        port = self.listener.getsockname()[1]
        return f"redis://127.0.0.1:{port}?namespace={uuid.uuid4().hex}&{options}"

    def start(self):
        """Until then, connections are refused."""
        self.listener.listen()
        in_thread(self._accept)
        return self

    def close(self):
        self.replying.set()
        for each in self.sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        redis = urlsplit(redis_url())
        while True:
            self.sockets.append(client := self.listener.accept()[0])
            self.sockets.append(server := socket.create_connection((redis.hostname, redis.port)))
            in_thread(self._carry, client, server, self.asked.set)
            in_thread(self._carry, server, client, self.replying.wait)

    def _carry(self, source, target, first):
        while data := source.recv(65536):
            first()
            target.sendall(data)


@pytest.fixture
def relay():
    relay = Relay()
    yield relay
    relay.close()


def test_every_blocking_call_lets_other_threads_run(relay):
    store = relay.start().store()
    limiter, gate = Limiter("100/year", store=store), Gate(POLICY, store=store)
    for verb in ("allow", "check", "check_each", "peek", "peek_each", "wait", "charge", "refund"):
        getattr(limiter, verb)("ada")
    assert limiter.check_batch(["ada"])[0].remaining == 95
    limiter.reset("ada")
    gate.ban("ip", "192.0.2.1")
    assert "banned" in gate.explain(REQUEST)
    assert gate.unban("ip", "192.0.2.1")
    assert gate.check(REQUEST).remaining == 1
    assert limiter.stats().degraded == gate.stats().degraded == 0
    pacer = Pacer("1/year", store=store)
    pacer.wait()
    assert Pacer("1/year", store=store).delay() > 0


@pytest.mark.parametrize("is_task", [False, True])
def test_an_outage_is_logged_as_it_begins_and_as_it_ends(relay, caplog, is_task):
    def lines():
        return [(it.name, it.levelname, it.message) for it in caplog.records if name in it.message]

    def check():
        return asyncio.run(limiter.check_async("ada")) if is_task else limiter.check("ada")

    limiter = Limiter("100/year", store=(store := relay.store()))
    name = store.split("namespace=")[1].split("&")[0]
    assert all(check().degraded for _ in range(10))
    assert len(lines()) == 1
    relay.start()
    until(lambda: not check().degraded and len(lines()) > 1)
    assert [line[:2] for line in lines()] == [("tidegate", "WARNING")] * 2
    assert "is out, so this process counts alone" in lines()[0][2]
    assert "is back" in lines()[1][2]


def test_every_blocking_end_of_a_call_lets_other_threads_run(relay):
    gate = Gate(IN_FLIGHT, store=relay.start().store())
    settled, dropped = gate.check(REQUEST), gate.check(REQUEST)
    gate.settle(settled)
    del dropped
    gate.reset(REQUEST)
    assert (gate.peek(REQUEST).remaining, gate.store_fault) == (2, None)

    semaphore = Semaphore(2, store=relay.store())
    released, dropped = semaphore.try_acquire("ada"), semaphore.acquire("ada")
    assert semaphore.available("ada") == 0
    released.release()
    del dropped
    assert semaphore.available("ada") == 2


def test_a_task_ends_its_call_while_redis_is_silent(relay):
    async def scenario():
        settled, dropped = await gate.check_async(REQUEST), await gate.check_async(REQUEST)
        async with semaphore.hold("ada"):
            relay.replying.clear()
        gate.settle(settled)
        del dropped

    gate = Gate(IN_FLIGHT, store=relay.start().store())
    semaphore = Semaphore(1, store=relay.store())
    in_thread(asyncio.run, scenario()).result(20)
    relay.replying.set()
    until(lambda: (gate.peek(REQUEST).remaining, semaphore.available("ada")) == (2, 1))


def test_a_task_that_is_cancelled_on_its_way_to_redis_loses_no_permit(relay):
    async def cancel(call, free):
        relay.replying.clear()
        task = asyncio.create_task(call)
        await asyncio.to_thread(until, lambda: free() == 1)
        task.cancel()
        await asyncio.wait([task])
        relay.replying.set()
        # The clock stands still, so the permit cannot just have expired.
        until(lambda: free() == 2)

    store, clock = relay.start().store(), ManualClock(START)
    stores = store, f"{redis_url()}?{urlsplit(store).query}"
    gate, gate_direct = (Gate(IN_FLIGHT, store=it, clock=clock) for it in stores)
    semaphore, direct = (Semaphore(2, store=it, clock=clock) for it in stores)
    asyncio.run(cancel(gate.check_async(REQUEST), lambda: gate_direct.peek(REQUEST).remaining))
    asyncio.run(cancel(semaphore.acquire_async("ada"), lambda: direct.available("ada")))


@pytest.mark.parametrize(("outage", "granted"), [("local", 1), ("allow", 2), ("deny", 0)])
def test_a_semaphore_gets_the_chosen_answer_in_an_outage(relay, outage, granted):
    semaphore = Semaphore(1, store=relay.store(f"timeout=20ms&outage={outage}"))
    permits = [semaphore.try_acquire("ada"), asyncio.run(semaphore.acquire_async("ada", 0))]
    assert [permit.degraded for permit in permits if permit] == [True] * granted


async def through_middleware(gate):
    async def app(scope, receive, send):
        await send({"type": "http.response.start", "status": 204})
        await send({"type": "http.response.body"})

    transport = httpx.ASGITransport(asgi.GateMiddleware(app, gate))
    async with httpx.AsyncClient(transport=transport) as client:
        await client.get("http://test/")


def test_the_loop_runs_on_while_redis_is_silent(relay):
    store = relay.start().store()
    limiter, gate = Limiter("100/year", store=store), Gate(POLICY, store=store)
    pacer = Pacer("100/year", store=store)

    async def scenario():
        verbs = ("check", "check_each", "peek", "charge", "refund", "reset", "wait")
        calls = [getattr(limiter, f"{verb}_async")("ada") for verb in verbs] + [
            limiter.check_batch_async(["ada"]),
            limiter.throttle(key="bob")(asyncio.sleep)(0),
            limiter.throttle(key="eve", wait=True)(asyncio.sleep)(0),
            gate.check_async(REQUEST),
            through_middleware(gate),
            pacer.wait_async(),
        ]
        tasks = list(map(asyncio.create_task, calls))
        await settle()
        assert not any(task.done() for task in tasks)
        relay.replying.set()
        await asyncio.gather(*tasks)

    relay.replying.clear()
    asyncio.run(scenario())
    assert limiter.stats().degraded == gate.stats().degraded == 0
    assert gate.stats().requests["allowed"] == 2


def test_a_cancelled_check_leaves_the_next_one_its_own_answer(relay):
    async def scenario():
        task = asyncio.create_task(limiter.check_async("ada", 7))
        await asyncio.to_thread(relay.asked.wait)
        task.cancel()
        await settle()
        relay.replying.set()
        return await limiter.check_async("bob")

    limiter = Limiter("10/year", store=relay.start().store())
    assert limiter.peek("ada")
    relay.replying.clear()
    relay.asked.clear()
    assert asyncio.run(scenario()).remaining == 9


def test_an_async_generator_cannot_be_throttled_without_blocking(relay):
    async def stream():
        yield

    with pytest.raises(TypeError, match="check_async inside it"):
        Limiter("1/year", store=relay.store()).throttle(key="api")(stream)


@pytest.mark.parametrize("fault", ["refuses", "hangs"])
@pytest.mark.parametrize(
    ("outage", "answers"),
    [("local", [True, True, False]), ("allow", [True] * 3), ("deny", [False] * 3)],
)
def test_an_outage_gets_the_chosen_answer(relay, fault, outage, answers):
    if fault == "hangs":
        relay.start().replying.clear()
    store = relay.store(f"timeout=20ms&outage={outage}")
    limiter, gate = Limiter("2/year", store=store), Gate(POLICY, store=store)
    decisions = [
        limiter.check("ada"),
        asyncio.run(limiter.check_async("ada")),
        *limiter.check_batch(["ada"]),
    ]
    verdicts = [gate.check(REQUEST), asyncio.run(gate.check_async(REQUEST)), gate.check(REQUEST)]
    for asked, given in ((limiter, decisions), (gate, verdicts)):
        assert [it.allowed for it in given] == answers
        assert all(it.degraded and repr(it).endswith("degraded=True)") for it in given)
        assert asked.stats().degraded == 3
        assert asked.store_fault
    assert pickle.loads(pickle.dumps(decisions[0])).degraded
    with pytest.raises(OSError, match="store"):
        gate.ban("ip", "192.0.2.1")


def test_it_recovers_by_itself(relay):
    limiter = Limiter("100/year", store=relay.store())
    assert limiter.check("ada").degraded
    relay.start()
    until(lambda: not limiter.peek("ada").degraded)
    assert (limiter.check("ada").degraded, limiter.store_fault) == (False, None)


def test_a_refused_password_is_an_error_that_does_not_show_it():
    with pytest.raises(OSError, match="Redis") as raised:
        Limiter("1/year", store=redis_url().replace("//", "//ada:secret@") + "?timeout=30s")
    assert "secret" not in str(raised.value)
