"""Requests followed to their ends by two workers of a real server, which share a store."""

import itertools
import os
import signal
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection, IncompleteRead

import pytest

from servers import serve
from support import redis_url, until
from tidegate import Gate, Request

# Nothing recovers within a test, and no window ends in one.
POLICY = """
version = 1
attributes = { user.query = "user", tokens = {} }

[[rule]]
name = "login"
paths = "/login"
key = "user"
algorithm = "sliding-log"
limit = "5/day"
count_if_status = [401]

[[rule]]
name = "calls"
paths = ["/stream", "/fail", "/calls"]
key = "user"
in_flight = 2

[[rule]]
name = "tokens"
group = "tokens"
paths = ["/stream", "/fail", "/tokens"]
key = "user"
limit = "10_000/year"
cost = { attribute = "tokens", default = 2000 }
count_if_status = ["2xx"]
"""
APPS = {"uvicorn": "worker_apps:asgi_app", "gunicorn": "worker_apps:wsgi_app"}
SETUPS = list(itertools.product(APPS, ["file", "redis"]))
A_MINUTE = "/stream?ticks=1200"


class Service:
    """A running server, with a gate of the test's own on its store."""

    def __init__(self, port, store, stack):
        self.gate = Gate(POLICY, store=store, max_keys=1000)
        self.user = "ada"
        self._port, self._stack = port, stack

    def connect(self):
        return self._stack.enter_context(closing(HTTPConnection("127.0.0.1", self._port, 30)))

    def workers(self):
        """Give a connection to each of the two, by its process id."""
        found = {}

        def has_both():
            connection = self.connect()
            pid = int(self.get("/pid?", connection).read())
            if found.setdefault(pid, connection) is not connection:
                connection.close()
            return len(found) == 2

        until(has_both)
        return found

    def get(self, target, connection=None):
        connection = connection or self.connect()
        connection.request("GET", f"{target}&user={self.user}")
        return connection.getresponse()

    def left(self, rule):
        return self.gate.peek(Request("GET", f"/{rule}?user={self.user}")).remaining


@contextmanager
def start(server, kind, folder):
    name = uuid.uuid4().hex
    store = f"file://{folder / name}"
    if kind == "redis":
        store = f"{redis_url()}?namespace={name}&timeout=30s"
    with (
        serve(f"{server}-workers", APPS[server], STORE=store, POLICY=POLICY) as client,
        ExitStack() as stack,
    ):
        yield Service(client.base_url.port, store, stack)


@pytest.fixture(scope="module", params=SETUPS, ids="-".join)
def running(request, tmp_path_factory):
    with start(*request.param, tmp_path_factory.mktemp("stores")) as service:
        service.workers()
        yield service


@pytest.fixture
def service(running):
    running.user = uuid.uuid4().hex
    return running


def test_forty_guesses_at_once_pass_five(service):
    connections = [it for _ in range(20) for it in service.workers().values()]
    with ThreadPoolExecutor(40) as pool:
        replies = list(pool.map(lambda it: service.get("/login?status=401", it), connections))
    assert sorted(reply.status for reply in replies) == [401] * 5 + [429] * 35
    assert service.left("login") == 0


def test_a_login_that_succeeds_is_not_counted(service):
    for connection in [*service.workers().values()] * 4:
        reply = service.get("/login?status=200", connection)
        reply.read()
        assert reply.status == 200
    until(lambda: service.left("login") == 5)


def test_tokens_are_billed_and_the_permit_freed_when_the_body_ends(service):
    for connection in service.workers().values():
        assert service.get("/stream?ticks=3", connection).read() == b"tick\n" * 3
    until(lambda: (service.left("tokens"), service.left("calls")) == (9994, 2))


def test_calls_in_flight_are_exact_and_end_when_their_clients_leave(service):
    holders, others = service.workers().values(), service.workers().values()
    streams = [service.get(A_MINUTE, connection) for connection in holders]
    assert [stream.readline() for stream in streams] == [b"tick\n"] * 2
    assert [service.get(A_MINUTE, connection).status for connection in others] == [429] * 2
    assert (service.left("calls"), service.left("tokens")) == (0, 6000)

    for free, connection in enumerate(holders, 1):
        connection.close()
        until(lambda free=free: service.left("calls") == free)
    assert 7600 < service.left("tokens") <= 9998


def test_an_exception_before_a_status_costs_nothing(service):
    assert [service.get("/fail?").status for _ in range(2)] == [500] * 2
    until(lambda: (service.left("tokens"), service.left("calls")) == (10_000, 2))


def test_an_exception_in_the_body_costs_what_was_reported(service):
    with pytest.raises(IncompleteRead):
        service.get("/stream?ticks=2&fail=yes").read()
    until(lambda: (service.left("tokens"), service.left("calls")) == (9998, 2))


@pytest.mark.timeout(120)
def test_a_killed_workers_permit_comes_back_and_a_long_stream_keeps_its_own(tmp_path):
    """It takes real time, so every server and store goes through it at once."""

    def kill_one(service):
        workers = service.workers()
        streams = [service.get(A_MINUTE, connection) for connection in workers.values()]
        assert [stream.readline() for stream in streams] == [b"tick\n"] * 2
        os.kill(next(iter(workers)), signal.SIGKILL)
        killed = time.monotonic()
        assert service.left("calls") == 0

        time.sleep(killed + 10.1 - time.monotonic())
        assert service.left("calls") == 1
        assert service.get("/stream?ticks=1").read() == b"tick\n"
        for connection in workers.values():
            connection.close()
        until(lambda: service.left("calls") == 2)

    with ExitStack() as stack, ThreadPoolExecutor(len(SETUPS)) as pool:
        services = [stack.enter_context(start(*setup, tmp_path)) for setup in SETUPS]
        list(pool.map(kill_one, services))
