"""One execution of an operation: all of its questions are asked before its first resolver runs."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import anyio
from graphql import (
    FieldNode,
    GraphQLError,
    GraphQLField,
    GraphQLObjectType,
    GraphQLResolveInfo,
    OperationType,
    get_argument_values,
)

from ..attributes.errors import AttributeDeniedError
from ..config.attribute_model import Operation
from ..enforcer.context import RequestContext, authorization_context
from ..enforcer.context.errors import PermissionDeniedError
from ..enforcer.decision import Reason, Refused, as_refusal
from ..enforcer.observability import log
from ..enforcer.responses.refusals import RESPONSES
from ..keycloak.errors import KeycloakError
from ..runtime.flows import Call, Flow, run, run_async
from ._plan import Plan, Question
from ._reads import Reads
from ._schema import FieldName
from ._selection import selected_fields, variables
from ._writes import WriteCheck, in_schema_names


@dataclass(frozen=True, slots=True)
class Refusal:
    """Why a field is not resolved. `message` is safe to show to the caller."""

    reason: Reason
    message: str

    @classmethod
    def of(cls, error: Exception) -> "Refusal":
        if isinstance(error, PermissionDeniedError):
            refusal = cls(Reason(error.reason), str(error))
            return replace(refusal, message=UNJUDGED.message) if refusal.is_outage else refusal
        refused = as_refusal(error)
        return cls(refused.reason, str(error) if isinstance(error, KeycloakError) else refused.detail)

    @property
    def is_outage(self) -> bool:
        return RESPONSES[self.reason][0] >= 500

    def at(self, info: GraphQLResolveInfo) -> GraphQLError:
        """An error that has its path is passed on as it is, and not as a resolver's crash."""
        extensions = {"code": self.reason.value}
        return GraphQLError(self.message, info.field_nodes, path=info.path.as_list(), extensions=extensions)


UNJUDGED = Refusal(Reason.INTERNAL_ERROR, "Access to this field could not be checked.")


class Execution:
    """What the caller may do in one operation, or in one event of a subscription."""

    def __init__(self, plan: Plan, info: GraphQLResolveInfo) -> None:
        self._plan = plan
        self._info = info
        self._authz = _caller(info)
        self._reads = Reads(plan, self._authz)
        self.places = self._reads.objects
        self._checks_reads = bool(plan.records) and self._authz.enforces
        self._answers: dict[Question, Refusal | None] = {}
        self._is_started = False
        self._asked: anyio.Event | None = None
        self.refusal: Refusal | None = UNJUDGED
        """What refuses the whole operation. It stands until the questions have been answered."""
        try:
            self._selected = [
                (kind, node)
                for kind, node in selected_fields(info)
                if (kind.name, node.name.value) in plan.questions
                or (kind.name, node.name.value) in plan.writes
            ]
        except Refused as refused:
            raise Refusal.of(refused).at(info) from None

    @property
    def may_wait(self) -> bool:
        return bool(self._selected) or self._info.operation.operation is OperationType.SUBSCRIPTION

    def ask(self) -> None:
        """Ask the operation's questions, unless another root field has."""
        if not self._is_started:
            self._is_started = True
            self.refusal = run(self._judge())

    async def ask_async(self) -> None:
        if self._asked is None:
            self._asked = anyio.Event()
            try:
                self.refusal = await run_async(self._judge())
            finally:
                self._asked.set()
        elif not self._asked.is_set():
            await self._asked.wait()

    def check(self, name: FieldName, field: GraphQLField, source: object, info: GraphQLResolveInfo) -> None:
        """Raises `GraphQLError` unless the field may be resolved."""
        if self.refusal is not None:
            raise self.refusal.at(info)
        for question in self._plan.questions.get(name, ()):
            if refusal := self._answers.get(question, UNJUDGED):
                raise refusal.at(info)
        if not self._checks_reads:
            return
        try:
            if info.parent_type is info.schema.query_type:
                self._reads.check_query(field)
            self._reads.check(field, source, info)
        except AttributeDeniedError as error:
            raise Refusal.of(error).at(info) from None

    def _judge(self) -> Flow[Refusal | None]:
        """Answer the questions. Returns what refuses the whole operation, if anything does."""
        if self._info.operation.operation is OperationType.SUBSCRIPTION:
            refusal = yield from self._refusal_by(self._authz.check_token())
            if refusal:
                return refusal
        for kind, node in self._selected:
            name = kind.name, node.name.value
            decides_all = name in self._plan.mutations or kind is self._plan.schema.subscription_type
            for question in self._plan.questions.get(name, ()):
                refusal = yield from self._answer(question)
                if refusal and decides_all:
                    return refusal
            if name in self._plan.writes:
                refusal = yield from self._refusal_by(self._check_write(kind, node))
                if refusal:
                    return refusal
        return None

    def _refusal_by(self, check: Flow[None]) -> Flow[Refusal | None]:
        """Run a check, and record its failure as that of a `require`. In a dry run it refuses nothing."""
        if not self._authz.enforces and not self._authz.decision.dry_run:
            return None
        try:
            yield from check
        except GraphQLError:  # The arguments are not valid.
            raise
        except Exception as error:
            refused = log.refusal_for(error)
            try:
                yield from self._authz.refusing(refused)
            except (PermissionDeniedError, KeycloakError) as denial:
                return Refusal.of(error if isinstance(error, AttributeDeniedError) else denial)
        return None

    def _answer(self, question: Question) -> Flow[Refusal | None]:
        if question not in self._answers:
            try:
                yield from self._authz.requiring(*question)
                self._answers[question] = None
            except (PermissionDeniedError, KeycloakError) as error:
                self._answers[question] = Refusal.of(error)
        return self._answers[question]

    def _check_write(self, kind: GraphQLObjectType, node: FieldNode) -> Flow[None]:
        write = self._plan.writes[kind.name, node.name.value]
        field = kind.fields[node.name.value]
        arguments = in_schema_names(field.args, get_argument_values(field, node, variables(self._info)))
        access = self._reads.access(write.type)
        owner = None
        if access.needs_own_record and write.owner is not None:
            owner = yield Call(write.owner, self._authz, arguments)
        access.check_owner(owner, Operation(write.operation))
        record_type = self._plan.schema.type_map[write.type]
        assert isinstance(record_type, GraphQLObjectType)
        WriteCheck(write, field, record_type, access).check(arguments)


def _caller(info: GraphQLResolveInfo) -> RequestContext:
    """Each library's context is the request, or holds it as `request`."""
    context: Any = info.context
    request = context.get("request") if isinstance(context, Mapping) else getattr(context, "request", None)
    for candidate in (request, context):
        if isinstance(candidate, RequestContext):
            return candidate
        with suppress(RuntimeError):
            return cast(RequestContext, authorization_context(candidate))
    log.logger.error(
        "a GraphQL operation is refused, because its context has no request that passed through "
        "PolicyEnforcerMiddleware; keep the request in the context, as 'request'"
    )
    raise UNJUDGED.at(info)
