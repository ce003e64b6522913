"""A scripted server on loopback, and each paced HTTP client as a function that sends a request."""

import asyncio
import functools
import importlib
from concurrent.futures import wait
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import aiohttp
import pytest
import requests

from support import SECOND, in_thread
from tidegate import Pacers
from tidegate.aiohttp import PacerMiddleware
from tidegate.requests import PacerAdapter

OK, HANG_UP = (200, {}), (None, None)
REFUSED = (429, {"Retry-After": "7"})
DRAINED = (200, {"X-RateLimit-Remaining": "0", "X-RateLimit-Reset": "3600"})


class Handler(BaseHTTPRequestHandler):
    """A reply is a status, headers as a dict or as pairs, and perhaps a body."""

    def answer(self):
        if self.headers["Transfer-Encoding"]:
            body = b"".join(iter(self.rfile.readline, b"0\r\n")) + self.rfile.readline()
        else:
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        status, headers, content, *_ = *self.server.reply(), b"Hi"
        self.server.seen.append((status, self.headers["Idempotency-Key"], body))
        if status:
            self.send_response_only(status)
            pairs = list(headers.items() if isinstance(headers, dict) else headers)
            if "Content-Length" not in dict(pairs):
                pairs.append(("Content-Length", len(content)))
            for name, value in pairs:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_POST = do_CONNECT = answer  # noqa: N815


class Server(ThreadingHTTPServer):
    request_queue_size = 64


@pytest.fixture
def serve():
    """Start servers that give the listed replies in turn, or those of a function."""

    def serve(*replies, reply=None):
        server = stack.enter_context(Server(("127.0.0.1", 0), Handler))
        server.reply, server.seen = reply or iter(replies).__next__, []
        server.url = f"http://127.0.0.1:{server.server_port}/"
        in_thread(server.serve_forever, 0.005)
        stack.callback(server.shutdown)
        return server

    with ExitStack() as stack:
        yield serve


def start_loop(stack):
    """Return a function that runs a coroutine on a loop in another thread."""
    loop = asyncio.new_event_loop()
    stack.callback(loop.close)
    stack.callback(in_thread(loop.run_forever).result)
    stack.callback(loop.call_soon_threadsafe, loop.stop)
    return lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop).result()


def for_tasks(body):
    async def chunks():
        for chunk in body:
            yield chunk

    return body if isinstance(body, bytes | None) else chunks()


def with_httpx(name, stack, *args, proxy=None, **options):
    httpx, paced = importlib.import_module(name), importlib.import_module(f"tidegate.{name}")
    inner = proxy and httpx.HTTPTransport(proxy=proxy)
    transport = paced.PacerTransport(*args, transport=inner, **options)
    client = stack.enter_context(httpx.Client(transport=transport, timeout=30))
    return lambda method, url, body=None, **more: client.request(method, url, content=body, **more)


def with_async_httpx(name, stack, *args, proxy=None, **options):
    def send(method, url, body=None, **more):
        return run(client.request(method, url, content=for_tasks(body), **more))

    httpx, paced = importlib.import_module(name), importlib.import_module(f"tidegate.{name}")
    inner = proxy and httpx.AsyncHTTPTransport(proxy=proxy)
    transport = paced.AsyncPacerTransport(*args, transport=inner, **options)
    client, run = httpx.AsyncClient(transport=transport, timeout=30), start_loop(stack)
    stack.callback(lambda: run(client.aclose()))
    return send


def with_requests(stack, *args, proxy=None, **options):
    session, adapter = stack.enter_context(requests.Session()), PacerAdapter(*args, **options)
    session.trust_env = False
    for scheme in ("http", "https"):
        session.mount(f"{scheme}://", adapter)
        session.proxies.update({scheme: proxy} if proxy else {})
    return lambda method, url, body=None, **more: session.request(method, url, data=body, **more)


def with_aiohttp(stack, *args, proxy=None, **options):
    async def start():
        return aiohttp.ClientSession(middlewares=[middleware], proxy=proxy)

    async def send(method, url, body=None, timeout=30, **more):
        more.update(data=for_tasks(body), timeout=aiohttp.ClientTimeout(timeout))
        async with session.request(method, url, **more) as response:
            return SimpleNamespace(status_code=response.status, text=await response.text())

    middleware, run = PacerMiddleware(*args, **options), start_loop(stack)
    session = run(start())
    stack.callback(lambda: run(session.close()))
    return lambda *args, **more: run(send(*args, **more))


def text_of(response):
    """Give the body of any client's response, which must already have been read."""
    return response.text if isinstance(response.text, str) else asyncio.run(response.text())


CLIENTS = {
    "httpx": functools.partial(with_httpx, "httpx"),
    "async-httpx": functools.partial(with_async_httpx, "httpx"),
    "httpx2": functools.partial(with_httpx, "httpx2"),
    "async-httpx2": functools.partial(with_async_httpx, "httpx2"),
    "requests": with_requests,
    "aiohttp": with_aiohttp,
}


@pytest.fixture(params=CLIENTS)
def library(request):
    return request.param


@pytest.fixture
def client(library):
    """Make clients, each as a function that sends a request."""
    with ExitStack() as stack:
        yield functools.partial(CLIENTS[library], stack)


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
