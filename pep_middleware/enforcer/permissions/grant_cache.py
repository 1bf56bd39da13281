"""The cache of grants, in this process and in the shared cache."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ...config.loading import Settings
from ...keycloak import wire
from ...keycloak.values import Resource
from ...runtime.caches import LruCache, Origin
from ...runtime.flows import Flow
from ..paths.matcher import Requirement
from ..shared_cache.cache import SharedCache
from ..tokens.sessions import ReuseLimits
from ..tokens.token import Token
from .matching import PushedClaims, grants_all
from .source import Grant, Question, ServerDecisions

_MAX_CHANGED = 1000
_DENIAL_SECONDS = 1.0


class _Key(NamedTuple):
    token_digest: str
    question: tuple[Any, ...]
    resource_versions: tuple[object, ...]


class GrantCache:
    """Keycloak's answers, kept as `decision-cache` says. A denial lasts a second. Errors are not kept."""

    def __init__(
        self, source: ServerDecisions, settings: Settings, origin: Origin, shared_cache: SharedCache | None
    ) -> None:
        self._source = source
        self._origin = origin
        self._limits = ReuseLimits.of(settings)
        self._shared_cache = shared_cache if self._limits.capacity else None
        self.everything = source.everything
        self.ticket = source.ticket
        self.forget()

    def forget(self) -> None:
        """Drop all grants. The cache is a new one, so a call under way cannot put an old grant back."""
        self._grants: LruCache[Grant] = LruCache(self._limits.capacity)
        self._versions: dict[str, object] = {}

    def forget_resource(self, resource_id: str) -> None:
        """Drop one resource's grants, even those that are on their way: its version is in their keys."""
        if len(self._versions) >= _MAX_CHANGED:
            self.forget()
        self._versions[resource_id] = object()

    def decide(
        self, token: Token, resources: Sequence[Resource], requirement: Requirement, claims: PushedClaims
    ) -> Flow[Grant]:
        grants = self._grants
        key = self._key(token, resources, requirement, claims)
        cached = grants.get(key)
        if cached is not None and self._origin.now() < cached.expires:
            return cached

        def fetch() -> Flow[Grant]:
            shared = self._shared_cache
            shared_key = shared.grant_key(key.question[0], (token.digest, *key.question)) if shared else None
            if shared and shared_key and (found := self._unpack((yield from shared.find(shared_key)), token)):
                grants.put(key, found)
                return found
            asked_at = self._origin.now()
            answer = yield from self._source.decide(token, resources, requirement, claims)
            grant = replace(answer, expires=self._expiry(answer, token, resources, requirement, asked_at))
            self._keep(grants, key, grant)
            if shared and shared_key and grants_all(grant.permissions, resources, requirement):
                packed = asked_at, grant.expires, list(map(wire.write_permission, grant.permissions))
                yield from shared.offer(shared_key, packed, grant.expires - self._origin.now())
            return grant

        return (yield from self._origin.single_flight.run((grants, key), fetch))

    def decide_each(
        self, token: Token, questions: Sequence[Question], requirement: Requirement
    ) -> Flow[list[Grant]]:
        """The shared cache is left out, since it would take a call for each question."""
        grants = self._grants
        asked_at = self._origin.now()
        keys = [self._key(token, [resource], requirement, claims) for resource, claims in questions]
        found = {key: grant for key in keys if (grant := grants.get(key)) and asked_at < grant.expires}
        rest = {key: question for key, question in zip(keys, questions, strict=True) if key not in found}
        answers = yield from self._source.decide_each(token, list(rest.values()), requirement)
        for (key, (resource, _)), answer in zip(rest.items(), answers, strict=True):
            found[key] = replace(
                answer, expires=self._expiry(answer, token, [resource], requirement, asked_at)
            )
            self._keep(grants, key, found[key])
        return [found[key] for key in keys]

    def _expiry(
        self,
        grant: Grant,
        token: Token,
        resources: Sequence[Resource],
        requirement: Requirement,
        asked_at: float,
    ) -> float:
        expires = self._limits.expiry(token, asked_at)
        if grants_all(grant.permissions, resources, requirement):
            return expires
        if any(each.owner_managed_access for each in resources):  # The owner may approve at any moment.
            return 0.0
        return min(expires, asked_at + _DENIAL_SECONDS)

    def _keep(self, grants: LruCache[Grant], key: _Key, grant: Grant) -> None:
        if grant.expires:
            grants.put(key, replace(grant, source="cache"))

    def _key(
        self, token: Token, resources: Sequence[Resource], requirement: Requirement, claims: PushedClaims
    ) -> _Key:
        pushed = hashlib.sha256(json.dumps(claims, sort_keys=True).encode()).hexdigest() if claims else None
        ids = tuple(resource.id for resource in resources)
        question = ids, requirement.scopes, requirement.any_scope, pushed
        return _Key(token.digest, question, tuple(map(self._versions.get, ids)))

    def _unpack(self, packed: Any, token: Token) -> Grant | None:
        """A grant from the shared cache. Its time is encrypted with it, so an old one cannot be put back."""
        if packed is None:
            return None
        asked_at, expires, permissions = packed
        now = self._origin.now()
        expires = min(expires, self._limits.expiry(token, min(asked_at, now)))
        if now >= expires:
            return None
        return Grant(tuple(wire.read_permissions(permissions)), "cache", expires, confirms_session=True)
