"""The decision source that asks the local copy first."""

from collections.abc import Sequence
from dataclasses import replace

from ...engine.request import PolicyError
from ...keycloak.values import Resource
from ...runtime.flows import Flow
from ..observability import log
from ..paths.matcher import Requirement
from ..permissions.source import DecisionSource, Grant
from ..resources.resolver import Resolver
from ..state import PushedClaims
from ..tokens.verifier import Token
from .comparison import Question
from .sync import Sync


class LocalDecisions:
    """Serves one request, whose resources came from `resolver`.

    It passes on to `server` whatever the copy cannot answer for certain. Tickets always come from there.
    """

    def __init__(self, sync: Sync, resolver: Resolver, server: DecisionSource) -> None:
        self._sync = sync
        self._resolver = resolver
        self._server = server
        self.query, self.ticket = server.query, server.ticket

    def decide(
        self, token: Token, resources: Sequence[Resource], requirement: Requirement, claims: PushedClaims
    ) -> Flow[Grant]:
        try:
            return self._decide(token, resources, requirement, claims)
        except PolicyError as error:
            cause = str(error)
        except RecursionError:
            cause = "the policies are nested too deeply, or in a cycle"
        except Exception as error:
            log.failure("a local decision failed, so Keycloak is asked", error)
            cause = f"{type(error).__name__} was raised"
        grant = yield from self._server.decide(token, resources, requirement, claims)
        return replace(grant, note=cause)

    def _decide(
        self, token: Token, resources: Sequence[Resource], requirement: Requirement, claims: PushedClaims
    ) -> Grant:
        sync = self._sync
        copy, now = sync.copy, sync.realm.now()
        expires = copy.usable_until
        if now >= copy.usable_until:
            raise PolicyError(sync.refresher.last_failure or "there is no recent read of the settings")
        for resource in resources:
            if (cause := copy.disputed.get(resource.id)) is not None:
                raise PolicyError(cause)
        answer = copy.answer(token, resources, requirement.scopes, claims, now)
        if copy.resolver is not self._resolver:
            raise PolicyError("the copy changed during the request")
        sync.comparison.note(Question(token, resources, requirement, claims, expires))
        if "time" in answer.policy_types:
            expires = min(expires, int(now) + 1)
        return Grant(
            answer.permissions, "local", expires, "; ".join(answer.denials), answer.is_for_any_holder
        )
