"""The questions that an app's guards will ask."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ...enforcer.context.declared import DeclaredQuestion, declared_questions


@dataclass(frozen=True, slots=True, kw_only=True)
class AppQuestion:
    guard: str
    resource: str
    scope: str | None
    claim_names: frozenset[str] | None
    """None if they are unknown."""
    is_about_rows: bool

    @classmethod
    def of(cls, declared: DeclaredQuestion) -> "AppQuestion":
        return cls(
            guard=declared.guard,
            resource=declared.resource,
            scope=declared.scope,
            claim_names=_claim_names(declared),
            is_about_rows=declared.is_about_rows,
        )


@contextmanager
def collecting_questions() -> Iterator[list[DeclaredQuestion]]:
    declared: list[DeclaredQuestion] = []
    before = declared_questions.set(declared)
    try:
        yield declared
    finally:
        declared_questions.reset(before)


def _claim_names(declared: DeclaredQuestion) -> frozenset[str] | None:
    if declared.claim_names is None:
        return None
    try:
        return frozenset(name for name in declared.claim_names() if isinstance(name, str))
    except Exception:  # It may run the app's code, which has no request here.
        return None
