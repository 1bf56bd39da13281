"""The FastAPI app that is put under load. It is protected if ENFORCER_CONFIG names a file."""

import os

from fastapi import FastAPI

from pep_middleware.asgi import PolicyEnforcerMiddleware

app = FastAPI()
if config := os.environ.get("ENFORCER_CONFIG"):
    app.add_middleware(PolicyEnforcerMiddleware, config=config)


@app.get("/charts/{number}")
async def chart(number: int) -> dict[str, int]:
    return {"chart": number}


@app.get("/albums/{number}")
async def album(number: int) -> dict[str, int]:
    return {"album": number}


@app.get("/files/{number}")
async def file(number: int) -> dict[str, int]:
    return {"file": number}
