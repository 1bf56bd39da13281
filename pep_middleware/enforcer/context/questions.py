"""One caller's questions, and what the middleware must know when one fails."""

import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, TypeVar

from ...keycloak.errors import InvalidTokenError, KeycloakError, without_tokens
from ...keycloak.values import Permission
from ...runtime.flows import Flow, Sleep
from ..admissions.admission import Admission, claims_for_record
from ..components import Components
from ..decision import Decision, Reason, Refused, as_refusal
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
from .records import QuestionCall, Records

T = TypeVar("T")

_ITEMS_AT_ONCE = 400  # More would hold up the event loop.
_MAX_KEPT = 32
_MAX_WARNINGS = 10


class GrantedQuestion(NamedTuple):
    """A `require` that has passed. An open connection is closed once it no longer would."""

    resource: str
    scope: str | None
    claims: Values


@dataclass(slots=True)
class Failure:
    """Why a question ended in an error. `Pipeline.refuse` makes the response from it."""

    error: Exception
    refused: Refused
    resource: str | None = None
    scope: str | None = None
    claims: Values | None = None
    source: str = "config"
    record: Decision | None = None
    """That of the question, if the error came from one of this request's."""
    is_frameworks_to_refuse: bool = False
    """Whether the framework's own 401 or 403 stands for the error, as in Django REST framework."""

    def applied_to(self, decision: Decision) -> Decision:
        """The question's record, with what the middleware has answered."""
        if self.record is None:
            return decision
        return replace(
            self.record,
            reason=decision.reason,
            detail=decision.detail,
            status=decision.status,
            headers=decision.headers,
        )


class Questions:
    """Puts a handler's questions to the authorizer, with the request's claims. Each call gets one record.

    `request` is given only if those are still to be gathered. `denial` is the framework's own exception.
    """

    def __init__(
        self,
        components: Components,
        caller: Caller,
        admission: Admission,
        *,
        path: str,
        request: RawRequest | None,
        records: Records,
        denial: type[Exception] | None,
    ) -> None:
        self._components = components
        self._caller = caller
        self._admission = admission
        self._rule = admission.rule
        self._claims: Values = {name: list(values) for name, values in (admission.claims or {}).items()}
        self._path = path
        self._request = request
        self._records = records
        self.denial = denial
        self.failures: deque[Failure] = deque(maxlen=_MAX_KEPT)
        self.granted: list[GrantedQuestion] = []
        """The first different ones."""

    def can(self, resource: str, scope: str | None, claims: Claims | None) -> Flow[Answer]:
        check_scope(scope)
        name = resource_name(resource)
        call = QuestionCall("can", scope, [name])
        answer = yield from self._failing_as(call, self._answer_one(call, claims))
        if self._components.reporter.wants_admissions:
            detail = describe_answer("asks for", name, scope, answer)
            yield from self._records.add(self._record(call, answer.reason, detail))
        return answer

    def require(self, resource: str, scope: str | None, claims: Claims | None) -> Flow[None]:
        check_scope(scope)
        call = QuestionCall("require", scope, [resource_name(resource)])
        if self._components.is_disabled:
            return
        try:
            yield from self._require(call, claims)
        except (KeycloakError, Refused) as error:
            yield from self._refuse(call, error)

    def refuse(self, refused: Refused) -> Flow[None]:
        """End as a `require` that is refused does, for a guard that has nothing to ask the policies."""
        if not self._components.is_disabled:
            yield from self._refuse(QuestionCall("require", None), refused)

    def granted_scopes(self, names: Sequence[str]) -> Flow[dict[str, frozenset[str]]]:
        """For each of the resources on which anything is granted, the scopes that are."""
        call = QuestionCall("select", None)
        call.add_names(names)
        granted = {}
        if self._caller.token is not None:
            asking = self._answer(call, self._caller.token, names, [None] * len(names), {})
            answers = yield from self._failing_as(call, asking)
            for name, answer in zip(names, answers, strict=True):
                if answer.reason is Reason.GRANTED:
                    granted[name] = answer.scopes
        yield from self._report_list(call, f"{len(granted)} of {len(names)} items", has_any=bool(granted))
        return granted

    def select(
        self,
        items: Iterable[T],
        resource: str | Callable[[T], str],
        scope: str | None,
        claims: Claims | Callable[[T], Claims] | None,
    ) -> Flow[list[T]]:
        check_scope(scope)
        call = QuestionCall("select", scope)
        selected: list[T] = []
        known: dict[Hashable, Answer] = {}
        missing: dict[str, str] = {}
        count = 0
        remaining = iter(items)
        while part := list(islice(remaining, _ITEMS_AT_ONCE)):
            if known:
                yield Sleep(0)
            names = [resource_name(resource(item) if callable(resource) else resource) for item in part]
            given = [claims(item) if callable(claims) else claims for item in part]
            call.add_names(names)
            if self._caller.token is None:
                break
            asking = self._answer(call, self._caller.token, names, given, known)
            answers = yield from self._failing_as(call, asking)
            count += len(part)
            for item, name, answer in zip(part, names, answers, strict=True):
                if answer.reason is Reason.GRANTED:
                    selected.append(item)
                elif answer.reason is not Reason.DENIED:
                    missing[name] = answer.note
        self._warn_once(missing)
        yield from self._report_list(call, f"{len(selected)} of {count} items", has_any=bool(selected))
        return selected

    def fetch_permissions(self, scope: str | None) -> Flow[list[Permission]]:
        check_scope(scope)
        call = QuestionCall("fetch_permissions", scope)
        permissions: list[Permission] = []
        if self._caller.token is not None:
            permissions = yield from self._failing_as(call, self._everything(call, self._caller.token))
        yield from self._report_list(call, f"{len(permissions)} permissions", has_any=bool(permissions))
        return permissions

    def _require(self, call: QuestionCall, given: Claims | None) -> Flow[None]:
        (name,) = call.names
        if isinstance(self._caller, Anonymous):
            call.claims = pushed_claims({}, given)
            raise self._caller.refusal()
        answer = yield from self._answer_one(call, given)
        if answer.reason is not Reason.GRANTED:
            raise Refused(answer.reason, describe_answer("requires", name, call.scope, answer))
        question = GrantedQuestion(name, call.scope, call.claims)
        if len(self.granted) < _MAX_KEPT and question not in self.granted:
            self.granted.append(question)
        if self._components.reporter.wants_admissions:
            detail = describe_answer("requires", name, call.scope, answer)
            yield from self._records.add(self._record(call, answer.reason, detail))

    def _refuse(self, call: QuestionCall, error: KeycloakError | Refused) -> Flow[None]:
        failure = self._failure(call, error)
        assert failure.record is not None
        yield from self._records.add(failure.record)
        if self._components.enforces:
            failure.resource = next(iter(call.names), None)
            self.failures.append(failure)
            raise failure.error from None

    def _answer_one(self, call: QuestionCall, given: Claims | None) -> Flow[Answer]:
        if isinstance(self._caller, Anonymous):
            return Answer(self._caller.reason, "the caller has no valid token")
        (answer,) = yield from self._answer(call, self._caller.token, call.names, [given], {})
        if answer.reason not in (Reason.GRANTED, Reason.DENIED):
            self._warn_once({call.names[0]: answer.note})
        return answer

    def _everything(self, call: QuestionCall, token: Token) -> Flow[list[Permission]]:
        authorizer, token = yield from self._prepare(token)
        call.claims = self._claims
        grant = yield from authorizer.everything(token, self._claims, call.scope)
        call.sources.add(grant.source)
        return list(grant.permissions)

    def _answer(
        self,
        call: QuestionCall,
        token: Token,
        names: Sequence[str],
        given: Sequence[Claims | None],
        known: dict[Hashable, Answer],
    ) -> Flow[list[Answer]]:
        """The answer for each name and its claims. What `known` lacks is asked, and added to it."""
        authorizer, token = yield from self._prepare(token)
        keys = []
        asked = {}
        for name, each in zip(names, given, strict=True):
            claims = pushed_claims(self._claims, each)
            keys.append((name, claims_key(claims)))
            if keys[-1] not in known:
                asked[keys[-1]] = name, claims
                call.add_claims(claims)
        answers = yield from authorizer.answer(token, call.scope, list(asked.values()))
        call.sources.update(answer.source for answer in answers)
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

    def _failing_as(self, call: QuestionCall, asking: Flow[T]) -> Flow[T]:
        """If `asking` fails, keep and report that, and raise the error that a handler may catch."""
        try:
            return (yield from asking)
        except (KeycloakError, Refused) as error:
            failure = self._failure(call, error)
        assert failure.record is not None
        yield from self._records.add(failure.record)
        self.failures.append(failure)
        raise failure.error

    def _failure(self, call: QuestionCall, cause: KeycloakError | Refused) -> Failure:
        refused = as_refusal(cause)
        error: Exception = PermissionDeniedError(refused.detail, refused.reason.value)
        if isinstance(cause, KeycloakError):
            error = cause
        elif refused.reason is Reason.INVALID_TOKEN and self._caller.token is not None:
            error = InvalidTokenError(refused.detail)
        return Failure(
            as_denial(error, self.denial),
            refused,
            scope=call.scope,
            claims=call.claims,
            source=call.source,
            record=self._record(call, refused.reason, refused.detail, status=RESPONSES[refused.reason][0]),
        )

    def _report_list(self, call: QuestionCall, granted: str, *, has_any: bool) -> Flow[None]:
        if not self._components.reporter.wants_admissions:
            return
        reason = Reason.GRANTED if has_any else Reason.DENIED
        detail = f"the caller is granted {granted}"
        if isinstance(self._caller, Anonymous):
            reason = self._caller.reason
            detail = "the caller has no valid token"
        yield from self._records.add(self._record(call, reason, detail))

    def _record(self, call: QuestionCall, reason: Reason, detail: str, status: int | None = None) -> Decision:
        operations = self._components.settings.operations
        of_the_path = self._admission.decision_for(self._path, time.perf_counter() - call.started)
        return replace(
            about_question(of_the_path, call.method, call.names, call.scope, call.source),
            allowed=reason is Reason.GRANTED,
            reason=reason.value,
            detail=detail,
            status=status,
            headers=(),
            claims=claims_for_record(call.claims, with_values=operations.log_claim_values),
            dry_run=operations.dry_run and call.method == "require",  # The others answer truly even then.
        )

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


def about_question(
    decision: Decision, method: str, names: Sequence[str], scope: str | None, source: str
) -> Decision:
    """A path's decision, with what a handler asked in place of what the path needs."""
    return replace(
        decision,
        question=method,
        source=source,
        resources=tuple(without_tokens(name)[:255] for name in names),
        scopes=() if scope is None else (scope,),
    )


def describe_answer(verb: str, name: str, scope: str | None, answer: Answer) -> str:
    wanted = "a permission" if scope is None else repr(scope)
    outcome = answer.note or "it is denied"
    if answer.reason is Reason.GRANTED:
        outcome = "it is granted"
    return f"the handler {verb} {wanted} on {without_tokens(name)[:255]!r}: {outcome}"
