"""For each file in `config-samples/`, requests that show what it is a sample of.

The same checks run on the reference decision point and on real Keycloak.
"""

import json
import re
import shutil
from contextlib import ExitStack
from urllib.parse import parse_qs

import httpx

from tests.support.configs import (
    KEY_PASSWORD,
    ROOT,
    SECRET,
    STORE_PASSWORD,
    accept_signed_jwt,
    api_client,
    bearer,
    example_realm,
    key_store,
    outcome,
    protect,
)
from tests.support.loopback import forwarding, server_tls

FOLDER = ROOT / "config-samples"
CHECKS = {}
GRANTED, DENIED = (200, "granted"), (403, "denied")


def sample_names():
    """Files, and folders of files that belong together."""
    return sorted(path.name for path in FOLDER.iterdir() if path.name != "README.md")


def sample(name):
    return lambda check: CHECKS.setdefault(name, check)


class SampleEnvironment(ExitStack):
    """One sample, copied to a folder of its own, and a server for it.

    `host(realm)` serves a realm export, and returns an httpx client of that server.
    """

    def __init__(self, name, host, folder, monkeypatch):
        super().__init__()
        self.realm = example_realm()
        self.settings = api_client(self.realm)["authorizationSettings"]
        self.setenv = monkeypatch.setenv
        self.setenv("KEYCLOAK_SECRET", SECRET)
        self.file = folder / name
        (shutil.copytree if (FOLDER / name).is_dir() else shutil.copy)(FOLDER / name, self.file)
        self._host = host

    def serve(self, tls=None):
        self.upstream = self._host(self.realm)
        self.server = self.enter_context(forwarding(self.upstream, tls=tls))

    def start(self, tls=None):
        """A client of an app under the sample, with nothing changed but the server's address."""
        self.serve(tls)
        return protect([self.file, {"auth-server-url": self.server.url}])

    def put_beside(self, name, fixture):
        shutil.copy(key_store(fixture), self.file.with_name(name))

    def tokens(self, headers=None, **form):
        answer = self.upstream.post("/realms/notes/protocol/openid-connect/token", data=form, headers=headers)
        return answer.raise_for_status().json()

    def sign_in(self, user):
        return self.tokens(grant_type="password", client_id="notes-web", username=user, password=user)

    def user(self, name):
        return bearer(self.sign_in(name)["access_token"])

    def rpt(self, user, **form):
        grant = "urn:ietf:params:oauth:grant-type:uma-ticket"
        return bearer(self.tokens(user, grant_type=grant, **form)["access_token"])

    def demand_blue_team(self, permission):
        config = {"targetClaim": "team", "pattern": "blue", "targetContextAttributes": "true"}
        policies = self.settings["policies"]
        policies.insert(0, {"name": "Blue team", "type": "regex", "config": config})
        next(each for each in policies if each["name"] == permission)["config"]["applyPolicies"] = (
            '["Blue team"]'
        )


def assert_resources_are_the_rules(environment, app):
    assert outcome(app.get("/admin/users", headers=environment.user("alice"))) == GRANTED
    assert outcome(app.get("/admin/users", headers=environment.user("bob"))) == DENIED


def assert_methods_need_scopes(environment, app):
    alice, bob = environment.user("alice"), environment.user("bob")
    assert outcome(app.get("/notes/1", headers=bob)) == GRANTED
    assert outcome(app.delete("/notes/1", headers=bob)) == DENIED
    assert outcome(app.delete("/notes/1", headers=alice)) == GRANTED
    assert outcome(app.put("/notes/1", headers=alice)) == (403, "method_not_listed")


@sample("minimal.json")
def minimal(environment):
    app = environment.start()
    assert_resources_are_the_rules(environment, app)
    assert outcome(app.get("/notes")) == (401, "no_token")
    assert outcome(app.delete("/notes/1", headers=environment.user("bob"))) == GRANTED
    assert outcome(app.get("/elsewhere", headers=environment.user("alice"))) == (403, "no_resource")


@sample("flat-layout.json")
def flat_layout(environment):
    assert "policy-enforcer" not in json.loads(environment.file.read_text())
    assert_methods_need_scopes(environment, environment.start())


@sample("split")
def split(environment):
    environment.serve()
    environment.setenv("KEYCLOAK_URL", environment.server.url)
    files = [environment.file / "connection.json", environment.file / "policy-enforcer.json"]
    assert sorted(environment.file.iterdir()) == files
    assert_methods_need_scopes(environment, protect(files))


@sample("paths-and-methods.json")
def paths_and_methods(environment):
    app = environment.start()
    for path in ("/health", "/static/theme/site.css", "/notes"):
        assert outcome(app.get(path)) == (200, "public")
    for path in ("/static/app.js", "/notes/1", "/me"):
        assert outcome(app.get(path)) == (401, "no_token")
    assert outcome(app.get("/me", headers=environment.user("bob"))) == (200, "valid_token")
    assert outcome(app.post("/notes", headers=environment.user("bob"))) == DENIED
    assert outcome(app.post("/notes", headers=environment.user("alice"))) == GRANTED
    assert_methods_need_scopes(environment, app)
    assert_resources_are_the_rules(environment, app)


@sample("method-as-scope.json")
def method_as_scope(environment):
    renamed = json.dumps(environment.settings).replace('"view', '"GET').replace('"delete', '"DELETE')
    environment.settings.update(json.loads(renamed))
    app = environment.start()
    assert outcome(app.get("/notes/1", headers=environment.user("bob"))) == GRANTED
    assert outcome(app.delete("/notes/1", headers=environment.user("bob"))) == DENIED
    assert outcome(app.delete("/notes/1", headers=environment.user("alice"))) == GRANTED


@sample("gradual-rollout.json")
def gradual_rollout(environment):
    app = environment.start()
    assert outcome(app.get("/anything/else")) == (200, "permissive")
    assert outcome(app.get("/reports/2024")) == (200, "permissive")
    assert outcome(app.get("/admin/users")) == (401, "no_token")
    assert_resources_are_the_rules(environment, app)
    environment.settings["resources"].append({"name": "Reports"})
    assert outcome(environment.start().get("/reports/2024")) == (401, "no_token")


@sample("uma.json")
def uma(environment):
    app = environment.start()
    bob = environment.user("bob")
    challenged = app.get("/notes/1", headers=bob)
    assert outcome(challenged) == (401, "permission_required")
    challenge = re.fullmatch(
        r'UMA realm="notes", as_uri=".+/realms/notes", ticket="(.+)"', challenged.headers["WWW-Authenticate"]
    )
    rpt = environment.rpt(bob, ticket=challenge[1])
    assert app.get("/notes/1", headers=rpt).json == {"reason": "granted", "source": "token", "claims": {}}
    assert outcome(app.delete("/notes/1", headers=rpt)) == (401, "permission_required")


@sample("browser-redirect.json")
def browser_redirect(environment):
    app = environment.start()
    bob = environment.user("bob")
    for caller in ({}, bob):
        page = app.get("/admin", headers={"Accept": "text/html", **caller})
        assert (page.status_code, page.location) == (302, "/access-denied")
    assert outcome(app.get("/access-denied")) == (200, "deny_page")
    assert outcome(app.get("/admin", headers={"Accept": "application/json", **bob})) == DENIED


@sample("cookie-and-cors.json")
def cookie_and_cors(environment):
    app = environment.start()
    ours, cookie = "https://notes.example.com", f"access_token={environment.sign_in('bob')['access_token']}"
    preflight = app.options("/notes", headers={"Origin": ours, "Access-Control-Request-Method": "DELETE"})
    assert preflight.status_code == 200
    assert preflight.headers["Access-Control-Allow-Methods"] == "GET, POST, DELETE"
    assert preflight.headers["Access-Control-Allow-Headers"] == "Content-Type"
    assert preflight.headers["Access-Control-Max-Age"] == "600"
    admitted = app.get("/notes", headers={"Origin": ours, "Cookie": cookie})
    assert outcome(admitted) == GRANTED
    assert admitted.headers["Access-Control-Allow-Origin"] == ours
    forged = app.post("/notes", headers={"Origin": "https://other.example.com", "Cookie": cookie})
    assert outcome(forged) == (403, "origin_not_allowed")


@sample("claims-from-request.json")
def claims_from_request(environment):
    environment.demand_blue_team("Editors change notes")
    app = environment.start()
    request = {
        "headers": environment.user("bob"),
        "json": {"tags": ["home", "urgent"]},
        "environ_base": {"REMOTE_ADDR": "127.0.0.1"},
    }
    pushed = {"team": ["blue"], "tags": ["home", "urgent"], "channel": ["api"], "address": ["127.0.0.1"]}
    assert app.post("/teams/blue/notes", **request).json["claims"] == pushed
    assert outcome(app.post("/teams/red/notes", **request)) == DENIED


@sample("claims-from-service.json")
def claims_from_service(environment):
    def membership(request):
        team = {"alice": "red", "bob": "blue"}[parse_qs(request.content.decode())["user"][0]]
        return httpx.Response(200, json={"team": {"name": team}})

    environment.demand_blue_team("Editors administer")
    service = httpx.Client(transport=httpx.MockTransport(membership), base_url="http://127.0.0.1")
    directory = environment.enter_context(forwarding(service))
    environment.setenv("DIRECTORY_URL", directory.url)
    app = environment.start()
    bob = environment.user("bob")
    assert app.get("/admin", headers=bob).json["claims"] == {"team": ["blue"]}
    assert outcome(app.get("/admin", headers=environment.user("alice"))) == DENIED
    call = directory.seen[0]
    assert (call.target, call.headers["Authorization"]) == ("/membership", bob["Authorization"])


@sample("lazy-loading.json")
def lazy_loading(environment):
    def lookups():
        return [call.target for call in environment.server.seen if "/resource_set" in call.target]

    app = environment.start()
    assert outcome(app.get("/health")) == (200, "public")
    assert environment.server.seen == []
    assert outcome(app.get("/admin/users", headers=environment.user("alice"))) == GRANTED
    first = lookups()
    assert first
    assert all("uri=" in target or "name=" in target for target in first)
    assert outcome(app.get("/admin/users", headers=environment.user("bob"))) == DENIED
    assert lookups() == first


@sample("introspection.json")
def introspection(environment):
    app = environment.start()
    session = environment.sign_in("bob")
    rpt = environment.rpt(bearer(session["access_token"]), audience="notes-api")
    assert outcome(app.get("/notes", headers=rpt)) == GRANTED
    form = {"client_id": "notes-web", "refresh_token": session["refresh_token"]}
    environment.upstream.post("/realms/notes/protocol/openid-connect/logout", data=form).raise_for_status()
    assert outcome(app.get("/notes", headers=rpt)) == (401, "invalid_token")


@sample("tls.json")
def tls(environment):
    environment.put_beside("truststore.p12", "trust.p12")
    environment.setenv("TRUSTSTORE_PASSWORD", STORE_PASSWORD)
    assert_resources_are_the_rules(environment, environment.start(server_tls()))


@sample("mutual-tls.json")
def mutual_tls(environment):
    environment.put_beside("ca.pem", "authority.pem")
    environment.put_beside("client.p12", "client.p12")
    environment.setenv("KEYSTORE_PASSWORD", STORE_PASSWORD)
    assert_resources_are_the_rules(environment, environment.start(server_tls(demands_certificate=True)))
    assert {call.peer for call in environment.server.seen} == {"TEST ONLY client"}


def assert_signs_in_without_a_secret(environment):
    assert_resources_are_the_rules(environment, environment.start())
    forms = [parse_qs(call.body) for call in environment.server.seen if call.target.endswith("/token")]
    assert {("client_assertion" in form, "client_secret" in form) for form in forms} == {(True, False)}


@sample("signed-jwt.json")
def signed_jwt(environment):
    accept_signed_jwt(environment.realm)
    environment.put_beside("keystore.jks", "two-keys.jks")
    environment.setenv("KEYSTORE_PASSWORD", STORE_PASSWORD)
    environment.setenv("KEY_PASSWORD", KEY_PASSWORD)
    assert_signs_in_without_a_secret(environment)


@sample("secret-jwt.json")
def secret_jwt(environment):
    api_client(environment.realm)["clientAuthenticatorType"] = "client-secret-jwt"
    assert_signs_in_without_a_secret(environment)


@sample("inner-url.json")
def inner_url(environment):
    environment.realm["attributes"] = {"frontendUrl": "https://login.example.com"}
    assert_resources_are_the_rules(environment, environment.start())
    assert not any(".well-known" in call.target for call in environment.server.seen)
