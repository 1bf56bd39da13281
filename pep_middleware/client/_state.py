"""State that belongs to one process and one server, and so must start afresh after a fork."""

import os
import weakref
from typing import Any, Protocol


class DecisionPoint(Protocol):
    """What `pdp=` takes: a stand-in for the server, with its own clock."""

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


def reset_all() -> None:
    """In order of creation, so each may rely on what it was built from."""
    for reference in _live.valuerefs():
        if (state := reference()) is not None:
            state.reset()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=reset_all)
