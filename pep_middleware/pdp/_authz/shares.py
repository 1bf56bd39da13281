"""Approved shares, grouped as AM shows them: by who gave them, and then by who got them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from .._am.conditions import Environment, Expression
from .model import Resource, Share


@dataclass(eq=False, slots=True, repr=False)
class SharingPolicy:
    """All that one user shares of one resource. It exists for as long as it has a share."""

    resource: Resource
    grantor: str
    grants: dict[str, "Grant"] = field(default_factory=dict)  # By recipient.
    revision: int = 0


@dataclass(eq=False, slots=True, repr=False)
class Grant:
    """The scopes that one recipient has from a sharing policy, and the terms that cover them all."""

    policy: SharingPolicy
    recipient: str
    created: float
    modified: float = 0
    shares: dict[str | None, Share] = field(default_factory=dict)  # By scope.
    active: bool = True
    condition: Expression | None = None
    description: str = ""
    revision: int = 0

    def holds(self, environment: Environment) -> bool:
        return self.active and (self.condition is None or self.condition.holds(environment))


class SharingPolicies:
    def __init__(self, now: Callable[[], float]) -> None:
        self.now = now
        # Also the source of revisions, so that none comes twice.
        self.changes = 0
        self._by_resource: dict[Resource, dict[str, SharingPolicy]] = {}
        self._by_grantor: dict[str, dict[Resource, SharingPolicy]] = {}

    def on(self, resource: Resource) -> Mapping[str, SharingPolicy]:
        """By grantor."""
        return self._by_resource.get(resource, {})

    def made_by(self, grantor: str) -> list[SharingPolicy]:
        return list(self._by_grantor.get(grantor, {}).values())

    def grant_of(self, share: Share) -> Grant | None:
        """The grant that the share is in, or would join if it were approved."""
        policy = self.on(share.resource).get(share.grantor)
        return policy.grants.get(share.requester) if policy else None

    def has_lapsed(self, share: Share) -> bool:
        """Whether its own terms now shut out every client."""
        grant = self.grant_of(share)
        return share.granted and grant is not None and not grant.holds(Environment(self.now(), None))

    def add(self, share: Share) -> None:
        resource, grantor = share.resource, share.grantor
        policy = self._by_resource.setdefault(resource, {}).setdefault(
            grantor, SharingPolicy(resource, grantor)
        )
        self._by_grantor.setdefault(grantor, {})[resource] = policy
        grant = policy.grants.setdefault(share.requester, Grant(policy, share.requester, self.now()))
        grant.shares[share.scope] = share
        self.new_revision(grant)

    def remove(self, share: Share) -> None:
        grant = self.grant_of(share)
        if grant is None or grant.shares.get(share.scope) is not share:
            return
        del grant.shares[share.scope]
        self.new_revision(grant)
        if not grant.shares:
            del grant.policy.grants[grant.recipient]
        if not grant.policy.grants:
            del self._by_grantor[share.grantor][share.resource]
            del self._by_resource[share.resource][share.grantor]
        if not self._by_resource[share.resource]:
            del self._by_resource[share.resource]

    def new_revision(self, changed: Grant | SharingPolicy) -> None:
        self.changes += 1
        changed.revision = self.changes
        if isinstance(changed, Grant):
            changed.modified, changed.policy.revision = self.now(), self.changes
