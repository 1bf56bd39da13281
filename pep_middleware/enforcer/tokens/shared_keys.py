"""The realm's keys and issuer in the shared cache, for a worker that starts while Keycloak is down."""

from typing import Any, NamedTuple

from ...config.loading import Settings
from ...runtime.flows import Flow
from ..shared_cache.cipher import Cipher
from ..shared_cache.store import blocking, store_for

_OUTAGE_SECONDS = 86_400


class FetchedKeys(NamedTuple):
    """What Keycloak said at one time. `key_set` is its JWK Set, or None if the config states the key."""

    fetched_at: float
    issuers: list[str]
    key_set: Any


class SharedKeys:
    """One entry, which holds the latest fetch of any worker."""

    def __init__(self, settings: Settings, url: str) -> None:
        self._store = store_for(url, "copies")
        self._cipher = Cipher(settings)
        # Another server may have a realm and a client of the same names.
        origin = [settings.server.auth_server_url, settings.server.issuer, settings.realm_key is None]
        self._name = self._cipher.name("keys", origin)
        self._kept_seconds = settings.tokens.public_key_cache_ttl + _OUTAGE_SECONDS

    def find(self, now: float) -> Flow[FetchedKeys | None]:
        sealed = yield from blocking(
            lambda: self._store.attempt(lambda redis: redis.get(self._name), probe=True)
        )
        if (fields := self._cipher.decrypt(self._name, sealed)) is None:
            return None
        found = FetchedKeys(*fields)
        return found if now < found.fetched_at + self._kept_seconds else None

    def offer(self, keys: FetchedKeys, now: float) -> Flow[None]:
        """Store the keys, unless another worker has fetched them since."""
        stored = yield from self.find(now)
        if stored is not None and keys.fetched_at <= stored.fetched_at <= now:
            return
        sealed = self._cipher.encrypt(self._name, keys)
        millis = self._kept_seconds * 1000
        yield from blocking(
            lambda: self._store.attempt(lambda redis: redis.set(self._name, sealed, px=millis))
        )
