"""What Keycloak changes in a realm whose export states an older `keycloakVersion`."""

import re

from .client_scopes import ensure_stock_scope
from .model import Realm

_LIGHTWEIGHT = "client.use.lightweight.access.token.enabled"
# The Keycloak behind each of Red Hat Single Sign-On 7.0 to 7.4. Keycloak reads later ones as its own 7.
_RED_HAT = ((1, 9), (2, 5), (3, 4), (4, 8), (9, 0))
# The version that brought a client scope, and whether clients get it by default.
_SCOPES = {
    "roles": ((4, 6), True),
    "web-origins": ((4, 6), True),
    "microprofile-jwt": ((6, 0), False),
    "acr": ((18, 0), True),
    "basic": ((25, 0), True),
}


def migrate(realm: Realm, stated_version: str) -> None:
    version, account = _parse(stated_version), realm.clients["account"]
    if version < (3, 0) and (manage := account.roles.get("manage-account")):
        manage.composites.append(realm.ensure_role("manage-account-links", account))
    for name, (since, is_default) in _SCOPES.items():
        # The later migrations leave a realm alone that has the scope already.
        if version < since and (since < (18, 0) or name not in realm.client_scopes):
            scope = ensure_stock_scope(realm, name)
            for client in realm.clients.values():
                if not client.bearer_only:
                    client.add_scope(scope, is_default)
    if version < (26, 0):
        for client in (realm.clients["admin-cli"], realm.clients["security-admin-console"]):
            client.full_scope, client.attributes[_LIGHTWEIGHT] = True, "true"
    if version < (26, 1):
        ensure_stock_scope(realm, "service_account")


def _parse(text: str) -> tuple[int, int]:
    """Return the major and the minor version. As in Keycloak, what cannot be read counts as 0."""
    if red_hat := re.fullmatch(r"7\.([0-4])\.\d+\.GA", text):
        return _RED_HAT[int(red_hat[1])]
    found = re.match(r"(\d{1,9})(?:\.(\d{1,9}))?", text)
    return (int(found[1]), int(found[2] or 0)) if found else (0, 0)
