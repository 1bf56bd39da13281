"""State that belongs to one process and one server, and so must start afresh after a fork."""

import os
import threading
import weakref
from typing import Any, Protocol


class DecisionPoint(Protocol):
    """What `pdp=` takes: a stand-in for the server, with its own clock. It may have a `scheduler` too."""

    @property
    def transport(self) -> Any: ...

    def now(self) -> float: ...


class ProcessState:
    """Holds locks, connections or cached answers, all created in `reset`.

    A forked child has none of its parent's threads, so an inherited lock may be held for ever, and an
    inherited connection would be read by two processes.
    """

    def __init__(self) -> None:
        self.reset()
        _live[id(self)] = self

    def reset(self) -> None:
        raise NotImplementedError


_live: "weakref.WeakValueDictionary[int, ProcessState]" = weakref.WeakValueDictionary()

stand_in: DecisionPoint | None = None
"""Serves every client in this process that was given no `pdp=`. Only the pytest plugin sets it."""


def live() -> list[ProcessState]:
    """Return all that is alive, in order of creation."""
    return [state for reference in _live.valuerefs() if (state := reference()) is not None]


def reset_all() -> None:
    """In order of creation, so each may rely on what it was built from."""
    for state in live():
        state.reset()


_lock_kind: object = threading.Lock


def reset_if_patched() -> None:
    """gevent and eventlet may patch the process after the app is built, as under gunicorn's `--preload`.

    A lock or a connection from before that would block every greenlet, and not only the one that waits.
    """
    global _lock_kind
    if threading.Lock is not _lock_kind:
        _lock_kind = threading.Lock
        reset_all()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=reset_all)
