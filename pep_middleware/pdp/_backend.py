"""The running part of a `ReferencePDP`: its state, its lock, and its answers to HTTP requests."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from weakref import WeakValueDictionary

from ._endpoints.messages import Call, Reply
from ._state import State

# By `id` of the owner, which keeps its backend alive. So `ReferencePDP` needs no public attribute for it.
_BACKENDS: "WeakValueDictionary[int, Backend]" = WeakValueDictionary()


class Backend:
    """Holds the state of `owner`, a `ReferencePDP`. Whoever reads or changes `state` must hold `lock`."""

    def __init__(self, owner: object, state: State) -> None:
        self.state = state
        self.lock = threading.RLock()
        self.outages = 0
        self.on_change: Callable[[], None] = lambda: None
        self.reply_listeners: list[Callable[[str, str, Reply], None]] = []
        _BACKENDS[id(owner)] = self

    @contextmanager
    def changing(self) -> Iterator[State]:
        """Hold the lock for a block that may change the state, and call `on_change` afterwards."""
        with self.lock:
            yield self.state
        self.on_change()

    def answer(self, method: str, raw_path: str, call: Call) -> Reply | None:
        """Answer an HTTP request and tell `reply_listeners`. Return None during an outage."""
        from ._am_endpoints.routes import AM_PATH, answer_am
        from ._endpoints.routes import answer

        with self.lock:
            if self.outages:
                return None
            reply = (answer_am if AM_PATH.match(raw_path) else answer)(self.state, method, raw_path, call)
        for listener in self.reply_listeners:
            listener(method, raw_path, reply)
        return reply


def backend_of(pdp: object) -> Backend:
    """Return the backend of a `ReferencePDP`."""
    return _BACKENDS[id(pdp)]
