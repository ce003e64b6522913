"""The application behind nginx in endings.sh. Takes its port; the query says how to answer.

status=N     the status
tokens=TEXT  the X-Tokens header
hold=NAME    notes the nginx worker in the file NAME.held, and waits until there is a file NAME.go
early=1      sends the headers and a first line before it waits
"""

import os
import sys
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit


class Handler(BaseHTTPRequestHandler):
    """Answers as the query says."""

    def do_GET(self):
        """Answer one request."""
        query = dict(parse_qsl(urlsplit(self.path).query))
        # nginx hangs up when its client does.
        with suppress(ConnectionError):
            if "early" in query:
                self._begin(query)
            if "hold" in query:
                self._hold(query["hold"])
            if "early" not in query:
                self._begin(query)

    do_OPTIONS = do_GET  # noqa: N815

    def _begin(self, query):
        self.send_response_only(int(query.get("status", 200)))
        if "tokens" in query:
            self.send_header("X-Tokens", query["tokens"])
        self.end_headers()
        self.wfile.write(b"hello\n")

    def _hold(self, name):
        with open(f"{name}.held", "a") as held:
            held.write(self.headers["X-Worker"] + "\n")
        deadline = time.monotonic() + 60
        while not os.path.exists(f"{name}.go") and time.monotonic() < deadline:
            time.sleep(0.05)


ThreadingHTTPServer.request_queue_size = 64
ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
