"""The realm's signing keys, and their rotation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jwt

from ...config.credentials.client import algorithms_for
from ...config.loading import Settings
from ...keycloak import wire
from ...keycloak.errors import KeycloakError, ServerUnavailableError, ends_access
from ...keycloak.realm import Realm
from ...runtime.caches import REFRESH_TIMEOUT, warn_of_stale
from ...runtime.flows import Flow
from ...runtime.process_state import ProcessState
from .shared_keys import FetchedKeys, SharedKeys

_RETRY_SECONDS = 5.0
_RETRY_SECONDS_FROM_REDIS = 1.0
_OFFER_SECONDS = 60.0
_BURST = 4
_PACE_SECONDS = 0.5


@dataclass(frozen=True, slots=True)
class Key:
    public_key: Any
    algorithms: tuple[str, ...]


@dataclass(slots=True, eq=False)
class KeySet:
    """What a token is verified against. A verified token stays so only while this set is the current one."""

    issuers: tuple[str, ...]
    by_id: Mapping[str | None, Key]
    expires: float
    only: Key | None = None

    def find(self, key_id: str | None) -> Key | None:
        return self.only or self.by_id.get(key_id)


class KeyRing(ProcessState):
    """The keys of one realm. Those from Redis serve only for as long as Keycloak cannot be asked."""

    def __init__(self, settings: Settings, realm: Realm) -> None:
        self._settings = settings
        self._realm = realm
        self._ttl = settings.tokens.public_key_cache_ttl
        self._min_interval = settings.tokens.min_time_between_jwks_requests
        stated = settings.realm_key
        self._configured_key = None if stated is None else Key(stated, algorithms_for(stated))
        super().__init__()

    def reset(self) -> None:
        self._stated_key = None if self._realm.transport.uses_stand_in else self._configured_key
        self.current: KeySet | None = None
        self._searched_at = -math.inf
        self._search_failure: str | None = None
        self._failed_first_fetches = 0
        self._shared: SharedKeys | None = None
        shared = self._settings.operations.shared_cache
        if shared is not None and self._realm.transport.pdp is None:  # A test must not reach the real store.
            self._shared = SharedKeys(self._settings, shared.url.get_secret_value())
        self._fetched: FetchedKeys | None = None
        self._offered_at = -math.inf

    @property
    def is_from_redis(self) -> bool:
        return self.current is not None and self._fetched is None

    def load(self) -> Flow[KeySet]:
        """The keys, fetched if there are none or they are old."""
        known = self.current
        if known is None:
            return (yield from self._realm.single_flight.run("first keys", self._first_fetch))
        if self._realm.now() < known.expires:
            if self._realm.now() >= self._offered_at + _OFFER_SECONDS:  # Redis may have lost them.
                yield from self._offer()
            return known
        if self._realm.is_circuit_open:
            return known
        try:
            return (yield from self._shared_fetch(REFRESH_TIMEOUT))
        except (KeycloakError, TimeoutError) as error:
            if self.is_from_redis:
                known.expires = self._realm.now() + _RETRY_SECONDS_FROM_REDIS
            else:
                known.expires = self._realm.now() + _RETRY_SECONDS
                warn_of_stale("keys", error)
            return known

    def keys_for(self, key_id: str | None) -> Flow[KeySet]:
        """The keys, fetched again if they are old or lack this one. They may still lack it."""
        known = self.current
        if known is None:
            known = yield from self.load()
            if not self.is_from_redis:  # Those may be too old to have this key.
                return known
        if known.find(key_id) is None:
            return (yield from self._realm.single_flight.run("unknown key", lambda: self._search(known)))
        return (yield from self.load())

    def refresh(self) -> Flow[None]:
        """Fetch the keys again, as after a sign that one was removed. This is rationed too."""
        if (known := self.current) is not None:
            yield from self._realm.single_flight.run("unknown key", lambda: self._search(known))

    def _first_fetch(self) -> Flow[KeySet]:
        # Until there are keys, any text shaped like a token causes a call. After a burst, these are paced.
        if self._failed_first_fetches >= _BURST and self._realm.now() - self._searched_at < _PACE_SECONDS:
            raise ServerUnavailableError(self._search_failure or "")
        try:
            keys = yield from self._shared_fetch()
        except KeycloakError as error:
            if (from_redis := (yield from self._take_from_redis(error))) is not None:
                return from_redis
            self._failed_first_fetches += 1
            self._searched_at, self._search_failure = self._realm.now(), error.log_message
            raise
        self._searched_at = -math.inf
        return keys

    def _take_from_redis(self, error: KeycloakError) -> Flow[KeySet | None]:
        if self._shared is None or not isinstance(error, ServerUnavailableError) or ends_access(error):
            return None
        found = yield from self._shared.find(self._realm.now())
        if found is not None and self.current is None:
            by_id = {} if found.key_set is None else _read_keys(found.key_set)
            expires = self._realm.now() + _RETRY_SECONDS_FROM_REDIS
            self.current = KeySet(tuple(found.issuers), by_id, expires, self._stated_key)
            warn_of_stale("keys from the shared cache", error)
        return self.current

    def _offer(self) -> Flow[None]:
        if self._shared is not None and self._fetched is not None:
            self._offered_at = self._realm.now()
            yield from self._shared.offer(self._fetched, self._realm.now())

    def _search(self, known: KeySet) -> Flow[KeySet]:
        # Anyone can invent key ids, so these fetches are rationed.
        if self.current is not None and self.current is not known:
            return self.current
        if self._realm.now() - self._searched_at < self._min_interval:
            if self._search_failure is not None:
                raise ServerUnavailableError(self._search_failure)  # The key may well exist.
            return known
        try:
            found = yield from self._shared_fetch()
        except KeycloakError as error:
            self._searched_at, self._search_failure = self._realm.now(), error.log_message
            raise
        self._searched_at = self._realm.now()  # Not in a `finally`: a cancelled caller uses up nothing.
        return found

    def _shared_fetch(self, timeout: float | None = None) -> Flow[KeySet]:
        return self._realm.single_flight.run("keys", self._fetch, timeout)

    def _fetch(self) -> Flow[KeySet]:
        realm = self._realm
        asked_at = realm.now()
        issuers = yield from realm.issuers(refresh=self.current is not None)
        key_set = None
        by_id: Mapping[str | None, Key] = {}
        if self._stated_key is None:
            key_set, by_id = yield from _fetch_key_set(realm)
        expires = realm.now() + max(self._ttl, self._min_interval)
        self._search_failure = None
        known = self.current
        if known is not None and (known.issuers, known.by_id) == (issuers, by_id):
            known.expires = expires  # The same set, so that verified tokens stay verified.
        else:
            known = self.current = KeySet(issuers, by_id, expires, self._stated_key)
        self._fetched = FetchedKeys(asked_at, list(issuers), key_set)
        yield from self._offer()
        return known


def fetch_keys(realm: Realm) -> Flow[dict[str | None, Key]]:
    _, keys = yield from _fetch_key_set(realm)
    return keys


def _fetch_key_set(realm: Realm) -> Flow[tuple[Any, dict[str | None, Key]]]:
    """The JWK Set as it came, and the keys in it."""
    reply = yield from realm.call("GET", "/protocol/openid-connect/certs")
    return realm.read(reply, lambda document: (document, _read_keys(document)))


def _read_keys(document: Any) -> dict[str | None, Key]:
    keys: dict[str | None, Key] = {}
    for jwk in wire.expect(wire.expect(document, dict).get("keys"), list):
        if wire.text(jwk, "use") not in ("sig", None):
            continue
        try:
            public_key = jwt.PyJWK(jwk).key
        except (jwt.PyJWTError, ValueError, TypeError, KeyError):
            continue  # A kind of key that is too new must not hide the others.
        stated = wire.text(jwk, "alg")
        algorithms = tuple(name for name in algorithms_for(public_key) if stated in (name, None))
        if algorithms:
            keys[wire.required(jwk, "kid")] = Key(public_key, algorithms)
    if not keys:
        raise ValueError("it lists no signing key")
    return keys
