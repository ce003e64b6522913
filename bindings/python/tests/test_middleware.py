"""Both middlewares under one suite, and then what is particular to each."""

import asyncio
import sys
from wsgiref.validate import validator

import httpx
import pytest

from support import ROOT
from tidegate import Limits, asgi, wsgi

POLICY = """
version = 1
rule = [
    { name = "refunds", group = "narrow", paths = "/{order}/refund", key = [], limit = "3/minute" },
    { name = "all", key = "user", fallback = "ip", limit = "10/minute" },
]
exempt = [{ paths = "/health" }]
attributes.user = { header = "X-User" }
address.trusted_proxies = "10.0.0.0/8"
response.headers = "x-ratelimit"
"""
OWN_HEADERS = [("Content-Type", "text/plain"), ("X-RateLimit-Limit", "the application's")]
# Shared by all responses, so a middleware that added to it would be found out.
START = {
    "type": "http.response.start",
    "status": 200,
    "headers": [(name.encode(), value.encode()) for name, value in OWN_HEADERS],
}


async def asgi_app(scope, receive, send):
    await send(START)
    await send({"type": "http.response.body", "body": b"Hello"})


def wsgi_app(environ, start_response):
    start_response("200 OK", OWN_HEADERS)
    return [b"Hello"]


def asgi_client(policy, **options):
    app = asgi.GateMiddleware(asgi_app, policy, **options)

    async def request(path="/", peer="192.0.2.1", headers=None):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app, client=(peer, 1))) as http:
            return await http.get(f"http://test{path}", headers=headers)

    return lambda *args, **kwargs: asyncio.run(request(*args, **kwargs))


def wsgi_client(policy, **options):
    app = validator(wsgi.GateMiddleware(wsgi_app, policy, **options))

    def request(path="/", peer="192.0.2.1", headers=None):
        with httpx.Client(transport=httpx.WSGITransport(app, remote_addr=peer)) as http:
            return http.get(f"http://test{path}", headers=headers)

    return request


@pytest.fixture(params=[asgi_client, wsgi_client])
def client(request):
    return request.param


@pytest.fixture
def gate(make_gate):
    return make_gate(POLICY)


def remaining(reply):
    return int(reply.headers["X-RateLimit-Remaining"])


def test_a_policy_file_is_enough(client):
    get = client(ROOT / "examples/python/policy.toml")
    assert [get().status_code for _ in range(6)] == [200] * 5 + [429]


def test_the_gates_headers_take_the_place_of_the_applications(client, gate):
    get = client(gate)
    reply = get()
    assert (reply.text, reply.headers["Content-Type"]) == ("Hello", "text/plain")
    assert reply.headers.get_list("X-RateLimit-Limit") == ["10"]
    assert get("/health").headers.get_list("X-RateLimit-Limit") == ["the application's"]


def test_a_denial_is_a_whole_response_and_rounds_its_wait_up(client, make_gate):
    get = client(make_gate(POLICY.replace("10/minute", "5/second")))
    *_, denied = [get() for _ in range(6)]
    assert (denied.status_code, denied.headers["Retry-After"]) == (429, "1")
    assert denied.headers["Content-Type"] == "application/problem+json"
    assert denied.headers["Content-Length"] == str(len(denied.content))
    assert denied.json()["violated-policies"] == ["all"]


def test_a_rule_is_not_charged_when_another_denies(client, gate):
    get = client(gate)
    assert sum(get("/1/refund").is_success for _ in range(5)) == 3
    assert sum(get("/other").is_success for _ in range(10)) == 7


@pytest.mark.parametrize(
    "path", ["/1/refund?a=b", "/1/%72efund", "/1%3F/refund", "/1%23/refund", "/1%252F2/refund"]
)
def test_no_spelling_of_a_path_dodges_a_rule(client, gate, path):
    assert remaining(client(gate)(path)) == 2


@pytest.mark.parametrize("path", ["/health%3F", "/%2568ealth"])
def test_no_other_path_is_taken_for_an_exempt_one(client, gate, path):
    assert remaining(client(gate)(path)) == 9


def test_forwarded_for_is_believed_only_of_a_trusted_proxy(client, gate):
    get = client(gate)
    assert remaining(get(headers={"X-Forwarded-For": "198.51.100.1"})) == 9
    chain = {"X-Forwarded-For": "198.51.100.2, 192.0.2.1:5000, 10.0.0.2"}
    assert remaining(get(peer="10.0.0.1", headers=chain)) == 8


def test_peers_with_no_address_share_one_quota(client, gate):
    assert [remaining(client(gate)(peer=peer)) for peer in ("testclient", "")] == [9, 8]


def test_the_application_supplies_attributes_and_a_cost(client, gate):
    assert remaining(client(gate)(headers={"X-User": "ada"})) == 9
    get = client(gate, attributes=lambda _: {"user": "ada"}, cost=lambda _: 4)
    assert remaining(get(headers={"X-User": "eve"})) == 5


def test_an_error_in_the_applications_function_reaches_the_server(client, gate):
    with pytest.raises(KeyError, match="session"):
        client(gate, attributes=lambda request: request["session"])()


def test_the_application_supplies_limits(client, gate):
    assert remaining(client(gate, limits=lambda _: {"all": Limits("500/minute")})()) == 499
    assert remaining(client(gate, limits=lambda _: None)()) == 8


def test_the_query_and_the_host_can_be_keys(client, make_gate):
    get = client(
        make_gate("""
            version = 1
            rule = [{ name = "all", key = ["host", "key"], limit = "10/minute" }]
            attributes.key.query = "key"
            response.headers = "x-ratelimit"
        """)
    )
    assert [remaining(get(it)) for it in ("/?key=a", "/b?x=1&key=%61", "/?key=b")] == [9, 8, 9]
    assert [remaining(get("/?key=a", headers={"Host": it})) for it in ("TEST:80", "b")] == [7, 9]


def test_a_callback_sees_every_verdict_and_can_log_a_ban(client, make_gate):
    def log(call, verdict):
        bans = [gate.attribute(call["tidegate.request"], name) for name in verdict.new_bans]
        seen.append((verdict.outcome, bans))

    seen, bans = [], "ban = { by = 'ip', after = 1, within = '1m', duration = '1h' }"
    gate = make_gate(POLICY + bans)
    get = client(gate, cost=lambda _: 10, on_verdict=log)
    assert [get().status_code for _ in range(3)] == [200, 429, 429]
    assert seen == [("allowed", []), ("denied", ["192.0.2.1"]), ("banned", [])]


class TestAsgi:
    @staticmethod
    def sent(app, **scope):
        """Give the messages that an application sends."""
        messages = []

        async def receive():
            return {"type": "websocket.connect"}

        async def send(message):
            messages.append(message)

        asyncio.run(app({"type": "http", "path": "/", "headers": [], **scope}, receive, send))
        return messages

    def test_attributes_and_the_cost_may_be_async(self, gate):
        async def identify(scope):
            return {"user": scope["path"]}

        get = asgi_client(gate, attributes=identify, cost=lambda _: asyncio.sleep(0, 2))
        assert [remaining(get(path)) for path in ("/a", "/a", "/b")] == [8, 6, 8]

    @pytest.mark.parametrize("scope", [{"path": "/1?/refund"}, {"raw_path": b"/1#/refund"}])
    def test_the_whole_path_is_read_whatever_the_server_gives(self, gate, scope):
        start, _ = self.sent(asgi.GateMiddleware(asgi_app, gate), method="GET", **scope)
        assert (b"x-ratelimit-limit", b"3") in start["headers"]

    def test_limits_may_be_async(self, gate):
        get = asgi_client(gate, limits=lambda _: asyncio.sleep(0, {"all": Limits("50/minute")}))
        assert remaining(get()) == 49

    @pytest.mark.parametrize("path", ["/v2/1/refund", "/1/refund"])
    def test_rules_match_without_the_root_path(self, gate, path):
        start, _ = self.sent(asgi.GateMiddleware(asgi_app, gate), path=path, root_path="/v2")
        assert (b"x-ratelimit-limit", b"3") in start["headers"]

    def test_a_handshake_is_closed_where_it_cannot_be_answered(self, gate):
        app = asgi.GateMiddleware(asgi_app, gate, cost=lambda _: 11)
        assert self.sent(app, type="websocket") == [{"type": "websocket.close"}]


class TestWsgi:
    def test_async_functions_are_refused(self, gate):
        with pytest.raises(TypeError, match="cannot be async"):
            wsgi.GateMiddleware(wsgi_app, gate, attributes=asgi_app)

    def test_the_body_the_writer_and_the_error_pass_untouched(self, gate):
        body, calls = iter([b"Hello"]), []

        def failing(environ, start_response):
            try:
                raise KeyError
            except KeyError:
                assert start_response("500 Oops", [], sys.exc_info()) == "the writer"
            return body

        def start_response(status, headers, exc_info=None):
            calls.append((status, exc_info[0]))
            return "the writer"

        assert wsgi.GateMiddleware(failing, gate)({"REQUEST_METHOD": "GET"}, start_response) is body
        assert calls == [("500 Oops", KeyError)]

    @pytest.mark.parametrize(("root", "path"), [("/v2", "/1/refund"), ("/1", "/refund")])
    def test_rules_match_with_the_script_name_and_without(self, gate, root, path):
        environ = {"REQUEST_METHOD": "GET", "SCRIPT_NAME": root, "PATH_INFO": path}
        wsgi.GateMiddleware(wsgi_app, gate)(environ, lambda *_: None)
        assert environ["tidegate.verdict"].rule == "refunds"

    def test_a_denied_head_has_no_body(self, gate):
        app, statuses = wsgi.GateMiddleware(wsgi_app, gate, cost=lambda _: 11), []
        assert app({"REQUEST_METHOD": "HEAD"}, lambda status, _: statuses.append(status)) == []
        assert statuses == ["429 Too Many Requests"]

    def test_a_header_is_the_bytes_that_were_sent(self, gate):
        gate.set_override("all", "user", "żółw", "0/minute")
        environ = {"REQUEST_METHOD": "GET", "HTTP_X_USER": "żółw".encode().decode("latin-1")}
        assert wsgi.GateMiddleware(wsgi_app, gate)(environ, lambda *_: None) != [b"Hello"]
