"""The policy types on who the user is: user, role, group, client and client scope."""

from collections.abc import Callable, Iterator

from ..document import Node
from ..request import Identity, PolicyError
from ..settings import Policy, PolicyQuestion
from .directory import Compiled, Directory, Entity

_SHOWN_ROLES = 12
_SLASH_FIXES = {
    "role": "its client's id has a slash; give the role's id",
    "group": "a name in its path has a slash; give the group's id",
}


def compile_user(config: Node, directory: Directory) -> Compiled:
    """Compile a user policy, which grants the listed users."""
    users = [user for item in _items(config, "user", "users") for user in _resolve(directory, "user", item)]
    ids = {user.id for user in users}
    return lambda question: question.identity.id in ids, {"users": [user.name for user in users]}


def compile_client(config: Node, directory: Directory) -> Compiled:
    """Compile a client policy, which grants the tokens of the listed clients."""
    items = _items(config, "client", "clients")
    names = [each.name for item in items for each in _resolve(directory, "client", item)]
    return lambda question: question.identity.client_id in names, {"clients": names}


def compile_role(config: Node, directory: Directory) -> Compiled:
    """Compile a role policy. It reads the token's roles, or with `fetchRoles` those in the database."""
    roles, fetch = _requirements(directory, "role", config, "roles"), config["fetchRoles"].switch()

    def rule(question: PolicyQuestion) -> bool:
        if not fetch:
            return _satisfied(roles, lambda role: question.identity.has_role(role.client_id, role.name))
        held = question.identity.database.roles()
        return _satisfied(roles, lambda role: (role.client_id, role.name) in held)

    return rule, {"roles": _by_name(roles)}


def roles_seen(policy: Policy, identity: Identity) -> str:
    """Say which roles a role policy sees: the realm's first, and then the clients'."""
    fetches = policy.config.get("fetchRoles", "").lower() == "true"
    held = identity.database.roles() if fetches else identity.token_roles()
    names = [name for _, name in sorted((bool(at), f"{at}/{name}" if at else name) for at, name in held)]
    listed = f"the role{'s' * (len(names) > 1)} {', '.join(names[:_SHOWN_ROLES])}" if names else "no roles"
    more = f" and {len(names) - _SHOWN_ROLES} more" if len(names) > _SHOWN_ROLES else ""
    return f"the {'user' if fetches else 'token'} has {listed}{more}"


def compile_client_scope(config: Node, directory: Directory) -> Compiled:
    """Compile a client scope policy, which reads the token's `scope` claim."""
    scopes = _requirements(directory, "client scope", config, "clientScopes")

    def rule(question: PolicyQuestion) -> bool:
        held = question.identity.claims.get("scope", "").split()
        if scopes and not held:
            raise PolicyError("the token has an empty scope claim, which Keycloak cannot evaluate either")
        return _satisfied(scopes, lambda scope: scope.name in held)

    return rule, {"clientScopes": _by_name(scopes)}


def compile_group(config: Node, directory: Directory) -> Compiled:
    """Compile a group policy. It reads `groupsClaim`, or the database if that claim has no values."""
    groups: list[tuple[Entity, bool]] = []
    for item in _items(config, "group", "groups"):
        by_id = not isinstance(item.value, str) and item["id"].present
        reference, children = _entry(item, "id" if by_id else "path", "extendChildren")
        kind = "group id" if by_id else "group"
        groups += [(group, children) for group in _resolve(directory, kind, reference)]
    claim = config["groupsClaim"].text()

    def rule(question: PolicyQuestion) -> bool:
        identity = question.identity
        if claim:
            identity.require_known([claim])
        return any(
            name in (group.path, group.name) or (children and name.startswith(f"{group.path}/"))
            for name in (claim and identity.attributes.get(claim)) or identity.database.group_paths()
            for group, children in groups
        )

    return rule, {"groups": [{"path": group.path, "extendChildren": children} for group, children in groups]}


def _requirements(directory: Directory, kind: str, config: Node, key: str) -> dict[Entity, bool]:
    """Read a list of roles or client scopes, each with whether it is required."""
    entries: dict[Entity, bool] = {}
    for item in _items(config, kind, key):
        reference, required = _entry(item, "id", "required")
        for entity in _resolve(directory, kind, reference):
            if kind == "role" and entity in entries:
                reference.warn_of_refusal(f"the role {entity.name!r} is listed twice")
            entries[entity] = required or entries.get(entity, False)
    return entries


def _satisfied(entries: dict[Entity, bool], holds: Callable[[Entity], bool]) -> bool:
    """Return whether the user holds every required entry, and at least one entry."""
    return all(holds(entry) for entry, required in entries.items() if required) and any(map(holds, entries))


def _by_name(entries: dict[Entity, bool]) -> list[dict[str, object]]:
    names = (f"{each.client_id}/{each.name}" if each.client_id else each.name for each in entries)
    return [{"id": name, "required": must} for name, must in zip(names, entries.values(), strict=True)]


def _items(config: Node, kind: str, key: str) -> list[Node]:
    listed = config[key]
    if not listed.present and kind in ("user", "client scope"):
        listed.fault("is required")
    elif not listed.present:
        listed.tolerate(f"a list of {key} is required", "it matches nobody")
    return listed.embedded()


def _entry(item: Node, key: str, flag: str) -> tuple[Node, bool]:
    """Return the reference and the flag of an entry, which is an object or a bare name."""
    if not isinstance(item.value, str):
        for other in item.members().keys() - {"id", key, flag, "path"}:
            if str(other).lower() == flag.lower():
                item[other].fault(f"Keycloak does not know this key; write {flag!r}")
            else:
                item[other].warn_of_refusal(f"this key is unknown; an entry has {key!r} and {flag!r}")
        return item[key], item[flag].flag()
    item.warn_of_refusal(f'the entry is a bare name; write {{"{key}": ...}}')
    return item, False


def _resolve(directory: Directory, kind: str, reference: Node) -> Iterator[Entity]:
    """Yield the entity that a reference names, or else note a fault."""
    name = reference.name()
    if entity := directory.resolve(kind, name):
        if kind == "role" and entity.client_id is None and "/" in name and name == entity.name:
            reference.warn_of_refusal(
                f"a client's id is expected before the slash in {name!r}; give the role's id"
            )
        yield entity
    elif name:
        fault = reference.no_such(kind.removesuffix(" id"), name, directory.names(kind))
        if kind in _SLASH_FIXES and name.count("/") > 1 and name in directory.names(kind):
            fault = f"the {kind} {name!r} cannot be found, as {_SLASH_FIXES[kind]}"
        if _is_dropped(directory, kind, name):
            reference.tolerate(fault, "Keycloak leaves it out")
        else:
            reference.fault(fault)


def _is_dropped(directory: Directory, kind: str, name: str) -> bool:
    """Return whether Keycloak's import leaves this dangling reference out, and does not refuse it."""
    client_id, slash, _ = name.partition("/")
    if kind == "role":
        return not slash or directory.resolve("client", client_id) is not None
    return kind.startswith("group")
