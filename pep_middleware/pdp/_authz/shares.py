"""Shares, and their grouping as AM shows it: by who gave them, and then by who got them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ...engine.settings import Resource
from .._am.conditions import Environment, Expression
from .._realm.model import stable_id


@dataclass(eq=False, slots=True)
class Share:
    """A request for one scope of someone's resource, which Keycloak calls a permission ticket.

    `reshared_by` is set when a recipient, and not the owner, gave the scope.
    """

    id: str
    resource: Resource
    scope: str | None
    requester: str
    granted: bool = False
    reshared_by: str | None = None

    @property
    def grantor(self) -> str:
        return self.reshared_by or self.resource.owner

    @property
    def permission_id(self) -> str:
        """The id of the one UMA permission that stands for all that the requester got of the resource."""
        return stable_id(self.resource.id, "shared with", self.requester)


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
    """A resource server's approved shares, grouped into AM's UMA policies.

    `changes` counts the changes, and so gives each revision a new number.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        self.now = now
        self.changes = 0
        self._by_resource: dict[str, dict[str, SharingPolicy]] = {}
        self._by_grantor: dict[str, dict[str, SharingPolicy]] = {}

    def on(self, resource: Resource) -> Mapping[str, SharingPolicy]:
        """Return the sharing policies on a resource, by grantor."""
        return self._by_resource.get(resource.id, {})

    def made_by(self, grantor: str) -> list[SharingPolicy]:
        return list(self._by_grantor.get(grantor, {}).values())

    def grant_of(self, share: Share) -> Grant | None:
        """Return the grant that the share is in, or would join if it were approved."""
        policy = self.on(share.resource).get(share.grantor)
        return policy.grants.get(share.requester) if policy else None

    def has_lapsed(self, share: Share) -> bool:
        """Return whether the share's own terms now shut out every client."""
        grant = self.grant_of(share)
        return share.granted and grant is not None and not grant.holds(Environment(self.now(), None))

    def live(self, resource: Resource, environment: Environment | None = None) -> set[Share]:
        """Return the shares to which a chain of shares, each within its terms, leads from the owner.

        The set is worked out at each decision and never stored, so a withdrawal or an expiry reaches all that
        depends on it, and a cycle keeps nothing alive. Every link must admit the client, or resharing would
        get round a `ClientId` condition. The default `environment` is now, through any client.
        """
        policies, environment = self.on(resource), environment or Environment(self.now(), None)
        roots = policies[resource.owner].grants.values() if resource.owner in policies else ()
        pending = [share for grant in roots if grant.holds(environment) for share in grant.shares.values()]
        live = set(pending)
        followed: set[tuple[str, str | None]] = set()
        while pending:
            share = pending.pop()
            if share.requester in policies and (share.requester, share.scope) not in followed:
                followed.add((share.requester, share.scope))
                for grant in policies[share.requester].grants.values():
                    if (onward := grant.shares.get(share.scope)) and grant.holds(environment):
                        live.add(onward)
                        pending.append(onward)
        return live

    def add(self, share: Share) -> None:
        """Put an approved share into its grant, which is made if need be."""
        new, key = SharingPolicy(share.resource, share.grantor), share.resource.id
        policy = self._by_resource.setdefault(key, {}).setdefault(share.grantor, new)
        self._by_grantor.setdefault(share.grantor, {})[key] = policy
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
            del self._by_grantor[share.grantor][share.resource.id]
            del self._by_resource[share.resource.id][share.grantor]
        if not self._by_resource[share.resource.id]:
            del self._by_resource[share.resource.id]

    def new_revision(self, changed: Grant | SharingPolicy) -> None:
        self.changes += 1
        changed.revision = self.changes
        if isinstance(changed, Grant):
            changed.modified, changed.policy.revision = self.now(), self.changes
