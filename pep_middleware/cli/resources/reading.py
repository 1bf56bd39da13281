"""Reading the resources from a client's authorization settings, as Keycloak exports them."""

from collections.abc import Mapping
from typing import Any

from ...config.reading import read_json
from ...engine.document import Node
from ...keycloak.values import Resource
from ...pdp.internal import YAML_SUFFIXES, read_source
from ...policy_file.model import is_policy_file
from ..apps.scaffold import LONGEST_NAME

SETTINGS_FILE = "authorization-settings.json"

_OTHER_FILES = {"clients": "a realm export", "auth-server-url": "the app's config"}
_SETTINGS_KEYS = (
    *("resources", "scopes", "policies", "policyEnforcementMode", "decisionStrategy"),
    *("allowRemoteResourceManagement", "id", "clientId", "name", "authorizationSchema"),
)
_RESOURCE_KEYS = (
    *("name", "type", "uris", "uri", "scopes", "resource_scopes", "attributes", "displayName", "icon_uri"),
    *("ownerManagedAccess", "owner", "_id", "typedScopes"),
)


def read_settings_file(path: str) -> Node:
    """Read Keycloak's settings, or a policy file as such settings."""
    if path.lower().endswith(YAML_SUFFIXES) or is_policy_file(value := read_json(path)):
        return read_source(path)
    return Node(value, path)


def read_resources(settings: Node, client_id: str) -> list[Resource]:
    """The resources in the file's order. The client's own have no `owner`. Raises `ConfigError`."""
    if kind := next((kind for key, kind in _OTHER_FILES.items() if key in settings.members()), None):
        settings.fault(f"is {kind}; export the settings under the client's Authorization, Export")
    elif not settings.present:
        settings.fault("must be an object")
    else:
        settings.refuse_other_keys(_SETTINGS_KEYS)
    scope_names(settings["scopes"])
    resources: dict[tuple[str | None, str], Resource] = {}
    for node in settings["resources"].items():
        resource = _resource(node, client_id)
        if resources.setdefault((resource.owner, resource.name), resource) is not resource:
            node.fault(f"the resource {resource.name!r} is defined twice")
    settings.raise_faults()
    return list(resources.values())


def scope_names(scopes: Node) -> tuple[str, ...]:
    names = (each if isinstance(each.value, str) else each["name"] for each in scopes.items())
    return tuple(dict.fromkeys(map(_name, names)))


def labelled_scopes(settings: Node) -> list[str]:
    """The scopes that have a display name or an icon, in the list of scopes or in a resource."""
    lists = [
        settings["scopes"],
        *(each[scopes_key(each.members())] for each in settings["resources"].items()),
    ]
    scopes = (scope.value for each in lists for scope in each.items() if isinstance(scope.value, dict))
    return list(
        dict.fromkeys(each["name"] for each in scopes if each.get("displayName") or each.get("iconUri"))
    )


def scopes_key(resource: Mapping[str, Any]) -> str:
    """The key under which a resource lists its scopes."""
    return "resource_scopes" if resource.get("resource_scopes") else "scopes"


def _resource(node: Node, client_id: str) -> Resource:
    node.refuse_other_keys(_RESOURCE_KEYS)
    owner = node["owner"]
    owners = [owner] if isinstance(owner.value, str) else [owner["name"], owner["id"]]
    owner_name = next((each.text() for each in owners if each.present), client_id)
    uris = map(_text, node["uris"].items() or [node["uri"]])
    return Resource(
        name=_name(node["name"]),
        uris=tuple(dict.fromkeys(uri for uri in uris if uri.strip())),
        scopes=scope_names(node[scopes_key(node.members())]),
        type=_text(node["type"]) or None,
        owner=None if owner_name == client_id else owner_name,
        owner_managed_access=node["ownerManagedAccess"].flag(),
        display_name=_text(node["displayName"]) or None,
        icon_uri=_text(node["icon_uri"]) or None,
        attributes={
            name: tuple(values) for name, values in node["attributes"].attributes().items() if values
        },
    )


def _name(node: Node) -> str:
    return _text(node) if node.name() else ""


def _text(node: Node) -> str:
    if len(text := node.text()) > LONGEST_NAME:
        node.fault(f"is longer than the {LONGEST_NAME} characters that Keycloak stores")
    return text
