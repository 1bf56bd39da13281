"""The questions that the enforcer puts to the server about a token, and the decision cache."""

from __future__ import annotations  # Or each call would evaluate those of the inner functions.

import hashlib
import json
from collections.abc import Iterable, Sequence
from typing import Any

from ...config.loading import Settings
from ...config.model import DecisionCache, TokenValidation
from ...keycloak import wire
from ...keycloak.errors import KeycloakError
from ...keycloak.realm import Realm
from ...keycloak.token_endpoint import entitlements, introspect, names_nothing_known
from ...keycloak.values import Permission, Resource
from ...runtime.caches import CacheEntry, LruCache
from ...runtime.flows import Flow
from ..paths.matcher import Requirement
from ..shared_cache.cache import SharedCache
from ..tokens.verifier import Token, invalid
from .matching import PushedClaims, cover

_MAX_CHANGED = 1000
# Keycloak checks the token before it finds that there is no such resource, and evaluates nothing.
_NO_RESOURCE = "pep-middleware-token-check"

Grant = CacheEntry[tuple[Permission, ...]]


def present(claims: PushedClaims) -> PushedClaims:
    return {name: values for name, values in claims.items() if values}


def question(resource: str, scopes: Sequence[str]) -> str:
    # A scope with one of the separators cannot be named, so all are asked for. The answer is checked anyway.
    if not scopes or any("," in scope or "#" in scope for scope in scopes):
        return resource
    return f"{resource}#{','.join(scopes)}"


def question_about(resource: Resource, scopes: Sequence[str]) -> str:
    """By id if Keycloak can read that, else by name, else by the scopes alone. Empty is for everything."""
    if "-" in resource.id and "#" not in resource.id:
        return question(resource.id, scopes)
    return question("" if "#" in resource.name else resource.name, scopes)


class Grants:
    def __init__(self, settings: Settings, realm: Realm, fleet: SharedCache | None) -> None:
        self._realm = realm
        self._fleet = fleet
        introspects = settings.tokens.token_validation is TokenValidation.INTROSPECT
        # Whoever asks for introspection wants a logout to count at once, unless they say otherwise.
        default = DecisionCache(lifespan=0) if introspects else DecisionCache()
        cache = settings.enforcement.decision_cache or default
        self._lifespan = cache.lifespan / 1000
        self._capacity = cache.max_entries if cache.lifespan else 0
        self.forget()

    def forget(self) -> None:
        """A new cache, so that a call still under way cannot put an old grant back."""
        self._cache: LruCache[Grant] = LruCache(self._capacity)
        self._versions: dict[str, object] = {}

    def forget_resource(self, resource_id: str) -> None:
        """Its version is part of each key, so its grants are lost, even those that are still on their way."""
        if len(self._versions) >= _MAX_CHANGED:
            self.forget()
        self._versions[resource_id] = object()

    def obtain(
        self, token: Token, resources: Sequence[Resource], requirement: Requirement, claims: PushedClaims
    ) -> Flow[tuple[Grant | None, str]]:
        """The server's grant of all that is required, or None; and where that answer came from."""
        pushed = hashlib.sha256(json.dumps(claims, sort_keys=True).encode()).hexdigest() if claims else None
        ids = tuple([resource.id for resource in resources])
        key = (token.digest, ids, requirement.scopes, requirement.any_scope, pushed)
        local_key = key, tuple(map(self._versions.get, ids))
        cache, fleet = self._cache, self._fleet if self._capacity else None
        grant = cache.get(local_key)
        if grant is not None and self._realm.now() < grant.expires:
            return grant, "cache"

        def ask() -> Flow[tuple[Grant | None, str]]:
            shared_key = None if fleet is None else fleet.grant_key(ids, (token.digest.hex(), *key[1:]))
            found = None
            if fleet is not None and shared_key is not None:
                found = self._unpack((yield from fleet.find(shared_key)), token)
            asked_at, source = self._realm.now(), "cache"
            if found is None:
                permissions = yield from self._ask_about(
                    token, resources, requirement.scopes, present(claims)
                )
                found, source = CacheEntry(permissions, self._expiry(token, asked_at)), "server"
            if not all(cover(found.value, resource, requirement) for resource in resources):
                return None, source
            cache.put(local_key, found)
            if fleet is not None and shared_key is not None and source == "server":
                packed = (asked_at, found.expires, list(map(wire.write_permission, found.value)))
                yield from fleet.offer(shared_key, packed, found.expires - self._realm.now())
            return found, source

        return (yield from self._realm.single_flight.run((cache, local_key), ask))

    def _unpack(self, packed: Any, token: Token) -> Grant | None:
        """The time is inside the sealed value, so that an old one cannot be put back."""
        if packed is None:
            return None
        asked_at, expires, permissions = packed
        now = self._realm.now()
        expires = min(expires, self._expiry(token, min(asked_at, now)))
        return CacheEntry(tuple(wire.read_permissions(permissions)), expires) if now < expires else None

    def confirm(self, token: Token, resources: Sequence[Resource]) -> Flow[Grant]:
        """Raises unless the server says that the token is still active."""
        cache = self._cache
        confirmed = cache.get(token.digest)
        if confirmed is not None and self._realm.now() < confirmed.expires:
            return confirmed

        def ask() -> Flow[Grant]:
            active: Grant = CacheEntry((), self._expiry(token, self._realm.now()))
            if not token.is_addressed_to_us:
                # Introspection would call it inactive. The token endpoint raises for a dead one.
                yield from self._entitlements(
                    token, [resource.id for resource in resources] or [_NO_RESOURCE], {}
                )
            elif not (yield from introspect(self._realm, token.raw)).active:
                raise invalid("The token is no longer active.")
            cache.put(token.digest, active)
            return active

        return (yield from self._realm.single_flight.run((cache, token.digest), ask))

    def _expiry(self, token: Token, asked_at: float) -> float:
        return min(asked_at + (self._lifespan if self._capacity else 0), token.expires)

    def _ask_about(
        self, token: Token, resources: Sequence[Resource], scopes: Sequence[str], claims: PushedClaims
    ) -> Flow[tuple[Permission, ...]]:
        asked = [question_about(resource, scopes) for resource in resources]
        permissions = yield from self._entitlements(token, [] if "" in asked else asked, claims)
        if permissions is None and any("-" not in resource.id for resource in resources):
            # By name, Keycloak finds no resource of another user's.
            permissions = yield from self._entitlements(token, filter(None, [question("", scopes)]), claims)
        return permissions or ()

    def _entitlements(
        self, token: Token, asked: Iterable[str], claims: PushedClaims
    ) -> Flow[tuple[Permission, ...] | None]:
        """What the server grants, or None if it does not know what was asked about."""
        try:
            return tuple((yield from entitlements(self._realm, token.raw, asked, claims=claims)))
        except KeycloakError as error:
            if names_nothing_known(error):
                return None
            raise
