"""A FastAPI app with no access checks of its own: Keycloak's policy decides each request."""

from pathlib import Path
from typing import Annotated

from fastapi import Depends, FastAPI

from pep_middleware import AuthorizationContext, authorization_context
from pep_middleware.asgi import PolicyEnforcerMiddleware

CONFIG = Path(__file__).with_name("keycloak.json")

app = FastAPI()
app.add_middleware(PolicyEnforcerMiddleware, config=CONFIG)  # The one line.

Authz = Annotated[AuthorizationContext, Depends(authorization_context)]

notes = {1: "Buy milk", 2: "Water the plants"}


@app.get("/health")
async def health():
    return {"status": "ok"}


@app.get("/notes")
async def list_notes(authz: Authz):
    return {"notes": notes, "may_delete": authz.has_permission("Notes", "delete")}


@app.delete("/notes/{number}")
async def delete_note(number: int):
    return {"deleted": notes.pop(number, None)}


@app.get("/me")
async def me(authz: Authz):
    menu = {each.resource_name: sorted(each.scopes) for each in await authz.afetch_permissions()}
    return {"user": authz.claims["preferred_username"], "permissions": menu}
