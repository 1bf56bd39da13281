"""What the config tests share: a valid config, an app that reports its context, and ways to read errors."""

import contextvars
import json
import os
from pathlib import Path

import pytest
from werkzeug.test import Client
from werkzeug.wrappers import Response

from pep_middleware import ConfigError, authorization_context
from pep_middleware.enforcer.components import builder_class
from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.support.paths import ROOT
from tests.table.apps.syncing import Repeatable

REALM_FILE = ROOT / "examples" / "realm.json"
SECRET = "example-secret-for-development-only"
STORE_PASSWORD = "test-only-store"
KEY_PASSWORD = "test-only-key"

CONNECTION = {
    "realm": "notes",
    "auth-server-url": "http://127.0.0.1:8080",
    "resource": "notes-api",
    "credentials": {"secret": SECRET},
}
NOTES = {
    "name": "Notes",
    "path": "/notes/*",
    "methods": [{"method": "GET", "scopes": ["view"]}, {"method": "DELETE", "scopes": ["delete"]}],
}


def key_store(name):
    return Path(__file__).with_name("key_stores") / f"test-only-{name}"


def example_realm():
    return json.loads(REALM_FILE.read_text())


def api_client(realm):
    return next(client for client in realm["clients"] if client["clientId"] == "notes-api")


def accept_signed_jwt(realm, certificate="signer.pem"):
    pem = key_store(certificate).read_text().partition("-----BEGIN CERTIFICATE-----")[2].partition("-----")[0]
    attributes = {"jwt.credential.certificate": "".join(pem.split())}
    api_client(realm).update(clientAuthenticatorType="client-jwt", attributes=attributes)
    return realm


def report_context(environ, start_response):
    context = authorization_context(environ)
    claims = {name: sorted(values) for each in context.permissions for name, values in each.claims.items()}
    body = {"reason": context.decision.reason, "source": context.decision.source, "claims": claims}
    return Response(json.dumps(body), mimetype="application/json")(environ, start_response)


def build(config, **keywords):
    return PolicyEnforcerMiddleware(report_context, config=config, **keywords)


def protect(config, **keywords):
    """A client of the app. Tests count a loopback server's calls, so none is made in the background."""
    context = contextvars.copy_context()
    if "pdp" not in keywords:
        context.run(builder_class.set, Repeatable)
    return Client(context.run(build, config, **keywords), use_cookies=False)


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def outcome(response):
    return response.status_code, response.json["reason"]


def refusal(config, **keywords):
    with pytest.raises(ConfigError) as caught:
        build(config, **keywords)
    return caught.value


def problems(config, **keywords):
    return list(refusal(config, **keywords).problems)


def save(path, document):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(document, indent=2))
    return os.fspath(path)


def assert_guards_notes(config, pdp):
    """The config means `CONNECTION` with the rule `NOTES`."""
    client, bob = protect(config, pdp=pdp), bearer(pdp.token("bob"))
    assert outcome(client.get("/notes/1", headers=bob)) == (200, "granted")
    assert outcome(client.delete("/notes/1", headers=bob)) == (403, "denied")
