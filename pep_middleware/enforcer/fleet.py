"""What the workers of one app tell each other: grants, resource changes and logouts.

A worker reads the news before it decides, if its last reading is more than a moment old. So there is no
subscription to lose, and a worker that was idle or has just started is as well informed as any other.
"""

import math
import os
import threading
import time
from dataclasses import astuple
from typing import Any, Protocol

from ..client import _state
from ..client._changes import ResourceChange
from ..client._flows import Flights, Flow
from ..client._state import ProcessState
from ..config.loading import Settings
from .logouts import KEPT_SECONDS, Logout
from .sealing import Seal
from .store import Store, blocking

_FRESH_SECONDS = 0.25
_RETRY_SECONDS = 0.5
_BATCH = 5000


class Listener(Protocol):
    def on_change(self, *, is_certain: bool) -> None: ...

    def on_resource_change(self, change: ResourceChange) -> None: ...

    def on_logout(self, logout: Logout) -> None: ...

    def on_doubt(self) -> None:
        """The news could not be read."""


class Fleet(ProcessState):
    def __init__(self, settings: Settings, url: str, listener: Listener) -> None:
        self._store = Store(url)
        self._seal = Seal(settings)
        self._listener = listener
        self._flights = Flights()
        self._generation_name = self._seal.name("generation")
        self._logouts_name = self._seal.name("logouts")
        self._since_name = self._seal.name("since")
        super().__init__()

    def reset(self) -> None:
        self._is_on = _state.stand_in is None  # A test must not reach the app's real store.
        self.fresh_until = 0.0 if self._is_on else float("inf")
        """On the monotonic clock."""
        self._generation = ""
        self._since: float | None = None
        self._last_logout_id: bytes | None = None
        self._lock = threading.Lock()
        self._courier = threading.Lock()
        self._generation_lock = threading.Lock()
        self._unsent_generation: str | None = None
        self._unsent_logouts: list[Logout] = []

    @property
    def generation(self) -> str:
        """Changes with each resource change or loss of news. It names grants, so older ones are lost."""
        return f"{self._generation} {self._since}"

    @property
    def informed_since(self) -> float:
        """This worker has heard of every logout after this time. Infinite while it is out of touch."""
        if not self._is_on:
            return -math.inf
        return math.inf if self._since is None or self._store.is_failing else self._since

    def catch_up(self) -> Flow[None]:
        if time.monotonic() < self.fresh_until:
            return
        if self._store.is_failing:
            self.fresh_until = time.monotonic() + _FRESH_SECONDS
            self._send_courier()  # No request waits for a store that is known to fail.
        else:
            yield from self._flights.share("news", lambda: blocking(self._exchange))

    def grant_key(self, resource_ids: tuple[str, ...], identity: tuple[Any, ...]) -> Any:
        """The key for `find` and `offer`, to be taken before Keycloak is asked."""
        return (self.generation, *identity)

    def find(self, identity: Any) -> Flow[Any]:
        if not self._is_on or self._store.is_failing:
            return None
        name = self._seal.name("grant", identity)
        sealed = yield from blocking(lambda: self._store.attempt(lambda redis: redis.get(name)))
        return self._seal.open(name, sealed)

    def offer(self, identity: Any, value: Any, seconds: float) -> Flow[None]:
        if self._is_on and not self._store.is_failing and (millis := int(seconds * 1000)) > 0:
            name = self._seal.name("grant", identity)
            sealed = self._seal.close(name, value)
            yield from blocking(lambda: self._store.attempt(lambda redis: redis.set(name, sealed, px=millis)))

    def announce_change(self, change: ResourceChange | None) -> None:
        """Never blocks, because async handlers call it too."""
        if self._is_on:
            with self._generation_lock:
                self._generation = self._unsent_generation = os.urandom(12).hex()
            self._send_courier()

    def announce_logout(self, logout: Logout) -> Flow[None]:
        if self._is_on:
            self._unsent_logouts.append(logout)
            if not self._store.is_failing:
                yield from blocking(self._exchange)
            if self._unsent_logouts:
                self._send_courier()

    @property
    def _has_unsent(self) -> bool:
        return self._unsent_generation is not None or bool(self._unsent_logouts)

    def _send_courier(self) -> None:
        courier = self._courier

        def deliver() -> None:
            while courier.acquire(blocking=False):
                try:
                    self._exchange()
                    if self._store.is_failing:
                        time.sleep(_RETRY_SECONDS)
                finally:
                    courier.release()
                if not self._has_unsent:
                    return

        if not courier.locked():
            threading.Thread(target=deliver, name="pep-middleware-fleet", daemon=True).start()

    def _exchange(self) -> None:
        with self._lock:
            started = time.monotonic()
            self._store.attempt(self._send_and_read, probe=True)
            if self._store.is_failing:
                self._listener.on_doubt()
            self.fresh_until = started + _FRESH_SECONDS

    def _send_and_read(self, redis: Any) -> None:
        generation, logouts = self._unsent_generation, self._unsent_logouts[:]
        commands = redis.pipeline(transaction=False)
        if generation is not None:
            commands.set(self._generation_name, generation)
        for logout in logouts:
            sealed = self._seal.close(self._logouts_name, astuple(logout))
            oldest = int((time.time() - 2 * KEPT_SECONDS) * 1000)
            commands.xadd(self._logouts_name, {"logout": sealed}, minid=oldest)
            commands.expire(self._logouts_name, 2 * KEPT_SECONDS)
        commands.get(self._generation_name)
        commands.get(self._since_name)
        last_id = self._last_logout_id
        commands.xrange(self._logouts_name, last_id or b"-", count=_BATCH)
        *_, current, sealed_since, news = commands.execute()
        del self._unsent_logouts[: len(logouts)]
        self._adopt((current or b"")[:64].decode("latin-1"), sent=generation)
        gone_id = None if news and news[0][0] == last_id else last_id
        self._adopt_since(redis, sealed_since, has_gap=gone_id is not None and _is_recent(gone_id))
        if gone_id is not None:  # The store's clock numbers the entries, so new ones may now come before it.
            self._last_logout_id = None
            news = redis.xrange(self._logouts_name, count=_BATCH)
        self._read_logouts(redis, news)

    def _read_logouts(self, redis: Any, news: list[Any]) -> None:
        while True:
            for entry_id, members in news:
                if entry_id != self._last_logout_id:
                    if (opened := self._seal.open(self._logouts_name, members.get(b"logout"))) is not None:
                        self._listener.on_logout(Logout(*opened))
                    self._last_logout_id = entry_id
            if len(news) < _BATCH:
                return
            news = redis.xrange(self._logouts_name, self._last_logout_id, count=_BATCH)

    def _adopt_since(self, redis: Any, sealed: bytes | None, *, has_gap: bool) -> None:
        """The store says since when it has lost nothing. Whoever first notices a loss moves that time."""
        name = self._since_name
        since = self._seal.open(name, sealed)
        # A worker may have got a logout while the store was failing, and ended before it could tell.
        if (
            since is None
            or self._store.is_failing
            or since < (self._since or 0)
            or (has_gap and since == self._since)
        ):
            since = max(time.time(), self._since or 0)
            if not redis.set(name, self._seal.close(name, since), nx=sealed is None):
                since = self._seal.open(name, redis.get(name)) or since
        if since != self._since:
            self._since = since
            self._listener.on_change(is_certain=False)

    def _adopt(self, generation: str, sent: str | None) -> None:
        with self._generation_lock:
            if self._unsent_generation is not sent:
                return  # A newer change of our own is still to be sent.
            self._unsent_generation = None
            if generation != self._generation:
                self._generation = generation
                self._listener.on_change(is_certain=bool(generation))  # An emptied store has none.


def _is_recent(entry_id: bytes) -> bool:
    """Otherwise it may have been dropped for its age."""
    return int(entry_id.partition(b"-")[0]) / 1000 > time.time() - KEPT_SECONDS
