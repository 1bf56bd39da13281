"""A realm with a resource server and some users, and a client for AM's routes."""

import uuid

import httpx

from tests.support.realm_client import UMA, RealmClient
from tests.support.realms import SECRET, resource, user

SERVER = "uma-resource-server"
PEOPLE = ("alice", "bob", "chris", "dave", "surgery")
PASSWORD = "Ch4ng31t"
RECORDS = "medical-records"


def clinic_realm(**more):
    def person(name, **roles):
        return user(name, credentials=[{"value": PASSWORD}], clientRoles={SERVER: ["uma_protection"]} | roles)

    records = resource("Records", "view", "comment", _id=RECORDS, owner="alice", ownerManagedAccess=True)
    records["uris"] = ["/records"]
    confidential = {"secret": SECRET, "directAccessGrantsEnabled": True}
    server = {"authorizationServicesEnabled": True, "authorizationSettings": {"resources": [records]}}
    return {
        "realm": "alpha",
        "users": [*map(person, PEOPLE), person("amadmin", **{"realm-management": ["realm-admin"]})],
        "clients": [
            {"clientId": SERVER, **confidential, **server},
            *({"clientId": f"client{number}", **confidential} for number in (1, 2, 3)),
        ],
        **more,
    }


def permissions(**scopes):
    return [{"subject": name, "scopes": given.split()} for name, given in scopes.items()]


def expiring(date):
    return {"type": "AND", "conditions": [{"type": "Expiration", "expirationDate": date}]}


def only_through(*clients):
    return {"type": "ClientId", "clientIds": list(clients)}


def refusal(response):
    """The status and the message, once the shape is checked."""
    body = response.json()
    assert list(body) == ["code", "reason", "message"], body
    assert (body["code"], body["reason"]) == (response.status_code, response.reason_phrase.title())
    return response.status_code, body["message"]


class Am:
    def __init__(self, url="http://pdp", transport=None):
        self.root = f"{url}/openam/json/realms/root/realms/alpha/"
        self.http = httpx.Client(transport=transport, trust_env=False, verify=False)
        self.realm_client = RealmClient(
            httpx.Client(base_url=f"{url}/realms/alpha", transport=transport, trust_env=False, verify=False)
        )
        self._sessions, self._tokens = {}, {}

    def close(self):
        self.http.close()
        self.realm_client.http.close()

    def authenticate(self, name, password=PASSWORD):
        headers = {"X-OpenAM-Username": name, "X-OpenAM-Password": password}
        headers |= {"Content-Type": "application/json", "Accept-API-Version": "resource=2.0, protocol=1.0"}
        return self.http.post(self.root + "authenticate", headers=headers)

    def session(self, name):
        if name not in self._sessions:
            self._sessions[name] = self.authenticate(name).raise_for_status().json()["tokenId"]
        return self._sessions[name]

    def call(self, name, method, path, body=None, headers=None, **options):
        sent = {"iPlanetDirectoryPro": self.session(name), "Accept-API-Version": "resource=1.0"}
        return self.http.request(
            method, self.root + path, json=body, headers=sent | (headers or {}), **options
        )

    def admin(self, method, path, body=None, **options):
        return self.call("amAdmin", method, path, body, **options)

    def token(self, name, client=SERVER):
        if (name, client) not in self._tokens:
            self._tokens[name, client] = self.realm_client.sign_in(name, client, password=PASSWORD)[
                "access_token"
            ]
        return self._tokens[name, client]

    def protection(self, name, method, path, **options):
        return self.realm_client.protection(method, path, self.token(name), **options)

    def register(self, owner="alice", name=None, scopes=("view", "comment"), **more):
        body = {"name": name or str(uuid.uuid4()), "resource_scopes": scopes, "ownerManagedAccess": True}
        return (
            self.protection(owner, "POST", "resource_set", json=body | more).raise_for_status().json()["_id"]
        )

    def policy(self, name, method, key, body=None, **options):
        return self.call(name, method, f"users/{name}/uma/policies/{key}", body, **options)

    def share(self, name, key, headers=None, **scopes):
        return self.policy(
            name, "PUT", key, {"policyId": key, "permissions": permissions(**scopes)}, headers=headers
        )

    def grant(self, name, key, recipient):
        """The authorization policy behind one recipient's share."""
        rows = self.call(name, "GET", f"users/{name}/policies?_queryFilter=true").json()["result"]
        return next(
            row
            for row in rows
            if (row["resources"], row["subject"]["claimValue"]) == ([f"uma://{key}"], recipient)
        )

    def restrict(self, name, key, recipient, **changes):
        row = self.grant(name, key, recipient)
        path = f"users/{name}/policies/{row['_id']}"
        return self.call(name, "PUT", path, row | changes, headers={"If-Match": row["_rev"]})

    def scopes(self, name, key, client=SERVER):
        """What the UMA token endpoint grants."""
        answer = self.realm_client.grant(
            UMA, self.token(name, client), audience=SERVER, permission=key, response_mode="permissions"
        )
        assert answer.status_code in (200, 403)
        return set(answer.json()[0]["scopes"]) if answer.is_success else set()
