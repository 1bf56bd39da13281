"""One caller's questions, and what the middleware must know when one fails."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

from ..keycloak.errors import InvalidTokenError, KeycloakError, without_tokens
from ..keycloak.values import Permission
from ..runtime.flows import Flow
from .authorization import Authorization
from .decision import Decision, Reason, Refused, new_id
from .denials import PermissionDeniedError, as_denial
from .errors import as_refusal
from .observability import log
from .permissions.claims import Values
from .questions.answers import Answer
from .questions.arguments import Claims, check_scope, pushed_claims, resource_name
from .request.raw import RawRequest
from .responses.refusals import RESPONSES
from .tokens.verifier import Token

T = TypeVar("T")

_MAX_FAILURES = 32


@dataclass(slots=True)
class Failure:
    """Why a question ended in an error. `Pipeline.refuse` makes the response from it."""

    error: Exception
    refused: Refused
    resource: str | None = None
    scope: str | None = None
    claims: Values | None = None
    source: str = "config"
    is_frameworks_to_refuse: bool = False
    """Whether the framework's own 401 or 403 stands for the error, as in Django REST framework."""

    def applied_to(self, decision: Decision) -> Decision:
        """The decision, with the handler's resource and scope in place of the path's."""
        resources = () if self.resource is None else (without_tokens(self.resource),)
        return replace(decision, resources=resources, scopes=() if self.scope is None else (self.scope,))


class Asker:
    """Asks for one context. `request` is given only if the pipeline has not gathered the request's claims."""

    def __init__(
        self, authorization: Authorization, request: RawRequest | None, denial: type[Exception] | None
    ) -> None:
        self.failures: deque[Failure] = deque(maxlen=_MAX_FAILURES)
        self._denial = denial
        self._authorization, self._components = authorization, authorization.components
        self._request = request
        self._claims: Values = {name: list(values) for name, values in authorization.claims.items()}

    def select(
        self,
        items: Iterable[T],
        resource: str | Callable[[T], str],
        scope: str | None,
        claims: Claims | Callable[[T], Claims] | None,
    ) -> Flow[list[T]]:
        check_scope(scope)
        listed = list(items)
        names = [resource_name(resource(item) if callable(resource) else resource) for item in listed]
        given = [claims(item) if callable(claims) else claims for item in listed]
        if not listed or self._authorization.token is None:
            return []
        _, answers = yield from self._ask(self._authorization.token, names, scope, given)
        return [item for item, answer in zip(listed, answers, strict=True) if answer.reason is Reason.GRANTED]

    def require(
        self, resource: str, scope: str | None, claims: Claims | None, admitted: Callable[[], Decision]
    ) -> Flow[None]:
        """`admitted` gives the decision on the request, for the log line of a dry run."""
        check_scope(scope)
        name, components = resource_name(resource), self._components
        if components.is_disabled:
            return
        try:
            yield from self._require(name, scope, claims)
        except (PermissionDeniedError, KeycloakError):
            failure = self.failures[-1]
            failure.resource, failure.scope = name, scope
            if components.enforces:
                raise
            log.decision(_as_dry_run(self.failures.pop(), admitted()))

    def _require(self, name: str, scope: str | None, given: Claims | None) -> Flow[None]:
        token = self._authorization.token
        if token is None:
            reason, detail = self._authorization.no_token
            raise self._fail(Refused(reason, detail), claims=given)
        (claims,), (answer,) = yield from self._ask(token, [name], scope, [given])
        if answer.reason is not Reason.GRANTED:
            refused = Refused(answer.reason, _detail(name, scope, answer))
            raise self._fail(refused, claims=claims, source=answer.source)

    def _ask(
        self, token: Token, names: list[str], scope: str | None, given: list[Claims | None]
    ) -> Flow[tuple[list[Values], list[Answer]]]:
        with self._noting_errors():
            token = yield from self._prepare(token)
            claims = [pushed_claims(self._claims, each) for each in given]
            asked = list(zip(names, claims, strict=True))
            return claims, (yield from self._components.answers.to(token, scope, asked))

    def fetch_permissions(self) -> Flow[list[Permission]]:
        if self._authorization.token is None:
            return []
        with self._noting_errors():
            token = yield from self._prepare(self._authorization.token)
            return (yield from self._components.decisions.query(token, (), None, self._claims, None))

    def _prepare(self, token: Token) -> Flow[Token]:
        components = self._components
        # Again, because a context can outlive its token, as in a task or on a WebSocket.
        token = yield from components.authenticate(token.raw, checks_audience=False)
        if components.sync is not None:
            yield from components.sync.start()
        if self._request is not None:
            rule = self._authorization.rule
            self._claims = yield from components.claims.after_admission(self._request, rule, token)
            self._request = None
        return token

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except KeycloakError as error:
            raise self._note(Failure(error, as_refusal(error))) from None
        except Refused as refused:
            if refused.reason is Reason.INVALID_TOKEN:
                raise self._note(Failure(InvalidTokenError(refused.detail), refused)) from None
            raise self._fail(refused) from None

    def _fail(self, refused: Refused, *, claims: Claims | None = None, source: str = "config") -> Exception:
        error = PermissionDeniedError(refused.detail, refused.reason.value)
        return self._note(Failure(error, refused, claims=pushed_claims({}, claims), source=source))

    def _note(self, failure: Failure) -> Exception:
        """Keep and log a failure, and return the error to raise."""
        failure.error = as_denial(failure.error, self._denial)
        self.failures.append(failure)
        log.failed_question(failure.refused)
        return failure.error


def _detail(name: str, scope: str | None, answer: Answer) -> str:
    wanted = "a permission" if scope is None else repr(scope)
    return f"the handler requires {wanted} on {without_tokens(name)[:255]!r}: {answer.note or 'it is denied'}"


def _as_dry_run(failure: Failure, admitted: Decision) -> Decision:
    reason, detail = failure.refused.reason, failure.refused.detail
    refusal = replace(admitted, id=new_id(), allowed=False, reason=reason.value, detail=detail)
    return failure.applied_to(replace(refusal, status=RESPONSES[reason][0], source=failure.source))
