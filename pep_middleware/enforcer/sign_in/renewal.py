"""Renewing a session once, however many requests find it due.

With refresh-token rotation, a second use of one refresh token ends the session. So the result is kept for
requests that still bring the old cookie.
"""

import hashlib
from dataclasses import astuple

from ...keycloak.code_flow import renew
from ...keycloak.errors import InvalidTokenError
from ...keycloak.realm import Realm
from ...runtime.caches import CacheEntry, LruCache
from ...runtime.flows import Flow
from ..shared_cache.cache import SharedCache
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

        def ask_keycloak() -> Flow[list[object]]:
            asked_at = self._realm.now()
            try:
                return [
                    *astuple(
                        Session.of((yield from renew(self._realm, session.refresh_token or "")), asked_at)
                    )
                ]
            except InvalidTokenError:
                return []

        def fetch() -> Flow[Session | None]:
            if (kept := self._results.get(key)) is not None and self._realm.now() < kept.expires:
                return kept.value
            if self._shared_cache is None:
                fields = yield from ask_keycloak()
            else:
                timeout = self._realm.transport.timeout
                fields = yield from self._shared_cache.once(key, ask_keycloak, timeout, KEPT_SECONDS)
            successor = Session(*fields) if fields else None  # type: ignore[arg-type]
            self._results.put(key, CacheEntry(successor, self._realm.now() + KEPT_SECONDS))
            return successor

        return self._realm.single_flight.run(("renewal", key), fetch)
