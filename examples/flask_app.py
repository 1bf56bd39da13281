"""A Flask app with no access checks of its own: Keycloak's policy decides each request."""

from pathlib import Path

from flask import Flask, request

from pep_middleware import authorization_context
from pep_middleware.wsgi import PolicyEnforcerMiddleware

CONFIG = Path(__file__).with_name("keycloak.json")

app = Flask(__name__)
app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, config=CONFIG)  # The one line.

notes = {1: "Buy milk", 2: "Water the plants"}


@app.get("/health")
def health():
    return {"status": "ok"}


@app.get("/notes")
def list_notes():
    authz = authorization_context(request)
    return {"notes": notes, "may_delete": authz.has_permission("Notes", "delete")}


@app.delete("/notes/<int:number>")
def delete_note(number):
    return {"deleted": notes.pop(number, None)}


@app.get("/me")
def me():
    authz = authorization_context(request)
    menu = {each.resource_name: sorted(each.scopes) for each in authz.fetch_permissions()}
    return {"user": authz.claims["preferred_username"], "permissions": menu}
