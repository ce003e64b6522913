"""FastAPI under a root path, with routes that allow each `User` header one request."""

from typing import Annotated

from fastapi import Depends, FastAPI, HTTPException
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.staticfiles import StaticFiles

from tidegate import Gate
from tidegate.asgi import GateMiddleware

POLICY = """
version = 1
attributes.user.header = "User"
attributes.token = { header = "Authorization", prefix = "Bearer " }
rule = [
    { name = "report", paths = "/files/report.txt", key = "user", limit = "1/year" },
    { name = "find", paths = "/shop/find/{what}", key = "user", limit = "1/year" },
    { name = "inner", paths = "/inner", key = "user", limit = "1/year" },
    { name = "whole", paths = "/api/whole", key = "user", limit = "1/year" },
    { name = "me", paths = "/me", key = "token", limit = "1/year" },
]
"""


class Report(StaticFiles):
    """Resolves a path as it does for any folder, and then has one file."""

    def lookup_path(self, path):
        return super().lookup_path("routed_apps.py" if path == "files/report.txt" else "missing")


api = FastAPI(root_path="/api")


@api.get("/shop/find/{what}")
@api.get("/inner")
@api.get("/whole")
async def found():
    return "Found"


@api.get("/me")
async def me(bearer: Annotated[HTTPAuthorizationCredentials, Depends(HTTPBearer())]):
    if bearer.credentials != "key":
        raise HTTPException(401)


api.router.default = Report(directory=__file__.removesuffix("routed_apps.py"))
app = GateMiddleware(api, Gate(POLICY, max_keys=100))
