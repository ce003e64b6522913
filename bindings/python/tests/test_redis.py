"""Leases, and greenlets that share a thread."""

import asyncio
import subprocess
import sys
import uuid

import pytest
import redis

from support import forks, in_child, redis_url, until
from tidegate import Gate, Limiter, Limits, Request


def store(options=""):
    return f"{redis_url()}?namespace={uuid.uuid4().hex}&timeout=30s{options}"


def needs_no_server(call):
    server = redis.Redis.from_url(redis_url())
    before = server.info("commandstats")["cmdstat_time"]["calls"]
    assert all(call() for _ in range(20))
    return server.info("commandstats")["cmdstat_time"]["calls"] == before


@forks
def test_every_kind_of_check_is_leased(clock):
    leasing = {"store": store("&lease=100ms"), "clock": clock}
    limiter, plan = Limiter("1000000/day", **leasing), Limits("2000000/day")
    gate = Gate(
        "version = 1\nrule = [{ name = 'a', key = 'ip', limit = '1000000/day' }]", **leasing
    )
    request = Request("GET", "/", peer="192.0.2.1")
    for call in (
        lambda: limiter.allow("a"),
        lambda: limiter.check("b"),
        lambda: limiter.check(("c", 1), 3),
        lambda: limiter.check("d", limits=plan),
        lambda: asyncio.run(limiter.check_async("e")),
        lambda: gate.check(request),
        lambda: asyncio.run(gate.check_async(request)),
    ):
        until(lambda call=call: needs_no_server(call))
    assert in_child(lambda: not needs_no_server(lambda: limiter.allow("a")))


def test_what_is_left_of_a_lease_goes_back(clock):
    options = {"store": store("&lease=100ms"), "clock": clock}
    limiter = Limiter("1000000/day", **options)
    until(lambda limiter=limiter: needs_no_server(lambda: limiter.allow("a")))
    spent = limiter.stats().allowed
    del limiter
    assert Limiter("1000000/day", **options).peek("a").remaining == 1000000 - spent


# The relay is made of greenlets, so no reply can come while a call holds the thread.
UNDER_GEVENT = """
from gevent import monkey
monkey.patch_all()
import socket, sys
from urllib.parse import urlsplit
import gevent, gevent.event, gevent.server
from tidegate import Gate, Limiter, Request, Semaphore

def carry(source, target):
    while data := source.recv(65536):
        is_open.wait()
        target.sendall(data)

def relay(client, _):
    server = socket.create_connection((behind.hostname, behind.port))
    gevent.spawn(carry, server, client)
    carry(client, server)

behind, is_open = urlsplit(sys.argv[1]), gevent.event.Event()
is_open.set()
front = gevent.server.StreamServer(("127.0.0.1", 0), relay)
front.start()
store = f"redis://127.0.0.1:{front.server_port}?{behind.query}"
policy = "version = 1\\nrule = [{ name = 'a', key = [], limit = '9/day', in_flight = 1 }]"
limiter, gate, semaphore = (
    gevent.get_hub().threadpool.apply(kind, (what,), {"store": store})
    for kind, what in [(Limiter, "9/day"), (Gate, policy), (Semaphore, 1)]
)
"""


@pytest.mark.parametrize(
    "program",
    [
        """
limiter.charge("k", 2)
limiter.refund("k")
assert limiter.allow("k") and limiter.check("k").remaining == 6 and limiter.wait("k")
assert limiter.check_each("k") and limiter.check_batch(["k"])[0].remaining == 3
limiter.reset("k")
assert limiter.peek("k").remaining == 9 and limiter.peek_each("k")
assert limiter.stats().degraded == 0
""",
        """
verdict = gate.check(Request("GET", "/"))
assert verdict and not verdict.degraded and not gate.check(Request("GET", "/"))
gate.settle(verdict)
assert gate.check(Request("GET", "/"))
with semaphore.hold("k") as permit:
    assert not permit.degraded and semaphore.acquire("k", 0.01) is None
""",
        """
is_open.clear()
with gevent.Timeout(0.01, False):
    limiter.check("k")
    sys.exit("the timeout did not end the call")
is_open.set()
assert limiter.check("k").remaining == 7
""",
    ],
)
def test_under_gevent_only_the_calling_greenlet_waits(program):
    subprocess.run([sys.executable, "-c", UNDER_GEVENT + program, store()], check=True, timeout=25)
