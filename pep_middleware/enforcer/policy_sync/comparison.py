"""The running comparison: about once a second, a recent local decision is put to the server too."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from time import time as wall_clock

from ...engine.request import PolicyError
from ...keycloak.errors import InvalidTokenError, KeycloakError
from ...keycloak.values import Permission, Resource
from ...runtime.flows import Flow
from ..observability.log import logger
from ..paths.matcher import Requirement
from ..permissions.matching import PushedClaims
from ..permissions.source import DecisionSource
from ..tokens.token import Token
from .copy import LocalCopy

_RECENT = 32

Granted = dict[str | None, frozenset[str]]


@dataclass(frozen=True, slots=True, eq=False)
class LocalDecision:
    """A question that was decided locally. The decision may be in use `until` that time."""

    token: Token
    resources: Sequence[Resource]
    requirement: Requirement
    claims: PushedClaims
    until: float


class Comparison:
    """A difference sends the resources to the server at once. Mostly it is a change that the copy lacks.

    So the question is asked again after the next read. If the server then answers as before, and the copy
    still does not, the difference is an error, and the resources stay with the server.
    """

    is_recheck = True

    def __init__(
        self,
        copy: LocalCopy,
        server: DecisionSource,
        now: Callable[[], float],
        on_rejected: Callable[[Token], Flow[None]],
    ) -> None:
        self._copy = copy
        self._server = server
        self._now = now
        self._on_rejected = on_rejected
        self._recent: deque[LocalDecision] = deque(maxlen=_RECENT)
        self._open: dict[LocalDecision, tuple[float, Granted]] = {}
        """The differences that await a read, with their time and the server's answer."""
        self._due = 0.0
        self.covers_until = -math.inf
        """The copy holds every change from before this time."""
        self.errors = 0

    @property
    def has_work(self) -> bool:
        return bool(self._recent or self._open)

    def note(self, question: LocalDecision) -> None:
        self._recent.append(question)

    def step(self) -> Flow[float | None]:
        """Compare what is due. It is started again each second for as long as it has work."""
        for question, (at, _) in list(self._open.items()):
            if at < self.covers_until:
                yield from self._compare(question)
        while self._recent and (now := self._now()) >= self._due:
            question = self._recent.pop()
            is_disputed = any(each.id in self._copy.disputed for each in question.resources)
            if now < question.until and not is_disputed:
                self._due = now + 1
                self._recent.appendleft(question)  # Cached requests still rest on it.
                yield from self._compare(question)
        return None

    def _compare(self, question: LocalDecision) -> Flow[None]:
        token, resources, requirement = question.token, question.resources, question.requirement
        try:
            theirs = _granted(
                (yield from self._server.decide(token, resources, requirement, question.claims)).permissions
            )
            local = self._copy.evaluator(token, requirement.scopes, self._now()).answer(
                resources, question.claims
            )
        except InvalidTokenError:
            yield from self._on_rejected(token)
            return self._close(question)
        except PolicyError:
            return self._close(question)
        except KeycloakError:
            return None
        if _granted(local.permissions) == theirs:
            return self._close(question)
        _, before = self._open.pop(question, (0.0, None))
        if before == theirs:
            self._report(question, theirs, _granted(local.permissions))
        else:
            self._open[question] = wall_clock(), theirs
        return self._copy.dispute(resources)

    def _close(self, question: LocalDecision) -> None:
        if self._open.pop(question, None) is not None:
            for resource in question.resources:
                self._copy.disputed.pop(resource.id, None)

    def _report(self, question: LocalDecision, theirs: Granted, ours: Granted) -> None:
        self.errors += 1

        def words(granted: Granted) -> str:
            return repr(sorted(frozenset().union(*granted.values()))) if granted else "nothing"

        logger.error(
            "policy-sync: on %s, Keycloak grants %s to %r and the copy grants %s. No change explains that, "
            "so Keycloak decides on it until this process ends",
            " and ".join(repr(each.name) for each in question.resources),
            *(words(theirs), question.token.subject, words(ours)),
        )


def _granted(permissions: Iterable[Permission]) -> Granted:
    return {each.resource_id: each.scopes for each in permissions}
