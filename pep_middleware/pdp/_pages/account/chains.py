"""A resource's shares as trees: under each person are those to whom they gave it."""

from collections import deque
from dataclasses import dataclass, field

from ..._am.conditions import expiry_of, other_terms
from ..._authz.shares import Grant
from .resource_views import ResourceView

# A longer chain goes on in a tree of its own, or a phone would have no room for it.
_MAX_DEPTH = 4


@dataclass(frozen=True, slots=True, repr=False)
class Link:
    """One grant in a tree of shares. `scopes` says whether each counts now, and `onward` holds reshares."""

    grant: Grant
    scopes: dict[str | None, bool]
    expiry: int | None
    has_other_terms: bool
    has_lapsed: bool
    onward: list["Link"] = field(default_factory=list)


def chains_of(view: ResourceView) -> dict[str, list[Link]]:
    """Return the trees of shares by the person at each root, the owner first.

    Every grant appears once, even in a cycle.
    """
    undrawn: dict[str, list[Link]] = {view.resource.owner: []}
    for grant in view.grants:
        undrawn.setdefault(grant.policy.grantor, []).append(_link(view, grant))
    # Those to whom no visible share leads begin a chain, so they come before the people under them.
    recipients = {grant.recipient for grant in view.grants} - {view.resource.owner}
    trees = {}
    for root in sorted(undrawn, key=lambda person: person in recipients):
        if links := undrawn.pop(root, None):
            trees[root] = links
            _attach_reshares(links, undrawn)
    return trees


def _attach_reshares(links: list[Link], undrawn: dict[str, list[Link]]) -> None:
    """Attach each person's reshares to a link, preferring one that still gives that person a scope."""
    pending = deque((link, 1) for link in links)
    dead: deque[tuple[Link, int]] = deque()
    while pending or dead:
        link, depth = (pending or dead).popleft()
        if pending and not any(link.scopes.values()):
            dead.append((link, depth))
        elif depth < _MAX_DEPTH:
            link.onward.extend(undrawn.pop(link.grant.recipient, ()))
            pending.extend((onward, depth + 1) for onward in link.onward)


def _link(view: ResourceView, grant: Grant) -> Link:
    return Link(
        grant,
        {scope: share in view.live for scope, share in grant.shares.items()},
        expiry_of(grant.condition),
        bool(other_terms(grant.condition)),
        any(map(view.server.sharing.has_lapsed, grant.shares.values())),
    )
