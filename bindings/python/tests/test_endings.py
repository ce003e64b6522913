"""How each middleware settles a request, however that ends."""

import asyncio
import io
import sys
from wsgiref.util import FileWrapper

import pytest

from support import settle
from tidegate import Request, asgi, wsgi

POLICY = """
version = 1
attributes.tokens = {}
exempt = [{ paths = "/free" }]

[[rule]]
name = "calls"
paths = ["/chat", "/calls"]
key = []
in_flight = 1

[[rule]]
name = "tokens"
group = "tokens"
paths = ["/chat", "/tokens"]
key = []
limit = "1000/hour"
cost = { attribute = "tokens", default = 100 }
count_if_status = [101, 200]
"""
# The permits and the tokens that are left.
IN_FLIGHT, KEPT, GIVEN_BACK = (0, 900), (1, 900), (1, 1000)
START = {"type": "http.response.start", "status": 200}
MORE = {"type": "http.response.body", "body": b"a", "more_body": True}
LAST = {"type": "http.response.body", "body": b"z"}


@pytest.fixture(params=["memory", "file"])
def kind(request):
    """Leave Redis out: a test cannot tell when it has heard from a task."""
    return request.param


@pytest.fixture
def gate(make_gate):
    return make_gate(POLICY)


@pytest.fixture
def left(gate):
    return lambda: tuple(gate.peek(Request("GET", it)).remaining for it in ("/calls", "/tokens"))


class TestAsgi:
    @pytest.fixture
    def call(self, gate, left):
        """Give what was left as each message reached the server. Scopes are kept alive."""
        scopes = []

        async def call(app, kind="http", **options):
            async def receive():
                return {"type": f"{kind}.disconnect"}

            async def send(_message):
                seen.append(left())

            seen = []
            scopes.append({"type": kind, "path": "/chat", "headers": []})
            await asgi.GateMiddleware(app, gate, **options)(scopes[-1], receive, send)
            return seen

        return call

    @staticmethod
    def sending(*messages, then=None):
        async def app(scope, receive, send):
            for message in messages:
                await send(message)
            if then:
                await then(receive)

        return app

    def test_it_is_settled_before_the_last_bytes_with_what_was_reported(self, call):
        async def app(scope, receive, send):
            assert scope["state"]["tidegate_verdict"] is scope["tidegate.verdict"]
            await send(START)
            await send(MORE)
            scope["tidegate.verdict"].report({"tokens": 7})
            await send(LAST)

        assert asyncio.run(call(app)) == [IN_FLIGHT, IN_FLIGHT, (1, 993)]

    @pytest.mark.parametrize("status", [404, 7, None])
    def test_another_status_gives_the_charge_back(self, call, status):
        assert asyncio.run(call(self.sending({**START, "status": status}, LAST)))[-1] == GIVEN_BACK

    def test_a_file_that_the_server_sends_keeps_its_permit_until_then(self, call, left):
        async def afterwards(_receive):
            assert left() == KEPT

        app = self.sending(START, {"type": "http.response.pathsend"}, then=afterwards)
        assert asyncio.run(call(app)) == [IN_FLIGHT] * 2

    @pytest.mark.parametrize(("sent", "after"), [((), GIVEN_BACK), ((START, MORE), KEPT)])
    def test_an_exception_is_a_500_unless_there_was_a_status(self, call, left, sent, after):
        async def fail(_receive):
            raise KeyError

        with pytest.raises(KeyError):
            asyncio.run(call(self.sending(*sent, then=fail)))
        assert left() == after

    def test_no_answer_is_a_500(self, call, left):
        asyncio.run(call(self.sending()))
        assert left() == GIVEN_BACK

    def test_a_disconnect_before_a_status_keeps_the_charge(self, call, left):
        async def read_the_body(receive):
            await receive()
            assert left() == KEPT
            raise ConnectionError

        with pytest.raises(ConnectionError):
            asyncio.run(call(self.sending(then=read_the_body)))
        assert left() == KEPT

    def test_a_cancelled_task_keeps_the_charge(self, call, left):
        async def scenario():
            task = asyncio.create_task(call(self.sending(then=lambda _: asyncio.sleep(60))))
            await settle()
            assert left() == IN_FLIGHT
            task.cancel()
            await asyncio.wait([task])
            assert left() == KEPT

        asyncio.run(scenario())

    def test_a_bad_cost_leaks_no_permit(self, call, left):
        async def app(scope, receive, send):
            scope["tidegate.verdict"].report({"tokens": "many"})

        with pytest.raises(ValueError, match="not a number"):
            asyncio.run(call(app))
        with pytest.raises(ValueError, match="negative"):
            asyncio.run(call(app, cost=lambda _: -1))
        assert left() == GIVEN_BACK

    def test_a_callback_that_fails_leaks_no_permit(self, call, left):
        async def on_verdict(_scope, _verdict):
            raise KeyError

        with pytest.raises(KeyError):
            asyncio.run(call(self.sending(START, LAST), on_verdict=on_verdict))
        assert left() == GIVEN_BACK

    @pytest.mark.parametrize(
        ("sent", "seen"),
        [
            (["accept", "send", "close"], [IN_FLIGHT, IN_FLIGHT, KEPT]),
            (["close"], [GIVEN_BACK]),
            (["http.response.start", "http.response.body"], [IN_FLIGHT, GIVEN_BACK]),
        ],
    )
    def test_a_websocket_is_in_flight_until_it_is_closed(self, call, sent, seen):
        app = self.sending(*({"type": f"websocket.{it}", "status": 401} for it in sent))
        assert asyncio.run(call(app, "websocket")) == seen

    def test_a_websocket_ends_when_its_client_leaves(self, call, left):
        async def listen(receive):
            await receive()
            assert left() == KEPT

        app = self.sending({"type": "websocket.accept"}, then=listen)
        assert asyncio.run(call(app, "websocket")) == [IN_FLIGHT]

    def test_a_verdict_that_is_not_open_takes_no_wrapping(self, gate):
        async def app(*arguments):
            given.extend(arguments)

        given, arguments = [], [{"type": "http", "path": "/free", "headers": []}, input, print]
        asyncio.run(asgi.GateMiddleware(app, gate)(*arguments))
        assert list(map(id, given)) == list(map(id, arguments))


class TestWsgi:
    @pytest.fixture
    def call(self, gate):
        """Give the body. Environs are kept alive."""
        environs = []

        def call(app, path="/chat", **options):
            environs.append({"REQUEST_METHOD": "GET", "PATH_INFO": path})
            return wsgi.GateMiddleware(app, gate, **options)(environs[-1], lambda *_: None)

        return call

    @staticmethod
    def answering(body, status="200 OK", headers=()):
        def app(environ, start_response):
            start_response(status, list(headers))
            return body

        return app

    def test_it_is_settled_when_the_body_runs_out_with_what_was_reported(self, call, left):
        def app(environ, start_response):
            start_response("200 OK", [])
            yield from (b"a", b"z")
            environ["tidegate.verdict"].report({"tokens": 7})

        body = call(app)
        assert [left() for _ in body] == [IN_FLIGHT] * 2
        assert left() == (1, 993)

    def test_a_known_length_is_settled_before_the_last_bytes(self, call, left):
        body = call(self.answering([b"a", b"yz"], headers=[("content-length", "3")]))
        assert [left() for _ in body] == [IN_FLIGHT, KEPT]

    @pytest.mark.parametrize(("status", "after"), [("200 OK", KEPT), ("", GIVEN_BACK)])
    def test_a_body_of_one_piece_keeps_its_length(self, call, left, status, after):
        body = call(self.answering([b"Hello"], status))
        assert (len(body), left()) == (1, after)

    def test_a_body_that_is_never_iterated_is_closed_and_settled(self, call, left):
        file = io.BytesIO(b"Missing")
        body = call(self.answering(file, "404 Not Found"))
        assert left() == IN_FLIGHT
        body.close()
        assert (file.closed, left()) == (True, GIVEN_BACK)

    def test_a_close_before_a_status_keeps_the_charge(self, call, left):
        def lazy(environ, start_response):
            start_response("404 Not Found", [])
            yield b""

        body = call(lazy)
        body.close()
        assert left() == KEPT

    def test_a_close_may_report_and_may_fail(self, call, left):
        def app(environ, start_response):
            start_response("200 OK", [])
            try:
                yield b"a"
            finally:
                environ["tidegate.verdict"].report({"tokens": 7})
                environ["tidegate.verdict"].report({"tokens": "many"})

        body = call(app)
        next(body)
        with pytest.raises(ValueError, match="not a number"):
            body.close()
        assert left() == (1, 993)

    def test_a_body_that_is_dropped_is_settled(self, call, left):
        body = call(self.answering(iter([b"Hello"])))
        assert left() == IN_FLIGHT
        del body
        assert left() == KEPT

    @pytest.mark.parametrize(("error", "after"), [(KeyError, GIVEN_BACK), (SystemExit, KEPT)])
    def test_an_exception_before_a_status_is_a_500(self, call, left, error, after):
        def fail(*_):
            raise error

        with pytest.raises(error):
            call(fail)
        assert left() == after

    @pytest.mark.parametrize(("starts", "after"), [(False, GIVEN_BACK), (True, KEPT)])
    def test_an_exception_in_the_body_keeps_any_status(self, call, left, starts, after):
        def app(environ, start_response):
            if starts:
                start_response("200 OK", [])
                yield b"a"
            raise KeyError

        body = call(app)
        with pytest.raises(KeyError):
            list(body)
        assert left() == after

    def test_an_error_page_takes_the_place_of_the_first_status(self, call, left):
        def app(environ, start_response):
            start_response("200 OK", [])
            start_response("503 Busy", [], sys.exc_info())
            return [b"Busy"]

        assert (call(app), left()) == ([b"Busy"], GIVEN_BACK)

    def test_a_callback_that_fails_leaks_no_permit(self, call, left):
        with pytest.raises(KeyError):
            call(self.answering([]), on_verdict=lambda environ, _: environ["missing"])
        assert left() == GIVEN_BACK

    def test_a_verdict_that_is_not_open_takes_no_wrapping(self, call):
        file = FileWrapper(io.BytesIO())
        assert call(self.answering(file), "/free") is file
