"""One worker's copy of the settings: the last snapshot, and the changes that it has heard of since."""

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

from ...config.model import PolicySync
from ...config.rules import Rule
from ...engine.request import PolicyError
from ...keycloak.events import ResourceChange
from ...keycloak.values import Resource
from ...runtime.epoch import Epoch
from ..resources.copied import CopiedResources
from ..tokens.token import Token
from .evaluation import Evaluator
from .policies import UNSETTLED, LocalPolicies
from .snapshot import EMPTY, Snapshot, paced

_MAX_CHANGES = 20_000
_CHANGED = "has changed since the settings were read"


class LocalCopy:
    """Requests read it without a lock, and the epoch tells them whether it has changed meanwhile.

    Only one thread may call `publish`; any may call the rest.
    """

    def __init__(self, config: PolicySync, rules: Sequence[Rule], epoch: Epoch) -> None:
        self._zone = config.zone
        self._rules = rules
        self._epoch = epoch
        self._lock = threading.Lock()
        self._changes: dict[str, tuple[float, ResourceChange]] = {}
        """What the snapshot may lack, each with the time when it became known."""
        self._once_shared: set[str] = set()
        self.snapshot = EMPTY
        self.policies: LocalPolicies | None = None
        self.resources = CopiedResources(self._rules)
        self.usable_until = -math.inf
        self.disputed: dict[str, str] = {}
        """By id, why a resource is left to the server after it has answered otherwise."""

    def evaluator(self, token: Token, scopes: Sequence[str], now: float) -> Evaluator:
        """Raises `PolicyError` if only the server can answer."""
        time = datetime.fromtimestamp(int(now), self._zone or UTC).replace(tzinfo=None)
        return Evaluator(self.checked_policies(), token.copy_claims(), scopes, time)

    def checked_policies(self) -> LocalPolicies:
        """Raises `PolicyError` if the copy has none."""
        policies = self.policies
        if policies is None:
            raise PolicyError(self.snapshot.server.problem or f"the server's mode or strategy {UNSETTLED}")
        return policies

    @property
    def has_too_many_changes(self) -> bool:
        return len(self._changes) > _MAX_CHANGES

    def apply(self, change: ResourceChange) -> None:
        """Take a resource's new URIs and scopes at once, and ask the server about it until the next read."""
        with self._epoch.change(), self._lock:
            self._changes[change.id] = time.time(), change
            self._apply(change, self.resources, self.policies)

    def has_change_of(self, id: str) -> bool:
        return id in self._changes

    def dispute(self, resources: Sequence[Resource]) -> None:
        """Leave these resources to the server, which has answered otherwise."""
        with self._epoch.change():
            for resource in resources:
                self.disputed[resource.id] = f"Keycloak has answered otherwise on {resource.name!r}"

    def publish(self, snapshot: Snapshot, covers_until: float) -> bool:
        """Use a snapshot that has every change from before `covers_until`. Return whether any is new."""
        with self._lock:
            covered = [id for id, (at, _) in self._changes.items() if at < covers_until]
            for id in covered:
                del self._changes[id]
        if snapshot is self.snapshot and not covered:
            return False
        policies = self._compile(snapshot)
        resources = CopiedResources(self._rules) if self.resources.listing.is_wasteful else self.resources
        with self._epoch.change():
            try:
                self._update(resources, snapshot)
            except BaseException:
                self.usable_until = -math.inf  # It is half changed.
                raise
            with self._lock:
                for _, change in self._changes.values():
                    self._apply(change, resources, policies)
                self.snapshot = snapshot
                self.policies = policies
                self.resources = resources
        return True

    def _compile(self, snapshot: Snapshot) -> LocalPolicies | None:
        self._once_shared = {
            id
            for id, each in snapshot.resources.items()
            if each.owner_managed_access or id in self._once_shared
        }
        if snapshot.server.problem or snapshot.is_server_unsettled:
            return None
        return LocalPolicies(snapshot, self._once_shared, self.policies, has_time_zone=self._zone is not None)

    def _update(self, resources: CopiedResources, snapshot: Snapshot) -> None:
        """Change the listing in place, since a second one would double the memory.

        A URI that moves to another resource must never be unguarded, so all gains come before any loss. For
        the same reason an unsettled resource keeps the URIs of both its versions.
        """
        resources.server_id = snapshot.server.id
        listed, wanted = resources.listing.by_id, dict(snapshot.resources)
        for each in snapshot.unsettled_resources:
            wanted[each.id] = _with_uris_of(wanted.get(each.id, each), each)
        changed = [each for id, each in paced(wanted.items()) if listed.get(id) is not each]
        gains = ((each.id, _with_uris_of(each, listed.get(each.id, each))) for each in changed)
        losses = (
            [(each.id, each) for each in changed],
            [(id, None) for id in list(listed) if id not in wanted],
        )
        for step in (gains, *losses):
            for id, resource in paced(step):
                with self._lock:
                    if id in self._changes:
                        continue
                    if resource is None:
                        resources.remove(id)
                    elif listed.get(id) is not resource:
                        resources.put(resource)

    def _apply(
        self, change: ResourceChange, resources: CopiedResources, policies: LocalPolicies | None
    ) -> None:
        old = self.resources.listing.by_id.get(change.id)
        # An update never changes the owner.
        new = replace(change.as_resource(), owner=old.owner if old else change.owner)
        if policies is not None:
            policies.leave_to_server(new, _CHANGED)
            if copied := policies.settings.resources.get(change.id):
                policies.leave_to_server(
                    replace(new, name=copied.name, type=copied.type, owner=copied.owner), _CHANGED
                )
        if change.name is None:
            resources.remove(change.id)
        else:
            resources.put(new)


def _with_uris_of(resource: Resource, other: Resource) -> Resource:
    more = [uri for uri in other.uris if uri not in resource.uris]
    return replace(resource, uris=(*resource.uris, *more)) if more else resource
