"""The resources that concern one user, and the part of their sharing which that user may see and change."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from ....engine.settings import Policy, Resource
from ..._authz.server import Server
from ..._authz.shares import Grant, Share
from ..._realm.model import stable_id
from ..._state import State


@dataclass(frozen=True, repr=False)
class ResourceView:
    """A resource as the user `me` sees it."""

    server: Server
    resource: Resource
    me: str

    @property
    def key(self) -> str:
        """The resource's key in URLs. Its own id can be any text, and two servers can use the same id."""
        return stable_id(self.server.id, self.resource.id)

    @property
    def title(self) -> str:
        return self.resource.display_name or self.resource.name

    @property
    def is_mine(self) -> bool:
        return self.resource.owner == self.me

    def concerns_me(self, share: Share) -> bool:
        """Return whether the user may see a share. The owner sees all, and others those they got or gave."""
        return self.is_mine or self.me in (share.requester, share.grantor)

    @cached_property
    def shares(self) -> list[Share]:
        return list(filter(self.concerns_me, self.server.shares_of(self.resource)))

    @cached_property
    def grants(self) -> list[Grant]:
        found = (self.server.sharing.grant_of(share) for share in self.shares if share.granted)
        return list(filter(None, dict.fromkeys(found)))

    @cached_property
    def live(self) -> set[Share]:
        return self.server.sharing.live(self.resource)

    @cached_property
    def my_scopes(self) -> dict[str | None, bool]:
        """The scopes that the user was given, each with whether it counts now."""
        given = [share for share in self.shares if share.granted and share.requester == self.me]
        held = {share.scope for share in given if share in self.live}
        return {share.scope: share.scope in held for share in given}

    @cached_property
    def recipients(self) -> list[str]:
        """The ids of the users who have access now."""
        return list(dict.fromkeys(share.requester for share in self.shares if share in self.live))

    @cached_property
    def rules(self) -> list[Policy]:
        """The owner's permissions from the Policy API, which no share stands for."""
        permissions = self.server.permissions_on(self.resource) if self.is_mine else ()
        shared = {share.permission_id for share in self.shares if share.granted}
        return [each for each in permissions if each.owner == self.me and each.id not in shared]

    @property
    def has_rule_for_others(self) -> bool:
        """Whether a rule does more than give the owner her own access."""
        only_me = [self.server.realm.name_of(self.me)]
        policies = (policy for rule in self.rules for policy in self.server.applied_by(rule))
        return any(each.type != "user" or json.loads(each.config["users"]) != only_me for each in policies)

    def my_grant_to(self, recipient: str) -> Grant | None:
        return next((g for g in self.grants if (g.policy.grantor, g.recipient) == (self.me, recipient)), None)


@dataclass(frozen=True, slots=True, repr=False)
class AccessRequest:
    """All that one person waits for on one resource."""

    view: ResourceView
    requester: str
    shares: list[Share]


class ResourceViews:
    """The resources that one user owns, asked for, was given or has reshared."""

    def __init__(self, state: State, me: str) -> None:
        found = (ResourceView(s, each, me) for s in state.servers.values() for each in _resources_of(s, me))
        self._all = sorted(found, key=lambda view: view.title.casefold())

    def owned(self) -> list[ResourceView]:
        return [view for view in self._all if view.is_mine]

    def shared_with_me(self) -> list[ResourceView]:
        """Return the resources shared with the user. A lost one stays while the user has reshares."""
        return [view for view in self._all if not view.is_mine and view.grants]

    def to_approve(self) -> list[AccessRequest]:
        return requests_on(self.owned())

    def waiting(self) -> list[AccessRequest]:
        return requests_on(view for view in self._all if not view.is_mine)

    def find(self, key: str) -> ResourceView | None:
        return next((each for each in self._all if each.key == key and (each.is_mine or each.grants)), None)

    def shares(self) -> dict[str, tuple[ResourceView, Share]]:
        """Return every share that the user may see, by id."""
        return {share.id: (view, share) for view in self._all for share in view.shares}


def requests_on(views: Iterable[ResourceView]) -> list[AccessRequest]:
    grouped: dict[tuple[Resource, str], AccessRequest] = {}
    for view in views:
        for share in view.shares:
            if not share.granted:
                empty = AccessRequest(view, share.requester, [])
                grouped.setdefault((share.resource, share.requester), empty).shares.append(share)
    return list(grouped.values())


def _resources_of(server: Server, me: str) -> Iterable[Resource]:
    asked_or_given = (share.resource for share in server.shares_of(None, me))
    shared_on = (policy.resource for policy in server.sharing.made_by(me))
    return dict.fromkeys((*server.resources_owned_by(me), *asked_or_given, *shared_on))
