"""Joins the PDP to the engine: a token's holder at one resource server, and the requests made for them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from ...config.text import one_line
from ...engine.document import no_such
from ...engine.evaluation import evaluate
from ...engine.questions import UnknownResourceError, UnknownScopeError
from ...engine.request import Attributes, AuthorizationRequest, Identity, PermissionRequest
from ...engine.results import Result
from .._am.conditions import Environment
from .._errors import Refusal
from .._evaluation import Evaluation
from .._oidc.issuer import Bearer
from .._oidc.mappers import LOOPBACK, unmodelled_claims
from .server import Server


@dataclass(frozen=True, slots=True, repr=False)
class Caller:
    """The holder of a token, calling a resource server at the time `now`. It is the engine's `Database`.

    `claims` are pushed claims. `attributes` replace `kc.` attributes; a client can set only the user agent.
    """

    server: Server
    bearer: Bearer
    now: float
    claims: Attributes = field(default_factory=dict)
    attributes: Attributes = field(default_factory=dict)

    @property
    def identity(self) -> str:
        return self.bearer.identity

    @property
    def is_server(self) -> bool:
        return self.identity == self.server.id

    def to_identity(self) -> Identity:
        claims = self.bearer.claims
        return Identity(self.identity, self.bearer.client.client_id, claims, self, unmodelled_claims(claims))

    def runtime_attributes(self) -> Attributes:
        """Return the `kc.` attributes, apart from the time."""
        return {
            "kc.client.network.ip_address": [LOOPBACK],
            "kc.client.network.host": [LOOPBACK],
            "kc.client.user_agent": [],
            "kc.realm.name": [self.server.realm.name],
            "kc.client.id": [self.bearer.client.client_id],
        } | self.attributes

    def evaluate(
        self,
        requests: Sequence[PermissionRequest],
        limit: int | None = None,
        previous: Sequence[Any] | None = None,
    ) -> tuple[Evaluation, Result]:
        """Put a request to the engine. Raises `Refusal` for an unknown resource or scope."""
        server, time = self.server, datetime.fromtimestamp(int(self.now))
        attributes = self.runtime_attributes()
        request = AuthorizationRequest(
            requests, time, self.claims, attributes, limit, previous, explains=True
        )
        try:
            result = evaluate(server.snapshot(), self.to_identity(), request)
        except UnknownScopeError as error:
            description = f"One of the given scopes [{', '.join(error.args)}] is invalid"
            hint = no_such("scope", error.args[0], server.scopes)
            raise Refusal(400, "invalid_scope", description, hint) from None
        except UnknownResourceError as error:
            raise _UnknownResource(server, *error.args) from None
        who = self.bearer.user.username, self.bearer.client.client_id, server.client.client_id
        cause = one_line(str(result.failure)) if result.failure else result.error
        return Evaluation(*who, server.strategy, result.permissions, result.results, cause), result

    def roles(self) -> Collection[tuple[str | None, str]]:
        return {(role.client, role.name) for role in self.bearer.user.effective_roles()}

    def group_paths(self) -> list[str]:
        return [group.path for group in self.bearer.user.groups]

    def shared_scopes(self) -> list[tuple[str, str | None]]:
        sharing, environment = self.server.sharing, Environment(self.now, self.bearer.client.client_id)
        shares = [share for share in self.server.shares_of(None, self.identity) if share.granted]
        reshared = {share.resource for share in shares if share.reshared_by}
        live = {share for resource in reshared for share in sharing.live(resource, environment)}
        direct = ((share, sharing.grant_of(share)) for share in shares if not share.reshared_by)
        live |= {share for share, grant in direct if grant and grant.holds(environment)}
        return [(share.resource.id, share.scope) for share in shares if share in live]

    def suspended_scopes(self, resource_id: str) -> Mapping[str, Collection[str | None] | None]:
        server, resource = self.server, self.server.resources.get(resource_id)
        if resource is None or not server.sharing.on(resource):
            return {}
        live = server.sharing.live(resource, Environment(self.now, self.bearer.client.client_id))
        suspended = {}
        dead = {s.requester: s for s in server.shares_of(resource) if s.granted and s not in live}
        for recipient, share in dead.items():
            given = [other for other in server.shares_of(resource, recipient) if other.granted]
            kept = {other.scope for other in given if other in live}
            suspended[share.permission_id] = {other.scope for other in given} - kept if kept else None
        return suspended


class _UnknownResource(Refusal):
    def __init__(self, server: Server, name: str, *lacked: str) -> None:
        super().__init__(400, "invalid_resource", f"Resource with id [{name}] does not exist.")
        self._server, self._name, self._lacked = server, name, lacked

    def __str__(self) -> str:
        if self._lacked:
            return f"the resource {self._name!r} has none of the scopes {', '.join(self._lacked)}"
        # The search for a near name reads every resource, so only a Python caller pays for it.
        known = (resource.name for resource in self._server.resources_owned_by(self._server.id))
        return no_such("resource", self._name, known)
