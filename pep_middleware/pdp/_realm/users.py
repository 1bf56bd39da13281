"""Reads the groups and users of an export."""

import json

from ...engine.document import Node
from .clients import find_client
from .model import Group, Realm, User, stable_id
from .roles import granted_roles

PROFILE = ("email", "firstName", "lastName")


def read_groups(realm: Realm, export: Node) -> None:
    for node in export["groups"].items():
        _read_group(realm, node, None)
    if export["groups"].present:
        realm.default_groups = list(dict.fromkeys(_groups(realm, export["defaultGroups"])))
    elif export["defaultGroups"].items():
        export["defaultGroups"].warn("Keycloak ignores this list, as the realm has no groups")


def read_user(realm: Realm, node: Node) -> User:
    username = node["username"].name().lower()
    if username in realm.users:
        node["username"].fault(f"the user {username!r} is defined twice")
    user = User(
        id=node["id"].text() or stable_id(realm.name, "user", username),
        username=username,
        enabled=node["enabled"].flag(),
        email_verified=node["emailVerified"].flag(),
        attributes=_attributes(node, username),
        roles=granted_roles(realm, node),
        groups=_groups(realm, node["groups"]),
        has_required_actions=bool(node["requiredActions"].items()),
    )
    if len({*user.roles, *user.groups}) < len(user.roles) + len(user.groups):
        node.warn_of_refusal(f"the user {username!r} is given a role or a group twice")
    if user.id in realm.users_by_id and realm.find_user(username) is None:
        node["id"].fault("another user has this id")
    for email in user.attributes.get("email", ()):
        if email in realm.users_by_email and not realm.allows_duplicate_emails:
            node["email"].warn_of_refusal("another user has this address")
        user.has_required_actions |= realm.verifies_email and not user.email_verified
    for credential in node["credentials"].items():
        # Keycloak takes any plain value for a password, and its import ignores `temporary`.
        if credential["value"].text() or credential["type"].text("password") == "password":
            user.password = _password(credential)
    link = node["serviceAccountClientId"]
    if link.present and (client := find_client(realm, link.text(), link)):
        if client.service_account is not None:
            link.fault(f"the client {client.client_id!r} has a service account already")
        client.service_account = user
    realm.add_user(user)
    return user


def _attributes(node: Node, username: str) -> dict[str, list[str]]:
    """Return a user's attributes and profile. In Keycloak an attribute overwrites the field of its name."""
    attributes = node["attributes"].attributes()
    if [name.lower() for name in attributes.get("username", [username])] != [username]:
        node["attributes"]["username"].fault("would rename the user in Keycloak; remove it")
    for key in PROFILE:
        if text := next(iter(attributes.pop(key, [node[key].text()])), ""):
            attributes[key] = [text.lower() if key == "email" else text]
    return attributes | {"username": [username]}


def _password(credential: Node) -> dict[str, str]:
    password = {key: credential[key].text() for key in ("value", "secretData", "credentialData")}
    if credential["hashedSaltedValue"].present and not password["secretData"]:  # Before Keycloak 8.
        secret = {"value": credential["hashedSaltedValue"].text(), "salt": credential["salt"].text()}
        method = {
            "algorithm": credential["algorithm"].text("pbkdf2"),
            "hashIterations": credential["hashIterations"].number(1),
        }
        password |= {"secretData": json.dumps(secret), "credentialData": json.dumps(method)}
    return password


def _read_group(realm: Realm, node: Node, parent: Group | None) -> None:
    known = len(realm.groups_by_name)
    group = realm.ensure_group(node["name"].name(), parent)
    if len(realm.groups_by_name) == known:
        node["name"].warn_of_refusal(f"the group {group.path!r} exists already")
    group.roles += granted_roles(realm, node)
    group.attributes |= node["attributes"].attributes()
    if node["id"].present:
        if realm.groups_by_id.get(node["id"].text(), group) is not group:
            node["id"].warn_of_refusal("another group has this id")
        realm.groups_by_id[node["id"].text()] = group
    for child in node["subGroups"].items():
        _read_group(realm, child, group)


def _groups(realm: Realm, paths: Node) -> list[Group]:
    groups = []
    for path in paths.items():
        if group := realm.find_group(path.text()):
            groups.append(group)
        else:
            path.not_found("group", path.text(), realm.groups)
    return groups
