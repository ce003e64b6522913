"""Limits on FastAPI's routes. Every annotation here is a string, as in many applications."""

from __future__ import annotations

import inspect
from typing import Annotated

import pytest
from fastapi import Depends, FastAPI, Header, HTTPException, Response, WebSocket
from fastapi.responses import JSONResponse, StreamingResponse
from fastapi.testclient import TestClient
from starlette.testclient import WebSocketDenialResponse

from support import ROUTE_POLICY, on
from tidegate import Gate, Limiter, Limits, Request, Verdict, asgi, wsgi
from tidegate.fastapi import install, rate_limit

either_way = pytest.mark.parametrize("installed", [False, True])


def current_user(user: Annotated[str, Header()] = "") -> str:
    if not user:
        raise HTTPException(401)
    return user


async def caller(user: Annotated[str, Depends(current_user)]) -> dict[str, str]:
    return {"user": user}


def new_app(installed=True):
    app = FastAPI()
    if installed:
        install(app)
    return app, TestClient(app, headers={"User": "ada"}, raise_server_exceptions=False)


@either_way
def test_a_route_counts_each_user_after_authentication(make_gate, installed):
    (app, client), gate = new_app(installed), make_gate(ROUTE_POLICY)

    @app.get("/plain")
    def plain(verdict: Verdict = Depends(rate_limit(gate, attributes=caller))):  # noqa: B008
        return verdict.remaining

    assert [client.get("/plain", headers={"User": ""}).status_code for _ in range(3)] == [401] * 3
    first, second, third = (client.get("/plain") for _ in range(3))
    assert (first.json(), second.headers["X-RateLimit-Remaining"]) == (1, "0")
    assert (third.status_code, third.headers["Retry-After"]) == (429, "1800")
    assert third.json() == ({"wait": 1800} if installed else {"detail": "The request is denied."})
    assert client.get("/plain", headers={"User": "bob"}).status_code == 200

    gate.ban("user", "bob")
    banned = client.get("/plain", headers={"User": "bob"})
    assert (banned.status_code, banned.headers["Retry-After"]) == (429, "86400")


@on("memory", "file", "redis")
def test_plain_limits_count_each_route_apart_whatever_its_parameters(new_store):
    (app, client), store = new_app(), new_store()
    twice = Depends(rate_limit("2/year", store=store, attributes=caller))
    roomy = Depends(rate_limit("50/year", store=store, cost=10))
    app.get("/a/{name}", dependencies=[twice, roomy])(lambda name: JSONResponse([name]))
    app.get("/b", dependencies=[roomy, twice])(lambda: "b")

    replies = [client.get(path) for path in ("/a/1", "/a/2", "/a/3", "/b")]
    assert [reply.status_code for reply in replies] == [200, 200, 429, 200]
    assert [reply.headers["RateLimit"].split(";")[1] for reply in replies] == [
        f"r={left}" for left in (1, 0, 0, 1)
    ]


@on("memory")
def test_the_cost_and_the_limits_are_dependencies_too(make_gate):
    def cost(pages: int):
        return pages

    async def plan():
        return {"plain": Limits("100/hour")}

    app, client = new_app()
    limit = rate_limit(make_gate(ROUTE_POLICY), attributes=caller, cost=cost, limits=plan)
    app.get("/plain", dependencies=[Depends(limit)])(lambda: None)
    assert client.get("/plain?pages=30").headers["X-RateLimit-Remaining"] == "70"


@on("memory", "file")
def test_a_verdict_is_settled_with_the_status_that_was_sent(make_gate):
    (app, client), gate = new_app(), make_gate(ROUTE_POLICY)

    @app.get("/login", dependencies=[Depends(rate_limit(gate, attributes=caller))])
    def login(way: str):
        if way == "raise":
            raise HTTPException(401)
        return Response(status_code=int(way))

    ways = ["200", "302", "crash", "200", "401", "raise", "200"]
    replies = [client.get(f"/login?way={way}", follow_redirects=False) for way in ways]
    assert [reply.status_code for reply in replies] == [200, 302, 500, 200, 401, 401, 429]
    assert replies[5].headers["X-RateLimit-Remaining"] == "0"


@on("memory")
def test_a_stream_and_a_websocket_keep_their_permits_to_the_end(make_gate):
    (app, client), gate = new_app(), make_gate(ROUTE_POLICY)
    limit = [Depends(rate_limit(gate, attributes=caller))]

    def free():
        yield str(gate.peek(Request("GET", "/stream", attributes={"user": "ada"})).remaining)

    @app.websocket("/stream", dependencies=limit)
    async def talk(socket: WebSocket):
        await socket.accept()
        await socket.receive()

    app.get("/stream", dependencies=limit)(lambda: StreamingResponse(free()))
    assert (client.get("/stream").text, *free()) == ("0", "1")
    with client.websocket_connect("/stream"):
        with pytest.raises(WebSocketDenialResponse) as denial, client.websocket_connect("/stream"):
            pass
        assert denial.value.status_code == 429
    assert list(free()) == ["1"]


@on("memory")
def test_a_rule_that_needs_the_end_says_so_without_install(make_gate):
    app, _ = new_app(installed=False)
    app.get("/login", dependencies=[Depends(rate_limit(make_gate(ROUTE_POLICY)))])(lambda: None)
    with pytest.raises(RuntimeError, match=r"install\(app\)"):
        TestClient(app).get("/login")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"policy": "5/minuet"}, ValueError, "did you mean"),
        ({"policy": "policy.toml"}, TypeError, "Gate.open"),
        ({"policy": Gate("version = 1"), "store": "memory"}, ValueError, "has its store already"),
    ],
)
def test_a_mistake_stops_the_import(arguments, error, message):
    with pytest.raises(error, match=message):
        rate_limit(**arguments)


@pytest.mark.parametrize(("cost", "wait"), [(1, "3600"), (2, "86400")])
def test_a_throttled_route_keeps_its_annotations_and_answers_429(clock, cost, wait):
    app, client = new_app()
    limiter = Limiter("1/hour", clock=clock)

    @app.get("/")
    @limiter.throttle(key=lambda user, units: user, cost=lambda user, units: units)
    async def hello(user: Annotated[str, Depends(current_user)], units: int = 1):
        return user

    # Older releases of FastAPI read annotations among the wrapper's own globals.
    written = inspect.signature(hello).parameters["user"].annotation
    assert eval(written, hello.__globals__).__origin__ is str
    assert client.get("/").json() == "ada"
    denied = client.get(f"/?units={cost}")
    assert (denied.status_code, denied.headers["Retry-After"]) == (429, wait)


@pytest.mark.parametrize("module", [asgi, wsgi])
def test_a_middleware_takes_a_store(module, tmp_path):
    (policy := tmp_path / "policy.toml").write_text(ROUTE_POLICY)
    Gate("version = 1", store=tmp_path / "state", max_keys=10)
    gates = [module.GateMiddleware(None, policy, store=tmp_path / "state").gate for _ in range(3)]
    assert [bool(gate.check(Request("GET", "/plain"))) for gate in gates] == [True, True, False]
