"""The table's realm under another name, with what its users and its administrator do."""

from contextlib import contextmanager

import httpx

from tests.table.identity import Identity
from tests.table.model import flat
from tests.table.realms import realms

LOGOUT_PATH = "/backchannel-logout"

_VIEW = [{"method": "GET", "scopes": ["view"]}]
_PATHS = [
    {"path": "/public", "enforcement-mode": "DISABLED"},
    {"path": "/reports", "name": "Report"},
    {"path": "/close-album/*", "name": "Report"},
    {"path": "/admin/*", "name": "Admin"},
    {"path": "/items/*", "name": "Item", "methods": _VIEW},
    {"path": "/albums/{id}", "name": "Album", "methods": _VIEW},  # Each new URL needs a lookup.
    {
        "path": "/mirror",
        "name": "Mirror",
        "claim-information-point": {"claims": {"said": "{request.parameter['say']}"}},
    },
]


class Token(str):
    def __repr__(self):
        return "<token>"  # pytest prints the arguments in a failed assertion.


class Realm(Identity):
    """Alice may see all but `/admin/*`, Bob everything, and Carol nothing."""

    def __init__(self, http, keycloak, name):
        super().__init__(http, keycloak.url, name)
        self.keycloak = keycloak
        self.name = name

    def config(self, server_url, settings=None):
        return flat({"paths": _PATHS, **(settings or {})}, server=server_url, realm=self.name)

    def sign_in(self, user):
        tokens = super().sign_in(user)
        return {name: Token(value) for name, value in tokens.items() if name.endswith("_token")}

    def token(self, user):
        return self.sign_in(user)["access_token"]

    def report_rpt(self, token):
        return Token(self.rpt(token, ["Report"])["access_token"])

    def admin(self, method, path="", **options):
        return self.keycloak.admin(method, f"{self.name}{path}", **options)

    def set_attributes(self, client_id, attributes):
        (client,) = self.admin("GET", "/clients", params={"clientId": client_id}).json()
        self.admin(
            "PUT", f"/clients/{client['id']}", json=client | {"attributes": client["attributes"] | attributes}
        )

    def send_logouts_to(self, caller, *, by_session=True):
        attributes = {
            "backchannel.logout.url": f"http://127.0.0.1:{caller.port}/{caller.site}{LOGOUT_PATH}",
            "backchannel.logout.session.required": str(by_session).lower(),
        }
        self.set_attributes("web", attributes)

    def add_key(self, provider, algorithm, priority, **config):
        """Returns the key's id."""
        config |= {"priority": str(priority), "algorithm": algorithm}
        key = {
            "name": f"key {priority}",
            "providerId": provider,
            "providerType": "org.keycloak.keys.KeyProvider",
            "config": {name: [value] for name, value in config.items()},
        }
        component = self.admin("POST", "/components", json=key).headers["Location"].rpartition("/")[2]
        self.admin("PUT", json={"defaultSignatureAlgorithm": algorithm})
        return next(key["kid"] for key in self._keys() if key["providerId"] == component)

    def withdraw_key(self, key_id):
        component = next(key["providerId"] for key in self._keys() if key["kid"] == key_id)
        self.admin("DELETE", f"/components/{component}")

    def _keys(self):
        return self.admin("GET", "/keys").json()["keys"]


def export(name):
    table = realms(client_certificate="", public_url="")[0]
    clients = [client for client in table["clients"] if client["clientId"] in ("web", "web-for-api", "api")]
    users = [user for user in table["users"] if user.get("serviceAccountClientId") in (None, "api")]
    return table | {"realm": name, "clients": clients, "users": users}


@contextmanager
def imported(keycloak, name, own_export=None):
    keycloak.import_realm(own_export or export(name))
    try:
        with httpx.Client(timeout=60, trust_env=False) as http:
            yield Realm(http, keycloak, name)
    finally:
        keycloak.delete_realm(name)
