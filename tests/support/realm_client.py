"""Plain HTTP calls to a realm, on the reference PDP or on real Keycloak, and readers of their answers."""

import base64
import functools
import json
import time

import httpx
import jwt

from tests.support import client_realm
from tests.support.keycloak_versions import LATEST, V26_4, for_version
from tests.support.realms import SECRET

TOKEN = "/protocol/openid-connect/token"
UMA = "urn:ietf:params:oauth:grant-type:uma-ticket"
# For a wrong password, or a dead token as the bearer.
INVALID_GRANT = {LATEST: (400, "invalid_grant"), V26_4: (401, "invalid_grant")}


class RealmClient:
    """`http` is based at the realm. `memory` is for what differs between servers, such as tokens."""

    def __init__(self, http, secret=SECRET):
        self.http, self.secret = http, secret
        self.issuer = str(http.base_url).rstrip("/")
        self.memory = {}

    @classmethod
    def of(cls, pdp):
        return cls(httpx.Client(base_url=pdp.issuer, transport=pdp.transport))

    def close(self):
        self.http.close()

    def grant(self, grant_type, bearer=None, **form):
        """A call to the token endpoint, with no credentials but those given."""
        headers = {"Authorization": f"Bearer {bearer}"} if bearer else {}
        return self.http.post(TOKEN, data={"grant_type": grant_type, **form}, headers=headers)

    def post(self, path, client="api", bearer=None, **form):
        """A form, sent with a bearer token or else with a client's credentials."""
        if bearer is not None:
            return self.http.post(path, data=form, headers={"Authorization": f"Bearer {bearer}"})
        return self.http.post(path, data={"client_id": client, "client_secret": self.secret} | form)

    def protection(self, method, path, bearer, **options):
        headers = {"Authorization": f"Bearer {bearer}"} | options.pop("headers", {})
        return self.http.request(method, f"/authz/protection/{path}", headers=headers, **options)

    def sign_in(self, user, client="api", **form):
        """A new session's tokens."""
        form = {"grant_type": "password", "username": user, "password": user} | form
        return self.post(TOKEN, client, **form).raise_for_status().json()

    def token(self, user, client="api"):
        return self.sign_in(user, client)["access_token"]

    def service_token(self, client="api"):
        return (
            self.post(TOKEN, client, grant_type="client_credentials")
            .raise_for_status()
            .json()["access_token"]
        )


class ServerUnderTest(RealmClient):
    """The reference PDP or real Keycloak, for a suite that runs on both. Tests can tell only its version."""

    def __init__(self, url, realm, pdp=None, version=LATEST):
        self.url, self.realm, self.pdp, self.version = url, realm, pdp, version
        self.expects = functools.partial(for_version, version)
        self.now = pdp.now if pdp else time.time
        self.wait = pdp.advance if pdp else time.sleep
        self.transport = pdp.transport if pdp else httpx.HTTPTransport()
        http = httpx.Client(base_url=f"{url}/realms/{realm}", transport=self.transport, timeout=60)
        super().__init__(http, client_realm.SECRET)
        self.token = functools.cache(self._token)

    def config(self, client_id="api", **members):
        usual = {"realm": self.realm, "auth-server-url": self.url, "credentials": {"secret": self.secret}}
        return usual | {"resource": client_id, "socket-timeout-millis": 60_000} | members

    def log_out(self, refresh_token, client="api"):
        for _ in range(2):  # For the reason in `code_flow.end_session`.
            reply = self.post("/protocol/openid-connect/logout", client, refresh_token=refresh_token)
            reply.raise_for_status()

    def dead_token(self, user):
        tokens = self.sign_in(user)
        self.log_out(tokens["refresh_token"])
        return tokens["access_token"]

    def protection(self, method, path, bearer=None, **options):
        return super().protection(method, path, bearer or self.token(), **options)

    def resource_id(self, name):
        (found,) = self.protection("GET", "resource_set", params={"name": name, "exactName": True}).json()
        return found

    def user_id(self, user):
        return claims_of(self.token(user))["sub"]

    def _token(self, user=None, client="api"):
        """An access token that lasts for the run: a user's, or else the client's own."""
        return self.service_token(client) if user is None else super().token(user, client)


class RecordingTransport(httpx.BaseTransport, httpx.AsyncBaseTransport):
    """For `pdp=`: passes calls on to the server and records them, and gives the client a clock of its own."""

    def __init__(self, server):
        self._server = server
        self.transport = self
        self.ahead = 0
        self.before_each = lambda request: None
        self.requests, self.responses = [], []

    def now(self):
        return self._server.now() + self.ahead

    def own_tokens(self):
        calls = zip(self.requests, self.responses, strict=True)
        return [response.json() for request, response in calls if b"client_credentials" in request.content]

    def handle_request(self, request):
        self.before_each(request)
        response = self._server.transport.handle_request(request)
        response.read()
        self.requests.append(request)
        self.responses.append(response)
        return httpx.Response(response.status_code, content=response.content)

    async def handle_async_request(self, request):
        return self.handle_request(request)


def claims_of(token):
    return jwt.decode(token, options={"verify_signature": False})


def granted(permissions):
    """Scopes by resource name, from the client's values or from JSON."""
    return dict(
        (each.get("rsname"), set(each.get("scopes", ())))
        if isinstance(each, dict)
        else (each.resource_name, set(each.scopes))
        for each in permissions
    )


def held_by(rpt):
    return granted(claims_of(rpt)["authorization"]["permissions"])


def refusal(response):
    document = response.json() if response.content else None
    return response.status_code, document.get("error") if isinstance(document, dict) else None


def pushed(claims):
    encoded = base64.urlsafe_b64encode(json.dumps(claims).encode()).decode()
    return {"claim_token": encoded, "claim_token_format": "urn:ietf:params:oauth:token-type:jwt"}


def error_of(response):
    return response.status_code, response.json()["error"]
