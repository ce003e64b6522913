"""One service as ASGI and as WSGI, for several workers that share the store in `STORE`."""

import asyncio
import os
import time

import flask
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse, StreamingResponse
from starlette.routing import Route

from tidegate import Gate, asgi, wsgi

TICK = 0.05


def asgi_pid(_request):
    return PlainTextResponse(str(os.getpid()))


async def asgi_login(request):
    await asyncio.sleep(TICK)
    return PlainTextResponse("", int(request.query_params["status"]))


async def asgi_stream(request):
    async def ticks():
        for tick in range(int(request.query_params["ticks"])):
            request.state.tidegate_verdict.report({"tokens": tick + 1})
            yield "tick\n"
            await asyncio.sleep(TICK)
        if "fail" in request.query_params:
            raise RuntimeError("in the body")

    return StreamingResponse(ticks())


async def asgi_fail(_request):
    raise RuntimeError("before a status")


def open_gate():
    return Gate(os.environ["POLICY"], store=os.environ["STORE"], max_keys=1000)


routes = {"/pid": asgi_pid, "/login": asgi_login, "/stream": asgi_stream, "/fail": asgi_fail}
asgi_app = asgi.GateMiddleware(
    Starlette(routes=[Route(*route) for route in routes.items()]), open_gate()
)

flask_app = flask.Flask(__name__)
flask_app.config["PROPAGATE_EXCEPTIONS"] = True
wsgi_app = wsgi.GateMiddleware(flask_app, asgi_app.gate)


@flask_app.get("/pid")
def pid():
    return str(os.getpid())


@flask_app.get("/login")
def login():
    time.sleep(TICK)
    return "Done", int(flask.request.args["status"])


@flask_app.get("/stream")
def stream():
    def ticks(verdict, args):
        for tick in range(int(args["ticks"])):
            verdict.report({"tokens": tick + 1})
            yield "tick\n"
            time.sleep(TICK)
        if "fail" in args:
            raise RuntimeError("in the body")

    return ticks(flask.request.environ["tidegate.verdict"], flask.request.args)


@flask_app.get("/fail")
def fail():
    raise RuntimeError("before a status")
