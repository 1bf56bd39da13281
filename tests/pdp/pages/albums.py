"""A realm in which alice owns albums, and the calls by which applications ask for them and share them."""

from tests.pdp.pages.browser import realm_with_browser_clients
from tests.pdp.shop import settings_of
from tests.support.realm_client import UMA
from tests.support.realms import resource, user


def id_of(name):
    return f"id-{name}"


def album(name, owner="alice", scopes=("view", "edit"), **more):
    return resource(
        name, *scopes, _id=id_of(name), owner={"name": owner}, **{"ownerManagedAccess": True} | more
    )


def realm_with(*albums, users=()):
    realm = realm_with_browser_clients()
    realm["users"] += map(user, ("frank", *users))
    settings_of(realm)["resources"] = list(albums)
    settings_of(realm)["policies"] = []
    return realm


def scopes_granted(realm_client, username, name, client="api"):
    token = realm_client.token(username, client)
    answer = realm_client.grant(
        UMA, token, audience="api", permission=id_of(name), response_mode="permissions"
    )
    if answer.status_code == 403:
        return None
    return {
        scope for permission in answer.raise_for_status().json() for scope in permission.get("scopes", ())
    }


def request_access(realm_client, username, name, *scopes):
    wanted = [{"resource_id": id_of(name), "resource_scopes": list(scopes)}]
    ticket = realm_client.protection("POST", "permission", realm_client.service_token(), json=wanted).json()[
        "ticket"
    ]
    answer = realm_client.grant(UMA, realm_client.token(username), ticket=ticket, submit_request="true")
    assert answer.json()["error_description"] == "request_submitted"


class AM:
    """One user's calls to AM's routes."""

    def __init__(self, realm_client, username):
        self._http = realm_client.http
        root = realm_client.issuer.replace("/realms/", "/json/realms/root/realms/")
        credentials = {"X-OpenAM-Username": username, "X-OpenAM-Password": username}
        token = self._http.post(f"{root}/authenticate", headers=credentials).json()["tokenId"]
        self._home, self._headers = f"{root}/users/{username}", {"iPlanetDirectoryPro": token}

    def share(self, name, **scopes_by_user):
        permissions = [{"subject": who, "scopes": scopes} for who, scopes in scopes_by_user.items()]
        body = {"policyId": id_of(name), "permissions": permissions}
        self._send("POST", "uma/policies?_action=create", body)

    def terms(self):
        return self._send("GET", "policies?_queryFilter=true")["result"]

    def set_terms(self, recipient, **terms):
        policy = next(each for each in self.terms() if each["subject"]["claimValue"] == recipient)
        self._send("PUT", f"policies/{policy['name']}", policy | terms)

    def _send(self, method, path, body=None):
        response = self._http.request(method, f"{self._home}/{path}", headers=self._headers, json=body)
        return response.raise_for_status().json()
