"""Keycloak's JSON, to and from the client's values. Anything of the wrong shape is a `ValueError`.

An error's message is logged, so it quotes no value. pydantic's would quote the input, which may be a token.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, TypeVar

import jwt

from .values import Introspection, Permission, Resource, Share, Tokens, UmaPolicy

T = TypeVar("T")

Claims = Mapping[str, Iterable[str]]

_LIST_START, _AFTER_AN_ITEM = re.compile(r"\s*\[\s*(\]\s*\Z)?"), re.compile(r"\s*(?:,\s*|(\])\s*\Z)")


def expect(value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise ValueError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value


def text(data: Any, *keys: str) -> str | None:
    """The string under the first of `keys` that the JSON object has, or None."""
    for key in keys:
        if (value := expect(data, dict).get(key)) is not None:
            return expect(value, str)
    return None


def required(data: Any, *keys: str) -> str:
    if not (value := text(data, *keys)):
        raise ValueError(f"'{keys[0]}' is missing")
    return value


def list_of(read: Callable[[Any], T]) -> Callable[[Any], list[T]]:
    return lambda data: [read(item) for item in expect(data, list)]


def items_in(body: bytes) -> Iterator[Any]:
    """Parse a JSON list one item at a time.

    Parsed whole, a long list would hold up all threads, and its many objects would bring on a full garbage
    collection, which holds them up again.
    """
    document, decode = body.decode("utf-8-sig"), json.JSONDecoder().raw_decode
    if (found := _LIST_START.match(document)) is None:
        expect(json.loads(body) if body else None, list)
    while found is not None and found[1] is None:
        item, end = decode(document, found.end())
        yield item
        found = _AFTER_AN_ITEM.match(document, end)
    if found is None:
        raise json.JSONDecodeError("the list is cut short", "", 0)


def _texts(values: Any) -> tuple[str, ...]:
    return () if values is None else tuple([expect(value, str) for value in expect(values, list)])


def _lists_by_name(data: Any) -> dict[str, tuple[str, ...]]:
    return {name: _texts(values) for name, values in ({} if data is None else expect(data, dict)).items()}


def read_permission(data: Any) -> Permission:
    claims = _lists_by_name(expect(data, dict).get("claims"))
    return Permission(
        resource_id=text(data, "rsid", "resource_id", "resource_set_id"),
        resource_name=text(data, "rsname", "resource_name", "resource_set_name"),
        scopes=frozenset(_texts(data.get("scopes") or data.get("resource_scopes"))),
        claims=MappingProxyType({name: frozenset(values) for name, values in claims.items()}),
    )


read_permissions = list_of(read_permission)


def write_permission(permission: Permission) -> dict[str, Any]:
    return without_none(
        rsid=permission.resource_id,
        rsname=permission.resource_name,
        scopes=list(permission.scopes),
        claims=write_claims(permission.claims),
    )


def read_resource(data: Any) -> Resource:
    owner = expect(data, dict).get("owner")
    scopes = expect(data.get("scopes") or data.get("resource_scopes") or [], list)
    older_uri = text(data, "uri")
    return Resource(
        id=required(data, "_id"),
        name=required(data, "name"),
        uris=tuple(sorted(_texts(data.get("uris")))) or ((older_uri,) if older_uri else ()),
        scopes=tuple(sorted(each if isinstance(each, str) else required(each, "name") for each in scopes)),
        type=text(data, "type"),
        owner=text(owner, "id") if isinstance(owner, dict) else text(data, "owner"),
        owner_managed_access=data.get("ownerManagedAccess") is True,
        display_name=text(data, "displayName"),
        icon_uri=text(data, "icon_uri"),
        attributes=_lists_by_name(data.get("attributes")),
    )


def read_owner_name(data: Any) -> str:
    """The username or client id of a listed resource's owner, in lower case."""
    return required(expect(data, dict).get("owner"), "name").lower()


def write_resource(resource: Resource) -> dict[str, Any]:
    return without_none(
        _id=resource.id or None,
        name=resource.name,
        uris=as_list(resource.uris),
        resource_scopes=[{"name": scope} for scope in as_list(resource.scopes)],
        type=resource.type,
        owner=resource.owner,
        ownerManagedAccess=resource.owner_managed_access,
        displayName=resource.display_name,
        icon_uri=resource.icon_uri,
        attributes=write_claims(resource.attributes),
    )


def read_tokens(data: Any) -> Tokens:
    access_token = required(data, "access_token")
    if not (access_token.isascii() and access_token.isprintable()):
        raise ValueError("'access_token' is not a token")
    return Tokens(access_token, expect(data.get("expires_in", 0), int), text(data, "refresh_token"))


def is_rpt(token: str) -> bool:
    """Whether a token has the `authorization` claim. The signature is not checked."""
    try:
        return "authorization" in jwt.decode(token, options={"verify_signature": False})
    except jwt.PyJWTError:
        return False


def read_rpt_of(token: str, client_id: str, data: Any) -> list[Permission]:
    """Read the permissions of an RPT that the server just issued for the holder of `token`.

    Raises `ValueError` if the RPT is for someone else.
    """
    try:
        theirs, granted = (
            jwt.decode(each, options={"verify_signature": False})
            for each in (token, required(data, "access_token"))
        )
    except jwt.PyJWTError:
        raise ValueError("'access_token' is not a JWT") from None

    def share(claim: str) -> bool:
        return bool(theirs.get(claim)) and granted.get(claim) == theirs[claim]

    # An RPT keeps its subject's client and session. Our own mappers make its `sub`, which may so differ or
    # be missing. One for our service account would have our client, and neither the session nor the `sub`.
    is_from_our_client = theirs.get("azp") == client_id
    if not share("azp") or (is_from_our_client and not any(map(share, ("sid", "session_state", "sub")))):
        raise ValueError("it judged someone else, so it has ignored a long token; upgrade Keycloak")
    return read_permissions(expect(granted.get("authorization") or {}, dict).get("permissions") or [])


def read_introspection(data: Any) -> Introspection:
    if not expect(expect(data, dict).get("active"), bool):
        return Introspection(active=False)
    return Introspection(True, tuple(read_permissions(data.get("permissions") or [])), data)


def read_share(data: Any) -> Share:
    return Share(
        id=required(data, "id"),
        resource_id=required(data, "resource"),
        requester_id=required(data, "requester"),
        owner_id=required(data, "owner"),
        granted=data.get("granted") is True,
        scope_id=text(data, "scope"),
        scope=text(data, "scopeName"),
        resource_name=text(data, "resourceName"),
        requester_name=text(data, "requesterName"),
        owner_name=text(data, "ownerName"),
    )


_POLICY_LISTS = ("scopes", "users", "roles", "groups", "clients")


def read_policy(data: Any) -> UmaPolicy:
    lists: dict[str, Any] = {key: tuple(sorted(_texts(expect(data, dict).get(key)))) for key in _POLICY_LISTS}
    return UmaPolicy(
        id=required(data, "id"),
        name=required(data, "name"),
        condition=text(data, "condition"),
        description=text(data, "description"),
        decision_strategy=text(data, "decisionStrategy") or "UNANIMOUS",
        **lists,
    )


def write_policy(policy: UmaPolicy) -> dict[str, Any]:
    return without_none(
        id=policy.id or None,
        name=policy.name,
        condition=policy.condition,
        description=policy.description,
        decisionStrategy=policy.decision_strategy,
        **{key: as_list(getattr(policy, key)) or None for key in _POLICY_LISTS},
    )


def write_claims(claims: Claims) -> dict[str, list[str]]:
    # Keycloak answers 500 to anything but lists of strings.
    lists = {name: as_list(values) for name, values in claims.items()}
    if not all(isinstance(value, str) for values in lists.values() for value in values):
        raise TypeError("each value must be a string")
    return lists


def as_list(values: Iterable[str]) -> list[str]:
    """Make a list of `values`. A lone string is one value, not its letters."""
    return [values] if isinstance(values, str) else list(values)


def without_none(**members: Any) -> dict[str, Any]:
    return {key: value for key, value in members.items() if value is not None}
