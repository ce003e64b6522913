"""The real openai and anthropic packages, paced, against a mock of their APIs on loopback."""

import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime, timezone

import anthropic
import httpx2
import openai
import pytest

import clients
from support import SECOND, START
from tidegate import Pacer
from tidegate.httpx2 import AsyncPacerTransport, PacerTransport

hurried, pacers, serve = clients.hurried, clients.pacers, clients.serve

JSON = {"Content-Type": "application/json"}
ERROR = json.dumps({"error": {"message": "insufficient_quota"}}).encode()
LIMIT, COST, MINUTE = 6000, 200, 60 * SECOND


@pytest.fixture(params=[openai, anthropic], ids=lambda sdk: sdk.__name__)
def sdk(request):
    return request.param


@pytest.fixture(params=["sync", "async"])
def connect(request, sdk):
    """Make an SDK's client for a URL, as a function that asks for one completion."""

    def connect(url, pacers=None, *, cost=None, on_send=None, **settings):
        class Inner(httpx2.HTTPTransport):
            def handle_request(self, request):
                on_send()
                return super().handle_request(request)

        class AsyncInner(httpx2.AsyncHTTPTransport):
            async def handle_async_request(self, request):
                on_send()
                return await super().handle_async_request(request)

        name = "OpenAI" if sdk is openai else "Anthropic"
        if request.param == "sync":
            transport = PacerTransport(pacers, cost=cost, transport=on_send and Inner())
            http, run = sdk.DefaultHttpxClient(transport=transport), lambda result: result
        else:
            transport = AsyncPacerTransport(pacers, cost=cost, transport=on_send and AsyncInner())
            http, run = sdk.DefaultAsyncHttpxClient(transport=transport), clients.start_loop(stack)
            name = "Async" + name
        client = getattr(sdk, name)(api_key="key", base_url=url, http_client=http, **settings)
        # The SDK's own backoff would be on the real clock.
        client._calculate_retry_timeout = lambda *_: 0.001
        stack.callback(lambda: run(client.close()))
        create = (client.chat.completions if sdk is openai else client.messages).create
        return lambda: run(create(model="mock", max_tokens=COST, messages=[]))

    with ExitStack() as stack:
        yield connect


class TokenQuota:
    """LIMIT tokens a minute: in fixed windows for openai, and in a leaky bucket for anthropic."""

    def __init__(self, sdk, clock):
        self.sdk, self.clock, self.lock = sdk, clock, threading.Lock()
        self.used, self.reset, self.admitted_at = 0, 0, []

    def reply(self):
        with self.lock:
            now = self.clock.now_ns
            if self.sdk is anthropic:
                self.reset = max(self.reset, now)
                self.used = -(-(self.reset - now) * LIMIT // MINUTE)
            elif now >= self.reset:
                self.used, self.reset = 0, now - now % MINUTE + MINUTE
            if self.used + COST > LIMIT:
                return 429, {**JSON, **self.headers(now)}, ERROR
            self.used += COST
            self.reset += COST * MINUTE // LIMIT if self.sdk is anthropic else 0
            self.admitted_at.append(now)
            return 200, {**JSON, **self.headers(now)}, b'{"id": "1"}'

    def headers(self, now):
        if self.sdk is openai:
            name, reset = "x-ratelimit-{}-tokens", f"{-(-(self.reset - now) // 10**6)}ms"
        else:
            moment = datetime.fromtimestamp(-(-self.reset // SECOND), timezone.utc)
            name, reset = "anthropic-ratelimit-tokens-{}", f"{moment:%Y-%m-%dT%H:%M:%SZ}"
        figures = {"limit": LIMIT, "remaining": LIMIT - self.used, "reset": reset}
        return {name.format(figure): value for figure, value in figures.items()}


@pytest.mark.parametrize("cost", [None, COST], ids=["learnt", "given"])
def test_a_token_quota_is_used_without_a_refusal(sdk, connect, serve, clock, cost):
    def price(request):
        return json.loads(request.content)["max_tokens"]

    quota, pacer, sent = TokenQuota(sdk, clock), Pacer(clock=clock), []
    server = serve(reply=quota.reply)
    ask = connect(server.url, pacer, cost=cost and price, on_send=lambda: sent.append(1))
    # Three minutes' worth, after the bucket's first fill.
    allowed = (3 + (sdk is anthropic)) * LIMIT // COST
    with ThreadPoolExecutor(8) as pool:
        calls = [pool.submit(ask) for _ in range(allowed)]
        while (done := sum(call.done() for call in calls)) < allowed:
            # Time passes only while every caller is held back.
            if (wait := pacer.delay(cost or 1)) and len(sent) == done:
                clock.advance(round(wait * SECOND))
            time.sleep(0.001)

    assert [call.result().id for call in calls] == ["1"] * allowed
    assert [status for status, *_ in server.seen] == [200] * allowed
    assert sum(at < START + 3 * MINUTE for at in quota.admitted_at) >= 0.95 * allowed


def test_retries_do_not_multiply(sdk, connect, serve, hurried, pacers):
    server = serve(reply=lambda: (429, JSON, ERROR))
    for max_retries in (0, 2, 9):
        with pytest.raises(sdk.RateLimitError, match="insufficient_quota"):
            hurried(connect(server.url, pacers, max_retries=max_retries))
    # Each had a first try, and the two retries that the pacers allow.
    assert len(server.seen) == 3 * 3


def test_a_permanent_refusal_is_sent_once(sdk, connect, serve):
    server = serve((429, {**JSON, "x-should-retry": "false"}, ERROR))
    with pytest.raises(sdk.RateLimitError, match="insufficient_quota"):
        connect(server.url)()
    assert len(server.seen) == 1


def test_other_failures_are_left_to_the_sdk(sdk, connect, serve):
    server, sent = serve(reply=lambda: (500, {**JSON, "x-should-retry": "true"}, ERROR)), []
    with pytest.raises(sdk.InternalServerError):
        connect(server.url)()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(sdk.APIConnectionError):
            connect(f"http://127.0.0.1:{deaf.getsockname()[1]}", on_send=lambda: sent.append(1))()
    assert (len(server.seen), len(sent)) == (3, 3)


def test_its_timeout_bounds_the_wait(sdk, connect, serve):
    server = serve((429, {**JSON, "Retry-After": "100"}, ERROR))
    ask = connect(server.url, timeout=30)
    with pytest.raises(sdk.RateLimitError, match="insufficient_quota"):
        ask()
    with pytest.raises(sdk.APITimeoutError):
        ask()
    assert len(server.seen) == 1
