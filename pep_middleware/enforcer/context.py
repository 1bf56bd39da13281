"""What a handler can learn about, and do for, the caller."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from starlette.requests import HTTPConnection

from ..attributes.views import View
from ..client import AsyncAuthzClient, AuthzClient
from ..client.internal import client_for
from ..keycloak.errors import KeycloakError, without_tokens
from ..keycloak.token_endpoint import entitlements, names_nothing_known
from ..keycloak.values import Permission, Resource
from ..keycloak.wire import as_list
from ..runtime.flows import Flow, run, run_async
from .attribute_rules.handlers import check_write, filter_value, view_for
from .decision import Decision
from .enforcer import Enforcer
from .permissions.cache import present, question, question_about
from .permissions.check import GRANTED_BY
from .permissions.matching import scopes_on_all
from .state import EvaluationState, new_id
from .tokens.verifier import Token

CONTEXT_KEY = "pep_middleware.context"

# FastAPI reads the annotation to know what to pass, and a type checker should accept any request.
if TYPE_CHECKING:
    AnyRequest = object
else:
    AnyRequest = HTTPConnection


class AuthorizationContext:
    """The caller and their permissions. A resource is given by its name or its id.

    A name means the resource server's own resource if it has one, and otherwise any user's.
    The `has_` methods answer from the permissions at hand, and never say yes by default.
    """

    __slots__ = (
        "_case",
        "_claims",
        "_decision",
        "_enforcer",
        "_filters",
        "_headers",
        "_namesakes",
        "_pushed",
        "_repeated_for",
        "_resources",
        "_token",
    )

    def __init__(
        self,
        enforcer: Enforcer,
        decision: Decision,
        token: Token | None,
        resources: tuple[Resource, ...],
        namesakes: frozenset[str],
        case: EvaluationState | None,
        repeated_for: str | None,
    ) -> None:
        self._enforcer = enforcer
        self._decision = decision
        self._token = token
        self._resources = resources
        self._namesakes = namesakes
        # The request holds this context, and a cycle would keep its body until the next collection.
        self._case = case if case is not None and case.readings else None
        self._pushed = None if case is None else case.claims
        self._filters = self._case is not None and enforcer.enforces_attributes
        self._repeated_for = repeated_for
        self._headers = decision.headers if case is None else case.response_headers
        self._claims: dict[str, Any] | None = None

    @property
    def decision(self) -> Decision:
        """Why this request was admitted or, in a dry run, would have been refused."""
        # A repeated admission gets its own decision only when asked, which keeps that off the warm path.
        if (path := self._repeated_for) is not None:
            earlier, self._repeated_for = self._decision, None
            source = "cache" if earlier.source == "server" else earlier.source
            detail = GRANTED_BY[source] if source != earlier.source else earlier.detail
            self._decision = replace(
                earlier, id=new_id(), path=without_tokens(path), source=source, detail=detail, duration=0.0
            )
        return self._decision

    @property
    def permissions(self) -> tuple[Permission, ...]:
        """The RPT's permissions, and those that the server granted for this request."""
        return self._decision.permissions

    @property
    def subject(self) -> str | None:
        """The token's `sub`, or None for an anonymous caller."""
        return self._decision.subject

    @property
    def claims(self) -> Mapping[str, Any]:
        """The claims of the verified token. Empty for an anonymous caller."""
        if self._claims is None:
            self._claims = self._token.copy_claims() if self._token else {}
        return self._claims

    @property
    def token(self) -> str | None:
        """The verified token itself, for calls on the caller's behalf."""
        return self._token.raw if self._token else None

    def has_permission(self, resource: str, scope: str) -> bool:
        return any(self._is_on(each, resource) and scope in each.scopes for each in self.permissions)

    def has_resource_permission(self, resource: str) -> bool:
        return any(self._is_on(each, resource) for each in self.permissions)

    def has_scope_permission(self, scope: str) -> bool:
        return any(scope in each.scopes for each in self.permissions)

    def fetch_permissions(self) -> list[Permission]:
        """All that the server grants the caller, as for a menu. This request's claims are pushed."""
        return run(self._fetch(()))

    async def afetch_permissions(self) -> list[Permission]:
        return await run_async(self._fetch(()))

    def permitted(self, resources: Iterable[str], scope: str | None = None) -> list[str]:
        """Those of `resources` on which the server grants `scope`, or anything, asked in one call."""
        return run(self._permitted(as_list(resources), scope))

    async def apermitted(self, resources: Iterable[str], scope: str | None = None) -> list[str]:
        return await run_async(self._permitted(as_list(resources), scope))

    def filter(
        self, value: Any, *, context: str | None = None, prefix: str | None = None, owner: object = None
    ) -> Any:
        """A record, or a list of them, without the attributes that the caller may not read.

        `context` and `prefix` default to the path's. `owner` says whose record it is, for a rule list that
        requires a subject match. Raises `AttributeDeniedError` if the caller may not see the record at all.
        """
        if not self._enforcer.enforces_attributes:
            return value
        return filter_value(*self._view(context, prefix), value, owner)

    def check_write(
        self,
        value: Any = None,
        operation: Literal["create", "update", "delete"] = "update",
        *,
        context: str | None = None,
        prefix: str | None = None,
        owner: object = None,
    ) -> None:
        """Raises `AttributeDeniedError` unless the caller may write all of `value`. An update is a merge."""
        if self._enforcer.enforces_attributes:
            check_write(*self._view(context, prefix), value, operation, owner)

    @property
    def client(self) -> AuthzClient:
        """The Authorization Client. A resource that is changed through it takes effect here at once."""
        return client_for(self._enforcer.realm, AuthzClient)

    @property
    def async_client(self) -> AsyncAuthzClient:
        return client_for(self._enforcer.realm, AsyncAuthzClient)

    def invalidate(self) -> None:
        """Forget cached resources and grants, after changing them by other means than `client`."""
        self._enforcer.invalidate()

    def __repr__(self) -> str:
        return f"<AuthorizationContext subject={self.subject!r} reason={self._decision.reason!r}>"

    def _view(self, context: str | None, prefix: str | None) -> tuple[View, bool]:
        claims = self._token.copy_claims() if self._token else {}
        readings = self._case.readings if self._case else ()
        held = scopes_on_all(self.permissions, self._resources)
        return view_for(self._enforcer.rule_book, readings, claims, held, context, prefix)

    def _fetch(self, asked: Iterable[str]) -> Flow[list[Permission]]:
        if self._token is None:
            return []
        claims = present(self._pushed or {})
        return (yield from entitlements(self._enforcer.realm, self._token.raw, asked, claims=claims))

    def _permitted(self, resources: list[str], scope: str | None) -> Flow[list[str]]:
        if not resources or self._token is None:
            return []
        names, wanted = self._enforcer.names, [each for each in dict.fromkeys(resources) if each.strip()]
        meant = yield from names.meanings(wanted)
        scopes = [scope] if scope else []
        asked = [question(item, scopes) for item in wanted if item not in meant and "#" not in item]
        asked += [question_about(each, scopes) for found in meant.values() for each in found]
        granted = [each for each in (yield from self._ask(asked)) if scope is None or scope in each.scopes]
        ids = {each.resource_id for each in granted}
        known_as = ids | {each.resource_name for each in granted}
        return [
            item
            for item in resources
            if (any(each.id in ids for each in meant[item]) if item in meant else item in known_as)
        ]

    def _ask(self, asked: list[str]) -> Flow[list[Permission]]:
        if "" in asked:
            return (yield from self._fetch(()))
        # Keycloak passes over an unknown resource only once it has seen a known one, so one goes first.
        asked = [each.resource_id for each in self.permissions if each.resource_id][:1] + asked
        for start in range(len(asked)):
            try:
                return (yield from self._fetch(asked[start:]))
            except KeycloakError as error:
                if not names_nothing_known(error):
                    raise
        return []

    def _is_on(self, permission: Permission, resource: str) -> bool:
        is_named = resource == permission.resource_name and permission.resource_id not in self._namesakes
        return resource is not None and (is_named or resource == permission.resource_id)


def authorization_context(request: AnyRequest) -> AuthorizationContext:
    """The context of a Flask, Django or Starlette request, a WSGI environ or an ASGI scope."""
    holders = [getattr(request, name, None) for name in ("scope", "META", "environ")]
    for holder in (*holders, request):
        if isinstance(holder, Mapping) and isinstance(found := holder.get(CONTEXT_KEY), AuthorizationContext):
            return found
    raise RuntimeError("this request did not pass through PolicyEnforcerMiddleware; is it installed?")
