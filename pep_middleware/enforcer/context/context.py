"""What a handler can learn about, and do for, the caller."""

from collections.abc import AsyncIterable, Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from starlette.requests import HTTPConnection

from ...attributes.views import RecordAccess
from ...client import AsyncAuthzClient, AuthzClient
from ...client.internal import client_for
from ...keycloak.values import Permission
from ...keycloak.wire import as_list
from ...runtime.flows import Flow, run, run_async
from ..admissions.admission import Admission
from ..components import Components
from ..decision import Decision, Reason, Refused
from ..permissions.matching import scopes_on_all
from ..request.raw import RawRequest
from ..tokens.caller import Caller
from .arguments import Claims, resource_name
from .attributes import check_write, filter_value, view_for
from .errors import PLACEHOLDER_HEADER, PermissionDeniedError, was_caught_by_framework
from .questions import Failure, GrantedQuestion, Questions
from .records import Records

T = TypeVar("T")

CONTEXT_KEY = "pep_middleware.context"

# FastAPI reads the annotation to know what to pass, and a type checker should accept any request.
if TYPE_CHECKING:
    AnyRequest = object
else:
    AnyRequest = HTTPConnection


class AuthorizationContext:
    """The caller of an admitted request, and their permissions. `authorization_context(request)` gives it.

    A resource is given by its name or its id. A name means the resource server's own resource if it has one,
    and otherwise a user's. `can`, `require` and `select` have the policies decide. The `has_` methods make no
    call: they answer from the permissions at hand, and never say yes by default.

    Example:

        authz = authorization_context(request)
        authz.require("Notes", "view")
        may_delete = authz.can("Notes", "delete")
    """

    _decision: Decision | None = None
    _claims: dict[str, Any] | None = None
    _questions: Questions | None = None
    _denial: type[Exception] | None = None
    _find_user: Callable[[], Any] | None = None

    def __init__(
        self,
        components: Components,
        caller: Caller,
        admission: Admission,
        request: RawRequest,
        duration: float,
    ) -> None:
        self._components = components
        self._caller = caller
        self._admission = admission
        self._path = request.path
        self._duration = duration
        # Holding the request makes a reference cycle, so it is held only where claims must be read from it.
        self._request = request if admission.claims is None else None
        self._records = Records(components.reporter, request)

    @property
    def decision(self) -> Decision:
        """Why this request was admitted or, in a dry run, would have been refused."""
        if self._decision is None:  # Only now, because most handlers never ask.
            self._decision = self._admission.decision_for(self._path, self._duration)
        return self._decision

    @property
    def permissions(self) -> tuple[Permission, ...]:
        """The permissions at hand: the RPT's, and those that the server granted for this request."""
        return self._admission.decision.permissions

    @property
    def subject(self) -> str | None:
        """The token's `sub`, or None for an anonymous caller."""
        token = self._caller.token
        return token.subject if token else None

    @property
    def claims(self) -> Mapping[str, Any]:
        """The claims of the verified token. Empty for an anonymous caller."""
        if self._claims is None:
            self._claims = self._copy_claims()
        return self._claims

    @property
    def token(self) -> str | None:
        """The verified token itself, for calls on the caller's behalf. None for an anonymous caller."""
        token = self._caller.token
        return token.raw if token else None

    @property
    def user(self) -> Any:
        """Django's account for the token, if `POLICY_ENFORCER` has `"user"`. The first use runs a query.

        Raises `PermissionDeniedError` if the caller has no active account, since None would match the rows
        that have no owner.
        """
        if self._find_user is None:
            raise RuntimeError('authz.user needs a request to Django, with "user" in POLICY_ENFORCER')
        user = self._find_user()
        if not user.is_authenticated:
            raise PermissionDeniedError("the caller has no active account in this application")
        return user

    def can(self, resource: str, scope: str | None = None, *, claims: Claims | None = None) -> bool:
        """Whether the policies grant the caller `scope` on `resource`, or with no scope anything on it.

        `claims` are pushed beside the request's. The answer is no for an anonymous caller, and for a resource
        or a scope that does not exist. Raises `KeycloakError` if the server fails or the token has ended.

        Example:

            may_delete = authz.can("Notes", "delete", claims={"is_owner": note.owner == authz.subject})
        """
        return run(self._ask().can(resource, scope, claims)).reason is Reason.GRANTED

    async def acan(self, resource: str, scope: str | None = None, *, claims: Claims | None = None) -> bool:
        """`can` for async code."""
        return (await run_async(self._ask().can(resource, scope, claims))).reason is Reason.GRANTED

    def require(self, resource: str, scope: str | None = None, *, claims: Claims | None = None) -> None:
        """Raise `PermissionDeniedError` unless the caller `can`. The middleware makes that its usual refusal.

        With `dry-run` it only logs, and with enforcement disabled it does nothing.

        Example:

            authz.require("Notes", "delete", claims={"is_owner": note.owner == authz.subject})
        """
        run(self._ask().require(resource, scope, claims))

    async def arequire(
        self, resource: str, scope: str | None = None, *, claims: Claims | None = None
    ) -> None:
        """`require` for async code."""
        await run_async(self._ask().require(resource, scope, claims))

    def select(
        self,
        items: Iterable[T],
        resource: str | Callable[[T], str],
        scope: str | None = None,
        *,
        claims: Claims | Callable[[T], Claims] | None = None,
    ) -> list[T]:
        """The items for which `can` is true, in their order.

        `resource` and `claims` may be functions of an item. Equal questions are asked once, resources with
        equal claims together, and the rest in parallel.

        Example:

            visible = authz.select(notes, "Notes", "view", claims=lambda note: {"state": note.state})
            visible = authz.select(notes, lambda note: f"note-{note.id}", "view")
        """
        return run(self._ask().select(items, resource, scope, claims))

    async def aselect(
        self,
        items: Iterable[T] | AsyncIterable[T],
        resource: str | Callable[[T], str],
        scope: str | None = None,
        *,
        claims: Claims | Callable[[T], Claims] | None = None,
    ) -> list[T]:
        """`select` for async code. `items` may be an async iterable, such as a Django queryset."""
        listed = [item async for item in items] if isinstance(items, AsyncIterable) else items
        return await run_async(self._ask().select(listed, resource, scope, claims))

    def has_permission(self, resource: str, scope: str) -> bool:
        """Whether the permissions at hand hold this scope on this resource."""
        return any(self._is_on(each, resource) and scope in each.scopes for each in self.permissions)

    def has_resource_permission(self, resource: str) -> bool:
        """Whether the permissions at hand hold anything on this resource."""
        return any(self._is_on(each, resource) for each in self.permissions)

    def has_scope_permission(self, scope: str) -> bool:
        """Whether the permissions at hand hold this scope on any resource."""
        return any(scope in each.scopes for each in self.permissions)

    def fetch_permissions(self, scope: str | None = None) -> list[Permission]:
        """Ask the server for all that the caller is granted, as for a menu. This request's claims are pushed.

        With a scope, it gives each resource on which the caller has that one, whoever owns it. Raises
        `KeycloakError` if the server fails.
        """
        return run(self._ask().fetch_permissions(scope))

    async def afetch_permissions(self, scope: str | None = None) -> list[Permission]:
        """`fetch_permissions` for async code. Raises `KeycloakError` if the server fails."""
        return await run_async(self._ask().fetch_permissions(scope))

    def permitted(self, resources: Iterable[str], scope: str | None = None) -> list[str]:
        """Those of `resources` for which `can` is true, in their order.

        Raises `KeycloakError` if the server fails.

        Example:

            visible = authz.permitted([album.resource_id for album in albums], "view")
        """
        return run(self._ask().select(as_list(resources), resource_name, scope, None))

    async def apermitted(self, resources: Iterable[str], scope: str | None = None) -> list[str]:
        """`permitted` for async code. Raises `KeycloakError` if the server fails."""
        return await run_async(self._ask().select(as_list(resources), resource_name, scope, None))

    def filter(
        self, value: Any, *, context: str | None = None, prefix: str | None = None, owner: object = None
    ) -> Any:
        """A record, or a list of them, without the attributes that the caller may not read.

        `context` and `prefix` default to the path's. `owner` says whose record it is, for a rule list that
        requires a subject match. Raises `AttributeDeniedError` if the caller may not see the record at all,
        and `ValueError` if no rule list has the context.
        """
        if not self._components.enforces:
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
        merge: bool = False,
    ) -> None:
        """Check that the caller may write all of `value`.

        An update replaces each top-level member in `value`. Pass `merge=True` if you merge nested objects.
        The other keywords are those of `filter`. Raises `AttributeDeniedError` for the first denied
        attribute.
        """
        if self._components.enforces:
            check_write(*self._view(context, prefix), value, operation, owner, merge=merge)

    @property
    def client(self) -> AuthzClient:
        """The Authorization Client. A resource that is changed through it takes effect here at once."""
        return client_for(self._components.realm, AuthzClient)

    @property
    def async_client(self) -> AsyncAuthzClient:
        """`client` for async code."""
        return client_for(self._components.realm, AsyncAuthzClient)

    def invalidate(self) -> None:
        """Forget cached resources and grants, after changing them by other means than `client`."""
        self._components.invalidate()

    def __repr__(self) -> str:
        return f"<AuthorizationContext subject={self.subject!r} reason={self._admission.decision.reason!r}>"

    def _ask(self) -> Questions:
        if self._questions is None:
            self._questions = Questions(
                self._components,
                self._caller,
                self._admission,
                path=self._path,
                request=self._request,
                records=self._records,
                denial=self._denial,
            )
        return self._questions

    def _copy_claims(self) -> dict[str, Any]:
        token = self._caller.token
        return token.copy_claims() if token else {}

    def _is_on(self, permission: Permission, resource: str) -> bool:
        is_named = resource == permission.resource_name
        is_named = is_named and permission.resource_id not in self._admission.shadowed_ids
        return resource is not None and (is_named or resource == permission.resource_id)

    def _view(self, context: str | None, prefix: str | None) -> tuple[RecordAccess, bool]:
        held = scopes_on_all(self.permissions, self._admission.resources)
        filters = self._admission.filters
        return view_for(self._components.rule_lists, filters, self._copy_claims(), held, context, prefix)


class RequestContext(AuthorizationContext):
    """A request's context as the adapters see it, which must know whether a question has failed."""

    def raise_as(self, denial: type[Exception]) -> None:
        """Make the errors of its questions the framework's own `denial` too."""
        self._denial = denial
        if self._questions is not None:
            self._questions.denial = denial

    async def arefuse(self, reason: Reason, detail: str) -> None:
        """Record a guard's own refusal and, unless this is a dry run, raise `PermissionDeniedError`."""
        await run_async(self._ask().refuse(Refused(reason, detail)))

    async def agranted_scopes(self, resources: Sequence[str]) -> dict[str, frozenset[str]]:
        """The granted scopes of each resource that has a grant. Many scopes cost no more calls than one."""
        return await run_async(self._ask().granted_scopes(resources))

    def find_user_with(self, find: Callable[[], Any]) -> None:
        self._find_user = find

    @property
    def records(self) -> Records:
        return self._records

    @property
    def granted(self) -> list[GrantedQuestion]:
        return [] if self._questions is None else list(self._questions.granted)

    @property
    def failures(self) -> Sequence[Failure]:
        return () if self._questions is None else self._questions.failures

    @property
    def failure(self) -> Failure | None:
        """The latest."""
        return self.failures[-1] if self.failures else None

    @property
    def enforces(self) -> bool:
        """False in a dry run, and with enforcement disabled."""
        return self._components.enforces

    @property
    def has_session(self) -> bool:
        """Whether the token came from the cookie of `sign-in`. The request's origin is then checked."""
        return self._caller.has_session

    def requiring(self, resource: str, scope: str | None) -> Flow[None]:
        """`require`, for a guard whose code serves both sync and async apps."""
        return self._ask().require(resource, scope, None)

    def refusing(self, refused: Refused) -> Flow[None]:
        """`arefuse`, for such a guard."""
        return self._ask().refuse(refused)

    def check_token(self) -> Flow[None]:
        """Raises if the token has ended since the request was admitted, unless `close-connections` is off."""
        token = self._caller.token
        if token is not None and self._components.settings.enforcement.close_connections:
            yield from self._components.verifier.verify(token.raw, checks_audience=False)
            yield from self._components.sessions.check(token, is_confirmed=False)

    def record_access(self, context: str, prefix: str) -> RecordAccess:
        """The rules that `filter` and `check_write` apply."""
        return self._view(context, prefix)[0]

    def is_refused_by(self, status: int, header_names: Iterable[str]) -> bool:
        """Whether a response is the framework's report of a failed question, and not the handler's own."""
        if status == 403 and PLACEHOLDER_HEADER in map(str.lower, header_names):
            return True
        if any(was_caught_by_framework(each.error) for each in self.failures):
            return True
        return self.failure is not None and self.failure.is_frameworks_to_refuse and status in (401, 403)

    def is_refused_with(self, error: BaseException) -> bool:
        """Whether an error that left the app is a question's, and so no fault of the app's."""
        if isinstance(error, BaseExceptionGroup):
            return all(map(self.is_refused_with, error.exceptions))
        return isinstance(error, PermissionDeniedError) or any(error is each.error for each in self.failures)

    def take_failure(self) -> Failure:
        uncaught = (each for each in self.failures if was_caught_by_framework(each.error))
        failure = next(uncaught, self.failure)
        self._ask().failures.clear()
        # With none, the error is the handler's own or another context's.
        raised = Failure(
            PermissionDeniedError(), Refused(Reason.DENIED, "the handler raised PermissionDeniedError")
        )
        return failure or raised


def authorization_context(request: AnyRequest) -> AuthorizationContext:
    """The context of a Flask, Django or Starlette request, a WSGI environ or an ASGI scope.

    It also works as a FastAPI dependency. Raises `RuntimeError` if the request did not pass the middleware.

    Example:

        @app.get("/me")
        def me(authz: Annotated[AuthorizationContext, Depends(authorization_context)]):
            return {"id": authz.subject}
    """
    holders = [getattr(request, name, None) for name in ("scope", "META", "environ")]
    for holder in (*holders, request):
        if isinstance(holder, Mapping) and isinstance(found := holder.get(CONTEXT_KEY), AuthorizationContext):
            return found
    return without_middleware()


def enforces(context: AuthorizationContext) -> bool:
    """False in a dry run, and with enforcement disabled."""
    if isinstance(context, RequestContext):
        return context.enforces
    return context._components.enforces  # noqa: SLF001


def without_middleware() -> AuthorizationContext:
    raise RuntimeError("this request did not pass through PolicyEnforcerMiddleware; is it installed?")
