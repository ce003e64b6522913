"""The examples and the sample applications, under uvicorn and gunicorn over loopback."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from servers import EXAMPLES, serve


@pytest.mark.parametrize(
    ("server", "app"),
    [
        ("uvicorn", "fastapi_app:app"),
        ("uvicorn", "django_app:asgi_app"),
        ("gunicorn", "flask_app:app"),
        ("gunicorn-preload", "django_app:wsgi_app"),
    ],
)
def test_an_example_admits_exactly_its_quota(server, app):
    def get(number):
        return client.get("/", headers={"X-Forwarded-For": f"192.0.2.{number}"})

    with serve(server, app) as client, ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(get, range(20)))
        passed = [reply for reply in replies if reply.status_code == 200]
        assert sorted(reply.headers["X-RateLimit-Remaining"] for reply in passed) == list("01234")
        assert all("Hello" in reply.text for reply in passed)

        denied = client.get("/")
        assert (denied.status_code, denied.json()["violated-policies"]) == (429, ["api"])
        assert 0 < int(denied.headers["Retry-After"]) <= 720
        assert client.head("/").status_code == 429
        assert client.get("/health").status_code == 200

        if app == "fastapi_app:app":
            premium = client.get("/", headers={"Authorization": "Bearer ada-token"})
            assert premium.headers["X-RateLimit-Remaining"] == "99"


@pytest.mark.parametrize(
    ("server", "app"), [("uvicorn", "sample_apps:asgi_app"), ("gunicorn", "sample_apps:wsgi_app")]
)
def test_bodies_flow_through_in_both_directions(server, app):
    with serve(server, app) as client, client.stream("GET", "/stream") as reply:
        lines = reply.iter_lines()
        assert (reply.headers["X-RateLimit-Remaining"], next(lines)) == ("2", "first")
        # The second line is made only after this call, so the first was not held back.
        assert client.post("/resume", content=b"x" * 200_000).content == b"x" * 200_000
        assert list(lines) == ["second"]


def test_websockets_and_lifespan_events_keep_working(tmp_path):
    log = tmp_path / "log"
    with log.open("w") as output, serve("uvicorn", "sample_apps:asgi_app", output) as client:
        url = f"ws://127.0.0.1:{client.base_url.port}/echo"
        for remaining in "210":
            with connect(url, proxy=None, open_timeout=30) as websocket:
                assert websocket.response.headers["X-RateLimit-Remaining"] == remaining
                for text in "abcde":
                    websocket.send(text)
                    assert websocket.recv(30) == text
        with pytest.raises(InvalidStatus) as refused, connect(url, proxy=None):
            pass
        assert refused.value.response.status_code == 429
        assert "Retry-After" in refused.value.response.headers
    assert "lifespan ended" in log.read_text()


def test_the_polite_client_keeps_its_order():
    output = subprocess.check_output([sys.executable, EXAMPLES / "polite_client.py"], text=True)
    assert output.splitlines() == [f"fetching page {page}" for page in range(20)]
