"""Runs an application under uvicorn or gunicorn, over loopback."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from support import ROOT

EXAMPLES = ROOT / "examples/python"
SERVERS = {
    "uvicorn": "uvicorn --fd {fd} --no-proxy-headers",
    "gunicorn": "gunicorn --bind fd://{fd} --threads 4 --no-control-socket",
    # The gate is made before the worker is forked.
    "gunicorn-preload": "gunicorn --bind fd://{fd} --preload --no-control-socket",
    # Idle connections stay open, so that a test can go back to the worker that it has found.
    "uvicorn-workers": "uvicorn --fd {fd} --no-proxy-headers --no-access-log --workers 2"
    " --timeout-keep-alive 60 --timeout-worker-healthcheck 60",
    "gunicorn-workers": "gunicorn --bind fd://{fd} --preload --no-control-socket --workers 2"
    " --threads 24 --keep-alive 60",
}


@contextmanager
def serve(server, app, log=None, **environ):
    """Give a client. The socket listens from the start, so there is nothing to wait for."""
    folders = os.pathsep.join(map(str, (EXAMPLES, Path(__file__).parent)))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        process = subprocess.Popen(
            [sys.executable, "-m", *SERVERS[server].format(fd=listener.fileno()).split(), app],
            pass_fds=[listener.fileno()],
            env={**os.environ, "PYTHONPATH": folders, **environ},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        with httpx.Client(base_url=url, timeout=30, trust_env=False) as client:
            yield client
        process.terminate()
        process.wait(30)
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
