"""The epoch: the one way to ask whether anything has changed since a request began."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .process_state import ProcessState


class Epoch(ProcessState):
    """`current` is a new object after each change, and None while one is being made.

    So whoever finds the object that they began with has seen no part of any change.
    """

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._changes: set[object] = set()
        self.current: object | None = object()

    def is_still(self, began_with: object | None) -> bool:
        return began_with is not None and began_with is self.current

    @contextmanager
    def change(self) -> Iterator[None]:
        """Make a change within this block. Changes may overlap and nest."""
        change = object()
        with self._lock:
            self._changes.add(change)
            self.current = None
        try:
            yield
        finally:
            with self._lock:
                self._changes.discard(change)
                if not self._changes:
                    self.current = object()
