"""Applications for Flask-Limiter and slowapi, in which only `storage_uri` knows of Tidegate."""

import os

import fastapi
import flask
import flask_limiter
import slowapi
from slowapi.errors import RateLimitExceeded
from slowapi.middleware import SlowAPIASGIMiddleware

import tidegate.limits  # noqa: F401

OPTIONS = {
    "storage_uri": os.environ["STORE"],
    "default_limits": ["10/year"],
    "headers_enabled": True,
}
STRATEGIES = ["fixed-window", "moving-window", "sliding-window-counter"]


def flask_under(strategy):
    app = flask.Flask(strategy)
    limiter = flask_limiter.Limiter(
        lambda: flask.request.args["user"], app=app, strategy=strategy, **OPTIONS
    )
    app.add_url_rule("/one", "one", lambda: "one")
    app.add_url_rule("/two", "two", lambda: "two")

    @app.get("/pid")
    @limiter.exempt
    def pid():
        return str(os.getpid())

    @app.get("/login")
    @limiter.limit("3/year", deduct_when=lambda response: response.status_code == 401)
    def login():
        return "", int(flask.request.args["status"])

    @app.get("/reset")
    @limiter.exempt
    def reset():
        limiter.reset()
        return ""

    return app


def fastapi_under(strategy):
    app = fastapi.FastAPI()
    limiter = app.state.limiter = slowapi.Limiter(
        lambda request: request.query_params["user"], strategy=strategy, **OPTIONS
    )
    app.add_exception_handler(RateLimitExceeded, slowapi._rate_limit_exceeded_handler)
    app.add_middleware(SlowAPIASGIMiddleware)

    @app.get("/one")
    async def one():
        return "one"

    @app.get("/two")
    @limiter.limit("10/year")
    async def two(request: fastapi.Request, response: fastapi.Response):
        return "two"

    @app.get("/pid")
    @limiter.exempt
    async def pid():
        return os.getpid()

    @app.get("/reset")
    @limiter.exempt
    async def reset():
        limiter.reset()

    return app


FLASK = {strategy: flask_under(strategy) for strategy in STRATEGIES}
FASTAPI = {strategy: fastapi_under(strategy) for strategy in STRATEGIES}


def wsgi_app(environ, start_response):
    return FLASK[environ["HTTP_STRATEGY"]](environ, start_response)


async def asgi_app(scope, receive, send):
    if scope["type"] == "http":
        await FASTAPI[dict(scope["headers"])[b"strategy"].decode()](scope, receive, send)
