from fastapi import FastAPI, Request, WebSocket
from fastapi.responses import PlainTextResponse

from pep_middleware import authorization_context
from pep_middleware.asgi import PolicyEnforcerMiddleware
from tests.table.apps import handler
from tests.table.apps.dispatch import Sites

METHODS = ["GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"]


async def view(request: Request):
    await handler.handle_async(request.headers, await request.body(), lambda: authorization_context(request))
    return "served"


async def socket(websocket: WebSocket):
    await handler.handle_async(websocket.headers, b"", lambda: authorization_context(websocket))
    await websocket.accept()
    await websocket.close()


def build(keywords):
    app = FastAPI(openapi_url=None)
    app.add_api_route("/{rest:path}", view, methods=METHODS)
    app.add_api_websocket_route("/{rest:path}", socket)
    app.add_middleware(PolicyEnforcerMiddleware, **keywords)
    return app


def application():
    return Sites(build, PlainTextResponse).asgi
