"""A realm on real Keycloak in which any generated caller can ask any resource server."""

import base64
import json
import os
import uuid
from contextlib import contextmanager

import httpx

from tests.support.commands import write
from tests.support.policy_pairs import CLIENTS, GROUPS, ROLES, SUBGROUPS, USERS, with_records
from tests.support.realms import FAST_PASSWORDS, SECRET, resource_server, user

IS_FULL_SIZE = os.environ.get("FULL_SIZE") == "1"
ADMINISTRATORS = {
    "deployer": ["manage-authorization"],
    "finder": ["manage-authorization", "view-clients"],
    "viewer": ["view-authorization", "view-clients"],
    "tester": ["realm-admin"],
}
_UMA = "urn:ietf:params:oauth:grant-type:uma-ticket"
_DAY = 86400


def with_administrators(realm):
    clients = [
        {"clientId": name, "secret": SECRET, "serviceAccountsEnabled": True} for name in ADMINISTRATORS
    ]
    accounts = [
        {
            "username": f"service-account-{name}",
            "enabled": True,
            "serviceAccountClientId": name,
            "clientRoles": {"realm-management": roles},
        }
        for name, roles in ADMINISTRATORS.items()
    ]
    return realm | {"clients": realm["clients"] + clients, "users": realm["users"] + accounts}


def signed_in_as(client_id):
    return {"KEYCLOAK_ADMIN_CLIENT_ID": client_id, "KEYCLOAK_ADMIN_CLIENT_SECRET": SECRET}


def config_of(keycloak, realm, client_id, secret=SECRET):
    connection = {"realm": realm, "auth-server-url": keycloak.url, "resource": client_id}
    return write("keycloak.json", connection | {"credentials": {"secret": secret}})


@contextmanager
def live_realm(keycloak):
    name = f"policies-{uuid.uuid4().hex[:8]}"
    login = {"secret": SECRET, "directAccessGrantsEnabled": True}
    realm = {
        "realm": name,
        "enabled": True,
        "passwordPolicy": FAST_PASSWORDS,
        **dict.fromkeys(("accessTokenLifespan", "ssoSessionIdleTimeout", "ssoSessionMaxLifespan"), _DAY),
        "roles": {"realm": [{"name": "admin"}, {"name": "editor"}], "client": {"web": [{"name": "member"}]}},
        "groups": [
            {"name": "staff", "subGroups": [{"name": "ops", "subGroups": [{"name": "night"}]}]},
            {"name": "staffing", "subGroups": [{"name": "temps"}]},
        ],
        "users": [user(each) for each in USERS],
        "clients": [{"clientId": each, **login} for each in CLIENTS],
    }
    keycloak.import_realm(with_administrators(realm))
    try:
        with httpx.Client(base_url=keycloak.url, timeout=120, trust_env=False) as http:
            yield LiveRealm(keycloak, http, name)
    finally:
        keycloak.delete_realm(name)


class LiveRealm:
    def __init__(self, keycloak, http, name):
        self.keycloak, self.http, self.name = keycloak, http, name
        self._admin_token = self.token_for(client_id="tester", grant_type="client_credentials")
        self._tokens = {}
        self._groups_of = dict.fromkeys(USERS, frozenset())
        self.users = {each["username"]: each["id"] for each in self.admin("GET", "users").json()}
        self._groups = {
            path: self.admin("GET", f"group-by-path{path}").json()["id"] for path in GROUPS + SUBGROUPS
        }
        self._clients = {each["clientId"]: each["id"] for each in self.admin("GET", "clients").json()}
        scope = self._create("client-scopes", {"name": "billing", "protocol": "openid-connect"})
        for client in CLIENTS:
            self.admin("PUT", f"clients/{self._clients[client]}/optional-client-scopes/{scope}")

    def admin(self, method, path, **options):
        headers = {"Authorization": f"Bearer {self._admin_token}"}
        response = self.http.request(method, f"/admin/realms/{self.name}/{path}", headers=headers, **options)
        assert response.is_success, (path, response.text)
        return response

    def token_for(self, **form):
        return self.post_for_token(form | {"client_secret": SECRET}).raise_for_status().json()["access_token"]

    def post_for_token(self, form, **options):
        return self.http.post(f"/realms/{self.name}/protocol/openid-connect/token", data=form, **options)

    @contextmanager
    def server(self, settings):
        """A new resource server, whose settings Keycloak imports itself."""
        client_id = f"api-{uuid.uuid4().hex[:8]}"
        client = resource_server(client_id, SECRET, with_records(settings), directAccessGrantsEnabled=True)
        client_uuid = self._create("clients", client)
        server = LiveServer(self, client_id, client_uuid)
        # An older Keycloak gives these to every new resource server.
        for kind, name in (("policy", "Default Policy"), ("resource", "Default Resource")):
            for each in server.admin("GET", kind, params={"name": name}).json():
                server.admin("DELETE", f"{kind}/{each.get('id') or each['_id']}")
        server.list_resources()
        yield server
        self.admin("DELETE", f"clients/{client_uuid}")

    def token_of(self, caller):
        """A token with the caller's roles. Until the next call, the user is in the caller's groups."""
        path = f"users/{self.users[caller.user]}"
        for group in caller.groups ^ self._groups_of[caller.user]:
            self.admin("PUT" if group in caller.groups else "DELETE", f"{path}/groups/{self._groups[group]}")
        self._groups_of[caller.user] = caller.groups
        key = caller.user, caller.roles, caller.client, caller.has_billing
        if key not in self._tokens:
            for role in ROLES:
                client, _, name = role.rpartition("/")
                holder = f"clients/{self._clients[client]}" if client else ""
                found = self.admin("GET", f"{holder}/roles/{name}".lstrip("/")).json()
                method = "POST" if role in caller.roles else "DELETE"
                self.admin(method, f"{path}/role-mappings/{holder or 'realm'}", json=[found])
            login = {"grant_type": "password", "username": caller.user, "password": caller.user}
            scope = "profile billing" if caller.has_billing else "profile"
            self._tokens[key] = self.token_for(client_id=caller.client, scope=scope, **login)
        return self._tokens[key]

    def _create(self, collection, document):
        return self.admin("POST", collection, json=document).headers["location"].rpartition("/")[2]


class LiveServer:
    def __init__(self, realm, client_id, client_uuid):
        self.realm, self.client_id = realm, client_id
        self._client = f"clients/{client_uuid}"
        self._resources = []

    def admin(self, method, path, **options):
        return self.realm.admin(method, f"{self._client}/authz/resource-server/{path}", **options)

    def let_share(self, username):
        role = self.realm.admin("GET", f"{self._client}/roles/uma_protection").json()
        self.realm.admin(
            "POST", f"users/{self.realm.users[username]}/role-mappings/{self._client}", json=[role]
        )

    def config(self):
        return config_of(self.realm.keycloak, self.realm.name, self.client_id)

    def list_resources(self):
        self._resources = self.admin("GET", "resource", params={"max": -1}).json()

    def granted(self, caller, scopes):
        """Ask each resource for those of `scopes` that it has. One with no scopes is asked for none."""
        asked = [
            f"{each['_id']}#{','.join(scopes)}" if each.get("scopes") else each["_id"]
            for each in self._resources
            if not each.get("scopes") or any(scope["name"] in scopes for scope in each["scopes"])
        ]
        claims = json.dumps({name: [value] for name, value in caller.claims})
        form = {
            "grant_type": _UMA,
            "audience": self.client_id,
            "permission": asked,
            "response_mode": "permissions",
            "claim_token": base64.b64encode(claims.encode()).decode(),
            "claim_token_format": "urn:ietf:params:oauth:token-type:jwt",
        }
        headers = {"Authorization": f"Bearer {self.realm.token_of(caller)}"}
        response = self.realm.post_for_token(form, headers=headers)
        if response.status_code == 403:
            return set()
        granted = response.raise_for_status().json()
        pairs = {(each["rsname"], scope) for each in granted for scope in each.get("scopes") or [None]}
        # A resource that has got scopes since it was listed answers for all of them.
        return {(name, scope) for name, scope in pairs if scope is None or scope in scopes}
