"""Admissions that can be repeated without running the flow again."""

from collections.abc import Hashable
from dataclasses import dataclass

from ..keycloak.values import Resource
from ..runtime.process_state import ProcessState
from .decision import Decision
from .tokens.verifier import Token

_MAX_BYTES = 16 * 1024 * 1024
KEY_BYTES = 512
"""How much longer than its token a key may be."""

_ENTRY_BYTES = 1024 + KEY_BYTES


@dataclass(slots=True)
class Admission:
    decision: Decision
    token: Token
    resources: tuple[Resource, ...]
    namesakes: frozenset[str]
    expires: float
    """When the first of the facts behind it expires, so it never outlives another cache."""


Admissions = dict[Hashable, dict[Hashable, Admission]]
"""By the caller, and then by the kind of path."""


class WarmAdmissions(ProcessState):
    """A plain dict, read without a lock. It is emptied when full, because an entry is cheap to make again."""

    def __init__(self, max_entries: int) -> None:
        self._max_entries = max_entries
        super().__init__()

    def reset(self) -> None:
        # A new dict, so that a decision still under way cannot put an old admission back.
        self.by_caller: Admissions = {}
        self._count = self._bytes = 0

    def keep(self, by_caller: Admissions, caller: Hashable, kind: Hashable, admission: Admission) -> None:
        """`by_caller` is the dict as it was when the decision began."""
        is_full = self._count >= self._max_entries or self._bytes > _MAX_BYTES
        if is_full and kind not in by_caller.get(caller, ()):
            by_caller.clear()
            self._count = self._bytes = 0
        by_kind = by_caller.setdefault(caller, {})
        if kind not in by_kind:
            self._count += 1
            self._bytes += _ENTRY_BYTES + 3 * len(admission.token.raw) + 2 * len(admission.decision.path)
        by_kind[kind] = admission
