"""The FastAPI app that is put under load. It is protected if ENFORCER_CONFIG names a file."""

import os
from typing import Any

from fastapi import FastAPI

from pep_middleware.asgi import PolicyEnforcerMiddleware
from pep_middleware.keycloak.http import HttpTransport

app = FastAPI()
if config := os.environ.get("ENFORCER_CONFIG"):
    app.add_middleware(PolicyEnforcerMiddleware, config=config)


@app.get("/albums/{number}")
async def album(number: int) -> dict[str, int]:
    return {"album": number}


@app.get("/charts/{number}")
async def chart(number: int) -> dict[str, int]:
    return {"chart": number}


@app.get("/calls")
async def calls() -> int:
    """How often requests have called Keycloak. The thread of `policy-sync` does not use the async method."""
    return _calls


async def _counting(*arguments: Any, send: Any = HttpTransport.send_async) -> Any:
    global _calls
    _calls += 1
    return await send(*arguments)


_calls, HttpTransport.send_async = 0, _counting
