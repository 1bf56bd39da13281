"""Renewing a session once, however many requests find it due.

With refresh-token rotation, a second use of one refresh token ends the session. So the result is kept for
requests that still bring the old cookie, and while the shared cache is down a renewal is put off.
"""

import hashlib
from dataclasses import astuple
from typing import Any

import jwt

from ...keycloak.code_flow import renew
from ...keycloak.errors import InvalidTokenError
from ...keycloak.realm import Realm
from ...runtime.caches import CacheEntry, LruCache
from ...runtime.flows import Flow
from ..shared_cache.cache import SharedCache
from ..shared_cache.once import StoreDownError
from .session import Session

KEPT_SECONDS = 120

_CACHE_BYTES = 16 * 1024 * 1024


class Renewals:
    def __init__(self, realm: Realm, shared_cache: SharedCache | None) -> None:
        self._realm = realm
        self._shared_cache = shared_cache
        self._results: LruCache[CacheEntry[Session | None]] = LruCache(
            _CACHE_BYTES, weigh=lambda entry: entry.value.size if entry.value else 256
        )

    def renewed(self, session: Session) -> Flow[Session | None]:
        """The session that follows this one, or None if it has ended. Raises `KeycloakError` in an outage."""
        now, latest = self._realm.now(), (yield from self._successor(session))
        while latest is not None and latest.renew_at < now:  # It was kept, and is due by now too.
            latest = yield from self._successor(latest)
        return latest

    def _successor(self, session: Session) -> Flow[Session | None]:
        # Keycloak's access token is always a new one, so no session is its own successor.
        key = hashlib.sha256(session.access_token.encode()).hexdigest()

        def fetch() -> Flow[Session | None]:
            if (kept := self._results.get(key)) is not None and self._realm.now() < kept.expires:
                return kept.value
            fields = yield from self._renew_in_one_worker(key, session)
            successor = Session(*fields) if fields else None
            self._results.put(key, CacheEntry(successor, self._realm.now() + KEPT_SECONDS))
            return successor

        return self._realm.single_flight.run(("renewal", key), fetch)

    def _renew_in_one_worker(self, key: str, session: Session) -> Flow[list[Any]]:
        shared = self._shared_cache
        if shared is None:
            return (yield from self._renew(session))
        if shared.is_failing and self._realm.now() < session.expires:
            raise StoreDownError
        timeout = self._realm.transport.timeout
        try:
            return (yield from shared.once(key, lambda: self._renew(session), timeout, KEPT_SECONDS))
        except StoreDownError:
            if self._realm.now() < session.expires or _is_rotated(session.refresh_token or ""):
                raise
        return (yield from self._renew(session))

    def _renew(self, session: Session) -> Flow[list[Any]]:
        """The fields of the next session, or none if it has ended."""
        asked_at = self._realm.now()
        try:
            tokens = yield from renew(self._realm, session.refresh_token or "")
        except InvalidTokenError:
            return []
        return list(astuple(Session.of(tokens, asked_at)))


def _is_rotated(refresh_token: str) -> bool:
    """Whether Keycloak counts this token's uses. Keycloak 24 does not say. It is from our own cookie."""
    try:
        return "reuse_id" in jwt.decode(refresh_token, options={"verify_signature": False})
    except jwt.InvalidTokenError:
        return True
