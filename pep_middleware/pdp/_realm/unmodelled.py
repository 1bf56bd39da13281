"""Warns of mappers whose whole effect cannot be known: scripts, and those of the user's own providers."""

import warnings

from ...config.text import one_line
from ...engine.document import Node
from .model import Realm
from .stock import MAPPER_TYPES, ORGANIZATION_MAPPERS


def review_mappers(realm: Realm, export: Node) -> None:
    has_organizations = export["organizationsEnabled"].flag()
    owners = {f"the client {name!r}": client.mappers for name, client in realm.clients.items()}
    owners |= {f"the client scope {name!r}": scope.mappers for name, scope in realm.client_scopes.items()}
    opaque = []
    for owner, mappers in owners.items():
        if not has_organizations:
            mappers[:] = [mapper for mapper in mappers if mapper.type not in ORGANIZATION_MAPPERS]
        opaque += [one_line(f"{mapper} of {owner}") for mapper in mappers if mapper.type not in MAPPER_TYPES]
    if opaque:
        warnings.warn(
            f"The reference PDP does not run these mappers of the realm {realm.name!r}: {', '.join(opaque)}. "
            "A policy that reads their claim.name fails. If they change anything else in a token, "
            "answers may differ from Keycloak's.",
            stacklevel=1,
        )
