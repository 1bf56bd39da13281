"""A small realm whose access can be withdrawn in every way, and the configs that decide in each way."""

import html
import re
import time
import uuid
from contextlib import contextmanager
from dataclasses import dataclass, field

import httpx
import jwt

from tests.conformance.operations.realm import Token, imported
from tests.support.realms import FAST_PASSWORDS, mapper, policy, resource, resource_server, user
from tests.table.identity import UMA_GRANT
from tests.table.model import flat
from tests.table.realms import SECRET
from tests.table.synced import RIGHTS

BASE_URL = "http://127.0.0.1/site"
_CHARTS = {"path": "/charts/{id}", "name": "Charts", "methods": [{"method": "GET", "scopes": ["view"]}]}
_TOKEN_ONLY = _CHARTS | {"methods": [{"method": "GET", "scopes-enforcement-mode": "DISABLED"}]}
WAYS = {
    "default": {},
    "RPT": {},
    "UMA": {"user-managed-access": {}},
    "policy-sync": {"policy-sync": {}},
    "session": {"sign-in": {"base-url": BASE_URL, "secret": "a secret for the session cookie of the tests"}},
    "token-only": {"paths": [_TOKEN_ONLY]},
}
WITH_RPT = ("RPT", "UMA")


def permission(name, resource_name, *policies):
    return policy(name, "resource", strategy="AFFIRMATIVE", resources=[resource_name], applyPolicies=policies)


def export(name):
    """Alice and Bob are doctors, who may view the charts. Carol owns the chart `/charts/shared`."""
    settings = {
        "allowRemoteResourceManagement": True,
        "scopes": [{"name": "view"}],
        "resources": [resource("Charts", "view")],
        "policies": [
            policy("Doctors", "role", roles=[{"id": "doctor"}]),
            policy("Only Bob", "user", users=["bob"]),
            permission("Read charts", "Charts", "Doctors"),
        ],
    }
    web = {"clientId": "web", "enabled": True, "publicClient": True, "directAccessGrantsEnabled": True}
    api = resource_server(
        "api", SECRET, settings, redirectUris=[f"{BASE_URL}/*"], directAccessGrantsEnabled=True
    )
    own_account = {"username": "service-account-api", "enabled": True, "serviceAccountClientId": "api"}
    return {
        "realm": name,
        "enabled": True,
        "passwordPolicy": FAST_PASSWORDS,
        "userManagedAccessAllowed": True,
        "roles": {"realm": [{"name": "doctor"}], "client": {"api": [{"name": "uma_protection"}]}},
        "users": [
            user("alice", realmRoles=["doctor"]),
            user("bob", realmRoles=["doctor"]),
            user("carol", clientRoles={"api": ["uma_protection"]}),
            own_account | {"clientRoles": {"api": ["uma_protection"]} | RIGHTS},
        ],
        "clients": [web, api],
    }


def claim_mapper(name):
    config = {"claim.name": name, "claim.value": "yes", "access.token.claim": "true"}
    return mapper("hardcoded-claim", config)


@contextmanager
def clinic(keycloak, change=None):
    realm = export(f"withdrawal-{uuid.uuid4().hex[:8]}")
    if change is not None:
        change(realm)
    with imported(keycloak, realm["realm"], realm) as opened:
        yield opened


def config(realm, way, **keys):
    return flat({"paths": [_CHARTS]} | WAYS[way] | keys, server=realm.keycloak.url, realm=realm.name)


def id_of(realm, kind, **query):
    (found,) = realm.admin("GET", f"/{kind}", params=query).json()
    return found["id"]


def user_path(realm, name):
    return f"/users/{id_of(realm, 'users', username=name, exact='true')}"


def client_path(realm, name):
    return f"/clients/{id_of(realm, 'clients', clientId=name)}"


def call(realm, path, bearer=None, method="POST", **options):
    headers = {"Authorization": f"Bearer {bearer}"} if bearer else {}
    response = httpx.request(
        method, realm.url + path, headers=headers, timeout=60, trust_env=False, **options
    )
    assert response.is_success, (path, response.status_code, response.text)
    return response


def token_call(realm, bearer=None, **form):
    return call(realm, "/protocol/openid-connect/token", bearer, data=form).json()


def fresh_rpt(realm, token):
    return token_call(realm, token, grant_type=UMA_GRANT, audience="api")


def refreshed(realm, rpt):
    form = {"grant_type": "refresh_token", "client_id": "web", "refresh_token": rpt["refresh_token"]}
    return token_call(realm, **form)


def claims_of(token):
    return jwt.decode(token, options={"verify_signature": False})


@dataclass(repr=False)
class Visitor:
    """A user who keeps asking one site for one path. With an RPT, `tokens` holds its refresh token."""

    name: str
    way: str
    site: str
    path: str
    tokens: dict = field(default_factory=dict)
    cookie: str = ""
    answers: list = field(default_factory=list)

    def __repr__(self):
        return f"<{self.name}, {self.way}, {self.site}>"

    def arrive(self, realm, worker):
        if self.way == "session":
            self.cookie = Token(_sign_in(worker, self.site, self.name))
            return
        self.tokens = realm.sign_in(self.name)
        if self.way in WITH_RPT:
            self.tokens = fresh_rpt(realm, self.tokens["access_token"])

    def ask(self, worker):
        headers = {"Cookie": self.cookie}
        if not self.cookie:
            headers = {"Authorization": f"Bearer {self.tokens['access_token']}"}
        began = time.monotonic()
        status = _get(worker, f"/{self.site}{self.path}", headers).status
        self.answers.append((began, status))
        return status


def _get(worker, target, headers):
    worker.connection.request("GET", target, headers=headers)
    response = worker.connection.getresponse()
    response.read()
    return response


def _cookies(set_cookies):
    """As one header. A client's own jar would hold back Keycloak's, which are `Secure`."""
    pairs = [line.partition(";")[0] for line in set_cookies]
    return "; ".join(pair for pair in pairs if not pair.endswith(("=", '=""')))


def _sign_in(worker, site, name):
    """The code flow, as a browser goes through it. Returns the session's cookies."""
    started = _get(worker, f"/{site}/auth/sign-in", {})
    with httpx.Client(timeout=60, trust_env=False) as browser:
        page = browser.get(started.getheader("Location"))
        action = html.unescape(re.search(r'<form[^>]* action="([^"]+)"', page.text)[1])
        cookies = {"Cookie": _cookies(page.headers.get_list("Set-Cookie"))}
        back = browser.post(action, data={"username": name, "password": name}, headers=cookies)
    query = back.headers["Location"].partition("?")[2]
    cookies = {"Cookie": _cookies(started.headers.get_all("Set-Cookie"))}
    return _cookies(_get(worker, f"/{site}/auth/callback?{query}", cookies).headers.get_all("Set-Cookie"))
