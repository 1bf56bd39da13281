"""A realm that each test writes for itself, with an app in front of it."""

import json

import httpx

from pep_middleware.client import AuthzClient
from pep_middleware.runtime.scheduler import Scheduler
from tests.support import realms
from tests.support.client_realm import SECRET
from tests.support.fake_keycloak import hyphenated
from tests.support.realm_client import TOKEN, UMA, RecordingTransport
from tests.support.sites import Wsgi

USERS = ("alice", "bob")


def resource(name, *uris, to=(), scopes=(), **members):
    """`to` names the users who are granted all of it."""
    return {"name": name, "uris": list(uris), "scopes": [{"name": each} for each in scopes], **members}, to


def realm(name, resources, lone_scopes=()):
    """A permission finds only the server's own resource by name, so a user's is granted through its type.

    No resource has one of the `lone_scopes`, and alice is granted them.
    """
    policies = [{"name": user, "type": "user", "config": {"users": f'["{user}"]'}} for user in USERS]
    for number, (each, users) in enumerate(resources):
        if "owner" in each:
            target = {"defaultResourceType": each.setdefault("type", f"type {number}")}
        else:
            target = {"resources": json.dumps([each["name"]])}
        config = target | {"applyPolicies": json.dumps(list(users))}
        if users:
            permission = {"type": "resource", "decisionStrategy": "AFFIRMATIVE", "config": config}
            policies.append({"name": f"permission {number}", **permission})
    for scope in lone_scopes:
        config = {"scopes": json.dumps([scope]), "applyPolicies": '["alice"]'}
        policies.append({"name": scope, "type": "scope", "config": config})
    scopes = {*lone_scopes} | {scope["name"] for each, _ in resources for scope in each["scopes"]}
    settings = {
        "allowRemoteResourceManagement": True,
        "scopes": [{"name": scope} for scope in sorted(scopes)],
        "resources": [each for each, _ in resources],
        "policies": policies,
    }
    usual = {"secret": SECRET, "directAccessGrantsEnabled": True}
    api = {"serviceAccountsEnabled": True, "authorizationServicesEnabled": True}
    return {
        "realm": name,
        "enabled": True,
        "passwordPolicy": realms.FAST_PASSWORDS,
        "users": [*map(realms.user, USERS)],
        "clients": [
            {"clientId": "api", **usual, **api, "authorizationSettings": settings},
            {"clientId": "web", **usual},
        ],
    }


class LookupRewriter(RecordingTransport):
    """Lets a test change the answer to each lookup."""

    def __init__(self, server):
        super().__init__(server)
        self.scheduler = Scheduler()  # These tests are about lookups, so no copy is made.
        self.change = lambda request, response: response

    def handle_request(self, request):
        response = super().handle_request(request)
        return self.change(request, response) if _is_lookup(request) else response


def _is_lookup(request):
    return request.method == "GET" and request.url.path.endswith("/resource_set")


def answer(document):
    return httpx.Response(200, json=document)


class Shop:
    def __init__(self, server):
        self.server, self.recorder = server, LookupRewriter(server)
        self.client = AuthzClient(server.config(), pdp=self.recorder)

    def site(self, *paths, kind=Wsgi, **keys):
        return kind(self.server.config(paths=list(paths), **hyphenated(keys)), self.recorder)

    def token(self, user):
        return self.server.token(user, "web")

    def rpt(self, user, **form):
        form = form or {"audience": "api"}
        reply = self.server.post(TOKEN, bearer=self.token(user), grant_type=UMA, **form)
        return reply.raise_for_status().json()["access_token"]

    def redeem(self, user, refusal):
        return self.rpt(user, ticket=refusal.challenge.partition('ticket="')[2].rstrip('"'))

    def who_gets(self, site, target, method="GET"):
        statuses = {user: site.send(method, target, self.token(user)).status for user in USERS}
        assert set(statuses.values()) <= {200, 403}, (target, statuses)
        return [user for user in USERS if statuses[user] == 200]

    @property
    def lookups(self):
        return [dict(request.url.params) for request in self.recorder.requests if _is_lookup(request)]

    @property
    def listings(self):
        return [each for each in self.lookups if not each.keys() & {"uri", "name", "_id", "owner"}]
