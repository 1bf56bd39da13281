"""What is learnt about one request on the way to its decision."""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from ..attributes.errors import AttributeDeniedError, NotOwnRecordError, UnjudgeableError
from ..attributes.replies import Reading
from ..config.model import Operations
from ..keycloak.errors import (
    ClaimsTooLargeError,
    CredentialsRefusedError,
    InvalidTokenError,
    KeycloakError,
    TokenTooLongError,
    without_tokens,
)
from ..keycloak.values import Permission, Resource
from ..runtime.caches import CacheEntry
from .decision import ANSWERED, Decision, Reason, Refused
from .paths.matcher import PathMatch
from .permissions.matching import PushedClaims
from .request.base import Request
from .resources.listing import Match
from .responses.cors import Headers
from .tokens.verifier import Token

T = TypeVar("T")


@dataclass(slots=True)
class RequiredPermission:
    """Permissions that a request must have: on each of these resources, for these claims."""

    route: PathMatch
    match: Match
    resources: tuple[Resource, ...]
    claims: PushedClaims

    def asks_the_same(self, other: "RequiredPermission") -> bool:
        return self.route.rule is other.route.rule and (self.match, self.resources) == (
            other.match,
            other.resources,
        )


class EvaluationState:
    token: Token | None = None
    routes: Sequence[PathMatch] = ()
    """Every reading of the path."""
    route: PathMatch | None = None
    """The one that decides."""
    match: Match | None = None
    source = "config"
    permissions: tuple[Permission, ...] = ()
    namesakes: frozenset[str] = frozenset()
    """The ids of those permissions' resources whose names mean another resource."""
    claims: PushedClaims | None = None
    response_headers: Headers = ()
    need: RequiredPermission | None = None
    granted_scopes: frozenset[str] | None = None
    readings: tuple[Reading, ...] = ()
    """The attribute rules that the app's response must pass through."""
    if_none_match: str | None = None
    operations: Operations | None = None
    page: bytes | None = None
    """What a browser is shown in place of the usual refusal."""
    expires = math.inf
    """When the first of the facts behind the decision expires."""

    def __init__(self, request: Request) -> None:
        self.id = new_id()
        self.request = request
        self._started = time.perf_counter()

    @property
    def resources(self) -> tuple[Resource, ...]:
        return self.match.resources if self.match else ()

    def rely_until(self, expires: float) -> None:
        if expires < self.expires:
            self.expires = expires

    def rely_on(self, known: CacheEntry[T]) -> T:
        self.rely_until(known.expires)
        return known.value

    def admit(self, reason: Reason, detail: str) -> Decision:
        return self._decision(True, reason, detail, None, self.response_headers)

    def refuse(self, refused: Refused, status: int, headers: Headers) -> Decision:
        self.permissions = ()
        return self._decision(False, refused.reason, refused.detail, status, headers)

    def _decision(
        self, allowed: bool, reason: Reason, detail: str, status: int | None, headers: Headers
    ) -> Decision:
        route, match = self.route, self.match
        pattern = route.rule.pattern if route and route.rule else match.pattern if match else None
        return Decision(
            id=self.id,
            allowed=allowed,
            reason=reason.value,
            detail=detail,
            source=self.source,
            method=self.request.method,
            path=without_tokens(self.request.path),
            subject=self.token.subject if self.token else None,
            rule=pattern.text if pattern else None,
            resources=tuple([resource.name for resource in self.resources]),
            scopes=route.requirement.scopes if route else (),
            permissions=self.permissions,
            status=status,
            headers=headers,
            claims=self._claims_for_the_record(),
            duration=time.perf_counter() - self._started,
            dry_run=self.operations is not None and self.operations.dry_run and reason not in ANSWERED,
        )

    def _claims_for_the_record(self) -> dict[str, tuple[str, ...] | None]:
        if not (self.claims and self.operations and self.operations.log_claim_values):
            return dict.fromkeys(self.claims or ())
        return {name: tuple(map(without_tokens, values)) for name, values in self.claims.items()}


def new_id() -> str:
    return os.urandom(8).hex()


def as_refusal(error: Exception) -> Refused:
    """Whatever goes wrong, the request is refused."""
    if isinstance(error, Refused):
        return error
    if isinstance(error, AttributeDeniedError):
        is_about_owner = isinstance(error, NotOwnRecordError)
        return Refused(
            Reason.NOT_OWN_RECORD if is_about_owner else Reason.ATTRIBUTE_DENIED, without_tokens(str(error))
        )
    if isinstance(error, UnjudgeableError):
        return Refused(Reason.BAD_REQUEST, str(error))
    if isinstance(error, InvalidTokenError):
        return Refused(
            Reason.INVALID_TOKEN,
            "The server rejects the token: it is logged out, or was issued under another host name.",
        )
    if isinstance(error, ClaimsTooLargeError):
        return Refused(
            Reason.CLAIMS_TOO_LARGE, "The values that the policies need are too long for the server."
        )
    if isinstance(error, TokenTooLongError):
        return Refused(
            Reason.TOKEN_TOO_LARGE, "The RPT lacks the permission, and is too long to ask the server with."
        )
    if isinstance(error, CredentialsRefusedError):
        return Refused(Reason.CREDENTIALS_REFUSED, str(error))
    if isinstance(error, KeycloakError):
        return Refused(Reason.SERVER_UNAVAILABLE, str(error))
    refused = Refused(Reason.INTERNAL_ERROR, f"{type(error).__name__} was raised while deciding")
    refused.__cause__ = error
    return refused
