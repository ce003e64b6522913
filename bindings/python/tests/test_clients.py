"""Real httpx and requests clients against a real server on loopback, all under one suite."""

import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
import requests

from support import SECOND, START, in_thread, until
from tidegate import Gate, PaceError, Pacer, Pacers, Request
from tidegate.httpx import AsyncPacerTransport, PacerTransport
from tidegate.requests import PacerAdapter

OK, HANG_UP = (200, {}), (None, None)
REFUSED = (429, {"Retry-After": "7"})
DRAINED = (200, {"X-RateLimit-Remaining": "0", "X-RateLimit-Reset": "3600"})


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        if self.headers["Transfer-Encoding"]:
            body = b"".join(iter(self.rfile.readline, b"0\r\n")) + self.rfile.readline()
        else:
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        status, headers = self.server.reply()
        self.server.seen.append((status, self.headers["Idempotency-Key"], body))
        if status:
            self.send_response_only(status)
            for name, value in {**headers, "Content-Length": "2"}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(b"Hi")

    do_GET = do_POST = answer  # noqa: N815


@pytest.fixture
def serve():
    """Start servers that give the listed replies in turn, or those of a function."""

    def serve(*replies, reply=None):
        server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.reply, server.seen = reply or iter(replies).__next__, []
        server.url = f"http://127.0.0.1:{server.server_port}/"
        in_thread(server.serve_forever, 0.005)
        stack.callback(server.shutdown)
        return server

    with ExitStack() as stack:
        yield serve


def with_httpx(stack, *args, **options):
    client = stack.enter_context(
        httpx.Client(transport=PacerTransport(*args, **options), timeout=30)
    )
    return lambda method, url, body=None, **more: client.request(method, url, content=body, **more)


def with_async_httpx(stack, *args, **options):
    async def chunks(body):
        for chunk in body:
            yield chunk

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    def send(method, url, body=None, **more):
        content = body if isinstance(body, bytes | None) else chunks(body)
        return run(client.request(method, url, content=content, **more))

    client = httpx.AsyncClient(transport=AsyncPacerTransport(*args, **options), timeout=30)
    loop = asyncio.new_event_loop()
    stack.callback(loop.close)
    stack.callback(in_thread(loop.run_forever).result)
    stack.callback(loop.call_soon_threadsafe, loop.stop)
    stack.callback(lambda: run(client.aclose()))
    return send


def with_requests(stack, *args, **options):
    session = stack.enter_context(requests.Session())
    session.trust_env = False
    session.mount("http://", PacerAdapter(*args, **options))
    return lambda method, url, body=None, **more: session.request(method, url, data=body, **more)


@pytest.fixture(params=[with_httpx, with_async_httpx, with_requests])
def client(request):
    """Make clients, each as a function that sends a request."""
    with ExitStack() as stack:
        yield lambda *args, **options: request.param(stack, *args, **options)


@pytest.fixture
def pacers(clock):
    return Pacers(clock=clock, max_retries=2)


@pytest.fixture
def hurried(clock):
    """Run a function while the clock races."""

    def hurried(function, *args, **kwargs):
        thread = in_thread(function, *args, **kwargs)
        while wait([thread], 0.001).not_done:
            clock.advance(SECOND // 2)
        return thread.result()

    return hurried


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
    assert isinstance(raised.value.__cause__, httpx.TransportError | requests.ConnectionError)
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
    with pytest.raises(TypeError, match="single Pacer"):
        client(Pacer(), key=str)
