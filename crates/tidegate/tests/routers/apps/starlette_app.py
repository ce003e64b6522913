"""The routes in Starlette."""

from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles


def route(name, pattern):
    """Make a route that answers with its name and its parameter."""

    async def answer(request):
        return PlainTextResponse(f"route {name} {request.path_params.get('value', '')}")

    return Route(pattern, answer)


app = Starlette(
    routes=[
        route("home", "/"),
        route("login", "/login"),
        route("search", "/api/search/{value}"),
        route("posts", "/users/{value}/posts"),
        route("order", "/orders/{value:int}"),
        route("files", "/files/{value:path}"),
        Mount("/v2", routes=[route("item", "/items/{value}")]),
        Mount("/reports", StaticFiles(directory="reports")),
    ]
)


async def rooted(scope, receive, send):
    """Set the root as `FastAPI(root_path=...)` does, so that a path may have it or not."""
    await app({**scope, "root_path": "/app"}, receive, send)
