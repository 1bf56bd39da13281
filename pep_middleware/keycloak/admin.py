"""The admin API. The enforcer only reads a resource server's settings, and `apply` alone writes them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

from ..runtime.flows import Flow
from . import wire
from .errors import KeycloakError
from .http import Reply
from .paging import read_pages
from .realm import Realm

T = TypeVar("T")


def get(realm: Realm, path: str, reader: Callable[[Any], T]) -> Flow[T]:
    """Read a path under the realm's admin URL, as our service account."""
    return realm.read((yield from call(realm, "GET", path)), reader)


def call(
    realm: Realm, method: str, path: str, query: Mapping[str, Any] | None = None, document: Any = None
) -> Flow[Reply]:
    send = partial(
        realm.call,
        method,
        path,
        query=query,
        document=document,
        repeatable=method != "POST",
        is_admin_api=True,
    )
    bearer = yield from realm.protection_token()
    reply = yield from send(bearer=bearer)
    if reply.status == 401:
        bearer = yield from realm.protection_token(rejected=bearer)
        reply = yield from send(bearer=bearer)
    return reply


def item_path(collection: str, item_id: str) -> str:
    # Dots are escaped too, so that no id is a step up.
    return f"{collection}/{quote(item_id, safe='').replace('.', '%2E')}"


def server_path(server_id: str) -> str:
    """The path of the resource server whose client has this UUID."""
    return item_path("/clients", server_id) + "/authz/resource-server"


def list_policies(realm: Realm, server_id: str, reader: Callable[[Any], T]) -> Flow[dict[str, T]]:
    """The policies and permissions by id, but for users' own. The list does not say which apply which."""

    def page(first: int, size: int) -> Flow[dict[str, T]]:
        query = {"fields": "*", "first": first, "max": size}
        reply = yield from call(realm, "GET", server_path(server_id) + "/policy", query)
        return dict(realm.read_list(reply, lambda each: (wire.required(each, "id"), reader(each))))

    return read_pages(realm.url, page, 0, None)


def linked_policies(realm: Realm, server_id: str, policy_id: str, link: str) -> Flow[list[str]]:
    """The ids of a policy's `associatedPolicies` or `dependentPolicies`. Empty if it has been deleted."""
    path = f"{item_path(server_path(server_id) + '/policy', policy_id)}/{link}"
    try:
        return realm.read_list((yield from call(realm, "GET", path)), lambda each: wire.required(each, "id"))
    except KeycloakError as error:
        if error.status != 404:
            raise
        return []
