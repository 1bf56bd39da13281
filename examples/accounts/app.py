"""Self-service and admin views of the same accounts. The handlers are the same; the rules make the views."""

from pathlib import Path

from flask import Flask, abort, render_template_string, request

from pep_middleware import AttributeDeniedError, authorization_context
from pep_middleware.wsgi import PolicyEnforcerMiddleware

app = Flask(__name__)
app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, config=Path(__file__).with_name("keycloak.json"))

CARD = "<dl>{% for key, value in account.items() %}<dt>{{ key }}<dd>{{ value }}{% endfor %}</dl>\n"

accounts = {
    name: {
        "userName": name,
        "name": {"given": name.title(), "family": "Example"},
        "plan": "free",
        "notes": notes,
        "passwordHash": "not-a-real-hash",
    }
    for name, notes in [("alice", ""), ("bob", "Pays late")]
}


def merged(stored, changes):
    """Merges deeply and keeps each attribute's type, so a PATCH changes only the attributes that it names."""
    if type(changes) is not type(stored):
        abort(400)
    if not isinstance(stored, dict):
        return changes
    return stored | {key: merged(stored.get(key), value) for key, value in changes.items()}


@app.get("/accounts")
def list_accounts():
    return {"total": len(accounts), "items": list(accounts.values())}


@app.get("/accounts/<name>")
def read_account(name):
    return accounts.get(name) or abort(404)


@app.patch("/accounts/<name>")
def update_account(name):
    accounts[name] = merged(read_account(name), request.get_json())
    return accounts[name]


@app.get("/cards/<name>")
def card(name):
    """HTML cannot be filtered on its way out, so the handler filters what goes into it."""
    authz = authorization_context(request)
    owner = authz.subject if name == authz.claims["preferred_username"] else None
    account = authz.filter(accounts.get(name, {}), context="accounts", prefix="account", owner=owner)
    return render_template_string(CARD, account=account or abort(404))


@app.errorhandler(AttributeDeniedError)
def refuse(error):
    return {"detail": str(error)}, 403
