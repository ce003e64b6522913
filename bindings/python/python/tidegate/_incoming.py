"""Reads a request for a gate out of what a server or a framework has."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any
from urllib.parse import quote

from tidegate._native import Gate, Request


def open_gate(policy: Gate | str | PathLike[str], store: str | PathLike[str] | None) -> Gate:
    """Give the gate, or open one from a policy file."""
    if not isinstance(policy, Gate):
        return Gate.open(policy, store="memory" if store is None else store)
    if store is not None:
        raise ValueError("a Gate has its store already; give store= to the Gate instead")
    return policy


def watching(make: "partial[Gate]") -> "partial[Gate]":
    """Turn what unpickles a gate from its policy's text into what opens and watches its file."""
    return partial(Gate.open, **make.keywords, watch=True)


def from_scope(
    scope: Mapping[str, Any], attributes: Any, cost: Any, root: Any, limits: Any
) -> Request:
    """Read an ASGI request."""
    target = scope.get("raw_path") or quote(scope["path"], errors="replace").encode()
    # Some servers and test clients leave the query in the raw path.
    if (query := scope.get("query_string")) and b"?" not in target:
        target += b"?" + query
    method, client = scope.get("method", "GET"), scope.get("client")
    peer, headers = next(iter(client)) if client else None, scope["headers"]
    return Request._from_server(method, target, peer, headers, attributes, cost, root, limits)


def as_sent(text: object) -> bytes:
    """Undo WSGI's decoding. Only a test client gives anything but Latin-1 text."""
    return str(text).encode("latin-1", "backslashreplace")


def target_of(path: bytes, environ: Mapping[str, Any]) -> bytes:
    """Escape the path that the application routes on, so that it is not decoded a second time."""
    path = path.replace(b"%", b"%25").replace(b"?", b"%3F").replace(b"#", b"%23")
    return path + b"?" + as_sent(query) if (query := environ.get("QUERY_STRING")) else path


def headers_of(environ: Mapping[str, Any]) -> list[tuple[str, bytes]]:
    """Read the headers of a WSGI request."""
    return [
        (name.removeprefix("HTTP_").replace("_", "-"), as_sent(value))
        for name, value in environ.items()
        if name.startswith(("HTTP_", "CONTENT_"))
    ]
