"""Resources that no permission covers."""

from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import quote

from ...config.errors import Problem
from ...keycloak.admin import server_path
from ...keycloak.realm import Realm
from ...keycloak.values import Resource
from ...pdp import ReferencePDP
from ...pdp.internal import backend_of
from ...runtime.flows import run
from ..inputs import Inputs

_EFFECT = {
    "ENFORCING": "nobody is granted it",
    "PERMISSIVE": "this PERMISSIVE server grants it to every user",
}


def without_permission(inputs: Inputs, realm: Realm, resources: Sequence[Resource]) -> Iterator[Problem]:
    source = f"client {realm.client_id!r}"
    # Sharing, and not a permission, opens a resource that its owner manages.
    unshared = [resource for resource in resources if not resource.owner_managed_access]
    if inputs.pdp is not None:
        answer: tuple[str, list[Resource]] | None = _ask_pdp(inputs.pdp, realm, unshared)
    elif resources:
        answer = _ask_keycloak(realm, resources[0].owner or "", unshared)
    else:
        return
    if answer is None:
        message = "its permissions were not checked, because it may not read them"
        fix = "use --realm-file, or give its service account 'view-authorization' of 'realm-management'"
        yield Problem(f"{message}; {fix}", source=source, is_advice=True)
        return
    mode, uncovered = answer
    if mode not in _EFFECT:
        message = "its policy enforcement mode is DISABLED, so it grants everything; set it to ENFORCING"
        yield Problem(message, source=source)
        return
    for resource in uncovered:
        message = f"no permission covers the resource {resource.name!r}, so {_EFFECT[mode]}"
        yield Problem(f"{message}; add one under Authorization, Permissions", source=source)


def _ask_pdp(pdp: ReferencePDP, realm: Realm, resources: Sequence[Resource]) -> tuple[str, list[Resource]]:
    backend = backend_of(pdp)
    with backend.lock:
        server = backend.state.servers[realm.client_id]

        def is_covered(resource: Resource) -> bool:
            return bool(
                server.permissions_on(server.resources[resource.id])
                or (resource.type and server.permissions_on_type(resource.type))
                or any(map(server.permissions_on_scope, resource.scopes))
            )

        return server.mode, [resource for resource in resources if not is_covered(resource)]


def _ask_keycloak(
    realm: Realm, server_id: str, resources: Sequence[Resource]
) -> tuple[str, list[Resource]] | None:
    """Read the enforcement mode and the uncovered resources from the Admin API. None if that is refused."""

    def get(path: str, **query: str) -> Any:
        bearer = run(realm.protection_token())
        reply = run(realm.call("GET", path, query=query, bearer=bearer, is_admin_api=True))
        # A proxy often hides this API, and answers in its own way.
        return realm.read(reply, lambda document: document) if reply.status == 200 else None

    base = server_path(server_id)
    server, by_resource = get(base), get(f"{base}/policy", type="resource", max="-1")
    if server is None or by_resource is None:
        return None
    # A resource's own list leaves out the permissions on its type.
    types = {policy.get("config", {}).get("defaultResourceType") for policy in by_resource} - {None}
    untyped = [resource for resource in resources if resource.type not in types]
    uncovered = [one for one in untyped if not get(f"{base}/resource/{quote(one.id, safe='')}/permissions")]
    return server["policyEnforcementMode"], uncovered
