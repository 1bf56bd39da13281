"""A snapshot's policies and permissions, compiled for the engine."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType

from ...engine import settings as engine
from ...engine.decision import applicable
from ...engine.policies import failing_rule
from ...engine.request import PolicyError
from ...engine.settings import PERMISSION_TYPES, Key, Policy
from ...keycloak.values import Resource
from .rules import compile_policy
from .snapshot import PolicyRecord, Snapshot, paced

UNSETTLED = "changed while the settings were read"

_NO_CONFIG: Mapping[str, str] = MappingProxyType({})
_NO_ATTRIBUTES: dict[str, list[str]] = {}
_SHARED = "has or had owner-managed access, and its shares cannot be read"
_NAMES_RESOURCES = "names resources or their type, so Keycloak takes it for a permission too"
_LONG_LIST = 8


class LocalPolicies:
    """The engine's `settings`. A policy that must be asked about has a rule that fails with the cause.

    `once_shared` holds the ids of the resources that have had owner-managed access. Turning it off leaves
    their shares in force. What is unchanged since the `earlier` policies is not compiled again.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        once_shared: Collection[str],
        earlier: "LocalPolicies | None",
        *,
        has_time_zone: bool,
    ) -> None:
        server = snapshot.server
        assert server.id is not None
        self.problems: dict[str, str] = {}
        """By id, a sentence on each policy that only the server can evaluate."""
        self._server_id, self._has_time_zone = server.id, has_time_zone
        self._by_resource: dict[str, str] = {}
        self._by_type: dict[str, str] = {}
        self._by_inherited_type: dict[str, str] = {}
        self.snapshot = snapshot
        resources = {
            id: earlier.settings.resources[id]
            if earlier and earlier.snapshot.resources.get(id) is each
            else _for_the_engine(each)
            for id, each in paced(snapshot.resources.items())
        }
        policies = {each.id: each for each in paced(self._compile_all(snapshot, earlier))}
        index = _index(server.id, resources.values(), policies.values())
        scopes = {scope for resource in resources.values() for scope in resource.scopes}
        self.settings: engine.AuthorizationSettings = engine.AuthorizationSettings(
            server.id, server.mode, server.strategy, scopes, resources, policies, index
        )
        for changed in snapshot.unsettled_resources:
            self.leave_to_server(changed, UNSETTLED)
        for id in once_shared:
            self.leave_to_server(snapshot.resources[id], _SHARED)
        self._mark_wildcard_types({str(key[1]) for key in index if key[0] == "on type"})

    def leave_to_server(self, resource: Resource, cause: str) -> None:
        """From now on, ask about a resource and those that inherit from it. `cause` ends a sentence."""
        self._by_resource[resource.id] = sentence = f"the resource {resource.name!r} {cause}"
        if resource.type is not None and resource.owner == self._server_id:
            self._by_inherited_type[resource.type] = sentence

    def check_resource(self, resource: Resource) -> None:
        """Raises `PolicyError` if the resource is the server's to decide, whatever its policies."""
        known = self.settings.resources.get(resource.id)
        if (cause := self._by_resource.get(resource.id)) is not None:
            raise PolicyError(cause)
        if known is None:
            raise PolicyError(f"the resource {resource.name!r} is newer than the copy")
        if "-" not in known.id or "#" in known.id:
            raise PolicyError(f"the id of the resource {known.name!r} is one that Keycloak takes for a name")
        if known.type is not None:
            inherited = self._by_inherited_type.get(known.type) if known.owner != self._server_id else None
            if cause := self._by_type.get(known.type) or inherited:
                raise PolicyError(cause)

    def voters(self, resource: Resource, scopes: Sequence[str]) -> list[Policy]:
        """The permissions that apply to a question, and all the policies beneath them."""
        known = self.settings.resources[resource.id]
        asked = [scope for scope in self.settings.scopes_of(known) if not scopes or scope in scopes]
        found = list(applicable(self.settings, known, asked, self.settings.permissions_on))
        for policy in found:
            found += [each for each in self.settings.applied_by(policy) if each not in found]
        return found

    def _compile_all(self, snapshot: Snapshot, earlier: "LocalPolicies | None") -> Iterator[Policy]:
        unsettled = {each.id for each in snapshot.unsettled_policies}
        for record in snapshot.policies.values():
            if record.id not in unsettled:
                is_same = earlier is not None and earlier.snapshot.policies.get(record.id) is record
                old = earlier.settings.policies.get(record.id) if earlier and is_same else None
                # Only one that applies others, and so was compiled without a problem, is taken over.
                yield self._compile(record, snapshot.policies, old if old and old.applied else None)
        for number, record in enumerate(snapshot.unsettled_policies):
            # A permission is asked about wherever either version of it applies.
            id = f"{record.id} {number}" if record.type in PERMISSION_TYPES else record.id
            yield _failing(record._replace(id=id), f"it {UNSETTLED}")
        for number, record in enumerate((*snapshot.policies.values(), *snapshot.unsettled_policies)):
            if _acts_as_permission(record):
                permission = record._replace(id=f"{record.id} as permission {number}", type="resource")
                self.problems[permission.id] = f"the policy {record.name!r} {_NAMES_RESOURCES}"
                yield _failing(permission, f"it {_NAMES_RESOURCES}")

    def _compile(self, record: PolicyRecord, known: Mapping[str, PolicyRecord], old: Policy | None) -> Policy:
        try:
            if record.type not in (*PERMISSION_TYPES, "aggregate"):
                return compile_policy(record, has_time_zone=self._has_time_zone)
            if not record.applied:  # Or it was deleted during the read, or a proxy hides what it applies.
                raise PolicyError("applies no policy")
            if any(id not in known or known[id].type in PERMISSION_TYPES for id in record.applied):
                raise PolicyError("applies something that is not one of the server's policies")
            if ("defaultResourceType", "") in record.config and not record.resources:
                raise PolicyError("has an empty resource type, which hides it from Keycloak's own search")
            if record.type == "uma":
                raise PolicyError("is a user's")
            return old or _applying(record)
        except PolicyError as error:
            kind = "permission" if record.type in PERMISSION_TYPES else "policy"
            self.problems[record.id] = f"the {kind} {record.name!r} {error}"
            return _failing(record, f"it {error}")

    def _mark_wildcard_types(self, permitted_types: set[str]) -> None:
        """Keycloak finds a type's permissions with SQL's LIKE, which in some databases ignores case."""
        by_folded: dict[str, list[str]] = {}
        for each in permitted_types:
            by_folded.setdefault(each.casefold(), []).append(each)
        for type in paced({each.type for each in self.settings.resources.values() if each.type}):
            like = by_folded.get(type.casefold(), [])
            if "_" in type or "%" in type:
                pattern = re.compile(re.escape(type).replace("_", ".").replace("%", ".*"), re.I | re.S)
                like = list(filter(pattern.fullmatch, permitted_types))
            if "\\" in type or any(each != type for each in like):
                self._by_type[type] = f"Keycloak's database may take the type {type!r} for another"


def _acts_as_permission(record: PolicyRecord) -> bool:
    """Whether a policy that is no permission has targets. Keycloak evaluates it on them all the same."""
    if record.type in PERMISSION_TYPES:
        return False
    return bool(record.resources or dict(record.config).get("defaultResourceType"))


def _index(
    server_id: str, resources: Iterable[engine.Resource], policies: Iterable[Policy]
) -> dict[Key, Collection[str]]:
    """Only the keys that a question on one resource needs. The engine's whole index is far larger."""
    index: dict[Key, Collection[str]] = {}

    def add(key: Key, id: str) -> None:
        # Nearly all keys have one id, and the garbage collector passes over a tuple of strings.
        if isinstance(ids := index.get(key), list):
            ids.append(id)
        else:
            index[key] = (id,) if ids is None else [*ids, id]

    for policy in paced(each for each in policies if each.is_permission):
        for key in policy.index_keys():
            if key[0] not in ("policy name", "applies"):
                add(key, policy.id)
    for resource in resources:
        if resource.type is not None and resource.owner == server_id:
            add(("type", resource.type, server_id), resource.id)
    return index


def _for_the_engine(resource: Resource) -> engine.Resource:
    owner, scopes = resource.owner or "", resource.scopes
    return engine.Resource(resource.id, resource.name, owner, resource.type, (), scopes, _NO_ATTRIBUTES)


def _applying(record: PolicyRecord, embedded: Sequence[Policy] = ()) -> Policy:
    """A permission or an aggregate."""
    is_permission = record.type in PERMISSION_TYPES
    resources = frozenset(record.resources) if len(record.resources) > _LONG_LIST else record.resources
    return Policy(
        record.id,
        record.name,
        record.type,
        negative=record.logic == "NEGATIVE",
        strategy=record.strategy,
        config=_NO_CONFIG,
        applied=() if embedded else record.applied,
        embedded=embedded,
        resources=resources if is_permission else (),
        scopes=record.scopes if is_permission else (),
        resource_type=(dict(record.config).get("defaultResourceType") or None) if is_permission else None,
    )


def _failing(record: PolicyRecord, cause: str) -> Policy:
    policy = Policy(record.id, record.name, "unknown", rule=failing_rule(cause))
    return _applying(record, [policy]) if record.type in PERMISSION_TYPES else policy
