"""A gate in front of a WSGI application, such as Flask or Django."""

from collections.abc import Callable, Iterable, Iterator
from http import HTTPStatus
from inspect import iscoroutinefunction
from os import PathLike
from typing import Any, TypeAlias

from tidegate._ending import Ending
from tidegate._gate_types import Attributes, RuleLimits
from tidegate._incoming import as_sent, headers_of, open_gate, target_of
from tidegate._native import Gate, Request, Verdict

__all__ = ["GateMiddleware"]

_Environ: TypeAlias = dict[str, Any]
_StartResponse: TypeAlias = Callable[..., Any]
_Application: TypeAlias = Callable[[Any, Any], Iterable[bytes]]

_PHRASES = {status.value: status.phrase for status in HTTPStatus}


class GateMiddleware:
    """Answers the requests that a policy denies, and adds its headers to the other responses.

    `policy` is a `Gate`, or the path of a policy file, whose gate is then on `store`.
    `attributes`, `cost` and `limits` are functions, which are given each request's environ. So is
    `on_verdict`, with the verdict, whether the request passes or not.

    The application finds the verdict in `environ["tidegate.verdict"]`, and what was judged in
    `environ["tidegate.request"]`. The verdict is settled when the response ends or is closed, or
    the application fails. Bodies are never read or held back.
    """

    def __init__(
        self,
        app: _Application,
        policy: Gate | str | PathLike[str],
        *,
        store: str | PathLike[str] | None = None,
        attributes: Callable[[_Environ], Attributes | None] | None = None,
        cost: Callable[[_Environ], int] | None = None,
        limits: Callable[[_Environ], RuleLimits | None] | None = None,
        on_verdict: Callable[[_Environ, Verdict], object] | None = None,
    ) -> None:
        given = {"attributes": attributes, "cost": cost, "limits": limits, "on_verdict": on_verdict}
        for name, function in given.items():
            if iscoroutinefunction(function):
                raise TypeError(f"WSGI has no event loop, so {name} cannot be async")
        self.app = app
        self.gate = open_gate(policy, store)
        self._attributes = attributes
        self._cost = cost
        self._limits = limits
        self._on_verdict = on_verdict

    def __call__(self, environ: _Environ, start_response: _StartResponse) -> Iterable[bytes]:
        """Handle one request."""
        root = environ.get("SCRIPT_NAME", "")
        request = Request._from_server(
            environ["REQUEST_METHOD"],
            target_of(as_sent(root + environ.get("PATH_INFO", "")), environ),
            environ.get("REMOTE_ADDR"),
            headers_of(environ),
            self._attributes(environ) if self._attributes else None,
            self._cost(environ) if self._cost else 1,
            as_sent(root) if root else None,
            self._limits(environ) if self._limits else None,
        )
        verdict = self.gate.check(request)
        environ["tidegate.request"], environ["tidegate.verdict"] = request, verdict
        if not verdict.is_open:
            return self._respond(verdict, environ, start_response)

        response = _Response(Ending((self.gate, verdict)), start_response)
        try:
            body = self._respond(verdict, environ, response.start)
        except BaseException as error:
            response.ending.fail(error)
            raise
        # A body of one piece is its own last bytes, and servers work out a length from such a list.
        if type(body) is list and len(body) <= 1:
            response.ending.end()
        return _Body(body, response) if verdict.is_open else body

    def _respond(
        self, verdict: Verdict, environ: _Environ, start_response: _StartResponse
    ) -> Iterable[bytes]:
        if self._on_verdict:
            self._on_verdict(environ, verdict)
        if verdict:
            return self.app(environ, _adding(verdict.headers, start_response))
        return _answer(verdict, environ, start_response)


class _Response:
    """Notes the status of a response, and how many bytes it has yet to send if it says so."""

    def __init__(self, ending: Ending, start_response: _StartResponse) -> None:
        self.ending = ending
        self._start_response = start_response
        self._unsent: int | None = None

    def start(self, status: str, headers: list[tuple[str, str]], exc_info: Any = None) -> Any:
        # This raises if it is too late for another status, and the first then stands.
        write = self._start_response(status, headers, exc_info)
        self.ending.start(_number(status[:3]))
        lengths = (value for name, value in headers if name.lower() == "content-length")
        self._unsent = _number(next(lengths, ""))
        return write

    def count(self, chunk: bytes) -> None:
        """End the request before its last bytes go, so that the next one finds its permit free."""
        if self._unsent is not None:
            self._unsent -= len(chunk)
            if self._unsent <= 0:
                self.ending.end()


class _Body:
    """A body that ends its request when it runs out, fails, is closed or is dropped."""

    def __init__(self, body: Iterable[bytes], response: _Response) -> None:
        self._body, self._response = body, response
        self._chunks: Iterator[bytes] | None = None

    def __iter__(self) -> Iterator[bytes]:
        return self

    def __next__(self) -> bytes:
        try:
            if self._chunks is None:
                self._chunks = iter(self._body)
            chunk = next(self._chunks)
            self._response.count(chunk)
        except StopIteration:
            self._response.ending.end()
            raise
        except BaseException as error:
            self._response.ending.fail(error)
            raise
        return chunk

    def close(self) -> None:
        # The application goes first, since it may report a cost as it closes.
        try:
            if close := getattr(self._body, "close", None):
                close()
        finally:
            self._response.ending.end()

    def __del__(self) -> None:
        # Outer middleware may fail to pass `close` on, while the environ keeps the verdict alive.
        self._response.ending.end()


def _number(text: str) -> int | None:
    try:
        return int(text)
    except ValueError:
        return None


def _adding(headers: dict[str, str], start_response: _StartResponse) -> _StartResponse:
    def start_with_headers(status: str, own: list[tuple[str, str]], exc_info: Any = None) -> Any:
        replaced = {name.lower() for name in headers}
        kept = [pair for pair in own if pair[0].lower() not in replaced]
        return start_response(status, [*kept, *headers.items()], exc_info)

    return start_with_headers if headers else start_response


def _answer(verdict: Verdict, environ: _Environ, start_response: _StartResponse) -> list[bytes]:
    status, body = verdict.status, verdict.body
    headers = [*verdict.headers.items(), ("Content-Length", str(len(body)))]
    start_response(f"{status} {_PHRASES.get(status, 'Rate Limited')}", headers)
    # Not every server drops the body by itself.
    return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]
