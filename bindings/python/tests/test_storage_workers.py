"""Flask-Limiter under gunicorn and slowapi under uvicorn, each with two workers on one store."""

import itertools
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest
from limits.strategies import STRATEGIES

from servers import serve
from support import redis_url, until

APPS = {"gunicorn": "limited_apps:wsgi_app", "uvicorn": "limited_apps:asgi_app"}


@pytest.fixture(scope="module", params=itertools.product(APPS, ["file", "redis"]), ids="-".join)
def server(request, tmp_path_factory):
    (name, kind), file = request.param, tmp_path_factory.mktemp("stores") / "state"
    redis = f"{redis_url()}?namespace={uuid.uuid4().hex}&timeout=30s"
    store = f"tidegate+{file.as_uri() if kind == 'file' else redis}"
    with serve(f"{name}-workers", APPS[name], STORE=store) as client:
        yield name, client.base_url.port
    file.unlink(missing_ok=True)


@pytest.fixture(params=STRATEGIES)
def workers(request, server):
    """Give a function for each worker, which sends it a request from the test's own user."""

    def connect():
        connection = stack.enter_context(closing(HTTPConnection("127.0.0.1", server[1], 30)))

        def get(path, query=""):
            connection.request("GET", f"{path}?user={user}&{query}", headers=headers)
            reply = connection.getresponse()
            reply.text = reply.read()
            return reply

        if found.setdefault(get("/pid").text, get) is not get:
            connection.close()
        return len(found) == 2

    found, user, headers = {}, uuid.uuid4().hex, {"Strategy": request.param}
    with ExitStack() as stack:
        until(connect)
        yield list(found.values())


def test_each_route_has_one_exact_quota_over_both_workers(workers):
    for path in ("/one", "/two"):
        with ThreadPoolExecutor(2) as pool:
            each = pool.map(lambda get, path=path: [get(path).status for _ in range(15)], workers)
        assert sorted(itertools.chain(*each)) == [200] * 10 + [429] * 20


def test_the_headers_count_down_and_a_reset_reaches_the_other_worker(workers):
    replies = [get("/one") for get in workers * 2]
    assert [it.headers["X-RateLimit-Remaining"] for it in replies] == ["9", "8", "7", "6"]
    assert int(replies[0].headers["Retry-After"]) > 0
    assert workers[0]("/reset").status == 200
    assert workers[1]("/one").headers["X-RateLimit-Remaining"] == "9"


@pytest.mark.parametrize("server", [("gunicorn", "file")], indirect=True, ids="-".join)
def test_deduct_when_counts_only_failures(workers):
    statuses = [200] * 5 + [401] * 3 + [200]
    replies = [get("/login", f"status={it}") for it, get in zip(statuses, itertools.cycle(workers))]
    assert [reply.status for reply in replies] == [*statuses[:-1], 429]
