"""The Protection API: resources, tickets, shares and owners' policies.

A flow that is given a `token` acts as that user instead of as this client. `AuthzClient` documents the
arguments and the errors.
"""

import functools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar
from urllib.parse import quote

from ..runtime.flows import Flow
from . import wire
from .errors import (
    AccessDeniedError,
    CredentialsRefusedError,
    InvalidTokenError,
    KeycloakError,
    ServerUnavailableError,
)
from .events import ResourceChange
from .http import Reply
from .paging import PAGE_SIZE, check_window, read_pages
from .realm import Realm, error_code
from .token_endpoint import checked_token
from .values import Resource, Share, UmaPolicy
from .wire import Claims

_logger = logging.getLogger("pep_middleware")

Listed = TypeVar("Listed", Share, UmaPolicy)


def create_resource(realm: Realm, resource: Resource, token: str | None) -> Flow[Resource]:
    """Register a resource."""
    document = wire.write_resource(resource)
    with _notifying(realm) as notify:
        reply = yield from _call(realm, "POST", "/resource_set", token, document=document)
        created = realm.read(reply, wire.read_resource)
        notify(ResourceChange.to(created))
    if resource.owner and resource.owner != created.owner:
        yield from _check_owner(realm, created.id, resource.owner, token)
    # Keycloak stores the attributes, but leaves them out of this answer.
    attributes = {name: tuple(values) for name, values in document["attributes"].items()}
    return replace(created, attributes=attributes)


def _check_owner(realm: Realm, resource_id: str, username: str, token: str | None) -> Flow[None]:
    """Delete a new resource that got another owner than it named.

    If the server owned it, every user's resource of its type would inherit its permissions.
    """
    reply = yield from _call(realm, "GET", "/resource_set", token, {"_id": resource_id, "deep": True})
    if username.lower() not in realm.read_list(reply, wire.read_owner_name):
        yield from delete_resource(realm, resource_id, token)
        raise KeycloakError(
            "this Keycloak ignores 'owner' and makes the caller the owner, so the resource was not kept; "
            "pass the owner's token as token=, or leave 'owner' out"
        )


def get_resource(realm: Realm, resource_id: str, token: str | None) -> Flow[Resource]:
    """Read one resource."""
    reply = yield from _call(realm, "GET", _item_path("/resource_set", resource_id), token)
    return realm.read(reply, wire.read_resource)


def update_resource(realm: Realm, resource: Resource, token: str | None) -> Flow[None]:
    """Replace the resource that has `resource.id`."""
    path, document = _item_path("/resource_set", resource.id), wire.write_resource(resource)
    with _notifying(realm) as notify:
        yield from _call(realm, "PUT", path, token, document=document)
        notify(ResourceChange.to(resource))


def delete_resource(realm: Realm, resource_id: str, token: str | None) -> Flow[None]:
    """Delete a resource."""
    path = _item_path("/resource_set", resource_id)
    with _notifying(realm) as notify:
        yield from _call(realm, "DELETE", path, token)
        notify(ResourceChange(resource_id))


def find_resources(
    realm: Realm,
    name: str | None = None,
    exact_name: bool = True,
    uri: str | None = None,
    matching_uri: bool = False,
    owner: str | None = None,
    type: str | None = None,
    scope: str | None = None,
    first: int = 0,
    limit: int | None = None,
    token: str | None = None,
    read: Callable[[Any], Resource] = wire.read_resource,
) -> Flow[list[Resource]]:
    """List the resources that match the filters, reading all pages. `read` parses each of a page's."""
    check_window(first, limit)
    query = _filters(name=name, uri=uri, owner=owner, type=type, scope=scope)
    if name is not None:
        query["exactName"] = exact_name
    if matching_uri or uri is not None or (name is not None and exact_name):
        # Few fit, so one call gets all. And `max` would cut the list of patterns that Keycloak tries.
        query |= {"matchingUri": matching_uri or None, "max": -1}
        return list((yield from _resources(realm, query, token)).values())[first:][:limit]

    def page(first: int, size: int) -> Flow[dict[str, Resource]]:
        return _resources(realm, query | {"first": first, "max": size}, token, read)

    def page_of_ids(first: int, size: int) -> Flow[dict[str, None]]:
        return _resource_ids(realm, query | {"first": first, "max": size}, token)

    found = yield from read_pages(realm.url, page, first, limit, has_join=scope is not None)
    if first == 0 and limit is None and len(found) >= PAGE_SIZE:
        # The list is sorted by name, so a renamed resource can move to a page that was already read.
        ids = yield from read_pages(realm.url, page_of_ids, 0, None, has_join=scope is not None)
        for resource_id in [each for each in ids if each not in found]:
            if moved := (yield from get_resource_or_none(realm, resource_id, token)):
                found[resource_id] = moved
    return list(found.values())


def get_resource_or_none(realm: Realm, resource_id: str, token: str | None = None) -> Flow[Resource | None]:
    """Read one resource, or return None if no resource has the id."""
    if not resource_id.strip(". "):
        return None
    found = yield from _resources(realm, {"_id": resource_id}, token)
    return found.get(resource_id)


def create_ticket(realm: Realm, permissions: Mapping[Any, Iterable[str]], claims: Claims | None) -> Flow[str]:
    """Create a ticket for scopes by resource id. The id None means every resource that has the scopes."""
    pushed = wire.write_claims(claims) if claims else None
    document = [
        wire.without_none(resource_id=resource_id, resource_scopes=wire.as_list(scopes), claims=pushed)
        for resource_id, scopes in permissions.items()
    ]
    reply = yield from _call(realm, "POST", "/permission", None, document=document, repeatable=True)
    return realm.read(reply, lambda answer: wire.required(answer, "ticket"))


def create_share(
    realm: Realm, resource_id: str, requester: str, scope: str, token: str, granted: bool
) -> Flow[Share]:
    """Give a user one scope of a resource."""
    document = {"resource": resource_id, "requesterName": requester, "scopeName": scope, "granted": granted}
    reply = yield from _call(realm, "POST", "/permission/ticket", token, document=document)
    return realm.read(reply, wire.read_share)


def find_shares(
    realm: Realm,
    resource_id: str | None = None,
    scope: str | None = None,
    owner: str | None = None,
    requester: str | None = None,
    granted: bool | None = None,
    first: int = 0,
    limit: int | None = None,
    token: str | None = None,
) -> Flow[list[Share]]:
    """List the shares that match the filters."""
    query = _filters(resourceId=resource_id, scopeId=scope, owner=owner, requester=requester)
    query |= {"granted": granted, "returnNames": True}
    return (yield from _list(realm, "/permission/ticket", query, wire.read_share, first, limit, token))


def approve_share(realm: Realm, share: Share, token: str | None) -> Flow[None]:
    """Grant a waiting request."""
    document = wire.without_none(
        id=share.id,
        resource=share.resource_id,
        requester=share.requester_id,
        scope=share.scope_id,
        granted=True,
    )
    yield from _call(realm, "PUT", "/permission/ticket", token, document=document)


def delete_share(realm: Realm, share_id: str, token: str | None) -> Flow[None]:
    """Revoke a share, or turn down a request."""
    yield from _call(realm, "DELETE", _item_path("/permission/ticket", share_id), token)


def create_policy(realm: Realm, resource_id: str, policy: UmaPolicy, token: str) -> Flow[UmaPolicy]:
    """Put an owner's policy on a resource."""
    path = _item_path("/uma-policy", resource_id)
    reply = yield from _call(realm, "POST", path, token, document=wire.write_policy(policy))
    return realm.read(reply, wire.read_policy)


def find_policies(
    realm: Realm,
    token: str,
    name: str | None = None,
    resource_id: str | None = None,
    scope: str | None = None,
    first: int = 0,
    limit: int | None = None,
) -> Flow[list[UmaPolicy]]:
    """List the owner's policies that match the filters."""
    query = _filters(name=name, resource=resource_id, scope=scope)
    return (yield from _list(realm, "/uma-policy", query, wire.read_policy, first, limit, token))


def update_policy(realm: Realm, policy: UmaPolicy, token: str) -> Flow[None]:
    """Replace the policy that has `policy.id`."""
    path = _item_path("/uma-policy", policy.id)
    before = _kinds_of_rule(realm.read((yield from _call(realm, "GET", path, token)), wire.read_policy))
    if before and before.isdisjoint(_kinds_of_rule(policy)):
        raise ValueError(
            f"Keycloak would delete a policy that loses all its {' and '.join(sorted(before))}; "
            "use delete_policy and create_policy"
        )
    yield from _call(realm, "PUT", path, token, document=wire.write_policy(policy))


def delete_policy(realm: Realm, policy_id: str, token: str) -> Flow[None]:
    """Delete a policy."""
    yield from _call(realm, "DELETE", _item_path("/uma-policy", policy_id), token)


def _resources(
    realm: Realm,
    query: dict[str, Any],
    token: str | None,
    read: Callable[[Any], Resource] = wire.read_resource,
) -> Flow[dict[str, Resource]]:
    """Read one page of resources, by id.

    Keycloak answers 500 if the owner of one of them is gone from the user store. Each is then read by itself.
    """
    try:
        reply = yield from _call(realm, "GET", "/resource_set", token, query | {"deep": True})
    except ServerUnavailableError as error:
        if error.status != 500:
            raise
    else:
        return {each.id: each for each in realm.read_list(reply, read)}
    found = {}
    for resource_id in (yield from _resource_ids(realm, query, token)):
        if query.get("_id") == resource_id:
            found[resource_id] = yield from get_resource(realm, resource_id, token)  # This needs no owner.
            _warn_of_missing_owner(realm.url, found[resource_id].name, resource_id)
        else:
            found |= yield from _resources(realm, {"_id": resource_id}, token)
    return found


def _resource_ids(realm: Realm, query: dict[str, Any], token: str | None) -> Flow[dict[str, None]]:
    reply = yield from _call(realm, "GET", "/resource_set", token, query)
    return dict.fromkeys(realm.read(reply, wire.list_of(lambda each: wire.expect(each, str))))


@functools.lru_cache(maxsize=1000)  # So that each is logged once.
def _warn_of_missing_owner(url: str, name: str, resource_id: str) -> None:
    _logger.warning(
        "%s answers 500 to lists that hold the resource %r (%r), so those are read one by one; "
        "if its owner no longer exists, delete it",
        *(url, name, resource_id),
    )


def _kinds_of_rule(policy: UmaPolicy) -> set[str]:
    return {kind for kind in ("users", "roles", "groups", "clients", "condition") if getattr(policy, kind)}


def _item_path(collection: str, item_id: str) -> str:
    if not item_id.strip("."):
        raise ValueError("the id is empty")
    return f"{collection}/{quote(item_id, safe='')}"


def _filters(**filters: str | None) -> dict[str, Any]:
    for name, value in filters.items():
        if value is not None and not value.strip():
            raise ValueError(f"the filter '{name}' is empty, and Keycloak would list everything")
    return dict(filters)


@contextmanager
def _notifying(realm: Realm) -> Iterator[Callable[[ResourceChange], None]]:
    """Yield the listener for a resource change. If the outcome stays unknown, report a possible change."""
    try:
        yield realm.on_resource_change
    except BaseException as error:
        was_refused = isinstance(error, KeycloakError) and 400 <= (error.status or 0) < 500
        if not was_refused:  # It may have failed, or been cancelled, after the change.
            realm.on_possible_resource_change()
        raise


def _call(
    realm: Realm,
    method: str,
    path: str,
    token: str | None,
    query: Mapping[str, Any] | None = None,
    *,
    document: Any = None,
    repeatable: bool = False,
) -> Flow[Reply]:
    """Call the Protection API. Return a successful reply, and raise any other as an error."""
    repeatable = repeatable or method in ("GET", "PUT")
    send = functools.partial(realm.call, method, f"/authz/protection{path}", query=query, document=document)
    bearer = (yield from realm.protection_token()) if token is None else checked_token(token)
    reply = yield from send(bearer=bearer, repeatable=repeatable)
    if token is None and _rejects_bearer(reply):
        bearer = yield from realm.protection_token(rejected=bearer)
        reply = yield from send(bearer=bearer, repeatable=repeatable)
    if 200 <= reply.status < 300:
        return reply
    raise _refusal(realm, reply, as_user=token is not None)


def _rejects_bearer(reply: Reply) -> bool:
    return reply.status == 401 or (reply.status, error_code(reply)) == (403, "invalid_bearer_token")


def _refusal(realm: Realm, reply: Reply, *, as_user: bool) -> KeycloakError:
    code = error_code(reply)
    if code == "not_supported":
        hint = f"turn on 'Remote resource management' under Authorization, Settings, of {realm.client_id!r}"
        return realm.refusal(reply, CredentialsRefusedError, hint)
    if _rejects_bearer(reply):
        return realm.refusal(reply, InvalidTokenError) if as_user else realm.credentials_refused(reply)
    if reply.status == 403 and as_user:
        return realm.refusal(reply, AccessDeniedError)
    if reply.status == 403 and code in ("invalid_scope", "invalid_clientId"):
        hint = f"turn on Authorization for {realm.client_id!r}, and give its service account 'uma_protection'"
        return realm.refusal(reply, CredentialsRefusedError, hint)
    if reply.status == 404 and not reply.body:
        return KeycloakError(f"{realm.url} answered 404: there is nothing with that id", 404)
    return realm.refusal(reply)


def _list(
    realm: Realm,
    path: str,
    query: dict[str, Any],
    read: Callable[[Any], Listed],
    first: int,
    limit: int | None,
    token: str | None,
) -> Flow[list[Listed]]:
    def page(first: int, size: int) -> Flow[dict[str, Listed]]:
        reply = yield from _call(realm, "GET", path, token, query | {"first": first, "max": size})
        # Policies of a resource or a scope that does not exist come as "no content".
        is_void = (path, reply.status) == ("/uma-policy", 204)
        return {} if is_void else {item.id: item for item in realm.read(reply, wire.list_of(read))}

    return list((yield from read_pages(realm.url, page, first, limit)).values())
