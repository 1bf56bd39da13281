"""The `admit_all` fixture. It patches the enforcer, which has no switch of its own for this."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import pytest

from ..enforcer.context import RequestContext, context
from ..enforcer.context.arguments import check_scope, resource_name
from ..enforcer.context.questions import Questions
from ..enforcer.context.records import Records
from ..enforcer.context.standalone import PolicyEnforcer
from ..enforcer.decision import Decision, Reason, new_id
from ..enforcer.endpoints.readiness import is_probe
from ..enforcer.enforcer import Enforcer
from ..enforcer.health.health import Health
from ..enforcer.observability.reporter import Reporter
from ..enforcer.outcomes import Allowed, Answered
from ..enforcer.permissions.authorizer import Answer
from ..enforcer.pipeline import Pipeline
from ..enforcer.request.raw import RawRequest
from ..runtime.flows import Flow, done

T = TypeVar("T")


def admit_all(patch: pytest.MonkeyPatch, claims: dict[str, Any]) -> None:
    """Until `patch` is undone, every caller has `claims` and every permission."""
    admitted: Any = _Admitted(claims)
    unused: Any = None
    allowed = Allowed(context=admitted, headers=(), exchange=unused, admission=unused, judge=unused)
    usual_decide = Enforcer.decide

    def decide(enforcer: Enforcer, request: RawRequest) -> Flow[Allowed | Answered]:
        source = enforcer._source  # noqa: SLF001
        if isinstance(source, Pipeline):
            ready_path = source.components.settings.operations.ready_path
            if is_probe(request, ready_path):
                return usual_decide(enforcer, request)
        return done(allowed)

    patch.setattr(Enforcer, "decide", decide)
    patch.setattr(Health, "probe", lambda health: done(replace(health.status(), waiting_for={}, degraded={})))
    patch.setattr(PolicyEnforcer, "_context_for", lambda *_: done(admitted))
    patch.setattr(context, "without_middleware", lambda: admitted)


class _GrantsAll(Questions):
    def __init__(self) -> None:
        self.failures = deque()

    def fetch_permissions(self, scope: str | None) -> Flow[list[Any]]:
        return done([])

    def select(
        self, items: Iterable[T], resource: object, scope: str | None, claims: object
    ) -> Flow[list[T]]:
        check_scope(scope)
        return done(list(items))

    def can(self, resource: str, scope: str | None, claims: object) -> Flow[Answer]:
        check_scope(scope)
        resource_name(resource)
        return done(Answer(Reason.GRANTED))

    def refuse(self, refused: object) -> Flow[None]:
        return done(None)

    def require(self, resource: str, scope: str | None, claims: object) -> Flow[None]:
        check_scope(scope)
        return done(None)


class _Admitted(RequestContext):
    permissions, token, enforces, has_session = (), None, False, False

    def __init__(self, claims: dict[str, Any]) -> None:
        self._claims = claims
        self._questions = _GrantsAll()
        self._records = Records(Reporter(None, None), RawRequest())
        cause = "the test has the fixture admit_all"
        self._decision = Decision(
            id=new_id(),
            allowed=True,
            reason=Reason.GRANTED.value,
            detail=cause,
            source="config",
            method="",
            path="",
        )

    @property
    def subject(self) -> str | None:
        return self.claims.get("sub")

    def has_permission(self, *_: object, **__: object) -> bool:
        return True

    has_resource_permission = has_scope_permission = has_permission

    def filter(self, value: Any, **_: object) -> Any:
        return value

    def check_write(self, *_: object, **__: object) -> None:
        pass

    def invalidate(self) -> None:
        pass

    @property
    def client(self) -> Any:
        raise RuntimeError(
            "admit_all has no server for the Authorization Client; give this test the pdp fixture"
        )

    async_client = client

    def __repr__(self) -> str:
        return "<AuthorizationContext of admit_all>"
