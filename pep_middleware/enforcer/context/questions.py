"""One caller's questions, and what the middleware must know when one fails."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar

from ...keycloak.errors import InvalidTokenError, KeycloakError, without_tokens
from ...keycloak.values import Permission
from ...runtime.flows import Flow, Sleep
from ..admissions.admission import Admission
from ..components import Components
from ..decision import Decision, Reason, Refused, as_refusal, new_id
from ..observability import log
from ..permissions.authorizer import Answer, Authorizer
from ..permissions.claims import Values
from ..permissions.source import claims_key
from ..request.raw import RawRequest
from ..request.recorded import RecordedRequest
from ..responses.refusals import RESPONSES
from ..tokens.caller import Anonymous, Caller
from ..tokens.token import Token
from .arguments import Claims, check_scope, pushed_claims, resource_name
from .errors import PermissionDeniedError, as_denial

T = TypeVar("T")

_ITEMS_AT_ONCE = 400  # More would hold up the event loop.
_MAX_KEPT = 32
_MAX_WARNINGS = 10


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
        if self.resource is None:
            return decision
        scopes = () if self.scope is None else (self.scope,)
        return replace(decision, resources=(without_tokens(self.resource),), scopes=scopes)


class Questions:
    """Puts a handler's questions to the authorizer, with the request's claims.

    `request` is given only if those are still to be gathered. `denial` is the framework's own exception.
    """

    def __init__(
        self,
        components: Components,
        caller: Caller,
        admission: Admission,
        request: RawRequest | None,
        denial: type[Exception] | None,
    ) -> None:
        self._components = components
        self._caller = caller
        self._rule = admission.rule
        self._claims: Values = {name: list(values) for name, values in (admission.claims or {}).items()}
        self._request = request
        self._denial = denial
        self.failures: deque[Failure] = deque(maxlen=_MAX_KEPT)
        self.granted: deque[tuple[str, str | None, Values]] = deque(maxlen=_MAX_KEPT)
        """The resource, scope and claims of each `require` that has passed."""

    def select(
        self,
        items: Iterable[T],
        resource: str | Callable[[T], str],
        scope: str | None,
        claims: Claims | Callable[[T], Claims] | None,
    ) -> Flow[list[T]]:
        check_scope(scope)
        selected: list[T] = []
        known: dict[Hashable, Answer] = {}
        missing: dict[str, str] = {}
        remaining = iter(items)
        while part := list(islice(remaining, _ITEMS_AT_ONCE)):
            if known:
                yield Sleep(0)
            names = [resource_name(resource(item) if callable(resource) else resource) for item in part]
            given = [claims(item) if callable(claims) else claims for item in part]
            if self._caller.token is None:
                return []
            answers = yield from self._answer(self._caller.token, names, scope, given, known)
            for item, name, answer in zip(part, names, answers, strict=True):
                if answer.reason is Reason.GRANTED:
                    selected.append(item)
                elif answer.reason is not Reason.DENIED:
                    missing[name] = answer.note
        self._warn_once(missing)
        return selected

    def require(
        self, resource: str, scope: str | None, claims: Claims | None, admitted: Callable[[], Decision]
    ) -> Flow[None]:
        """`admitted` gives the decision on the request, for the log line of a dry run."""
        check_scope(scope)
        name = resource_name(resource)
        if self._components.is_disabled:
            return
        try:
            yield from self._require(name, scope, claims)
        except (PermissionDeniedError, KeycloakError):
            failure = self.failures[-1]
            failure.resource = name
            failure.scope = scope
            if self._components.enforces:
                raise
            log.decision(_as_dry_run(self.failures.pop(), admitted()))

    def fetch_permissions(self) -> Flow[list[Permission]]:
        if self._caller.token is None:
            return []
        with self._noting_errors():
            authorizer, token = yield from self._prepare(self._caller.token)
            return (yield from authorizer.everything(token, self._claims))

    def _require(self, name: str, scope: str | None, given: Claims | None) -> Flow[None]:
        if isinstance(self._caller, Anonymous):
            raise self._fail(self._caller.refusal(), claims=pushed_claims({}, given))
        (answer,) = yield from self._answer(self._caller.token, [name], scope, [given], {})
        claims = pushed_claims(self._claims, given)
        if answer.reason is Reason.GRANTED:
            self.granted.append((name, scope, claims))
            return
        if answer.reason is not Reason.DENIED:
            self._warn_once({name: answer.note})
        refused = Refused(answer.reason, describe_denial(name, scope, answer))
        raise self._fail(refused, claims=claims, source=answer.source)

    def _answer(
        self,
        token: Token,
        names: Sequence[str],
        scope: str | None,
        given: Sequence[Claims | None],
        known: dict[Hashable, Answer],
    ) -> Flow[list[Answer]]:
        """The answer for each name and its claims. What `known` lacks is asked, and added to it."""
        with self._noting_errors():
            authorizer, token = yield from self._prepare(token)
            keys = []
            asked = {}
            for name, each in zip(names, given, strict=True):
                claims = pushed_claims(self._claims, each)
                keys.append((name, claims_key(claims)))
                if keys[-1] not in known:
                    asked[keys[-1]] = name, claims
            answers = yield from authorizer.answer(token, scope, list(asked.values()))
            known.update(zip(asked, answers, strict=True))
            return [known[key] for key in keys]

    def _prepare(self, token: Token) -> Flow[tuple[Authorizer, Token]]:
        """Verify the token again, because a context can outlive it, as in a task. Gather the claims."""
        components = self._components
        if components.shared_cache is not None:
            yield from components.shared_cache.catch_up()
        token = yield from components.verifier.verify(token.raw, checks_audience=False)
        if self._request is not None:
            request = RecordedRequest(self._request, may_read_body=False)
            parameters = (self._rule and self._rule.pattern.match(request.path)) or {}
            self._claims = yield from components.claims.gather(self._rule, request, token, parameters)
            self._request = None
        return (yield from components.view()).authorizer, token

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

    def _fail(self, refused: Refused, *, claims: Values | None = None, source: str = "config") -> Exception:
        error = PermissionDeniedError(refused.detail, refused.reason.value)
        return self._note(Failure(error, refused, claims=claims, source=source))

    def _note(self, failure: Failure) -> Exception:
        """Keep and log a failure, and return the error to raise."""
        failure.error = as_denial(failure.error, self._denial)
        self.failures.append(failure)
        log.failed_question(failure.refused)
        return failure.error

    def _warn_once(self, missing: dict[str, str]) -> None:
        """`can` and `select` would otherwise hide a typo. A long list of missing records gets few lines."""
        keys = [(name[:255], note[:300]) for name, note in missing.items()]
        new = [key for key in keys if not self._components.warned_names.get(key)]
        for key in new:
            self._components.warned_names.put(key, True)
        for name, note in new[:_MAX_WARNINGS]:
            log.logger.warning(
                "a handler asks about %r, which is denied to all: %s", without_tokens(name), note
            )
        if len(new) > _MAX_WARNINGS:
            log.logger.warning("the same holds for %d more items of that list", len(new) - _MAX_WARNINGS)


def describe_denial(name: str, scope: str | None, answer: Answer) -> str:
    wanted = "a permission" if scope is None else repr(scope)
    return f"the handler requires {wanted} on {without_tokens(name)[:255]!r}: {answer.note or 'it is denied'}"


def _as_dry_run(failure: Failure, admitted: Decision) -> Decision:
    reason = failure.refused.reason
    refusal = replace(
        admitted, id=new_id(), allowed=False, reason=reason.value, detail=failure.refused.detail
    )
    return failure.applied_to(replace(refusal, status=RESPONSES[reason][0], source=failure.source))
