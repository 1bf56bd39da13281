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
from tests.support.proxy import front, server_tls

FOLDER = ROOT / "config-samples"
CHECKS = {}
GRANTED, DENIED = (200, "granted"), (403, "denied")


def sample_names():
    """Files, and folders of files that belong together."""
    return sorted(path.name for path in FOLDER.iterdir() if path.name != "README.md")


def sample(name):
    return lambda check: CHECKS.setdefault(name, check)


class Bench(ExitStack):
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
        self.server = self.enter_context(front(self.upstream, tls=tls))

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


def assert_resources_are_the_rules(bench, app):
    assert outcome(app.get("/admin/users", headers=bench.user("alice"))) == GRANTED
    assert outcome(app.get("/admin/users", headers=bench.user("bob"))) == DENIED


def assert_methods_need_scopes(bench, app):
    alice, bob = bench.user("alice"), bench.user("bob")
    assert outcome(app.get("/notes/1", headers=bob)) == GRANTED
    assert outcome(app.delete("/notes/1", headers=bob)) == DENIED
    assert outcome(app.delete("/notes/1", headers=alice)) == GRANTED
    assert outcome(app.put("/notes/1", headers=alice)) == (403, "method_not_listed")


@sample("minimal.json")
def minimal(bench):
    app = bench.start()
    assert_resources_are_the_rules(bench, app)
    assert outcome(app.get("/notes")) == (401, "no_token")
    assert outcome(app.delete("/notes/1", headers=bench.user("bob"))) == GRANTED
    assert outcome(app.get("/elsewhere", headers=bench.user("alice"))) == (403, "no_resource")


@sample("flat-layout.json")
def flat_layout(bench):
    assert "policy-enforcer" not in json.loads(bench.file.read_text())
    assert_methods_need_scopes(bench, bench.start())


@sample("split")
def split(bench):
    bench.serve()
    bench.setenv("KEYCLOAK_URL", bench.server.url)
    files = [bench.file / "connection.json", bench.file / "policy-enforcer.json"]
    assert sorted(bench.file.iterdir()) == files
    assert_methods_need_scopes(bench, protect(files))


@sample("paths-and-methods.json")
def paths_and_methods(bench):
    app = bench.start()
    for path in ("/health", "/static/theme/site.css", "/notes"):
        assert outcome(app.get(path)) == (200, "public")
    for path in ("/static/app.js", "/notes/1", "/me"):
        assert outcome(app.get(path)) == (401, "no_token")
    assert outcome(app.get("/me", headers=bench.user("bob"))) == (200, "valid_token")
    assert outcome(app.post("/notes", headers=bench.user("bob"))) == DENIED
    assert outcome(app.post("/notes", headers=bench.user("alice"))) == GRANTED
    assert_methods_need_scopes(bench, app)
    assert_resources_are_the_rules(bench, app)


@sample("method-as-scope.json")
def method_as_scope(bench):
    renamed = json.dumps(bench.settings).replace('"view', '"GET').replace('"delete', '"DELETE')
    bench.settings.update(json.loads(renamed))
    app = bench.start()
    assert outcome(app.get("/notes/1", headers=bench.user("bob"))) == GRANTED
    assert outcome(app.delete("/notes/1", headers=bench.user("bob"))) == DENIED
    assert outcome(app.delete("/notes/1", headers=bench.user("alice"))) == GRANTED


@sample("gradual-rollout.json")
def gradual_rollout(bench):
    app = bench.start()
    assert outcome(app.get("/anything/else")) == (200, "permissive")
    assert outcome(app.get("/reports/2024")) == (200, "permissive")
    assert outcome(app.get("/admin/users")) == (401, "no_token")
    assert_resources_are_the_rules(bench, app)
    bench.settings["resources"].append({"name": "Reports"})
    assert outcome(bench.start().get("/reports/2024")) == (401, "no_token")


@sample("uma.json")
def uma(bench):
    app = bench.start()
    bob = bench.user("bob")
    challenged = app.get("/notes/1", headers=bob)
    assert outcome(challenged) == (401, "permission_required")
    challenge = re.fullmatch(
        r'UMA realm="notes", as_uri=".+/realms/notes", ticket="(.+)"', challenged.headers["WWW-Authenticate"]
    )
    rpt = bench.rpt(bob, ticket=challenge[1])
    assert app.get("/notes/1", headers=rpt).json == {"reason": "granted", "source": "token", "claims": {}}
    assert outcome(app.delete("/notes/1", headers=rpt)) == (401, "permission_required")


@sample("browser-redirect.json")
def browser_redirect(bench):
    app = bench.start()
    bob = bench.user("bob")
    for caller in ({}, bob):
        page = app.get("/admin", headers={"Accept": "text/html", **caller})
        assert (page.status_code, page.location) == (302, "/access-denied")
    assert outcome(app.get("/access-denied")) == (200, "deny_page")
    assert outcome(app.get("/admin", headers={"Accept": "application/json", **bob})) == DENIED


@sample("cookie-and-cors.json")
def cookie_and_cors(bench):
    app = bench.start()
    ours, cookie = "https://notes.example.com", f"access_token={bench.sign_in('bob')['access_token']}"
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
def claims_from_request(bench):
    bench.demand_blue_team("Editors change notes")
    app = bench.start()
    request = {
        "headers": bench.user("bob"),
        "json": {"tags": ["home", "urgent"]},
        "environ_base": {"REMOTE_ADDR": "127.0.0.1"},
    }
    pushed = {"team": ["blue"], "tags": ["home", "urgent"], "channel": ["api"], "address": ["127.0.0.1"]}
    assert app.post("/teams/blue/notes", **request).json["claims"] == pushed
    assert outcome(app.post("/teams/red/notes", **request)) == DENIED


@sample("claims-from-service.json")
def claims_from_service(bench):
    def membership(request):
        team = {"alice": "red", "bob": "blue"}[parse_qs(request.content.decode())["user"][0]]
        return httpx.Response(200, json={"team": {"name": team}})

    bench.demand_blue_team("Editors administer")
    service = httpx.Client(transport=httpx.MockTransport(membership), base_url="http://127.0.0.1")
    directory = bench.enter_context(front(service))
    bench.setenv("DIRECTORY_URL", directory.url)
    app = bench.start()
    bob = bench.user("bob")
    assert app.get("/admin", headers=bob).json["claims"] == {"team": ["blue"]}
    assert outcome(app.get("/admin", headers=bench.user("alice"))) == DENIED
    call = directory.seen[0]
    assert (call.target, call.headers["Authorization"]) == ("/membership", bob["Authorization"])


@sample("lazy-loading.json")
def lazy_loading(bench):
    def lookups():
        return [call.target for call in bench.server.seen if "/resource_set" in call.target]

    app = bench.start()
    assert outcome(app.get("/health")) == (200, "public")
    assert bench.server.seen == []
    assert outcome(app.get("/admin/users", headers=bench.user("alice"))) == GRANTED
    first = lookups()
    assert first
    assert all("uri=" in target or "name=" in target for target in first)
    assert outcome(app.get("/admin/users", headers=bench.user("bob"))) == DENIED
    assert lookups() == first


@sample("introspection.json")
def introspection(bench):
    app = bench.start()
    session = bench.sign_in("bob")
    rpt = bench.rpt(bearer(session["access_token"]), audience="notes-api")
    assert outcome(app.get("/notes", headers=rpt)) == GRANTED
    form = {"client_id": "notes-web", "refresh_token": session["refresh_token"]}
    bench.upstream.post("/realms/notes/protocol/openid-connect/logout", data=form).raise_for_status()
    assert outcome(app.get("/notes", headers=rpt)) == (401, "invalid_token")


@sample("tls.json")
def tls(bench):
    bench.put_beside("truststore.p12", "trust.p12")
    bench.setenv("TRUSTSTORE_PASSWORD", STORE_PASSWORD)
    assert_resources_are_the_rules(bench, bench.start(server_tls()))


@sample("mutual-tls.json")
def mutual_tls(bench):
    bench.put_beside("ca.pem", "authority.pem")
    bench.put_beside("client.p12", "client.p12")
    bench.setenv("KEYSTORE_PASSWORD", STORE_PASSWORD)
    assert_resources_are_the_rules(bench, bench.start(server_tls(demands_certificate=True)))
    assert {call.peer for call in bench.server.seen} == {"TEST ONLY client"}


def assert_signs_in_without_a_secret(bench):
    assert_resources_are_the_rules(bench, bench.start())
    forms = [parse_qs(call.body) for call in bench.server.seen if call.target.endswith("/token")]
    assert {("client_assertion" in form, "client_secret" in form) for form in forms} == {(True, False)}


@sample("signed-jwt.json")
def signed_jwt(bench):
    accept_signed_jwt(bench.realm)
    bench.put_beside("keystore.jks", "two-keys.jks")
    bench.setenv("KEYSTORE_PASSWORD", STORE_PASSWORD)
    bench.setenv("KEY_PASSWORD", KEY_PASSWORD)
    assert_signs_in_without_a_secret(bench)


@sample("secret-jwt.json")
def secret_jwt(bench):
    api_client(bench.realm)["clientAuthenticatorType"] = "client-secret-jwt"
    assert_signs_in_without_a_secret(bench)


@sample("inner-url.json")
def inner_url(bench):
    bench.realm["attributes"] = {"frontendUrl": "https://login.example.com"}
    assert_resources_are_the_rules(bench, bench.start())
    assert not any(".well-known" in call.target for call in bench.server.seen)
