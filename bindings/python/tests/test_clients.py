"""Each real HTTP client against a real server on loopback, all under one suite."""

import asyncio
import gzip
import inspect
import pickle
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import httpx
import httpx2
import pytest
import requests

import clients
from clients import DRAINED, HANG_UP, OK, REFUSED, text_of
from support import SECOND, START, in_thread, until
from tidegate import Gate, PaceError, Pacer, Pacers, Request
from tidegate.httpx import AsyncPacerTransport, PacerTransport
from tidegate.requests import PacerAdapter

client, library, serve = clients.client, clients.library, clients.serve
hurried, pacers = clients.hurried, clients.pacers

NETWORK_ERROR = (
    httpx.TransportError | httpx2.TransportError | requests.ConnectionError | aiohttp.ClientError
)
FOR_AN_HOUR = (429, {"Retry-After": "3600"}, b"out of credit")


def test_threads_use_up_a_gates_quota_and_are_never_refused(client, serve, clock):
    def reply():
        verdict = gate.check(Request("GET", "/"))
        return verdict.status, verdict.headers

    rule = "{ name = 'all', key = [], limit = '12/minute', algorithm = 'fixed-window' }"
    gate = Gate(f"version = 1\nrule = [{rule}]", max_keys=1, clock=clock)
    server, send = serve(reply=reply), client(Pacers(clock=clock, slow_below=0))
    with ThreadPoolExecutor(4) as pool:
        calls = [pool.submit(send, "GET", server.url) for _ in range(36)]
        for total in (12, 24, 36):
            until(lambda total=total: sum(call.done() for call in calls) >= total)
            assert len(server.seen) == total
            clock.advance(60 * SECOND)
    assert [call.result().text for call in calls] == ["Hi"] * 36
    assert [status for status, *_ in server.seen] == [200] * 36


def test_a_refused_write_is_sent_again_after_the_wait(client, serve, pacers, hurried, clock):
    server = serve((429, {"Retry-After": "60"}), OK)
    reply = hurried(client(pacers), "POST", server.url, b"order")
    assert (reply.status_code, reply.text) == (200, "Hi")
    assert server.seen == [(429, None, b"order"), (200, None, b"order")]
    assert clock.now_ns >= START + 60 * SECOND


def test_retries_run_out(client, serve, pacers, hurried):
    server = serve(reply=lambda: REFUSED)
    with pytest.raises(PaceError, match="no retries left") as raised:
        hurried(client(pacers), "GET", server.url)
    assert (raised.value.attempts, len(server.seen)) == (3, 3)
    assert (raised.value.last_reply.status, raised.value.last_reply.retry_after) == (429, 7)


def test_an_error_of_the_server_is_an_answer(client, serve):
    assert client()("GET", serve((500, {})).url).status_code == 500


def test_a_write_with_no_reply_is_repeated_only_with_its_key(client, serve, pacers, hurried):
    server, send = serve(HANG_UP, HANG_UP, OK), client(pacers)
    with pytest.raises(PaceError, match="without an idempotency key") as raised:
        hurried(send, "POST", server.url, b"first")
    assert isinstance(raised.value.__cause__, NETWORK_ERROR)
    hurried(send, "POST", server.url, b"second", headers={"Idempotency-Key": "17"})
    assert server.seen == [(None, None, b"first"), (None, "17", b"second"), (200, "17", b"second")]


def test_a_write_that_never_connected_is_tried_again(client, pacers, hurried):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(PaceError, match="tried 3 times"):
            hurried(client(pacers), "POST", f"http://127.0.0.1:{deaf.getsockname()[1]}", b"order")


def test_a_stream_is_not_sent_twice(client, serve, pacers):
    server = serve(REFUSED)
    with pytest.raises(PaceError, match="cannot be sent a second time"):
        client(pacers)("POST", server.url, iter([b"order"]))
    assert len(server.seen) == 1


def test_quotas_are_kept_apart_by_key_or_else_by_server(client, serve, clock):
    one, other = serve(reply=lambda: DRAINED), serve(reply=lambda: DRAINED)
    send = client(Pacers(clock=clock, deadline=1), key=lambda request: request.headers.get("Key"))
    for server, headers in ((one, {}), (other, {}), (one, {"Key": "a"}), (one, {"Key": "b"})):
        assert send("GET", server.url, headers=headers).status_code == 200
    for server, headers in ((one, {}), (other, {"Key": "a"})):
        with pytest.raises(PaceError, match="before its deadline"):
            send("GET", server.url, headers=headers)


def test_one_pacer_takes_every_request_at_its_cost(client, serve, clock):
    pacer = Pacer("10/minute", clock=clock)
    send = client(pacer, cost=lambda request: int(request.headers["Tokens"]))
    for tokens in "34":
        send("GET", serve(OK).url, headers={"Tokens": tokens})
    assert (pacer.delay(3), pacer.delay(4)) == (0, 61)


def test_a_cancelled_request_frees_its_place(serve, clock):
    async def scenario():
        async with httpx.AsyncClient(transport=AsyncPacerTransport(pacer)) as client:
            task = asyncio.create_task(client.get(server.url))
            await asyncio.to_thread(meeting.wait)
            assert pacer.delay() > 0
            task.cancel()
            await asyncio.wait([task])
            assert pacer.delay() == 0
            meeting.wait()

    def reply():
        meeting.wait()
        meeting.wait()
        return HANG_UP

    pacer, meeting, server = (
        Pacer(clock=clock),
        threading.Barrier(2, timeout=30),
        serve(reply=reply),
    )
    asyncio.run(scenario())


def test_misuse_is_reported_where_it_is_written(client):
    with pytest.raises(TypeError, match="pacers must be a Pacers or a Pacer, not str"):
        client("60/minute")
    with pytest.raises(TypeError, match="key must be a function"):
        client(key="search")
    with pytest.raises(TypeError, match="refused must be a function"):
        client(refused=True)
    with pytest.raises(TypeError, match="single Pacer"):
        client(Pacer(), key=str)


def test_the_error_has_the_last_refusal(client, serve, pacers, hurried):
    packed = (429, {"Content-Encoding": "gzip"}, gzip.compress(b"out of credit"))
    with pytest.raises(PaceError, match="no retries left") as raised:
        hurried(client(pacers), "POST", serve(REFUSED, REFUSED, packed).url)
    assert text_of(raised.value.response) == "out of credit"
    assert pickle.loads(pickle.dumps(raised.value)).attempts == 3


def test_it_has_it_after_a_network_error_too(client, serve, pacers, hurried):
    with pytest.raises(PaceError, match="may have taken effect") as raised:
        hurried(client(pacers, return_refusal=True), "POST", serve(REFUSED, HANG_UP).url)
    assert text_of(raised.value.response) == "Hi"


def test_the_last_refusal_can_be_returned(client, serve, clock):
    send, server = client(Pacers(clock=clock, deadline=60), return_refusal=True), serve(FOR_AN_HOUR)
    reply = send("POST", server.url)
    assert (reply.status_code, reply.text) == (429, "out of credit")
    with pytest.raises(PaceError, match="before its deadline") as never_sent:
        send("POST", server.url)
    assert never_sent.value.response is None


@pytest.mark.parametrize(
    ("headers", "body"), [({"Content-Length": "9"}, b"x"), ({}, b"x" * 2**21)], ids=["cut", "long"]
)
@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_refusal_is_kept_in_part_if_it_cannot_be_whole(client, serve, headers, body):
    with pytest.raises(PaceError, match="no retries left") as raised:
        client(Pacers(max_retries=0))("GET", serve((429, headers, body)).url)
    kept = text_of(raised.value.response).encode()
    assert body.startswith(kept)
    assert min(len(body) - 1, 2**20) <= len(kept) < 2**21


def test_x_should_retry_is_obeyed(client, serve, pacers, hurried):
    server = serve((500, {"x-should-retry": "true"}), (429, {"x-should-retry": "false"}, b"never"))
    reply = hurried(client(pacers), "POST", server.url)
    assert (reply.status_code, reply.text, len(server.seen)) == (429, "never", 2)


def test_a_refusal_in_a_body_can_be_declared(client, library, serve, pacers, hurried):
    def refused(response):
        return response.json().get("wait")

    async def refused_async(response):
        fields = response.json()
        return (await fields if inspect.isawaitable(fields) else fields).get("wait")

    kind = {"Content-Type": "application/json"}
    bodies = b'{"wait": true}', b'{"wait": 60}', b'{"wait": false}'
    server = serve(*[(200, kind, body) for body in bodies], (200, kind, b'{"wait": "soon"}'))
    is_async = library == "aiohttp" or library.startswith("async")
    send = client(pacers, refused=refused_async if is_async else refused)
    assert hurried(send, "POST", server.url).text == '{"wait": false}'
    assert len(server.seen) == 3
    with pytest.raises(TypeError, match="refused must return a bool, seconds or None, not str"):
        send("GET", server.url)


def test_a_stream_is_not_read_for_a_refusal(client, serve):
    server = serve((200, {"Content-Type": "text/event-stream"}))
    assert client(refused=pytest.fail)("GET", server.url).text == "Hi"


def test_a_body_that_was_read_for_a_refusal_can_still_be_streamed(serve):
    with (
        httpx.Client(transport=PacerTransport(refused=lambda _: False)) as client,
        client.stream("GET", serve(OK).url) as response,
    ):
        assert b"".join(response.iter_raw()) == b"Hi"
    assert response.elapsed


def test_a_timeout_bounds_the_wait(client, library, serve):
    send, server = client(), serve(FOR_AN_HOUR)
    error, timeout = (asyncio.TimeoutError, 0.3) if library == "aiohttp" else (PaceError, 600)
    for _ in range(2):
        with pytest.raises(error):
            send("GET", server.url, timeout=timeout)
    assert len(server.seen) <= 1


def test_httpx_has_no_such_bound_until_a_timeout_is_set():
    def send(**options):
        inner = httpx.MockTransport(lambda _: httpx.Response(429, headers={"Retry-After": "60"}))
        client = httpx.AsyncClient(transport=AsyncPacerTransport(transport=inner), **options)
        asyncio.run(asyncio.wait_for(client.get("http://127.0.0.1/"), 0.05))

    with pytest.raises(PaceError, match="before its deadline"):
        send(timeout=5.0)
    for options in ({}, {"timeout": httpx.Timeout(5.0, pool=None)}):
        with pytest.raises(asyncio.TimeoutError):
            send(**options)


def test_a_spent_bucket_holds_back_only_its_own_paths(client, serve, clock):
    server = serve((200, {**DRAINED[1], "X-RateLimit-Resource": "search"}), OK)
    send = client(Pacers(clock=clock, deadline=1))
    send("GET", server.url + "search/issues?q=1")
    with pytest.raises(PaceError, match="before its deadline"):
        send("GET", server.url + "search/users")
    assert send("GET", server.url + "user").status_code == 200


@pytest.mark.parametrize("value", ["30", "Fri, 15 Jan 2027 08:00:30 GMT"])
def test_a_repeated_header_is_read(client, serve, clock, value):
    server = serve((503, [("Retry-After", value)] * 2))
    with pytest.raises(PaceError, match="before its deadline") as raised:
        client(Pacers(clock=clock, deadline=2))("GET", server.url)
    assert raised.value.last_reply.retry_after == 30


def test_a_write_is_tried_again_if_its_proxy_is_down(client, serve, pacers, hurried):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        send = client(pacers, proxy=f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(PaceError, match="tried 3 times"):
            hurried(send, "POST", serve().url, b"order")


def test_but_not_if_its_proxy_hangs_up(client, serve, pacers):
    with pytest.raises(PaceError, match="may have taken effect"):
        client(pacers, proxy=serve(HANG_UP).url)("POST", serve().url, b"order")


def test_a_proxy_that_refuses_a_tunnel_is_the_clients_own_error(client, serve, pacers):
    proxy = serve((403, {}))
    with pytest.raises(Exception, match="403") as raised:
        client(pacers, proxy=proxy.url)("GET", serve().url.replace("http", "https"))
    assert "Proxy" in raised.type.__name__
    assert len(proxy.seen) == 1


@pytest.mark.parametrize("greeting", [b"", b"HTTP/1.0 400 This is not TLS\r\n\r\n"])
def test_a_write_is_tried_again_if_the_handshake_fails(client, pacers, hurried, greeting):
    def greet():
        for _ in range(3):
            with listener.accept()[0] as connection:
                connection.recv(4096)
                connection.sendall(greeting)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        in_thread(greet)
        with pytest.raises(PaceError, match="tried 3 times"):
            hurried(client(pacers), "POST", f"https://127.0.0.1:{listener.getsockname()[1]}")


@pytest.mark.parametrize(("one", "other"), [("httpx", "httpx2"), ("httpx2", "httpx")])
def test_each_httpx_is_used_without_the_other(one, other):
    script = (
        f"import sys, tidegate.{one} as it; it.PacerTransport(); exit({other!r} in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_an_adapter_with_pacers_of_its_own_is_pickled_without_what_they_know(serve):
    server, session = serve(DRAINED, DRAINED, OK, OK), requests.Session()
    session.trust_env = False
    session.mount("http://", PacerAdapter())
    transport = PacerTransport()
    for _ in range(2):
        with session, httpx.Client(transport=transport) as client:
            assert session.get(server.url, timeout=30).text == "Hi"
            assert client.get(server.url, timeout=30).text == "Hi"
        session, transport = pickle.loads(pickle.dumps((session, transport)))
    with pytest.raises(TypeError, match="cannot pickle a Pacers in memory"):
        pickle.dumps(PacerAdapter(Pacers("1/s")))


def test_a_transport_in_the_other_librarys_client_names_the_right_one():
    client = httpx2.Client(transport=PacerTransport())
    with pytest.raises(TypeError, match=r"import the one in tidegate\.httpx2$"):
        client.get("http://127.0.0.1:1/")
