"""Policies on who the user is: user, role, group, client and client scope.

Each reader resolves the references in `config`, and writes them back to `written` by name, since ids mean
nothing to another server.
"""

import json
from collections.abc import Callable, Iterable
from typing import TypeVar

from .._authz.model import Context, Question, Rule
from .._document import Node
from .._errors import PolicyFailure
from .._oidc.gaps import require_modelled
from .._realm.model import Group, Realm, Role

T = TypeVar("T")


def user_rule(realm: Realm, config: Node, written: dict[str, str]) -> Rule:
    users = [_resolve("user", item, realm.find_user, realm.users) for item in _listed(config, "users")]
    written["users"] = json.dumps([user.username for user in users if user])
    ids = {user.id for user in users if user}
    return lambda context, _: context.identity in ids


def client_rule(realm: Realm, config: Node, written: dict[str, str]) -> Rule:
    clients = [
        _resolve("client", item, realm.find_client, realm.clients) for item in _listed(config, "clients")
    ]
    written["clients"] = json.dumps([client.client_id for client in clients if client])
    return lambda context, _: context.bearer.client in clients


def role_rule(realm: Realm, config: Node, written: dict[str, str]) -> Rule:
    roles: dict[Role, bool] = {}
    for item in _listed(config, "roles"):
        reference, required = _entry(item, "id", "required")
        if role := _resolve("role", reference, realm.find_role, realm.role_names()):
            roles[role] = required or roles.get(role, False)
    written["roles"] = json.dumps([{"id": r.qualified_name, "required": must} for r, must in roles.items()])
    fetch = config["fetchRoles"].flag()

    def rule(context: Context, _: Question) -> bool:
        if fetch:
            return _satisfied(roles, context.bearer.user.effective_roles().__contains__)
        return _satisfied(roles, lambda role: context.bearer.has_role(role.name, role.client))

    return rule


def client_scope_rule(realm: Realm, config: Node, written: dict[str, str]) -> Rule:
    scopes: dict[str, bool] = {}
    known = realm.client_scopes_by_id | realm.client_scopes
    for item in _listed(config, "clientScopes"):
        reference, required = _entry(item, "id", "required")
        if scope := _resolve("client scope", reference, known.get, realm.client_scopes):
            scopes[scope.name] = required or scopes.get(scope.name, False)
    written["clientScopes"] = json.dumps([{"id": name, "required": must} for name, must in scopes.items()])

    def rule(context: Context, _: Question) -> bool:
        held = context.bearer.claims.get("scope", "").split()
        if scopes and not held:
            raise PolicyFailure("the token has an empty scope claim, which Keycloak cannot evaluate either")
        return _satisfied(scopes, held.__contains__)

    return rule


def group_rule(realm: Realm, config: Node, written: dict[str, str]) -> Rule:
    groups: list[tuple[Group, bool]] = []
    for item in _listed(config, "groups"):
        by_id = not isinstance(item.value, str) and item["id"].present and not item["path"].present
        reference, children = _entry(item, "id" if by_id else "path", "extendChildren")
        if group := _resolve(
            "group", reference, realm.groups_by_id.get if by_id else realm.find_group, realm.groups
        ):
            groups.append((group, children))
    written["groups"] = json.dumps([{"path": g.path, "extendChildren": children} for g, children in groups])
    claim = config["groupsClaim"].text()

    def rule(context: Context, _: Question) -> bool:
        if claim:
            require_modelled(context.bearer.claims, [claim])
        claimed = context.identity_attributes.get(claim) if claim else None
        return any(
            name in (group.path, group.name) or (children and name.startswith(f"{group.path}/"))
            for name in claimed or [group.path for group in context.bearer.user.groups]
            for group, children in groups
        )

    return rule


def _satisfied(entries: dict[T, bool], holds: Callable[[T], bool]) -> bool:
    """Every required entry, and at least one entry."""
    return all(holds(entry) for entry, required in entries.items() if required) and any(map(holds, entries))


def _listed(config: Node, key: str) -> list[Node]:
    if not config[key].present:
        config[key].fault("is required")
    return config[key].embedded()


def _entry(item: Node, key: str, switch: str) -> tuple[Node, bool]:
    """An object with a switch, or a bare name."""
    return (item, False) if isinstance(item.value, str) else (item[key], item[switch].flag())


def _resolve(kind: str, reference: Node, find: Callable[[str], T | None], known: Iterable[str]) -> T | None:
    name = reference.name()
    found = find(name)
    if found is None and name:
        reference.not_found(kind, name, known)
    return found
