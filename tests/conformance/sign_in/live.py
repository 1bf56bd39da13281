"""A small site with `sign-in` on real Keycloak, served by a thread of the test."""

import secrets
import threading
from contextlib import contextmanager

import flask
from werkzeug.serving import make_server

from pep_middleware import authorization_context
from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.conformance.sign_in.sites import SESSION_SECRET, site_config, site_realm

_PAGE = """<!doctype html>
<title>Site</title><link rel="icon" href="data:,">
<h1>{{ request.path }} of {{ user }}</h1>
<a href="/notes">Notes</a> <a href="/reports">Reports</a>
<form action="/notes"><input type="hidden" name="q" value="paper"><button>Search</button></form>
<form method="post" action="/"><button>Order</button></form>
<form method="post" action="/auth/sign-out"><button>Sign out</button></form>
<form method="post" action="/auth/sign-out?next=/notes"><button>Change account</button></form>
"""
_WORKER = """
addEventListener("activate", event => event.waitUntil(clients.claim()));
addEventListener("fetch", event => {
  event.respondWith(fetch(event.request, {signal: AbortSignal.timeout(20000)}));
});
"""
_PATHS = [
    {"path": "/", "enforcement-mode": "DISABLED"},
    {"path": "/worker.js", "enforcement-mode": "DISABLED"},
    {"path": "/notes", "name": "Notes"},
    {"path": "/reports", "name": "Notes"},
    {"path": "/recent", "name": "Notes", "authentication": {"max-age": 300}},
]


class LiveSite:
    """Its realm has the example's users, and Keycloak's usual browser flow."""

    def __init__(self, keycloak, url):
        self.keycloak = keycloak
        self.url = url
        self.realm = f"sign-in-{secrets.token_hex(4)}"
        self.headers = {}
        """What the app adds to its pages."""
        self.token = None
        """The access token of the last page."""

    def export(self):
        realm = site_realm(self.realm, self.url) | {"accessTokenLifespan": 300}
        for key in ("browserFlow", "authenticationFlows", "authenticatorConfig", "attributes"):
            del realm[key]
        del realm["users"][1]["credentials"][1]
        return realm

    def change_client(self, **changes):
        (client,) = self.keycloak.admin("GET", f"{self.realm}/clients", params={"clientId": "site"}).json()
        self.keycloak.admin("PUT", f"{self.realm}/clients/{client['id']}", json=client | changes)

    @contextmanager
    def running(self, port, realm=None, *, tls=None, scopes=()):
        sign_in = {"base-url": self.url, "secret": SESSION_SECRET, "scopes": list(scopes)}
        keys = {"sign-in": sign_in, "policy-enforcer": {"paths": _PATHS}}
        config = site_config(self.keycloak.url, self.realm, self.url, **keys)
        app = PolicyEnforcerMiddleware(self._app(), config=config)
        self.keycloak.import_realm(realm or self.export())
        server = make_server("127.0.0.1", port, app, threaded=True, ssl_context=tls)
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield self
        finally:
            server.shutdown()
            self.keycloak.delete_realm(self.realm)

    def _app(self):
        app = flask.Flask(__name__)

        @app.get("/")
        @app.get("/<name>")
        def page(name=None):
            authz = authorization_context(flask.request)
            self.token = authz.token
            user = authz.claims.get("preferred_username", "nobody")
            return flask.render_template_string(_PAGE, user=user), self.headers

        @app.post("/")
        def order():
            return flask.redirect("/notes", 303)

        @app.get("/worker.js")
        def worker():
            return flask.Response(_WORKER, mimetype="text/javascript")

        return app
