"""The cache of grants, in this process and in the shared cache, round any decision source."""

from __future__ import annotations  # Or each call would evaluate those of the inner functions.

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from ...config.loading import Settings
from ...keycloak import wire
from ...keycloak.values import Resource
from ...runtime.caches import LruCache, Origin
from ...runtime.flows import Flow
from ..paths.matcher import Requirement
from ..shared_cache.cache import SharedCache
from ..state import PushedClaims
from ..tokens.sessions import ReuseLimits
from ..tokens.verifier import Token
from .matching import grants_all
from .source import DecisionSource, Grant, Question

_MAX_CHANGED = 1000


class CachedDecisions:
    """A decision source that remembers another's grants. Denials and errors are never kept."""

    def __init__(
        self, source: DecisionSource, settings: Settings, origin: Origin, shared_cache: SharedCache | None
    ) -> None:
        self._source = source
        self._origin = origin
        self._limits = ReuseLimits.of(settings)
        self._shared_cache = shared_cache if self._limits.capacity else None
        self.query, self.ticket = source.query, source.ticket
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
        cache, shared = self._grants, self._shared_cache
        _, question, _ = key = self._key(token.digest, resources, requirement, claims)
        ids = question[0]
        grant = cache.get(key)
        if grant is not None and self._origin.now() < grant.expires:
            return grant

        def fetch() -> Flow[Grant]:
            shared_key = shared.grant_key(ids, (token.digest.hex(), *question)) if shared else None
            if shared and shared_key and (found := self._unpack((yield from shared.find(shared_key)), token)):
                cache.put(key, found)
                return found
            asked_at = self._origin.now()
            answer = yield from self._source.decide(token, resources, requirement, claims)
            if not grants_all(answer.permissions, resources, requirement):
                return answer
            expires = self._limits.expiry(token, asked_at)
            cache.put(key, Grant(answer.permissions, "cache", expires))
            if shared and shared_key:
                packed = (asked_at, expires, list(map(wire.write_permission, answer.permissions)))
                yield from shared.offer(shared_key, packed, expires - self._origin.now())
            return Grant(answer.permissions, answer.source, expires)

        return (yield from self._origin.single_flight.run((cache, key), fetch))

    def decide_each(
        self, token: Token, questions: Sequence[Question], requirement: Requirement
    ) -> Flow[list[Grant]]:
        """The shared cache is left out, since it would take a call for each question."""
        cache, digest, asked_at = self._grants, token.digest, self._origin.now()
        keys = [self._key(digest, [resource], requirement, claims) for resource, claims in questions]
        grants = {key: grant for key in keys if (grant := cache.get(key)) and asked_at < grant.expires}
        rest = {key: question for key, question in zip(keys, questions, strict=True) if key not in grants}
        answers = yield from self._source.decide_each(token, list(rest.values()), requirement)
        for (key, (resource, _)), answer in zip(rest.items(), answers, strict=True):
            grants[key] = answer
            if grants_all(answer.permissions, [resource], requirement):
                cache.put(key, Grant(answer.permissions, "cache", self._limits.expiry(token, asked_at)))
        return [grants[key] for key in keys]

    def _key(
        self, digest: bytes, resources: Sequence[Resource], requirement: Requirement, claims: PushedClaims
    ) -> tuple[bytes, tuple[Any, ...], tuple[object, ...]]:
        """The token's digest, the question, and the versions of its resources."""
        pushed = hashlib.sha256(json.dumps(claims, sort_keys=True).encode()).hexdigest() if claims else None
        ids = tuple([resource.id for resource in resources])
        question = (ids, requirement.scopes, requirement.any_scope, pushed)
        return digest, question, tuple(map(self._versions.get, ids))

    def _unpack(self, packed: Any, token: Token) -> Grant | None:
        """A grant from the shared cache. Its time is encrypted with it, so an old one cannot be put back."""
        if packed is None:
            return None
        asked_at, expires, permissions = packed
        now = self._origin.now()
        expires = min(expires, self._limits.expiry(token, min(asked_at, now)))
        return Grant(tuple(wire.read_permissions(permissions)), "cache", expires) if now < expires else None
