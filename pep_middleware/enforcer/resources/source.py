"""Resource sources: where the resource server's resources are read from."""

from collections.abc import Iterable
from typing import Protocol, TypedDict, Unpack

from ...config.rules import Rule
from ...keycloak.paging import PAGE_SIZE
from ...keycloak.protection import find_resources, get_resource_or_none
from ...keycloak.realm import Realm
from ...keycloak.values import Resource
from ...runtime.flows import Call, Flow
from ..observability.log import logger
from .uris import fault_in

_MAX_URI_WARNINGS = 100


class Filters(TypedDict, total=False):
    """As in `AuthzClient.find_resources`. A source may find more than fits, so its answer is checked."""

    name: str
    uri: str
    matching_uri: bool
    type: str
    limit: int


class ResourceSource(Protocol):
    """Finds resources. Each method raises `KeycloakError` if it cannot."""

    server_id: str | None
    """The `owner` of the resource server's own resources, once `find_own` has found one."""

    def find(self, **filters: Unpack[Filters]) -> Flow[list[Resource]]:
        """The resources of any owner that fit."""

    def find_own(self, **filters: Unpack[Filters]) -> Flow[list[Resource]]:
        """The resource server's own resources that fit."""

    def get(self, resource_id: str) -> Flow[Resource | None]:
        """The resource that has this id, if any."""


class ServerResources:
    """The resource source that asks the Protection API. It warns once of each URI that guards no path."""

    server_id: str | None = None

    def __init__(self, realm: Realm, rules: Iterable[Rule]) -> None:
        self._realm = realm
        self._am_patterns = {rule.pattern.text for rule in rules if rule.pattern.is_opaque}
        self._warned: set[str] = set()

    def find(self, **filters: Unpack[Filters]) -> Flow[list[Resource]]:
        found = yield from find_resources(self._realm, **filters)
        if len(found) > PAGE_SIZE:
            yield Call(self.warn_of_uris, found)
        else:
            self.warn_of_uris(found)
        return found

    def find_own(self, **filters: Unpack[Filters]) -> Flow[list[Resource]]:
        found = yield from find_resources(self._realm, owner=self._realm.client_id, **filters)
        if found:
            self.server_id = found[0].owner
        return found

    def get(self, resource_id: str) -> Flow[Resource | None]:
        return get_resource_or_none(self._realm, resource_id)

    def warn_of_uris(self, resources: Iterable[Resource]) -> None:
        for name, uri in ((resource.name, uri) for resource in resources for uri in resource.uris):
            is_new = uri not in self._warned and len(self._warned) < _MAX_URI_WARNINGS
            if is_new and uri not in self._am_patterns and (fault := fault_in(uri)):
                self._warned.add(uri)
                logger.warning("the URI %r of the resource %r guards no path: it %s", uri, name, fault)
