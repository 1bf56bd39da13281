"""What the pipeline learns about one request on the way to its decision."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ..attributes.responses import ResponseFilter
from ..config.model import Authentication, Operations
from ..keycloak.errors import without_tokens
from ..keycloak.values import Permission, Resource
from ..runtime.caches import CacheEntry
from .decision import Decision, Headers, Reason, Refused, make_decision, new_id
from .paths.matcher import PathMatch
from .request.raw import RawRequest
from .request.recorded import RecordedRequest
from .resources.listing import ResourceMatch
from .resources.resolver import Resolver
from .tokens.verifier import Token

T = TypeVar("T")

PushedClaims = Mapping[str, Sequence[str]]


@dataclass(slots=True)
class RequiredPermission:
    """What a request must be granted: the path's requirement on each of these resources, for these claims."""

    path_match: PathMatch
    resource_match: ResourceMatch
    resources: tuple[Resource, ...]
    claims: PushedClaims

    def is_same_as(self, other: "RequiredPermission") -> bool:
        same_resources = (self.resource_match, self.resources) == (other.resource_match, other.resources)
        return same_resources and self.path_match.rule is other.path_match.rule


class EvaluationState:
    """The facts found so far. It ends as one `Decision`, made by `allow`, `answer` or `deny`."""

    was_token_read = False
    """Whether the decision rests on more of the token than its `access_claims`."""
    _token: Token | None = None
    no_token: Refused | None = None
    """Why there is no valid token."""
    has_session = False
    """Whether the token came from the cookie of `sign-in`."""
    authentication: Authentication | None = None
    """What the path demands of the user's sign-in."""
    path_matches: Sequence[PathMatch] = ()
    """One for each way in which a router may read the path."""
    path_match: PathMatch | None = None
    """The one that decides."""
    resolver: Resolver
    """The local copy's while that is in use, or else the one that asks the server."""
    resource_match: ResourceMatch | None = None
    required: RequiredPermission | None = None
    """The first, once all have been granted."""
    claims: PushedClaims | None = None
    source = "config"
    note = ""
    """Under `policy-sync`: the policies that denied, or why the server was asked."""
    permissions: tuple[Permission, ...] = ()
    namesakes: frozenset[str] = frozenset()
    """The ids of those permissions' resources whose names mean another resource."""
    filters: tuple[ResponseFilter, ...] = ()
    """The attribute rules that the app's response must pass through."""
    response_headers: Headers = ()
    cookies: tuple[str, ...] = ()
    """The values of the response's `Set-Cookie` headers. They stay out of the decision, which hooks see."""
    ends_app_session = False
    """Whether the framework's own session must end, because its user has signed out or another follows."""
    next: str | None = None
    """The URL that a sign-in was meant to lead to."""
    page: bytes | None = None
    """What a browser is shown in place of the usual refusal."""
    expires = math.inf
    """When the first of the facts behind the decision expires."""

    def __init__(self, request: RawRequest, operations: Operations | None = None) -> None:
        self.id = new_id()
        self.request = RecordedRequest(request)
        self._path = request.path
        self._started = time.perf_counter()
        self._logs_claim_values = operations is not None and operations.log_claim_values
        self.dry_run = operations is not None and operations.dry_run

    @property
    def token(self) -> Token | None:
        self.was_token_read = True
        return self._token

    def set_token(self, token: Token) -> None:
        self._token = token
        self.request.set_token(token)

    def use_session(self) -> None:
        self.has_session = self.was_token_read = True  # No bearer token may take this decision over.

    def set_cookies(self, *cookies: str) -> None:
        self.cookies += cookies
        self.make_uncacheable()

    def token_for_access_claims(self) -> Token | None:
        """The token, for a step that decides by its `access_claims` alone, or else sets `was_token_read`."""
        return self._token

    @property
    def resources(self) -> tuple[Resource, ...]:
        return self.resource_match.resources if self.resource_match else ()

    def use(self, entry: CacheEntry[T]) -> T:
        """The entry's value. The decision then lasts no longer than the entry."""
        self.expire_at(entry.expires)
        return entry.value

    def expire_at(self, expires: float) -> None:
        if expires < self.expires:
            self.expires = expires

    def make_uncacheable(self) -> None:
        self.expires = 0.0

    def allow(self, reason: Reason, detail: str) -> Decision:
        """The request goes on to the app."""
        return self._decision(reason, detail, None, self.response_headers)

    def answer(self, reason: Reason, detail: str, status: int, headers: Headers) -> Decision:
        """The middleware is the endpoint, even in a dry run."""
        self.dry_run = False
        return self._decision(reason, detail, status, headers)

    def deny(self, reason: Reason, detail: str, status: int, headers: Headers) -> Decision:
        """The request is refused, unless this is a dry run."""
        self.permissions = ()
        return self._decision(reason, detail, status, headers)

    def _decision(self, reason: Reason, detail: str, status: int | None, headers: Headers) -> Decision:
        path_match = self.path_match
        matched = path_match.rule if path_match and path_match.rule else self.resource_match
        fields = {
            "id": self.id,
            "allowed": status is None,
            "reason": reason.value,
            "detail": detail,
            "source": self.source,
            "method": self.request.method,
            "path": without_tokens(self._path),
            "subject": self._token.subject if self._token else None,
            "rule": matched.pattern.text if matched else None,
            "resources": tuple([resource.name for resource in self.resources]),
            "scopes": path_match.requirement.scopes if path_match else (),
            "permissions": self.permissions,
            "status": status,
            "headers": headers,
            "claims": self._claims_for_the_record(),
            "duration": time.perf_counter() - self._started,
            "dry_run": self.dry_run,
        }
        return make_decision(fields)

    def _claims_for_the_record(self) -> dict[str, tuple[str, ...] | None]:
        if not (self.claims and self._logs_claim_values):
            return dict.fromkeys(self.claims or ())
        return {name: tuple(map(without_tokens, values)) for name, values in self.claims.items()}
