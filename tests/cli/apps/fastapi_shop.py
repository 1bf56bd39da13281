from fastapi import APIRouter, FastAPI, WebSocket

from pep_middleware.asgi import PolicyEnforcerMiddleware


def handler():
    return "ok"


async def socket(websocket: WebSocket):
    await websocket.close()


app, files, admin, users = FastAPI(), FastAPI(openapi_url=None), APIRouter(), APIRouter(prefix="/users")
app.add_api_websocket_route("/health", socket)
app.add_api_route("/notes/{number:int}", handler, methods=["GET", "DELETE"])
files.add_api_route("/{name:path}", handler)
app.mount("/files", files)
users.add_api_route("/{name}/", handler, methods=["PUT"])
admin.include_router(users)
app.include_router(admin, prefix="/admin")
app.add_middleware(PolicyEnforcerMiddleware, claim_providers={"tenant": lambda *_: {"tenant": ["acme"]}})
