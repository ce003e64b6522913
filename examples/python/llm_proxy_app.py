"""A proxy for a language model, which caps each API key's requests, tokens and calls in flight.

Run it in this folder, and call it:

    STORE=file://$PWD/llm.tidegate uvicorn --workers 2 llm_proxy_app:app
    curl -H 'Authorization: Bearer ada-key' --json '{"prompt": "one two"}' localhost:8000/v1/chat
    curl -H 'Authorization: Bearer ada-key' 'localhost:8000/v1/fits?tokens=50000'
"""

import asyncio
import os
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated

from fastapi import Body, Depends, FastAPI, HTTPException, Request
from fastapi.responses import StreamingResponse
from starlette.datastructures import Headers
from starlette.types import Scope

import tidegate
from tidegate.asgi import GateMiddleware

POLICY = Path(__file__).parents[1] / "policies/llm-proxy.toml"
LONGEST_REPLY = 1000
# These two stand in for a database.
PLANS = {"Bearer ada-key": "free", "Bearer bob-key": "team", "Bearer eve-key": "free"}
CONTRACTS = {"Bearer eve-key": {"tokens": tidegate.Limits("5000/day")}}


def credential(scope: Scope) -> str:
    return Headers(scope=scope).get("Authorization", "")


def describe(scope: Scope) -> dict[str, str | int | None]:
    """Give the plan, and the estimate: the body is not read yet, so it goes by the body's size."""
    length = Headers(scope=scope).get("Content-Length", "")
    prompt = int(length) // 4 if length.isdecimal() else 0
    return {"plan": PLANS.get(credential(scope)), "tokens": prompt + LONGEST_REPLY}


def contract(scope: Scope) -> dict[str, tidegate.Limits] | None:
    return CONTRACTS.get(credential(scope))


async def authenticate(request: Request) -> None:
    if credential(request.scope) not in PLANS:
        raise HTTPException(401)  # The policy gives the estimate back.


async def model(words: list[str]) -> AsyncIterator[str]:
    """Stand in for the real one: say the prompt backwards, at one token for each word."""
    for word in words[::-1][:LONGEST_REPLY]:
        await asyncio.sleep(0.02)
        yield f"{word}\n"


gate = tidegate.Gate.open(POLICY, store=os.environ.get("STORE", "memory"), max_keys=10_000)
app = FastAPI(dependencies=[Depends(authenticate)])
app.add_middleware(GateMiddleware, policy=gate, attributes=describe, limits=contract)


@app.post("/v1/chat")
async def chat(request: Request, prompt: Annotated[str, Body(embed=True)]) -> StreamingResponse:
    verdict: tidegate.Verdict = request.state.tidegate_verdict

    async def reply() -> AsyncIterator[str]:
        words = prompt.split()
        tokens = len(words)
        verdict.report({"tokens": tokens})
        async for token in model(words):
            # The total so far, so that a client who leaves pays for what it was sent.
            tokens += 1
            verdict.report({"tokens": tokens})
            yield token

    return StreamingResponse(reply(), media_type="text/plain")


@app.get("/v1/fits")
def fits(request: Request, tokens: int) -> bool:
    """Say whether a chat of so many tokens would pass. It is not async, since Redis would block."""
    call = tidegate.Request(
        "POST",
        "/v1/chat",
        headers=request.headers.raw,
        attributes={**describe(request.scope), "tokens": tokens},
        limits=contract(request.scope),
    )
    return gate.peek(call).allowed
